"""Reading an increment as a displacement, and displacing fields. A displacement is (2, column) in metres."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.coupling.multiscale.smoothing import Smoother
from coupledda.localization.geometry import Sphere
from coupledda.state.grid import Grid
from coupledda.state.stencil import stencil

_ITERATIONS = 5
# Where gradients are weaker than this share of their typical square, the displacement falls towards zero.
_DAMPING = 0.01


def displacement(grid: Grid, before: Array, after: Array, smooth: Smoother, length: float) -> Array:
    """The eastward and northward q for which before(p − q) is most like after(p); both are (row, column).

    Lucas and Kanade (1981), iterated: with g the gradient and r the residual, each step solves
    smooth(Σ g gᵀ) δq = smooth(Σ g r). No step is longer than `length`, the smoother's.
    """
    q = np.zeros((2, grid.size))
    steps = np.broadcast_to(length / 4 * np.eye(2)[:, :, None], (2, 2, grid.size))
    slopes = np.stack([displaced(grid, before, -s) - displaced(grid, before, s) for s in steps]) / (
        length / 2
    )
    for _ in range(_ITERATIONS):
        moved = displaced(grid, np.concatenate([before[None], slopes]), q)
        r, gx, gy = np.nan_to_num([moved[0] - after, moved[1], moved[2]])
        products = np.stack([each.sum(0) for each in (gx * gx, gy * gy, gx * gy, gx * r, gy * r)])
        xx, yy, xy, xr, yr = np.nan_to_num(smooth(np.where(grid.valid, products, np.nan)))
        if not (typical := np.square(xx + yy).sum()) > 0:
            break
        floor = _DAMPING * typical / (xx + yy).sum()
        xx, yy = xx + floor, yy + floor
        step = np.stack([yy * xr - xy * yr, xx * yr - xy * xr]) / (xx * yy - xy * xy)
        q += step * length / np.maximum(np.hypot(*step), length)
        q = np.nan_to_num(smooth(np.where(grid.valid, q, np.nan)))
    return q


def displaced(grid: Grid, values: Array, q: Array) -> Array:
    """values(p − q), for values (..., column). One stays if it would come from outside the grid or a mask."""
    where = stencil(grid, *_origins(grid, q), "linear")
    total, weight = np.zeros(values.shape), np.zeros(values.shape)
    for index, share in zip(where.index.T, where.weight.T, strict=True):
        corner = values[..., index]
        total += share * np.where(np.isfinite(corner), corner, 0)
        weight += share * np.isfinite(corner)
    moves = (weight > 0) & q.any(0) & np.isfinite(values)
    return np.asarray(np.where(moves, total / np.where(moves, weight, 1), values))


def _origins(grid: Grid, q: Array) -> tuple[Array, Array]:
    if not isinstance(sphere := grid.geometry, Sphere):
        return grid.x - q[0], grid.y - q[1]
    east, north = sphere.points(grid.x + 90, np.zeros(grid.size)), sphere.points(grid.x, grid.y + 90)
    here = sphere.radius * sphere.points(grid.x, grid.y)
    return sphere.positions(here - q[0, :, None] * east - q[1, :, None] * north)
