"""Many files seen as one store, with dimensions that run across members, times and tiles."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.parallel.dispersed import Dispersed
from coupledda.parallel.ranks import SERIAL, Ranks, dealt
from coupledda.state.netcdf import NetcdfFile
from coupledda.state.store import Index, Store, Variable, box_shape


@dataclass(frozen=True, eq=False)
class FileStore(Store):
    """Each variable is spread over an array of files, whose dimensions come before its own."""

    source: str
    variables: Mapping[str, Variable]
    files: Mapping[int, Array]  # of NetcdfFile, by the variables' origin
    stamps: tuple[str, ...]
    repeated: frozenset[str]  # variables that are in several of a state's files; the first is seen
    ranks: Ranks = SERIAL
    team: range = range(1)
    """The ranks that keep the files. One rank reads and writes each file for all, so that no file has two
    writers, and no compressed chunk is inflated on two ranks."""

    def shared(self, ranks: Ranks, team: range) -> "FileStore":
        """Collective."""
        store = replace(self, ranks=ranks, team=team)
        _ = store.kept
        return store

    @cached_property
    def kept(self) -> Dispersed:
        keepers = [rank for files in self.files.values() for rank in dealt(files.size, self.team)]
        return Dispersed(self.ranks, keepers, self.all_files())

    @cached_property
    def _numbers(self) -> dict[NetcdfFile, int]:
        return {file: number for number, file in enumerate(self.all_files())}

    def _boxes(self, variable: Variable, index: Index) -> Iterator[tuple[tuple[int, ...], NetcdfFile]]:
        files = self.files[variable.origin]
        return np.ndenumerate(files[variable.slices(index)[: files.ndim]] if files.ndim else files)

    def read(self, variable: Variable, index: Index) -> Array:
        shape = box_shape(variable.shape, variable.slices(index))
        values = np.empty(shape, variable.packing.dtype if variable.packing else object)
        boxes = list(self._boxes(variable, index))
        calls = [(self._numbers[file], (variable, index)) for _, file in boxes]
        for place, box in self.kept.call("read", calls):
            values[boxes[place][0]] = box
        return values

    def update(self, variable: Variable, index: Index, values: Array) -> int:
        """Store a box. Return how many values did not fit the packing."""
        calls = [
            (self._numbers[file], (variable.name, index, values[at]))
            for at, file in self._boxes(variable, index)
        ]
        return sum(clipped for _, clipped in self.kept.call("update", calls))

    def locate(self, variable: Variable, index: Index) -> str:
        return next(self._boxes(variable, index))[1].source

    def check_same(self, name: str) -> None:
        """Check that a coordinate is the same in all of one state's files that hold it."""
        firsts = (files.flat[0] for files in self.files.values())
        first, *others = (file for file in firsts if name in file.variables)
        ours = first.read(first.variables[name], {}).squeeze()
        for other in others:
            theirs = other.read(other.variables[name], {}).squeeze()
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, 1e-6, equal_nan=True):
                raise InputError(
                    f'"{name}" differs between {first.path} and {other.path}, which belong to one member. '
                    "Rename it in one of them, or make them separate components."
                )

    def all_files(self) -> list[NetcdfFile]:
        return [file for files in self.files.values() for file in files.flat]

    def swapped(self, swap: Callable[[NetcdfFile], NetcdfFile]) -> "FileStore":
        """Collective. The same store over copies of its files."""
        each = np.vectorize(swap, otypes=[object])
        copies = {origin: np.asarray(each(files)) for origin, files in self.files.items()}
        return replace(self, files=copies).shared(self.ranks, self.team)
