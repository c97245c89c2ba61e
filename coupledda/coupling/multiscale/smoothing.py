"""Smoothing on any grid, at a cost that does not grow with the length."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization import tapers
from coupledda.localization.geometry import Sphere
from coupledda.localization.search import Search
from coupledda.state.area import cell_area
from coupledda.state.grid import Grid

# Gaspari and Cohn's taper has a variance of 0.0739 support² along a line, and is applied twice.
_SUPPORT_PER_LENGTH = 2.601
_NODES_PER_SUPPORT = 4


class Smoother:
    """A mean weighted by area and, nearly, by a Gaussian of standard deviation `length`.

    Values go to a thinned set of nodes and back, each time with a compact taper.
    """

    def __init__(self, grid: Grid, length: float) -> None:
        from scipy.sparse import csr_array

        support, valid = _SUPPORT_PER_LENGTH * length, np.flatnonzero(grid.valid)
        points = grid.geometry.points(grid.x[valid], grid.y[valid])
        area = cell_area(grid)[valid]
        area = area if area.all() else np.ones(len(valid))
        nodes, mass = _nodes(points, area, support / _NODES_PER_SUPPORT / grid.geometry.unit)
        if isinstance(grid.geometry, Sphere):
            nodes /= np.linalg.norm(nodes, axis=1, keepdims=True)
        _, point, node, distance = Search(grid.geometry, nodes).near(
            points, np.full(len(points), support), None
        )
        weight, shape = tapers.gaspari_cohn(distance, support), (grid.size, len(nodes))
        self._gather = csr_array((weight * area[point], (valid[point], node)), shape).T
        self._spread = csr_array((weight * mass[node], (valid[point], node)), shape)

    def __call__(self, values: Array) -> Array:
        """Smooth (member, ..., column), leaving out each point at which a member is not finite."""
        known = np.asarray(np.isfinite(values).all(0))
        total = np.where(known, self._sum(known), np.nan)
        return np.stack([self._sum(np.where(known, member, 0)) / total for member in values])

    def _sum(self, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1]).astype(float)
        return np.asarray((self._spread @ (self._gather @ rows.T)).T.reshape(values.shape))


def _nodes(points: Array, area: Array, side: float) -> tuple[Array, Array]:
    """The centre and the area of the points in each cube that has some."""
    cube = np.unique(np.floor(points / side), axis=0, return_inverse=True)[1].ravel()
    mass = np.bincount(cube, area)
    return np.stack([np.bincount(cube, area * axis) / mass for axis in points.T], 1), mass
