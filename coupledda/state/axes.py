"""Grids that are the product of two axes: regular grids, rows and lines."""

from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Sphere
from coupledda.state.grid import Grid
from coupledda.state.per_grid import once_per_grid

# Files often round positions to float32, while observations of the same places keep their digits.
STORAGE_ROUNDING = 2.0**-23
_ARITHMETIC_ROUNDING = 2.0**-49


@dataclass(frozen=True, eq=False)
class Bracket:
    """Where some values lie on an axis."""

    offset: Array  # (point, 2): what the nodes on either side add to a column's number
    fraction: Array  # the weight of the second
    inside: Array
    on_node: Array  # to within the rounding of storage


@dataclass(frozen=True, eq=False)
class Axis:
    """Distinct nodes in rising order. With a period, the first is repeated one period on."""

    nodes: Array
    offset: Array  # (node,)
    joined: Array  # bool (node - 1,): the interval belongs to the grid
    period: float
    scale: float  # the magnitude that rounding is relative to
    tolerance: float

    def bracket(self, values: Array) -> Bracket:
        nodes = self.nodes
        if self.period:
            values = nodes[0] + (values - nodes[0]) % self.period
        lower = np.clip(np.searchsorted(nodes, values, "right") - 1, 0, len(nodes) - 2)
        past, short = values - nodes[lower], nodes[lower + 1] - values
        gap = np.minimum(np.abs(past), np.abs(short))
        between = self.joined[lower] & (past >= 0) & (short >= 0)
        on_node = gap <= self.tolerance
        free = between & (gap > _ARITHMETIC_ROUNDING * self.scale)
        fraction = np.divide(past, past + short, out=(past > short).astype(float), where=free)
        offset = np.stack([self.offset[lower], self.offset[lower + 1]], 1)
        return Bracket(offset, fraction, between | on_node, on_node)

    def edges(self) -> tuple[Array, Array]:
        """Each node's cell reaches halfway to its neighbours, and as far on a side that has none."""
        half = np.where(self.joined, np.diff(self.nodes) / 2, np.nan)
        ends = half[[-1, 0]] if self.period else [np.nan, np.nan]
        before, after = np.append(ends[0], half), np.append(half, ends[1])
        return (
            self.nodes - np.where(np.isnan(before), after, before),
            self.nodes + np.where(np.isnan(after), before, after),
        )


@dataclass(frozen=True, eq=False)
class Axes:
    """Bilinear interpolation in x and y."""

    x: Axis
    y: Axis
    poles: tuple[float, ...]  # latitudes of the poles that the grid surrounds without reaching

    def linear(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Columns and weights (point, 4). The weights are zero outside."""
        along, across = self.x.bracket(x), self.y.bracket(y)
        on_point = along.on_node & across.on_node
        s, t = (np.where(on_point, each.fraction.round(), each.fraction) for each in (along, across))
        index = (across.offset[:, :, None] + along.offset[:, None, :]).reshape(-1, 4)
        weight = np.stack([(1 - t) * (1 - s), (1 - t) * s, t * (1 - s), t * s], 1)
        weight[~(along.inside & across.inside)] = 0
        for pole in self.poles:
            row = -1 if pole > 0 else 0
            cap = ~across.inside & ((y - self.y.nodes[row]) * pole > 0) & (np.abs(y) <= 90) & along.inside
            index[cap], weight[cap] = self._over_pole(x[cap], y[cap], pole, row)
        return index, weight

    def _over_pole(self, x: Array, y: Array, pole: float, row: int) -> tuple[Array, Array]:
        """Linear along the meridian, from the last row on this side of the pole to that on the other."""
        x = np.where(y == pole, self.x.nodes[0], x)  # The pole has one value, whatever its longitude.
        near, far = self.x.bracket(x), self.x.bracket(x + 180)
        t = (y - self.y.nodes[row]) / (2 * (pole - self.y.nodes[row]))
        weight = [(1 - t) * (1 - near.fraction), (1 - t) * near.fraction]
        weight += [t * (1 - far.fraction), t * far.fraction]
        return np.hstack([near.offset, far.offset]) + self.y.offset[row], np.stack(weight, 1)


@once_per_grid
def axes_of(grid: Grid) -> Axes | None:
    """The grid's axes, or None if its positions are not a product of two."""
    lengths = [length for length in grid.shape if length > 1]
    placed = np.isfinite(grid.x + grid.y)
    if len(lengths) > 2 or not placed.any():
        return None
    shape = [1, 1, *lengths][-2:]
    x, y = (np.where(placed, each, np.nan).reshape(shape) for each in (grid.x, grid.y))
    valid, strides = grid.valid.reshape(shape), (shape[1], 1)
    sphere = isinstance(grid.geometry, Sphere)
    periods = (360.0, 0.0) if isinstance(grid.geometry, Sphere) else grid.geometry.period
    for dim in (1, 0):  # the dimension along which x changes
        xs, ys = _common(x, 1 - dim), _common(y, dim)
        if xs is not None and ys is not None:
            along = _axis(xs, np.asarray(valid.any(1 - dim)), strides[dim], periods[0], sphere)
            across = _axis(ys, np.asarray(valid.any(dim)), strides[1 - dim], periods[1], sphere)
            return Axes(along, across, _poles(across) if sphere and along.joined.all() else ())
    return None


def _common(values: Array, dim: int) -> Array | None:
    """The values along the other dimension, if they do not change along `dim`."""
    least, most = np.fmin.reduce(values, dim), np.fmax.reduce(values, dim)
    return None if (most - least > _ARITHMETIC_ROUNDING * np.nanmax(np.abs(values))).any() else least


def _axis(values: Array, valid: Array, stride: int, period: float, sphere: bool) -> Axis:
    at = np.flatnonzero(np.isfinite(values))
    scale = max(float(np.abs(values[at]).max()), period, 360.0 * sphere)
    tolerance = STORAGE_ROUNDING * scale
    if len(steps := np.diff(np.unique(values[at]))):
        tolerance = min(tolerance, 0.01 * float(np.median(steps)))
    nodes = values
    if period:
        # A copy of the first node that rounding has left just short of a period lands beside that node.
        nodes = values - period * np.floor((values - values[at[0]] + tolerance) / period)
    at = at[np.argsort(nodes[at], kind="stable")]
    # Of nodes that repeat, such as an end column or a halo, keep the first that is not masked.
    place = np.cumsum(np.diff(nodes[at], prepend=-np.inf) > tolerance)
    order = np.lexsort((at, ~valid[at], place))
    at = at[order][np.diff(place[order], prepend=0) > 0]
    nodes = nodes[at]
    if period or len(at) == 1:
        nodes, at = np.append(nodes, nodes[0] + period), np.append(at, at[0])
    joined = (np.diff(np.cumsum(np.isnan(values))[at]) == 0) & (np.diff(at) != 0)
    if period and len(at) > 2:
        width = np.diff(nodes)
        seam = np.lexsort((width, np.abs(np.diff(at))))[-1]  # between the last node stored and the first
        joined[seam] = not sphere or width[seam] <= 1.5 * np.delete(width, seam).max()
        # A region across the end of the file's longitudes may be stored as 0 ... 10, 350 ... 359.
        if sphere and joined[seam] and width.max() > 4 * np.sort(width)[-2]:
            joined[width.argmax()] = False
    return Axis(nodes, at * stride, joined, period, scale, tolerance)


def _poles(latitudes: Axis) -> tuple[float, ...]:
    """The poles that are no further from the last row than the next row would be."""
    nodes = latitudes.nodes
    ends = ((-90.0, nodes[0], nodes[1]), (90.0, nodes[-1], nodes[-2]))
    return tuple(pole for pole, last, inner in ends if 0 < abs(pole - last) <= 1.01 * abs(last - inner))
