"""A tree of boxes over points, built by one sort along the Morton curve."""

from typing import NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel

LEAF_SIZE = 24
_BITS = 21  # to an axis, so that three axes fill one int64
MOST_LEVELS = 3 * _BITS + 2


class Tree(NamedTuple):
    """Node 0 is the root. A node holds a run of `order`; its children are `child` and `child + 1`."""

    points: Array  # float64 (point, 3), as given
    ordered: Array  # float64 (3, point): the points along the curve
    order: Array  # int32 (point,): their indices
    nodes: Array  # int32 (node, 3): start, stop, child (0 in a leaf)
    boxes: Array  # float64 (node, 6): centre and half-widths


def build_tree(points: Array) -> Tree:
    """Index one or more finite points (point, 3)."""
    codes = _morton_codes(points)
    order = np.argsort(codes).astype(np.int32)
    nodes = _split(codes[order])
    ordered = np.ascontiguousarray(points.take(order, 0).T)
    return Tree(points, ordered, order, nodes, _bound(ordered, nodes))


@kernel
def _morton_codes(points: Array) -> Array:
    """Interleave the bits of the coordinates, which share one scale so that cells are cubes."""
    low, extent = np.empty(3), 1e-200
    for axis in range(3):
        least = most = points[0, axis]
        for i in range(len(points)):
            least, most = min(least, points[i, axis]), max(most, points[i, axis])
        low[axis], extent = least, max(extent, most - least)
    scale = ((1 << _BITS) - 1) / extent
    codes = np.empty(len(points), np.int64)
    for i in range(len(points)):
        code = 0
        for axis in range(3):
            bits = int((points[i, axis] - low[axis]) * scale)
            bits = (bits | bits << 32) & 0x1F00000000FFFF
            bits = (bits | bits << 16) & 0x1F0000FF0000FF
            bits = (bits | bits << 8) & 0x100F00F00F00F00F
            bits = (bits | bits << 4) & 0x10C30C30C30C30C3
            code |= ((bits | bits << 2) & 0x1249249249249249) << axis
        codes[i] = code
    return codes


@kernel
def _split(codes: Array) -> Array:
    """Part each run of sorted codes at the highest bit in which they differ."""
    nodes = np.empty((2 * len(codes), 3), np.int32)
    nodes[0, 0], nodes[0, 1] = 0, len(codes)
    node, count = 0, 1
    while node < count:
        start, stop = int(nodes[node, 0]), int(nodes[node, 1])
        differing = codes[start] ^ codes[stop - 1]
        nodes[node, 2] = 0
        if stop - start > LEAF_SIZE and differing:
            bit = 1 << 62
            while not differing & bit:
                bit >>= 1
            below, above = start, stop - 1
            while above - below > 1:
                middle = (below + above) // 2
                below, above = (below, middle) if codes[middle] & bit else (middle, above)
            nodes[node, 2] = count
            nodes[count, 0], nodes[count, 1] = start, above
            nodes[count + 1, 0], nodes[count + 1, 1] = above, stop
            count += 2
        node += 1
    return nodes[:count]


@kernel
def _bound(ordered: Array, nodes: Array) -> Array:
    """Boxes from the leaves up, each a little wide so that rounding never hides a point."""
    boxes = np.empty((len(nodes), 6))
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            if child:
                for each in range(child, child + 2):
                    low = min(low, boxes[each, axis] - boxes[each, axis + 3])
                    high = max(high, boxes[each, axis] + boxes[each, axis + 3])
            else:
                for i in range(nodes[node, 0], nodes[node, 1]):
                    low, high = min(low, ordered[axis, i]), max(high, ordered[axis, i])
            boxes[node, axis] = (low + high) / 2
            boxes[node, axis + 3] = (high - low) / 2 + 1e-14 * (abs(low) + abs(high))
    return boxes
