"""The column that stands in for a place."""

from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.grid import Grid
from coupledda.state.mesh import column_tree
from coupledda.state.per_grid import once_per_grid


def nearest_columns(grid: Grid, x: Array, y: Array) -> Array:
    """The nearest valid column to each finite position, however far away."""
    valid, tree = _valid_tree(grid)
    return np.asarray(valid[tree.query(grid.geometry.points(x, y))[1]])


@once_per_grid
def _valid_tree(grid: Grid) -> tuple[Array, Any]:
    valid = np.flatnonzero(grid.valid)
    return valid, column_tree(grid, valid)
