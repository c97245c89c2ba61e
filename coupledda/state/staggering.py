"""Positions on the faces of cells, where the files give only the centres."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Sphere
from coupledda.state.grid import Grid

_SAME_FACE = 0.3  # of a cell's width


def cells_beside(shape: tuple[int, ...], axis: int, faces: int) -> Array:
    """The two cells (2, column) beside each face; on the boundary, one cell twice.

    With as many faces as cells along the axis, each face follows its cell. With one more, it precedes it.
    """
    cells, count = np.arange(np.prod(shape)).reshape(shape), shape[axis]
    before = np.arange(faces) - (faces - count)
    return np.stack([cells.take(before + step, axis, mode="clip").ravel() for step in (0, 1)])


def face_positions(centres: Grid, axis: int, faces: int) -> tuple[Array, Array]:
    """Half way between centres, and half a cell beyond the outermost."""
    on_sphere = isinstance(centres.geometry, Sphere)
    x, y = centres.x, centres.y
    points = Sphere().points(x, y) if on_sphere else np.stack([x, y], -1)
    points = np.moveaxis(points.reshape(*centres.shape, -1), axis % len(centres.shape), 0)
    inward = points[[min(1, len(points) - 1), max(-2, -len(points))]] - points[[0, -1]]
    ends = _joined(points[[0, -1]] - inward / 2, np.linalg.norm(inward, axis=-1))
    points = np.concatenate([ends[:1], (points[1:] + points[:-1]) / 2, ends[1:]])[-faces:]
    points = np.moveaxis(points, 0, axis % len(centres.shape)).reshape(-1, points.shape[-1])
    if not on_sphere:
        return points[:, 0].copy(), points[:, 1].copy()
    east, north, up = points.T
    return np.degrees(np.arctan2(north, east)), np.degrees(np.arctan2(up, np.hypot(east, north)))


def _joined(ends: Array, widths: Array) -> Array:
    """Give one position to a face that is stored twice, at a periodic seam or on the edge of two tiles."""
    from scipy.spatial import KDTree

    points, known = ends.reshape(-1, ends.shape[-1]).copy(), np.flatnonzero(np.isfinite(widths.ravel()))
    if len(known) > 1:
        distance, nearest = KDTree(points[known]).query(points[known], k=2)
        twin = known[np.where(nearest[:, 0] == np.arange(len(known)), nearest[:, 1], nearest[:, 0])]
        # Only a face at the other end, or on another tile, can be the same face.
        row = ends.shape[-2] if ends.ndim > 2 else 1
        same = (distance[:, 1] < _SAME_FACE * widths.ravel()[known]) & (twin // row != known // row)
        points[known[same]] = (points[known[same]] + points[twin[same]]) / 2
    return points.reshape(ends.shape)
