"""An ensemble that lies in the arrays of a running model, and its analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.online.decomposition import Box, Decomposition
from coupledda.parallel.dispersed import Dispersed
from coupledda.parallel.ranks import Ranks
from coupledda.state.discovery import Structure
from coupledda.state.packing import Packing
from coupledda.state.store import MEMBER, Index, Store, Variable, box_shape
from coupledda.state.stored import BoxSink, StoredEnsemble


@dataclass(frozen=True, eq=False)
class _Arrays:
    """What one rank holds."""

    by_name: Mapping[str, Array]

    def read(self, name: str, box: Box) -> Array:
        return np.asarray(self.by_name[name][box], order="C")

    def update(self, name: str, box: Box, values: Array, packing: Packing) -> int:
        merged, clipped = packing.merge(self.by_name[name][box], values)
        if merged is not None:
            self.by_name[name][box] = merged
        return clipped


class ModelStore(Store):
    """Any rank reads any box, from the ranks that hold it. Making one is collective."""

    def __init__(self, name: str, parts: Decomposition, arrays: Mapping[str, Array], world: Ranks) -> None:
        self.name, self.parts, self.arrays, self.world = name, parts, arrays, world
        self.source, self.variables = f"the state of {name}", parts.variables
        self.held = Dispersed(world, range(world.size), {world.rank: _Arrays(arrays)})

    def read(self, variable: Variable, index: Index) -> Array:
        assert variable.packing is not None
        if variable.auxiliary:
            raw = np.asarray(self.parts.coordinates[variable.name][variable.slices(index)])
            return variable.packing.decode(raw)
        raw = np.empty(box_shape(variable.shape, variable.slices(index)), variable.packing.stored)
        parts = list(self.parts.parts(variable, index))
        calls = [(ranks[0], (variable.name, inner)) for ranks, inner, _ in parts]
        for number, values in self.held.call("read", calls):
            member, outer = parts[number][2]
            _of_member(variable, raw, member)[outer] = values
        return variable.packing.decode(raw)

    def update(self, variable: Variable, index: Index, values: Array) -> int:
        """Store a box. Return how many values did not fit the packing."""
        calls = []
        for ranks, inner, (member, outer) in self.parts.parts(variable, index):
            part = np.asarray(_of_member(variable, values, member)[outer], order="C")
            calls += [(rank, (variable.name, inner, part, variable.packing)) for rank in ranks]
        return sum(clipped for _, clipped in self.held.call("update", calls))


def _of_member(variable: Variable, box: Array, member: int) -> Array:
    return box[member, ...] if MEMBER in variable.dims else box


class ModelEnsemble(StoredEnsemble):
    def __init__(self, structure: Structure, state: ModelStore, grid: Store | None) -> None:
        super().__init__(structure, state, grid)
        self.state, self.grid_files = state, grid


class ModelSink(BoxSink):
    """Builds the analysis in copies, so that the model's arrays change only when all has gone well."""

    def __init__(self, background: ModelEnsemble, names: Iterable[str]) -> None:
        super().__init__(background, names)
        self._background, state = background, background.state
        self._copies = {name: state.arrays[name].copy() for name in self._targets if name in state.arrays}
        for name in (name for name in self._copies if not state.arrays[name].flags.writeable):
            raise InputError(
                f'state: "{name}" is read-only, but the analysis is put in its place. Allow that.'
            )
        self._analysis = ModelStore(state.name, state.parts, {**state.arrays, **self._copies}, state.world)

    def _update(self, variable: Variable, index: Index, values: Array) -> int:
        return self._analysis.update(variable, index, values)

    def close(self) -> ModelEnsemble:
        """Collective."""
        background = self._background
        self._warn_of_clipping(self._analysis.world)
        return ModelEnsemble(background.structure, self._analysis, background.grid_files)

    def hand_back(self) -> None:
        for name, analysis in self._copies.items():
            self._background.state.arrays[name][...] = analysis
