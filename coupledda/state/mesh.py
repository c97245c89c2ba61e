"""Grids without axes, as cells: curvilinear grids, tiles, unstructured meshes and lists of stations."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Geometry, Plane, Sphere
from coupledda.state.axes import STORAGE_ROUNDING
from coupledda.state.cell_search import CellTree
from coupledda.state.grid import Grid
from coupledda.state.per_grid import once_per_grid
from coupledda.state.triangles import at_nodes, cell_sizes, covered, delaunay

_TORN = 10.0  # a cell this many times larger than one beside it has a corner with a made-up position
_SEAM = 1.3  # the widest triangle that closes a seam, against the cells beside it


@dataclass(frozen=True, eq=False)
class Mesh:
    """Bilinear interpolation in quadrilaterals, and barycentric in triangles."""

    geometry: Geometry
    places: Any  # a k-d tree of the distinct positions
    columns: Array  # (place,)
    tolerance: float  # a point this near a place is at it
    origin: Array  # (3,): where the periods of a plane are counted from
    layers: tuple[CellTree, ...]  # searched in turn

    def linear(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Columns and weights (point, 4). The weights are zero outside."""
        index, weight = np.zeros((len(x), 4), np.int64), np.zeros((len(x), 4))
        rows = np.flatnonzero(np.isfinite(x + y))
        points = self.geometry.points(x[rows], y[rows])
        distance, place = self.places.query(points, distance_upper_bound=self.tolerance)
        found = np.isfinite(distance)
        index[rows[found]], weight[rows[found], 0] = self.columns[place[found], None], 1
        for axis in np.flatnonzero(periods := _periods(self.geometry)):
            points[:, axis] = self.origin[axis] + (points[:, axis] - self.origin[axis]) % periods[axis]
        for layer, shift in product(self.layers, _shifts(self.geometry)):
            rows, points = rows[~found], points[~found]
            index[rows], weight[rows] = layer.locate(points + shift)
            found = weight[rows].any(1)
        return index, weight

    def nearest(self, x: Array, y: Array) -> Array:
        """The nearest column to each finite position, masked or not."""
        return np.asarray(self.columns[self.places.query(self.geometry.points(x, y))[1]])


def is_structured(grid: Grid) -> bool:
    """Whether the last two dimensions are rows and columns of cells."""
    return len(grid.shape) > 1 and min(grid.shape[-2:]) > 1


def unwrapped_points(grid: Grid) -> Array:
    """(column, 3): unit vectors, or a plane's positions as stored."""
    return (grid.geometry if isinstance(grid.geometry, Sphere) else Plane()).points(grid.x, grid.y)


@once_per_grid
def mesh_of(grid: Grid) -> Mesh:
    """The grid must have at least one position."""
    sphere, points = isinstance(grid.geometry, Sphere), unwrapped_points(grid)
    placed = np.flatnonzero(np.isfinite(grid.x + grid.y))
    tolerance = _tolerance(points[placed], sphere)
    columns = _distinct(grid, placed, tolerance)
    layers = []
    if is_structured(grid):
        quadrilaterals, sizes = _quadrilaterals(grid.shape, points)
        layers.append((points, np.arange(grid.size), quadrilaterals))
        layers.append(_seams(grid, points, quadrilaterals, sizes, tolerance))
    else:
        nodes, owners, triangles = _triangulated(grid, points, columns)
        layers.append((nodes, owners, covered(nodes, triangles)[:, [0, 1, 2, 2]]))
    trees = [CellTree.of(at, owners, grid.valid, cells, sphere) for at, owners, cells in layers if len(cells)]
    return Mesh(
        grid.geometry, column_tree(grid, columns), columns, tolerance, points[placed].min(0), tuple(trees)
    )


def _periods(geometry: Geometry) -> Array:
    return np.array([*geometry.period, 0.0] if isinstance(geometry, Plane) else [0.0] * 3)


def _shifts(geometry: Geometry) -> Array:
    """(image, 3): from a point to itself, and then to its periodic images."""
    return np.array(
        list(product(*[(0, each, -each) if each else (0,) for each in _periods(geometry)])), float
    )


def column_tree(grid: Grid, columns: Array) -> Any:
    """A k-d tree of some columns, which wraps as the grid does."""
    from scipy.spatial import cKDTree

    periods = _periods(grid.geometry)
    points = grid.geometry.points(grid.x[columns], grid.y[columns])
    return cKDTree(points, balanced_tree=False, boxsize=periods if periods.any() else None)


def _tolerance(points: Array, sphere: bool) -> float:
    """The rounding of a position stored as float32, but well below the spacing."""
    tolerance = STORAGE_ROUNDING * (np.pi if sphere else max(float(np.abs(points).max()), 1e-30))
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return min(tolerance, 0.01 * float(np.median(steps[steps > 0]))) if steps.any() else tolerance


def _distinct(grid: Grid, columns: Array, tolerance: float) -> Array:
    """Of columns at one position (halos, folds, poles), keep the first that is not masked."""
    columns = columns[np.argsort(~grid.valid[columns], kind="stable")]
    # Exact copies go first: there can be so many of one position that their pairs would not fit in memory.
    columns = columns[np.sort(np.unique(grid.x[columns] + 1j * grid.y[columns], return_index=True)[1])]
    return np.delete(columns, column_tree(grid, columns).query_pairs(tolerance, output_type="ndarray")[:, 1])


def _quadrilaterals(shape: tuple[int, ...], points: Array) -> tuple[Array, Array]:
    """The columns (cell, 4) of the cells within each tile that have four true positions, and their sizes."""
    first = np.arange(len(points)).reshape(shape)[..., :-1, :-1].reshape(-1, 1)
    cells = first + np.array([0, 1, shape[-1], shape[-1] + 1])
    sizes = cell_sizes(points, cells)
    cells, sizes = cells[sizes > 0], sizes[sizes > 0]
    whole = sizes <= _TORN * at_nodes(np.minimum, cells, sizes, len(points), np.inf)[cells].min(1)
    return cells[whole], sizes[whole]


def _triangulated(grid: Grid, points: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Nodes, their columns, and triangles. On a periodic plane the nodes include each column's images."""
    shifts = _shifts(grid.geometry)
    nodes = (shifts[:, None] + points[columns]).reshape(-1, 3)
    triangles = delaunay(nodes, isinstance(grid.geometry, Sphere))
    return nodes, np.tile(columns, len(shifts)), triangles[(triangles < len(columns)).any(1)]


def _seams(
    grid: Grid, points: Array, cells: Array, sizes: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Triangles that close the gaps of one cell where edges meet: wraps, folds, poles and between tiles."""
    meeting = np.bincount(cells.ravel(), minlength=grid.size)
    rim = _distinct(grid, np.flatnonzero((meeting > 0) & (meeting < 4)), tolerance)
    nodes, owners, triangles = _triangulated(grid, points, rim)
    spacing = at_nodes(np.maximum, cells, sizes, grid.size, 0.0)
    triangles = triangles[cell_sizes(nodes, triangles) <= _SEAM * spacing[owners[triangles]].max(1)]
    # Small triangles also line a concave edge. Only in a seam do they join distant parts of the array.
    *tiles, row, column = (np.ptp(each, axis=1) for each in np.unravel_index(owners[triangles], grid.shape))
    joining = np.any([*tiles, row > 2, column > 2], axis=0)
    on_seam = np.isin(owners[triangles], owners[triangles[joining]]).all(1)
    return nodes, owners, triangles[on_seam][:, [0, 1, 2, 2]]
