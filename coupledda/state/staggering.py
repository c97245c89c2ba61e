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
    """Half way between centres, and half a cell beyond the outermost. `axis` is -1 or -2."""
    on_sphere = isinstance(centres.geometry, Sphere)
    points = Sphere().points(centres.x, centres.y) if on_sphere else np.stack([centres.x, centres.y], -1)
    points = points.reshape(*centres.shape, -1)
    along = {each: np.moveaxis(points, each - 1, 0) for each in (-1, -2)[: len(centres.shape)]}
    ends, points = dict(zip(along, _ends(list(along.values())), strict=True))[axis], along[axis]
    points = np.concatenate([ends[:1], (points[1:] + points[:-1]) / 2, ends[1:]])[-faces:]
    points = np.moveaxis(points, 0, axis - 1).reshape(-1, points.shape[-1])
    if not on_sphere:
        return points[:, 0].copy(), points[:, 1].copy()
    return Sphere().positions(points)


def _ends(lines: list[Array]) -> list[Array]:
    """The first and last faces (2, ..., 3) along each axis, from the centres with that axis first.

    A face that is stored twice, at a periodic seam or on the edge of two tiles, gets one position, so that
    both copies get the same analysis.
    """
    from scipy.spatial import KDTree

    inward = [each[[min(1, len(each) - 1), max(-2, -len(each))]] - each[[0, -1]] for each in lines]
    ends = [each[[0, -1]] - step / 2 for each, step in zip(lines, inward, strict=True)]
    points, steps = (
        np.concatenate([a.reshape(-1, a.shape[-1]) for a in arrays]) for arrays in (ends, inward)
    )
    known = np.flatnonzero(np.isfinite(steps).all(axis=1))
    if len(known) > 1:
        distance, nearest = KDTree(points[known]).query(points[known], k=2)
        twin = known[np.where(nearest[:, 0] == np.arange(len(known)), nearest[:, 1], nearest[:, 0])]
        close = distance[:, 1] < _SAME_FACE * np.linalg.norm(steps[known], axis=1)
        # The two copies of a face have their cells on opposite sides; neighbours on one edge do not.
        same = close & (np.sum(steps[known] * steps[twin], axis=1) < 0)
        points[known[same]] = (points[known[same]] + points[twin[same]]) / 2
    parts = np.split(points, np.cumsum([each[..., 0].size for each in ends])[:-1])
    return [part.reshape(each.shape) for part, each in zip(parts, ends, strict=True)]
