"""An ensemble over a store: what is common to files and Datasets."""

import logging
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable
from threading import Lock

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.parallel.ranks import Ranks
from coupledda.state.discovery import Structure
from coupledda.state.ensemble import ALL, Ensemble, Sink
from coupledda.state.sources import Masked, Stored
from coupledda.state.store import Index, Joined, Store, Variable, box_shape


class StoredEnsemble(Ensemble):
    """Reads the fields of a structure from a state and its grid files."""

    def __init__(self, structure: Structure, state: Store, grid: Store | None) -> None:
        self.structure, self.store = structure, Joined(state, grid)
        self.source = state.source
        self.labels, self.deterministic = structure.labels, structure.deterministic
        self.times, self.fields, self.roles = structure.times, structure.fields, structure.roles
        self.default_variables = structure.default_variables

    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        field = self.field(name)
        values = self.structure.entries[field.name].source.read(self.store, members, levels, columns)
        shape = box_shape(
            (len(self.labels), field.times, field.levels, field.grid.size), (members, ALL, levels, columns)
        )
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def targets(self, names: Iterable[str]) -> dict[str, Stored]:
        """The stored variables behind fields that are to be written."""
        targets = {}
        for field in map(self.field, names):
            stored = self.structure.entries[field.name].stored
            if stored is None or not field.writable:
                raise InputError(
                    f'"{field.name}" cannot be updated: it is derived, or the members of {self.source} share '
                    f"it. These can: {', '.join(self.default_variables)}."
                )
            targets[field.name] = stored
        return targets

    def hide_masked(self, name: str, values: Array, members: slice, columns: slice) -> Array:
        """A block with NaN wherever a mask hides the background, so that writing leaves those places."""
        source = self.structure.entries[name].source
        return (
            source.hide(values, self.store, members, ALL, columns) if isinstance(source, Masked) else values
        )


class BoxSink(Sink):
    """Writes blocks into a copy of the background's store, a box at a time."""

    def __init__(self, background: StoredEnsemble, names: Iterable[str], members: slice = ALL) -> None:
        self._stored, self._members, self._targets = background, members, background.targets(names)
        self._clipped: Counter[str] = Counter()
        self._counting = Lock()

    @abstractmethod
    def _update(self, variable: Variable, index: Index, values: Array) -> int:
        """Store a box. Return how many values did not fit the packing."""

    def write(self, name: str, columns: slice, values: Array) -> None:
        variable, placement = self._targets[name].variable, self._targets[name].placement
        values = self._stored.hide_masked(name, values, self._members, columns)
        for index, at in placement.pieces(self._members, ALL, columns):
            clipped = self._update(variable, index, placement.scatter(values[at], index))
            with self._counting:
                self._clipped[name] += clipped

    def _warn_of_clipping(self, ranks: Ranks) -> None:
        """Collective."""
        warn_of_clipping(sum(ranks.allgather(self._clipped), Counter()), self._stored.source)


def warn_of_clipping(clipped: Counter[str], source: str) -> None:
    for name, count in clipped.items():
        if count:
            logging.getLogger("coupledda").warning(
                '%d values of "%s" lie outside the range that its packing in %s can hold, and were clipped '
                "to it. Store it in floating point to keep them.",
                *(count, name, source),
            )
