"""A tree of boxes over points, built by one sort along the Morton curve."""

from typing import NamedTuple, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.localization.loops import inner
from coupledda.localization.ordering import ranked

Period: TypeAlias = tuple[float, float]  # of x and y; infinite where an axis does not wrap
Box: TypeAlias = tuple[float, float, float, float, float, float]  # centre and half-widths

_LEAF_SIZE = 24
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
        if stop - start > _LEAF_SIZE and differing:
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


@kernel(inline="always")
def squared_length(dx: float, dy: float, dz: float, period: Period) -> float:
    dx, dy = abs(dx), abs(dy)
    dx, dy = min(dx, period[0] - dx), min(dy, period[1] - dy)
    return dx * dx + dy * dy + dz * dz


@inner
def between(points: Array, v: int, x: float, y: float, z: float, period: Period) -> float:
    return squared_length(x - points[v, 0], y - points[v, 1], z - points[v, 2], period)


@kernel(inline="always")
def _gap(box: Box, x: float, y: float, z: float, wx: float, wy: float, wz: float, period: Period) -> float:
    """The squared distance from `box` to the box with centre (x, y, z) and half-widths (wx, wy, wz)."""
    dx, dy = abs(x - box[0]), abs(y - box[1])
    dx = max(min(dx, period[0] - dx) - wx - box[3], 0.0)
    dy = max(min(dy, period[1] - dy) - wy - box[4], 0.0)
    dz = max(abs(z - box[2]) - wz - box[5], 0.0)
    return dx * dx + dy * dy + dz * dz


@inner
def _node_gap(boxes: Array, n: int, box: Box, period: Period) -> float:
    return _gap(box, boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3], boxes[n, 4], boxes[n, 5], period)


@inner
def enclosing(tree: Tree, period: Period, points: Array, v: int, limit: int, squared: Array) -> float:
    """A squared radius about volume v that holds `limit` points or more, from its neighbours on the curve."""
    here = (points[v, 0], points[v, 1], points[v, 2], 0.0, 0.0, 0.0)
    node, child = 0, tree.nodes[0, 2]
    while child:
        second = _node_gap(tree.boxes, child + 1, here, period) < _node_gap(tree.boxes, child, here, period)
        node = child + second
        child = tree.nodes[node, 2]
    size = len(tree.order)
    window = min(2 * limit + _LEAF_SIZE, size)
    start = min(max((tree.nodes[node, 0] + tree.nodes[node, 1] - window) // 2, 0), size - window)
    for i in range(window):
        x, y, z = tree.ordered[0, start + i], tree.ordered[1, start + i], tree.ordered[2, start + i]
        squared[i] = between(points, v, x, y, z, period)
    return ranked(squared, window, limit)


@inner
def collect(tree: Tree, period: Period, box: Box, radius: float, found: Array, stack: Array) -> int:
    """Put the points within `radius` of the box into `found`, and count them."""
    ordered, cut = tree.ordered, radius * radius
    count, depth = 0, 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        if _node_gap(tree.boxes, node, box, period) > cut:
            continue
        child = np.int64(tree.nodes[node, 2])
        if child:
            stack[depth], stack[depth + 1] = child + 1, child
            depth += 2
            continue
        for i in range(np.uint64(tree.nodes[node, 0]), np.uint64(tree.nodes[node, 1])):
            found[np.uint64(count)] = tree.order[i]
            count += _gap(box, ordered[0, i], ordered[1, i], ordered[2, i], 0.0, 0.0, 0.0, period) <= cut
    return count


@inner
def any_within(tree: Tree, period: Period, box: Box, radius: float, stack: Array) -> bool:
    """Whether `collect` would find a point. The nearer child comes first, so a hit mostly takes one leaf."""
    ordered, cut = tree.ordered, radius * radius
    stack[0], depth = 0, int(_node_gap(tree.boxes, 0, box, period) <= cut)
    while depth:
        depth -= 1
        node = stack[depth]
        child = int(tree.nodes[node, 2])
        if child:
            one, other = (
                _node_gap(tree.boxes, child, box, period),
                _node_gap(tree.boxes, child + 1, box, period),
            )
            stack[depth] = child + (one < other)
            depth += max(one, other) <= cut
            stack[depth] = child + (one >= other)
            depth += min(one, other) <= cut
            continue
        for i in range(np.uint64(tree.nodes[node, 0]), np.uint64(tree.nodes[node, 1])):
            if _gap(box, ordered[0, i], ordered[1, i], ordered[2, i], 0.0, 0.0, 0.0, period) <= cut:
                return True
    return False
