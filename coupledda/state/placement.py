"""How a variable's own dimensions map to (member, time, level, column)."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.store import Index, Variable, box_shape


def runs(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """Cover a range of an array's C-ordered elements with the fewest boxes, in order."""
    if start >= stop:
        return
    if len(shape) <= 1:
        yield (slice(start, stop),) * len(shape)
        return
    inner = math.prod(shape[1:])
    while start < stop:
        row, within = divmod(start, inner)
        if within == 0 and (rows := (stop - start) // inner):
            yield (slice(row, row + rows), *(slice(0, size) for size in shape[1:]))
            start += rows * inner
        else:
            end = min(inner, within + stop - start)
            yield from ((slice(row, row + 1), *rest) for rest in runs(shape[1:], within, end))
            start += end - within


@dataclass(frozen=True)
class Placement:
    """Each stored dimension belongs to one of four groups, and each group is flattened in C order."""

    sizes: Mapping[str, int]  # in stored order
    member: tuple[str, ...]
    time: tuple[str, ...]
    level: tuple[str, ...]
    grid: tuple[str, ...]
    fixed: Index = field(default_factory=dict)  # time dimensions of which one record is seen

    @cached_property
    def _groups(self) -> tuple[tuple[str, ...], ...]:
        return self.member, self.time, self.level, self.grid

    @cached_property
    def _order(self) -> list[int]:
        return [list(self.sizes).index(dim) for group in self._groups for dim in group]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """(member, time, level, column), with 1 for a group that the variable lacks."""
        return tuple(math.prod(self.sizes[d] for d in group if d not in self.fixed) for group in self._groups)

    def _runs(self, dims: tuple[str, ...], wanted: slice) -> Iterator[tuple[dict[str, slice], slice]]:
        shape = [self.sizes[dim] for dim in dims]
        span = range(math.prod(shape))[wanted]
        if span.step != 1:
            raise ValueError("levels and columns are taken in unbroken ranges")
        done = 0
        for box in runs(shape, span.start, span.stop):
            count = math.prod(each.stop - each.start for each in box)
            yield dict(zip(dims, box, strict=True)), slice(done, done + count)
            done += count

    def pieces(
        self, members: slice, levels: slice, columns: slice
    ) -> Iterator[tuple[Index, tuple[slice, ...]]]:
        """The stored boxes of a block, each with its place in the block."""
        outer = {**self.fixed, **dict.fromkeys(self.member, members)}
        for (level, at_level), (column, at_column) in itertools.product(
            self._runs(self.level, levels), self._runs(self.grid, columns)
        ):
            yield outer | level | column, (slice(None), slice(None), at_level, at_column)

    def gather(self, box: Array) -> Array:
        """A stored box as (member, time, level, column)."""
        sizes = dict(zip(self.sizes, box.shape, strict=True))
        return box.transpose(self._order).reshape(
            [math.prod(map(sizes.__getitem__, g)) for g in self._groups]
        )

    def scatter(self, block: Array, index: Index) -> Array:
        """The inverse of `gather`, for the box at `index`."""
        shape = box_shape(tuple(self.sizes.values()), tuple(index.get(d, slice(None)) for d in self.sizes))
        return block.reshape([shape[axis] for axis in self._order]).transpose(np.argsort(self._order))

    def view(self, whole: Array) -> Array | None:
        """The whole array as (member, time, level, column), if its strides allow that without a copy."""
        whole = whole[tuple(self.fixed.get(dim, slice(None)) for dim in self.sizes)]
        steps = dict(zip(self.sizes, zip(whole.shape, whole.strides, strict=True), strict=True))
        for group in self._groups:
            axes = [steps[dim] for dim in group if steps[dim][0] > 1]
            if any(outer != size * inner for (_, outer), (size, inner) in itertools.pairwise(axes)):
                return None
        return self.gather(whole)


@dataclass(frozen=True)
class OuterDims:
    """The dimensions of a store that are neither levels nor the grid's."""

    member: str | None
    time: frozenset[str]  # with any member dimension of length 1 inside the members' files
    fixed: Index

    def spatial(self, variable: Variable) -> tuple[str, ...]:
        return tuple(dim for dim in variable.dims if dim != self.member and dim not in self.time)

    def place(self, variable: Variable, grid: tuple[str, ...]) -> Placement:
        spatial = self.spatial(variable)
        level = tuple(dim for dim in spatial if dim not in grid)
        if variable.in_grid_file:
            outer = tuple(dim for dim in variable.dims if dim not in spatial)
            return Placement(variable.sizes, (), outer, level, grid, dict.fromkeys(outer, slice(0, 1)))
        member = tuple(dim for dim in variable.dims if dim == self.member)
        time = tuple(dim for dim in variable.dims if dim not in spatial + member)
        fixed = {dim: self.fixed[dim] for dim in time if dim in self.fixed and variable.sizes[dim] > 1}
        return Placement(variable.sizes, member, time, level, grid, fixed)
