"""The states of all components at one time, in memory or in a model's files."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Self, TypeAlias

import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.components.layouts import find_layout
from coupledda.coupling.component import Component, open_component, solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.in_memory import solve_dataset
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.writing import solve_to_files
from coupledda.hybrid.recentring import Move, move_members
from coupledda.parallel.ranks import SERIAL, Ranks, even_part
from coupledda.state.ensemble import Ensemble
from coupledda.state.files import FileEnsemble, FileSink
from coupledda.state.memory import MemoryEnsemble, MemorySink
from coupledda.state.opening import open_dataset, open_files

Datasets: TypeAlias = Mapping[str, xr.Dataset]
MemberFiles: TypeAlias = Mapping[int, tuple[Path, ...]]


@dataclass(frozen=True, eq=False, kw_only=True)
class States(ABC):
    """Never changed in place. Where a method takes a `folder`, states in files put their new files there.

    Under MPI, all ranks call its methods together.
    """

    time: datetime
    single: bool = False  # one state whatever the solvers, as a truth is
    _open: dict[str, Ensemble] = field(default_factory=dict)

    def component(self, config: Config, name: str) -> Component:
        """One component, ready to be observed and analysed."""
        component = self._component(config, name)
        self._open[name] = component.ensemble
        return component

    def ensemble(self, config: Config, name: str) -> Ensemble:
        """One component, for reading."""
        if name not in self._open:
            solver = solver_of(config, name)
            if solver.takes_members and not self.single:
                return self.component(config, name).ensemble
            with at_key(f"components.{name}"):
                self._open[name] = self._ensemble(config, name, self.single or solver.deterministic)
        return self._open[name]

    def changed(self, config: Config, name: str, values: Mapping[str, Array], folder: Path) -> Self:
        """With new values (member, time, level, column) for some fields of one component."""
        ensemble, writers = self.ensemble(config, name), self._writers(config)
        sink = self._sink(ensemble, list(values), folder / name)
        for variable, each in values.items():
            target = ensemble.fields[variable]
            own = even_part(target.grid.size, range(writers.size), writers.rank)
            sink.write(variable, own, each[..., own].astype(target.dtype))
        return self._with(name, sink.close())

    def moved(self, config: Config, component: Component, moves: Sequence[Move], folder: Path) -> Self:
        """With the members of one of its components moved and constrained, block by block."""
        sink = self._sink(component.ensemble, list(component.written), folder / component.name)
        writers = self._writers(config)
        move_members(replace(component, world=writers, team=range(writers.size)), moves, config.memory, sink)
        moved = sink.close()
        self.close()
        return self._with(component.name, moved)

    def _writers(self, config: Config) -> Ranks:
        """The ranks that share the making of new states. Those in memory are whole on every rank."""
        return SERIAL

    @abstractmethod
    def analysed(self, config: Config, component: Component, groups: Sequence[Group], folder: Path) -> Self:
        """With the analysis of one component in place of its background."""

    @abstractmethod
    def close(self) -> None:
        """Give up open files. Reading again takes them anew."""

    @abstractmethod
    def _component(self, config: Config, name: str) -> Component: ...

    @abstractmethod
    def _ensemble(self, config: Config, name: str, single: bool) -> Ensemble: ...

    @abstractmethod
    def _sink(self, ensemble: Ensemble, names: list[str], folder: Path) -> MemorySink | FileSink: ...

    @abstractmethod
    def _with(self, name: str, ensemble: Ensemble) -> Self: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class MemoryStates(States):
    """A Dataset for each part of the model. Parts that are not configured components are carried along."""

    datasets: Datasets

    def analysed(self, config: Config, component: Component, groups: Sequence[Group], folder: Path) -> Self:
        return self._with(component.name, solve_dataset(config, component, groups).analysis)

    def close(self) -> None:
        for ensemble in self._open.values():
            if isinstance(ensemble, MemoryEnsemble) and ensemble.grid_files:
                for file in ensemble.grid_files.all_files():
                    file.close()

    def write(self, folder: Path, label: str, names: Sequence[str] = ()) -> None:
        """Each of these parts, or else of all, becomes `folder/<part>/<label>.nc`."""
        for name in names or self.datasets:
            (folder / name).mkdir(parents=True, exist_ok=True)
            self.datasets[name].drop_encoding().to_netcdf(folder / name / f"{label}.nc")

    def _component(self, config: Config, name: str) -> Component:
        return open_component(self._located(config, name), name, self.datasets[name])

    def _ensemble(self, config: Config, name: str, single: bool) -> Ensemble:
        settings = self._located(config, name).components[name]
        return open_dataset(
            self.datasets[name], settings, find_layout(settings.layout), config.sphere, single
        )

    def _located(self, config: Config, name: str) -> Config:
        renamed = {"member_dim": None} if "member" in self.datasets[name].dims else {}
        return _located(config, name, None, **renamed)

    def _sink(self, ensemble: Ensemble, names: list[str], folder: Path) -> MemorySink:
        assert isinstance(ensemble, MemoryEnsemble)
        return ensemble.sink(names)

    def _with(self, name: str, ensemble: Ensemble) -> Self:
        assert isinstance(ensemble, MemoryEnsemble)
        return replace(
            self, datasets={**self.datasets, name: ensemble.dataset}, _open={**self._open, name: ensemble}
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FileStates(States):
    """Each member's restart files, by component and member number."""

    files: Mapping[str, MemberFiles]

    def analysed(self, config: Config, component: Component, groups: Sequence[Group], folder: Path) -> Self:
        folder.mkdir(parents=True, exist_ok=True)
        analysis, _ = solve_to_files(config, component, groups, folder / component.name, Monitor())
        return self._with(component.name, analysis)

    def close(self) -> None:
        for ensemble in self._open.values():
            assert isinstance(ensemble, FileEnsemble)
            ensemble.close()

    def paths(self, *names: str) -> tuple[Path, ...]:
        """The files of some components; by default, of all."""
        return tuple(
            path for name in names or self.files for own in self.files[name].values() for path in own
        )

    def _component(self, config: Config, name: str) -> Component:
        return open_component(_located(config, name, self.paths(name)), name)

    def _ensemble(self, config: Config, name: str, single: bool) -> Ensemble:
        settings = _located(config, name, self.paths(name)).components[name]
        layout = find_layout(settings.layout)
        return open_files(settings, layout, config.sphere, single, config.world, config.team(name))

    def _writers(self, config: Config) -> Ranks:
        return config.world

    def _sink(self, ensemble: Ensemble, names: list[str], folder: Path) -> FileSink:
        assert isinstance(ensemble, FileEnsemble)
        folder.mkdir(parents=True, exist_ok=ensemble.state.ranks.size > 1)
        return ensemble.sink(folder, names)

    def _with(self, name: str, ensemble: Ensemble) -> Self:
        before = self._open[name]
        assert isinstance(before, FileEnsemble) and isinstance(ensemble, FileEnsemble)
        copies = {old: new for old, new in zip(before.paths, ensemble.paths, strict=True) if old != new}
        files = {number: tuple(copies[path] for path in own) for number, own in self.files[name].items()}
        return replace(self, files={**self.files, name: files}, _open={**self._open, name: ensemble})


def _located(config: Config, name: str, background: tuple[Path, ...] | None, **more: None) -> Config:
    """`background` and `members` chose the initial files. Later states are elsewhere."""
    settings = config.components[name].model_copy(update={"background": background, "members": None, **more})
    return config.model_copy(update={"components": {**config.components, name: settings}})
