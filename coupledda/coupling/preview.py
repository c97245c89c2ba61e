"""`check`: what an analysis would do, found without solving."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.coupling.budget import PROGRAM_BYTES, column_bytes, peak_block_bytes
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.folder import check_output
from coupledda.coupling.groups import Group, group_variables
from coupledda.coupling.local import Setting, live_columns
from coupledda.coupling.method import check_method
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.steps import input_paths, observe_file, open_components
from coupledda.coupling.summary import link_table
from coupledda.diagnostics.statistics import stream_statistics
from coupledda.state.nearest import nearest_columns

# Observations per column are counted in this many runs of columns, spread over the grid.
_RUNS, _RUN_LENGTH = 32, 128


def preview(
    config: Config, monitor: Monitor, trace: tuple[float, float] | None = None, level: int = 0
) -> dict[str, Any]:
    """Validate the inputs, and measure the job. With `trace`, list the observations of the volumes there."""
    links = link_table(config)
    if trace and not np.isfinite(trace).all():
        raise InputError("--trace: the position must be two finite numbers.")
    with ExitStack() as files:
        components = open_components(config, config.components, files)
        check_output(config.output, input_paths(config, components))
        space = {name: observe_file(config, name, components, monitor).stream for name in config.observations}
        groups = {name: group_variables(config, component, space) for name, component in components.items()}
        for name, component in components.items():
            check_method(config, component, groups[name])
        # H(member) is held as published and as perturbations, and once more for the analysis.
        observed = 3 * sum(stream.hofx_bytes for stream in space.values())
        state = max(peak_block_bytes(each, groups[name], config.memory) for name, each in components.items())
        return {
            "components": {name: _sizes(config, each, groups[name]) for name, each in components.items()},
            "observations": {
                name: {"component": config.owner(name), **stream_statistics(stream, None)}
                for name, stream in space.items()
            },
            "links": links,
            "memory": PROGRAM_BYTES + observed + state,
            "traces": [_trace(group, trace, level) for each in groups.values() for group in each]
            if trace
            else [],
        }


def _sizes(config: Config, component: Component, groups: list[Group]) -> dict[str, Any]:
    fields = [component.ensemble.fields[name] for name in component.variables]
    counts = [np.zeros(0, int)]
    for group in groups:
        size = group.fields[0].grid.size
        starts = range(0, size, max(_RUN_LENGTH, -(-size // _RUNS)))
        counts += [_counts(group, slice(start, min(start + _RUN_LENGTH, size))) for start in starts]
    found = np.concatenate(counts) if sum(map(len, counts)) else np.zeros(1, int)
    return {
        "solver": component.solver.type,
        "members": len(component.ensemble.labels),
        "grid": dict(zip(component.grid.dims, component.grid.shape, strict=True)),
        "columns": int(component.grid.valid.sum()),
        "variables": {field.name: field.levels for field in fields},
        "precision": component.precision(config.precision).name,
        "state_bytes": sum(column_bytes(component, [field.name]) * field.grid.size for field in fields),
        "observations_per_column": {
            "min": int(found.min()),
            "mean": float(found.mean()),
            "max": int(found.max()),
        },
    }


def _counts(group: Group, columns: slice) -> Array:
    ensemble = group.intake.component.ensemble
    first = [ensemble.read(field.name, columns, slice(0, 1))[0] for field in group.fields]
    batch = np.flatnonzero(live_columns(group.fields[0].grid.valid[columns], first))
    setting = Setting.of(group, columns)
    if not len(batch):
        return batch
    return np.asarray(np.max([np.diff(each.offsets) for each in setting.selections(group.intake, batch)], 0))


def _trace(group: Group, position: tuple[float, float], level: int) -> dict[str, Any]:
    intake, grid = group.intake, group.fields[0].grid
    column = int(nearest_columns(grid, np.array(position[:1]), np.array(position[1:]))[0])
    setting = Setting.of(group, slice(column, column + 1))
    selections = list(setting.selections(intake, np.zeros(1, np.int64)))
    pointwise = len(selections) > 1
    if pointwise and not 0 <= level < len(selections):
        known = alternatives(str(level), map(str, range(len(selections))), "Its levels are")
        raise InputError(f'--level: "{group.fields[0].name}" has no level {level}. {known}')
    selection = selections[level if pointwise else 0]
    here, taken, first = grid.geometry.points(grid.x[column], grid.y[column]), [], 0
    for stream, rows in zip(intake.streams, intake.rows, strict=True):
        for index, weight in zip(selection.index - first, selection.weight, strict=True):
            if 0 <= index < len(rows):
                x, y = stream.x[rows[index]], stream.y[rows[index]]
                taken.append(
                    {
                        "stream": stream.name,
                        "observation": int(rows[index]),
                        "x": float(x),
                        "y": float(y),
                        "distance": float(grid.geometry.distance(here, grid.geometry.points(x, y))),
                        "weight": float(weight),
                        "innovation": float(intake.observed.innovation[first + index]),
                        "error": float(stream.error[rows[index]]),
                    }
                )
        first += len(rows)
    return {
        "component": intake.component.name,
        "variables": [field.name for field in group.fields],
        "x": float(grid.x[column]),
        "y": float(grid.y[column]),
        "level": level if pointwise else None,
        "support": float(intake.selector.reach(setting.places)[0]),
        "observations": sorted(taken, key=lambda each: -each["weight"]),
    }
