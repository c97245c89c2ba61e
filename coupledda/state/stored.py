"""An ensemble over a store: what is common to files and Datasets."""

import logging
from collections import Counter
from collections.abc import Iterable

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.discovery import Structure
from coupledda.state.ensemble import ALL, Ensemble
from coupledda.state.sources import Masked, Stored
from coupledda.state.store import Joined, Store, box_shape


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


def warn_of_clipping(clipped: Counter[str], source: str) -> None:
    for name, count in clipped.items():
        if count:
            logging.getLogger("coupledda").warning(
                '%d values of "%s" lie outside the range that its packing in %s can hold, and were clipped '
                "to it. Store it in floating point to keep them.",
                *(count, name, source),
            )
