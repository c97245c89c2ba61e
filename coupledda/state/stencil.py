"""The columns and weights that interpolate a grid to some points."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.axes import axes_of
from coupledda.state.grid import Grid
from coupledda.state.mesh import mesh_of

_BATCH = 1 << 15  # points whose intermediate arrays stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Stencil:
    """Inside the grid, weights are non-negative and sum to 1. Outside, indices and weights are 0."""

    index: Array  # int64 (point, k) columns
    weight: Array  # float64 (point, k)
    inside: Array  # bool (point,)

    def take(self, rows: Array | slice) -> "Stencil":
        return Stencil(self.index[rows], self.weight[rows], self.inside[rows])

    @property
    def nearest(self) -> Array:
        """(point,): the column with most weight. Rounding does not decide a tie."""
        return _heaviest(self.index, self.weight)


def stencil(grid: Grid, x: Array, y: Array, method: Literal["linear", "nearest"] = "linear") -> Stencil:
    """Locate points on a grid, masked or not. Both methods agree on which points are inside."""
    x, y = (np.where(np.isfinite(each), np.asarray(each, float), np.nan) for each in (x, y))
    shape = (len(x), 4 if method == "linear" else 1)
    result = Stencil(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(len(x), bool))
    axes = axes_of(grid)
    if not len(x) or (axes is None and np.isnan(grid.x + grid.y).all()):
        return result
    for start in range(0, len(x), _BATCH):
        rows = slice(start, start + _BATCH)
        index, weight = (axes or mesh_of(grid)).linear(x[rows], y[rows])
        result.inside[rows] = inside = weight @ np.ones(4) > 0
        if method == "linear":
            result.index[rows], result.weight[rows] = index * inside[:, None], weight
        else:
            result.weight[rows, 0] = inside
            result.index[rows, 0][inside] = (
                _heaviest(index, weight)[inside]
                if axes
                else mesh_of(grid).nearest(x[rows][inside], y[rows][inside])
            )
    return result


def _heaviest(index: Array, weight: Array) -> Array:
    corner = (weight - 1e-9 * np.arange(weight.shape[1])).argmax(1)
    return np.asarray(index[np.arange(len(index)), corner])
