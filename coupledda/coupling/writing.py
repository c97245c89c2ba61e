"""One component's folder of the output: analysis files and maps."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.blocks import Solved, solve_blocks
from coupledda.coupling.clipping import Clipping, total_clipping
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.maps import (
    MOMENTS,
    diagnostic_variables,
    mapped_variables,
    moment_variables,
    moments,
    named_diagnostics,
)
from coupledda.coupling.modulation import write_vectors
from coupledda.coupling.monitor import Monitor
from coupledda.diagnostics.statistics import FieldStatistics
from coupledda.state.files import FileEnsemble


class MapWriter:
    """Writes the maps of solved blocks, and keeps the statistics that the summary needs."""

    def __init__(self, component: Component, folder: Path, files: ExitStack) -> None:
        ensemble = component.ensemble
        assert isinstance(ensemble, FileEnsemble)
        variables = {moment: moment_variables(component, moment) for moment in MOMENTS}
        variables["diagnostics"] = diagnostic_variables(component)
        self._component = component
        self._files = {
            name: files.enter_context(closing(ensemble.map_file(folder / f"{name}.nc", contents)))
            for name, contents in variables.items()
        }
        self._statistics = {
            name: FieldStatistics(ensemble.fields[name]) for name in mapped_variables(component)
        }
        self._cuts: list[Clipping] = []
        self._counts: list[Array] = []
        self._support = 0.0

    def keep(self, solved: Solved) -> None:
        block = solved.block
        for name in self._statistics.keys() & solved.analysis.keys():
            found = moments(solved.background[name], solved.analysis[name])
            if (np.isfinite(solved.background[name][0]) & np.isinf(found["mean"])).any():
                raise InputError(
                    f'{self._component.key}: the analysis of "{name}" overflows. Check the units.'
                )
            for moment in MOMENTS:
                self._files[moment].write(name, block.columns, found[moment])
            self._statistics[name].add(found["increment"], found["background_spread"], found["spread"])
        for name, values in named_diagnostics(self._component, block.grid, solved.diagnostics).items():
            self._files["diagnostics"].write(name, block.columns, values)
        self._cuts += solved.clipped
        if block.grid is self._component.grid:
            counts, _, support, _ = solved.diagnostics
            self._counts.append(counts[np.isfinite(counts)].astype(np.int32))
            self._support = max(self._support, float(np.nanmax(support, initial=0)))

    def summary(self, config: Config) -> dict[str, Any]:
        component, counts = self._component, np.concatenate([np.zeros(0, np.int32), *self._counts])
        return {
            "solver": component.solver.type,
            "members": len(component.ensemble.labels),
            "precision": component.precision(config.precision).name,
            "columns": len(counts),
            "columns_updated": int(np.count_nonzero(counts)),
            "observations_per_column": {
                "mean": float(counts.sum() / max(len(counts), 1)),
                "max": int(counts.max(initial=0)),
            },
            "largest_support": self._support,
            "modulation_vectors": len(component.vectors) if component.vectors else None,
            "variables": {name: statistics.summary() for name, statistics in self._statistics.items()},
            "clipped": total_clipping(component.name, self._cuts),
        }


def solve_to_files(
    config: Config, component: Component, groups: Sequence[Group], folder: Path, monitor: Monitor
) -> tuple[FileEnsemble, dict[str, Any]]:
    """Fill a component's folder. Returns the analysis, open for reading, and its summary."""
    assert isinstance(component.ensemble, FileEnsemble)
    folder.mkdir()
    with monitor.stage("copy", component.name):
        sink = component.ensemble.sink(folder / "analysis", component.written)
    with monitor.stage("solve", component.name), ExitStack() as files:
        maps = MapWriter(component, folder, files)
        details = solve_blocks(component, groups, sink, maps.keep, config, monitor)
        analysis = sink.close()
    if component.vectors and component.vectors.settings.write:
        write_vectors(folder / "modulation.nc", component.vectors)
    assert isinstance(analysis, FileEnsemble)
    return analysis, maps.summary(config) | {"details": details}
