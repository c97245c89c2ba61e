"""Delaunay triangles over scattered points, less those that span what the points do not cover."""

import numpy as np

from coupledda.base.arrays import Array

# A triangle's longest edge, against that of the smallest triangles at its corners.
_BAY = 2.5  # beyond this it is outside, if such triangles lead to it from the outside
_HOLE = 5.0  # beyond this it is outside wherever it lies


def delaunay(points: Array, sphere: bool) -> Array:
    """Nodes (triangle, 3) of distinct points (node, 3); none if the points span no area."""
    from scipy.spatial import ConvexHull, Delaunay, QhullError, cKDTree

    none = np.empty((0, 3), np.int64)
    if len(points) < 3:
        return none
    points = _without_ties(points, cKDTree(points).query(points, [2])[0], sphere)
    centre = points.mean(0)
    try:
        if not sphere:
            return np.asarray(Delaunay(points[:, :2] - centre[:2]).simplices, np.int64)
        if (points @ centre).min() > 0.1:
            # The stereographic projection keeps circles, and resolves a fine mesh better than the hull.
            centre /= np.linalg.norm(centre)
            tangents = np.linalg.svd(centre[None])[2][1:]
            flat = points @ tangents.T / (1 + points @ centre)[:, None]
            return np.asarray(Delaunay(flat).simplices, np.int64)
        hull = ConvexHull(points)
    except QhullError:
        return none
    # Faces that have the Earth's centre in front of them close the hull from behind.
    return np.asarray(hull.simplices[hull.equations[:, 3] < -1e-6], np.int64)


def _without_ties(points: Array, spacing: Array, sphere: bool) -> Array:
    """Nudge points towards the first, so that neither rounding nor the frame picks a square's diagonal."""
    towards = points[0] - points
    length = np.linalg.norm(towards, axis=1, keepdims=True)
    share = np.random.default_rng(0).uniform(0, 1e-5, length.shape)
    moved = points + share * spacing * towards / np.where(length > 0, length, 1)
    return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True) if sphere else moved)


def cell_sizes(points: Array, cells: Array) -> Array:
    """The largest distance between the corners of each cell."""
    squared = np.zeros(len(cells))
    for i in range(1, cells.shape[1]):
        corner = points[cells[:, i]]
        for j in range(i):
            gap = corner - points[cells[:, j]]
            squared = np.maximum(squared, np.einsum("ca,ca->c", gap, gap))
    return np.asarray(np.sqrt(squared))


def at_nodes(combine: np.ufunc, cells: Array, values: Array, nodes: int, start: float) -> Array:
    """Combine the values of the cells that meet at each node."""
    combined = np.full(nodes, start)
    for corner in cells.T:
        combine.at(combined, corner, values)
    return combined


def covered(points: Array, triangles: Array) -> Array:
    """The triangles that remain when bays and holes much wider than the local spacing are taken out."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = cell_sizes(points, triangles)
    spacing = at_nodes(np.minimum, triangles, size, len(points), np.inf)[triangles].max(1)
    # Where points cluster, as in a ring round a pole, the spacing of the points next to them counts.
    snug = size <= _BAY * spacing
    spacing = at_nodes(np.maximum, triangles[snug], spacing[snug], len(points), 0.0)[triangles].max(1)
    stretch = size / spacing
    ends = np.sort(np.stack([triangles, np.roll(triangles, 1, 1)]), 0)
    _, edges, uses = np.unique(ends[0] * len(points) + ends[1], return_inverse=True, return_counts=True)
    edges = edges.reshape(triangles.shape)
    long = np.flatnonzero(stretch > _BAY)
    # In a graph of triangles and edges, a gap is a connected set of long triangles.
    links = (np.repeat(long, 3), len(triangles) + edges[long].ravel())
    graph = coo_array((np.ones(3 * len(long)), links), shape=(len(triangles) + len(uses),) * 2)
    gap = connected_components(graph, directed=False)[1][: len(triangles)]
    outside = (stretch[long] > _HOLE) | (uses[edges[long]] == 1).any(1)
    return np.asarray(triangles[~np.isin(gap, gap[long[outside]])])
