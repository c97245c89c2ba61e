"""An ensemble of model states, read and written in blocks of columns, wherever it is stored."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.state.grid import Grid

_CATEGORIES = frozenset({"ncat", "nc", "numcat", "ncatice", "category"})
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Field:
    """One variable on a grid. Its values are always seen as (member, time, level, column).

    All dimensions but member, time and the grid's are flattened into `level`.
    """

    name: str
    grid: Grid
    dtype: np.dtype[Any]  # of the values as read: float32 or float64
    levels: int = 1
    times: int = 1
    level_dims: tuple[str, ...] = ()
    units: str | None = None
    surface: int = 0
    """The level nearest the Earth's surface: the lowest in air, the uppermost in water and soil."""
    coordinates: Mapping[str, str] = field(default_factory=dict)
    """For each of `pressure` (Pa), `height` (m) and `depth` (m, positive down) that is known, the name of
    the field that holds it at this field's levels. That field may lie on another grid."""
    writable: bool = True
    """False for fields that are derived, or come from a grid file."""

    @property
    def flat(self) -> bool:
        """Whether it has no vertical extent: one level, or only categories of sea ice."""
        return self.levels == 1 or (
            not self.coordinates and bool(self.level_dims) and _CATEGORIES.issuperset(self.level_dims)
        )


class Ensemble(ABC):
    """The members of one component."""

    source: str  # what to call it in a message
    labels: tuple[str, ...]  # one for each member; numbers without padding ("7" for mem007.nc)
    deterministic: bool  # one state, stored without a member dimension
    times: Array  # datetime64[s] (time,); empty where the states carry no usable date
    fields: Mapping[str, Field]  # every field that can be read, derived ones included
    roles: Mapping[str, str]
    """Field names by CF standard name, from the files' attributes and the layout."""
    default_variables: tuple[str, ...]  # analysed unless the user names others

    @property
    def readers_per_keeper(self) -> float:
        """How many ranks' blocks can be on their way to one rank at once."""
        return 1

    @abstractmethod
    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        """Values (member, time, level, column), NaN where masked. May be a view: never write to it."""

    def field(self, name: str) -> Field:
        """The field of that name or role."""
        found = self.fields.get(name) or self.fields.get(self.roles.get(name, ""))
        if found is None:
            raise InputError(f'"{name}" is not in {self.source}. {alternatives(name, self.fields)}')
        return found

    def coordinate(self, of: Field, kind: str) -> str:
        """The name of the field that holds a vertical coordinate at another's levels."""
        if kind not in of.coordinates:
            raise InputError(
                f'"{of.name}" in {self.source} has no {kind} coordinate. Name the field that holds it with '
                f"the component's `grid: {{{kind}: NAME}}`. It has: {', '.join([*of.coordinates, 'level'])}."
            )
        return of.coordinates[kind]


class View(Ensemble):
    """Described like another ensemble, but read in a way of its own."""

    def __init__(self, like: Ensemble) -> None:
        self.source, self.labels, self.deterministic = like.source, like.labels, like.deterministic
        self.times, self.fields, self.roles = like.times, like.fields, like.roles
        self.default_variables = like.default_variables


class Sink(ABC):
    """Receives an analysis block by block. Whatever it does not receive stays as in the background."""

    def buffer(self, field: Field, columns: slice, members: int) -> Array:
        """An uninitialised C-ordered or column-sliced array to build a block in, before `write`."""
        return np.empty((members, field.times, field.levels, columns.stop - columns.start), field.dtype)

    @abstractmethod
    def write(self, name: str, columns: slice, values: Array) -> None:
        """Store (member, time, level, column). A NaN, or a value as it was read, keeps the stored bits."""
