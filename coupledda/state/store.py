"""Named arrays with named dimensions: what files and Datasets both look like from above."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.state.packing import Packing

# The dimensions that run across files.
MEMBER, FILE_TIME, TILE = "@member", "@time", "tile"

Index: TypeAlias = Mapping[str, slice]  # by dimension; one that is left out is taken whole


@dataclass(frozen=True, eq=False)
class Variable:
    """The description of one stored array."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: Mapping[str, Any]
    packing: Packing | None  # None for text and dates
    origin: int = 0
    """Which of a state's files holds it; negative for grid files. Only one origin shares dimension names."""
    auxiliary: bool = False  # known to be a coordinate

    @cached_property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def in_grid_file(self) -> bool:
        return self.origin < 0

    def text(self, attribute: str) -> str:
        """An attribute as text; empty if it is absent."""
        return str(self.attributes.get(attribute, "")).strip()

    def slices(self, index: Index) -> tuple[slice, ...]:
        return tuple(index.get(dim, slice(None)) for dim in self.dims)


class Store(ABC):
    """Variables that can be read by the box."""

    source: str  # what to call it in a message
    variables: Mapping[str, Variable]
    ranks: Ranks = SERIAL  # those that have it open together

    @abstractmethod
    def read(self, variable: Variable, index: Index) -> Array:
        """A box of decoded values, with all the variable's dimensions. May be a view."""

    def whole(self, variable: Variable) -> Array | None:
        """All the values, if they are in memory as they are and so cost nothing to give."""
        return None

    def locate(self, variable: Variable, index: Index) -> str:
        """Where a box starts, for a message."""
        return self.source


class Joined(Store):
    """A state and its grid files. Of two variables of one name the state's is seen, unless `preferred`."""

    def __init__(self, state: Store, grid: Store | None, preferred: frozenset[str] = frozenset()) -> None:
        self.state, self.grid, self.source = state, grid, state.source
        self.variables = dict(state.variables) | {
            name: variable
            for name, variable in (grid.variables if grid else {}).items()
            if name in preferred or name not in state.variables
        }

    def _holder(self, variable: Variable) -> Store:
        return self.grid if self.grid and variable.in_grid_file else self.state

    def read(self, variable: Variable, index: Index) -> Array:
        return self._holder(variable).read(variable, index)

    def whole(self, variable: Variable) -> Array | None:
        return self._holder(variable).whole(variable)

    def locate(self, variable: Variable, index: Index) -> str:
        return self._holder(variable).locate(variable, index)


def box_shape(shape: tuple[int, ...], slices: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(len(range(size)[each]) for size, each in zip(shape, slices, strict=True))


def is_numeric(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"
