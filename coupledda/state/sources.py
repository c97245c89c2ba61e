"""Where a field's values come from: a store, a formula, or another field behind a mask."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.ensemble import ALL
from coupledda.state.formula import Formula
from coupledda.state.placement import Placement
from coupledda.state.store import Store, Variable, box_shape


class Source(ABC):
    """Values that broadcast to (member, time, level, column)."""

    @property
    @abstractmethod
    def extent(self) -> tuple[int, int]:
        """The number of times and of levels."""

    @abstractmethod
    def read(self, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        """A block, with length 1 in members and columns if the values do not depend on them."""


@dataclass(frozen=True, eq=False)
class Stored(Source):
    """A variable, as it is."""

    variable: Variable
    placement: Placement

    @property
    def extent(self) -> tuple[int, int]:
        return self.placement.shape[1], self.placement.shape[2]

    def read(self, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        placement = self.placement
        block = (members if placement.member else ALL, ALL, levels, columns if placement.grid else ALL)
        whole = store.whole(self.variable)
        if whole is not None and (view := placement.view(whole)) is not None:
            return view[block]
        pieces = list(placement.pieces(block[0], levels, block[3]))
        if len(pieces) == 1:
            return placement.gather(store.read(self.variable, pieces[0][0]))
        assert self.variable.packing is not None
        values = np.empty(box_shape(placement.shape, block), self.variable.packing.dtype)
        for index, at in pieces:
            values[at] = placement.gather(store.read(self.variable, index))
        return values


@dataclass(frozen=True, eq=False)
class Computed(Source):
    """A formula of other sources, each times the factor that brings it to SI units."""

    formula: Formula
    inputs: Mapping[str, tuple[Source, float]]

    @cached_property
    def extent(self) -> tuple[int, int]:
        """Raises ValueError if the inputs do not fit together."""
        trial = self.formula({name: np.ones((1, *each.extent, 1)) for name, (each, _) in self.inputs.items()})
        return trial.shape[1], trial.shape[2]

    def read(self, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        by_level = self.formula.pointwise and self.extent[1] > 1
        values = {}
        for name, (source, factor) in self.inputs.items():
            block = source.read(store, members, levels if by_level and source.extent[1] > 1 else ALL, columns)
            values[name] = block if factor == 1 else block * np.float64(factor)
        return self.formula(values)[:, :, ALL if by_level else levels]


@dataclass(frozen=True, eq=False)
class Between(Source):
    """Another source on a staggered grid: the mean, or the least, of the two cells beside each point."""

    source: Source
    cells: Array  # int (2, column)
    least: bool = False

    @property
    def extent(self) -> tuple[int, int]:
        return self.source.extent

    def read(self, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        cells = self.cells[:, columns]
        start, stop = (int(cells.min()), int(cells.max()) + 1) if cells.size else (0, 0)
        block = self.source.read(store, members, levels, slice(start, stop))
        one, other = block[..., cells[0] - start], block[..., cells[1] - start]
        return np.asarray(np.minimum(one, other) if self.least else (one + other) / 2)


@dataclass(frozen=True, eq=False)
class Masked(Source):
    """Another source, with NaN under a mask and in each member's vanished layers."""

    source: Source
    wet: Array  # bool (level or 1, column)
    thickness: Source | None = None  # m
    vanished: float = 0.0

    @property
    def extent(self) -> tuple[int, int]:
        return self.source.extent

    def hide(self, values: Array, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        """`values`, which are those of this block, with NaN where masked."""
        shown = self.wet[levels if len(self.wet) > 1 else ALL, columns]
        if self.thickness is not None:
            thick = self.thickness.read(store, members, levels, columns) > self.vanished
            shown = shown & (thick if thick.shape[1] == values.shape[1] else thick.all(axis=1, keepdims=True))
        return values if shown.all() else np.where(shown, values, np.nan)

    def read(self, store: Store, members: slice, levels: slice, columns: slice) -> Array:
        return self.hide(self.source.read(store, members, levels, columns), store, members, levels, columns)
