"""One component's folder of the output: analysis files and maps."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from coupledda.base.arrays import Array
from coupledda.coupling.blocks import Solved, solve_blocks
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.maps import (
    MOMENTS,
    diagnostic_variables,
    moment_variables,
    named_diagnostics,
)
from coupledda.coupling.modulation import write_vectors
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.tally import Tally
from coupledda.parallel.dispersed import Dispersed
from coupledda.parallel.ranks import dealt
from coupledda.state.files import FileEnsemble


class MapWriter:
    """Writes the maps of solved blocks. Making one is collective: each file is kept by one rank."""

    def __init__(self, component: Component, folder: Path, files: ExitStack) -> None:
        ensemble, world = component.ensemble, component.world
        assert isinstance(ensemble, FileEnsemble)
        variables = {moment: moment_variables(component, moment) for moment in MOMENTS}
        variables["diagnostics"] = diagnostic_variables(component)
        keepers = dealt(len(variables), component.team)
        own = {
            number: files.enter_context(closing(ensemble.map_file(folder / f"{name}.nc", contents)))
            for number, (name, contents) in enumerate(variables.items())
            if keepers[number] == world.rank
        }
        self._component, self._files = component, Dispersed(world, keepers, own)

    def write(self, solved: Solved, moments: Mapping[str, Mapping[str, Array]]) -> None:
        block = solved.block
        maps = [{name: found[moment] for name, found in moments.items()} for moment in MOMENTS]
        maps.append(dict(named_diagnostics(self._component, block.grid, solved.diagnostics)))
        calls = [
            (number, (name, block.columns, values))
            for number, contents in enumerate(maps)
            for name, values in contents.items()
        ]
        list(self._files.call("write", calls))


class Writing:
    """The filling of a component's folder, in three steps. Only `solve` is not collective, so components
    that have ranks of their own are solved at the same time."""

    def __init__(
        self, component: Component, groups: Sequence[Group], folder: Path, monitor: Monitor, files: ExitStack
    ) -> None:
        assert isinstance(component.ensemble, FileEnsemble)
        self._component, self._groups, self._folder, self._monitor = component, groups, folder, monitor
        self._open = files.enter_context(ExitStack())
        folder.mkdir(exist_ok=component.world.size > 1)
        with monitor.stage("copy", component.name):
            self._sink = component.ensemble.sink(folder / "analysis", component.written)
            self._maps = MapWriter(component, folder, self._open)

    def solve(self, config: Config) -> None:
        tally = self._tally = Tally(self._component, self._groups)

        def keep(solved: Solved) -> None:
            self._maps.write(solved, tally.add(solved))

        with self._monitor.stage("solve", self._component.name):
            tally.stop(solve_blocks(self._component, self._groups, self._sink, keep, config, self._monitor))

    def finish(self, config: Config) -> tuple[FileEnsemble, dict[str, Any]]:
        """The analysis, open for reading, and its summary."""
        component = self._component
        with self._monitor.stage("write", component.name):
            analysis = self._sink.close()
            self._open.close()
        if component.vectors and component.vectors.settings.write and component.world.first:
            write_vectors(self._folder / "modulation.nc", component.vectors)
        return analysis, self._tally.summary(config)


def solve_to_files(
    config: Config, component: Component, groups: Sequence[Group], folder: Path, monitor: Monitor
) -> tuple[FileEnsemble, dict[str, Any]]:
    """Collective. Fill a component's folder. Returns the analysis, open for reading, and its summary."""
    with ExitStack() as files, config.world.guarded():
        writing = Writing(component, groups, folder, monitor, files)
        writing.solve(config)
        return writing.finish(config)
