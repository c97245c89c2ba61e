"""One cycle's statistics: of each stream, and of each variable against the truth."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean, member_spread
from coupledda.coupling.component import Component
from coupledda.coupling.posterior import analysis_hofx
from coupledda.cycling.states import States
from coupledda.cycling.steps.base import Cycle
from coupledda.diagnostics.history import MAPS
from coupledda.diagnostics.verification import stream_scores
from coupledda.hybrid.resampling import Resampled
from coupledda.localization.geometry import Plane
from coupledda.parallel.ranks import even_part
from coupledda.parallel.share import Share
from coupledda.state.ensemble import Ensemble, Field
from coupledda.state.maps import MapFile, MapPlan, MapVariable
from coupledda.state.stored import StoredEnsemble

_BLOCK = 2**23  # values read at once; fixed, so that no sum depends on the memory budget


def observed_again(cycle: Cycle, name: str, states: States) -> Array | None:
    """H(member) of other states, at the observations that the background was compared with."""
    config = cycle.config
    backgrounds = {each: component.ensemble for each, component in cycle.components.items()}
    others = {each: states.ensemble(config, each) for each in backgrounds}
    groups = cycle.groups.get(config.owner(name), ())
    return analysis_hofx(config, cycle.observations[name], backgrounds, others, groups)


def score_stream(cycle: Cycle, name: str, after: Array | None, free: States | None) -> dict[str, Any]:
    stream = cycle.observations[name].stream
    unaided = observed_again(cycle, name, free) if free and cycle.config.observations[name].operator else None
    departures = {}
    if (control := cycle.control) and name in control.observations:
        own, fitted = control.observations[name].stream, observed_again(control, name, control.states)
        assert own.hofx is not None and fitted is not None
        departures = {
            "control_ombg_rmse": own.value - own.share.joined(own.hofx[0]),
            "control_oman_rmse": own.value - own.share.joined(fitted[0]),
        }
    # The random numbers of a rank histogram run through the whole stream, so one rank scores it.
    world, random = cycle.config.world, np.random.default_rng(cycle.number)
    first = Share.on_first(world, len(stream))
    after, unaided = (
        None if each is None else stream.share.fetch(each, first.own) for each in (after, unaided)
    )
    whole = (replace(stream, modulated=None) if len(stream.members or ()) > 1 else stream).held_as(first)
    return world.once(lambda: stream_scores(whole, after, unaided, random, departures))


def scored_variables(component: Component) -> tuple[str, ...]:
    """The analysed ones first. The others show what the model makes of the analysis."""
    return tuple(dict.fromkeys([*component.variables, *component.ensemble.default_variables]))


def score_component(
    cycle: Cycle, name: str, free: States | None
) -> tuple[dict[str, dict[str, float]], dict[str, Array]]:
    """Each variable's figures; and maps at its surface level, keyed `component/variable/figure`."""
    component, world = cycle.components[name], cycle.config.world
    others = {"analysis": cycle.states if cycle.groups else None, "free": free, "truth": cycle.truth}
    ensembles = {"forecast": component.ensemble}
    ensembles |= {key: each.ensemble(cycle.config, name) for key, each in others.items() if each}
    if control := cycle.control:
        own = {
            "forecast": control.components[name].ensemble,
            "analysis": control.states.ensemble(control.config, name),
        }
        ensembles |= {f"control_{key}": Resampled(each, component.ensemble) for key, each in own.items()}
    figures = {}
    maps: dict[str, Array] = {}
    for variable in scored_variables(component) if cycle.truth else component.variables:
        field = component.ensemble.fields[variable]
        step = max(1, _BLOCK // (len(component.ensemble.labels) * field.times * field.levels))
        totals: dict[str, Array] = {}
        surfaces: dict[str, list[Array]] = {}
        starts, found = range(0, field.grid.size, step), []
        for start in starts[even_part(len(starts), range(world.size), world.rank)]:
            block = slice(start, min(start + step, field.grid.size))
            for key, values in _departures(ensembles, field, block, cycle.time).items():
                known = values[np.isfinite(values)]
                found.append(
                    (key, np.array([np.square(known).sum(), len(known)]), values[field.surface].copy())
                )
        for key, total, surface in chain(*world.allgather(found)):
            totals[key] = totals.get(key, 0) + total
            surfaces.setdefault(key, []).append(surface)
        figures[variable] = {key: float(np.sqrt(total / n)) for key, (total, n) in totals.items() if n}
        if variable in component.variables:
            whole = {key: np.concatenate(parts) for key, parts in surfaces.items() if key in MAPS}
            maps |= {f"{name}/{variable}/{key}": each**2 for key, each in whole.items()}
            if "rms_increment" in whole:
                maps[f"{name}/{variable}/mean_increment"] = whole["rms_increment"]
    return figures, maps


def record_at(ensemble: Ensemble, count: int, time: datetime) -> int:
    """Of a field's `count` times, the one nearest to `time`; without dates, the last."""
    dated = len(ensemble.times) == count
    return int(np.abs(ensemble.times - np.datetime64(time)).argmin()) if dated else -1


def _departures(
    ensembles: Mapping[str, Ensemble], field: Field, columns: slice, time: datetime
) -> dict[str, Array]:
    """(level, column) arrays, each under the name of its root mean square."""
    means, found = {}, {}
    for key, ensemble in ensembles.items():
        values = ensemble.read(field.name, columns)
        values = values[:, record_at(ensemble, values.shape[1], time)]
        means[key] = member_mean(values)
        if means[key].shape != means["forecast"].shape:
            raise InputError(f'"{field.name}" of the {key} is not on the forecast\'s grid. Give it the same.')
        if key in ("forecast", "analysis") and len(values) > 1:
            found[f"{key}_spread"] = member_spread(values, means[key])
    if "analysis" in means:
        found["rms_increment"] = means["analysis"] - means["forecast"]
    if (truth := means.pop("truth", None)) is not None:
        found |= {f"{key}_rmse": mean - truth for key, mean in means.items()}
    return found


def write_maps(path: Path, component: Component, sums: Mapping[str, Array], count: int) -> dict[str, Any]:
    """Write the means over `count` cycles of a component's maps, and return the `grid` settings of each."""
    variables, values = {}, {}
    for variable in component.variables:
        for figure, meaning in MAPS.items():
            total = sums.get(f"{component.name}/{variable}/{figure}")
            if total is not None and np.isfinite(total).any():
                attributes = {"long_name": f"{meaning} of {variable} at the surface level"}
                if units := component.ensemble.fields[variable].units:
                    attributes["units"] = units
                name = f"{variable}_{figure}"
                variables[name] = MapVariable(variable, flat=True, attributes=attributes)
                values[name] = total / count if figure == "mean_increment" else np.sqrt(total / count)
    assert isinstance(component.ensemble, StoredEnsemble)
    with closing(MapFile(path, component.ensemble, variables)) as file:
        for name, each in values.items():
            file.write(name, slice(0, len(each)), each[None, None])
    # The positions on a plane have no attributes that would tell them from other variables.
    planar, given = isinstance(component.grid.geometry, Plane), component.settings.grid
    return {
        name: dict(zip("xy", filter(None, positions or (given.x, given.y)), strict=False)) if planar else {}
        for name, positions in MapPlan(component.ensemble, variables).positions.items()
    }
