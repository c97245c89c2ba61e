"""The area that each column stands for, worked out from the positions."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Sphere
from coupledda.state.axes import Axes, axes_of
from coupledda.state.grid import Grid
from coupledda.state.mesh import is_structured, mesh_of, unwrapped_points
from coupledda.state.per_grid import once_per_grid

_SLIVER = np.radians(160)


@once_per_grid
def cell_area(grid: Grid) -> Array:
    """Read-only (column,), in m² or the square of a plane's unit; NaN where a column has no position.

    A cell reaches halfway to its neighbours, and as far where it has none. Cells on a line are square. An
    isolated point has the square of the distance to its nearest neighbour, and an only point has 0.
    """
    placed = np.isfinite(grid.x + grid.y)
    area = np.full(grid.size, np.nan)
    if axes := axes_of(grid):
        area = np.nan_to_num(_between_axes(grid, axes))
    elif placed.any():
        area = _between_neighbours(grid) if is_structured(grid) else _around_nodes(grid)
        lone = placed & ~(area > 0)
        gap = mesh_of(grid).places.query(grid.geometry.points(grid.x[lone], grid.y[lone]), [2])[0][:, 0]
        area[lone] = np.where(np.isfinite(gap), gap**2, 0)
    area = np.where(placed, area * grid.geometry.unit**2, np.nan)
    area.flags.writeable = False
    return area


def _between_axes(grid: Grid, axes: Axes) -> Array:
    """Δx Δy, or Δλ Δ(sin φ) on the unit sphere."""
    (west, east), (south, north) = axes.x.edges(), axes.y.edges()
    width, height = east - west, north - south
    stretch = np.ones(grid.size)
    if isinstance(grid.geometry, Sphere):
        south[0], north[-1] = -90 if -90 in axes.poles else south[0], 90 if 90 in axes.poles else north[-1]
        south, north = (np.sin(np.radians(np.clip(each, -90, 90))) for each in (south, north))
        width, height = np.radians(width), north - south
        stretch = np.cos(np.radians(grid.y))
    sides = []
    for axis, values, size in ((axes.x, grid.x, width), (axes.y, grid.y, height)):
        sides.append(np.interp(values, axis.nodes, size, period=axis.period or None))
    dx, dy = sides
    square = np.where(np.isnan(dy), dx * stretch, dy / stretch) ** 2
    return np.asarray(np.where(np.isnan(dx * dy), square, dx * dy))


def _between_neighbours(grid: Grid) -> Array:
    """|∂r/∂i × ∂r/∂j|, by centred differences where a point has both neighbours."""
    points = unwrapped_points(grid).reshape(*grid.shape, 3)
    tangents = []
    for dim in (-3, -2):
        before, after = np.diff(points, axis=dim, prepend=np.nan), np.diff(points, axis=dim, append=np.nan)
        tangents.append(
            np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))
        )
    return np.asarray(np.linalg.norm(np.cross(tangents[0], tangents[1]), axis=-1).ravel())


def _around_nodes(grid: Grid) -> Array:
    """A third of the triangles at each node, scaled up to a full turn where they leave some open."""
    mesh, area, turn = mesh_of(grid), np.zeros(grid.size), np.zeros(grid.size)
    for layer in mesh.layers:
        nodes = layer.cells[:, :3]
        u, v = (layer.points[np.roll(nodes, step, 1)] - layer.points[nodes] for step in (1, 2))
        doubled = np.linalg.norm(np.cross(u, v), axis=-1)
        angle = np.arctan2(doubled, (u * v).sum(-1))
        # Slivers along the rim would close a node's turn with no area. Periodic images count only once.
        counted = (angle.max(1, keepdims=True) < _SLIVER) & (nodes < len(mesh.columns))
        area += np.bincount(layer.columns[nodes[counted]], doubled[counted] / 6, grid.size)
        turn += np.bincount(layer.columns[nodes[counted]], angle[counted], grid.size)
    area = np.divide(2 * np.pi * area, turn, out=np.zeros(grid.size), where=turn > 1e-3)
    placed = np.isfinite(grid.x + grid.y)
    area[placed] = area[mesh.nearest(grid.x[placed], grid.y[placed])]  # Columns at one position are alike.
    return area
