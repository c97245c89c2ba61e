"""Finding the cell that holds a point, and the point's bilinear weights in it.

A cell has corners (0, 0), (1, 0), (0, 1) and (1, 1). A triangle repeats its last corner, which makes the
bilinear weights barycentric. On the sphere, edges are great circles.
"""

import math
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel

_LEAF = 4
_SLACK = 1e-9  # of a cell, so that rounding opens no crack between neighbours


@dataclass(frozen=True, eq=False)
class CellTree:
    """A binary tree of bounding boxes: box b holds boxes 2b and 2b + 1, and a leaf a few cells."""

    points: Array  # (node, 3)
    columns: Array  # (node,)
    valid: Array  # (node,)
    cells: Array  # (cell, 4) nodes, in the order of the leaves
    boxes: Array  # (box, 2, 3)
    sphere: bool

    @classmethod
    def of(cls, points: Array, columns: Array, valid: Array, cells: Array, sphere: bool) -> "CellTree":
        """`valid` is by column. `cells` must not be empty."""
        from scipy.spatial import cKDTree

        centres = points[cells[:, 0]] + points[cells[:, 3]]
        cells = np.ascontiguousarray(cells[cKDTree(centres, _LEAF, compact_nodes=False).indices], np.int64)
        leaves = 1 << ((len(cells) - 1) // _LEAF).bit_length()
        boxes = np.empty((2 * leaves, 2, 3))
        boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
        _bound(points, cells, sphere, boxes)
        return cls(points, columns, valid[columns], cells, boxes, sphere)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Columns and weights (point, 4). The weights are zero where no cell holds the point."""
        found, weight = np.zeros(len(points), np.int64), np.zeros((len(points), 4))
        _locate(self.points, self.valid, self.cells, self.boxes, self.sphere, points, found, weight)
        return self.columns[self.cells[found]], weight


@kernel
def _bound(points: Array, cells: Array, sphere: bool, boxes: Array) -> None:
    leaves = len(boxes) // 2
    for leaf in range(leaves):
        box = boxes[leaves + leaf]
        for cell in range(leaf * len(cells) // leaves, (leaf + 1) * len(cells) // leaves):
            squared = _extent(points, cells, cell)
            # The sphere bulges beyond the flat cell.
            margin = _SLACK * math.sqrt(squared) + (squared / 2 if sphere else 0.0)
            for k in range(4):
                for axis in range(3):
                    box[0, axis] = min(box[0, axis], points[cells[cell, k], axis] - margin)
                    box[1, axis] = max(box[1, axis], points[cells[cell, k], axis] + margin)
    for parent in range(leaves - 1, 0, -1):
        for axis in range(3):
            boxes[parent, 0, axis] = min(boxes[2 * parent, 0, axis], boxes[2 * parent + 1, 0, axis])
            boxes[parent, 1, axis] = max(boxes[2 * parent, 1, axis], boxes[2 * parent + 1, 1, axis])


@kernel
def _extent(points: Array, cells: Array, cell: int) -> float:
    """The largest squared distance between corners."""
    largest = 0.0
    for i in range(3):
        for j in range(i + 1, 4):
            squared = 0.0
            for axis in range(3):
                squared += (points[cells[cell, i], axis] - points[cells[cell, j], axis]) ** 2
            largest = max(largest, squared)
    return largest


@kernel
def _locate(
    points: Array,
    valid: Array,
    cells: Array,
    boxes: Array,
    sphere: bool,
    targets: Array,
    found: Array,
    weight: Array,
) -> None:
    """Where cells overlap (halos, folds, seas moved onto land), the least masked wins, then the smallest."""
    leaves = len(boxes) // 2
    stack, corners = np.empty(64, np.int64), np.empty(4, np.complex128)
    for point in range(len(targets)):
        x, y, z = targets[point, 0], targets[point, 1], targets[point, 2]
        across = math.hypot(x, y)
        cos, sin = (x / across, y / across) if across > 0 else (1.0, 0.0)
        most_wet, smallest = -1.0, np.inf
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            box = stack[depth]
            if not (
                boxes[box, 0, 0] <= x <= boxes[box, 1, 0]
                and boxes[box, 0, 1] <= y <= boxes[box, 1, 1]
                and boxes[box, 0, 2] <= z <= boxes[box, 1, 2]
            ):
                continue
            if box < leaves:
                stack[depth], stack[depth + 1] = 2 * box + 1, 2 * box
                depth += 2
                continue
            leaf = box - leaves
            for cell in range(leaf * len(cells) // leaves, (leaf + 1) * len(cells) // leaves):
                facing = 0.0
                for k in range(4):
                    node = cells[cell, k]
                    dx, dy, dz = points[node, 0] - x, points[node, 1] - y, points[node, 2] - z
                    if sphere:  # east and north, in the plane that touches the sphere at the point
                        facing += 1 + dx * x + dy * y + dz * z
                        dx, dy = cos * dy - sin * dx, across * dz - z * (cos * dx + sin * dy)
                    corners[k] = complex(dx, dy)
                s, t = _origin_within(corners[0], corners[1], corners[2], corners[3])
                if s < 0 or facing < 0:
                    continue
                shares = ((1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t)
                wet, size = 0.0, _extent(points, cells, cell)
                for k in range(4):
                    wet += shares[k] * valid[cells[cell, k]]
                if wet > most_wet + 1e-6 or (wet > most_wet - 1e-6 and size < smallest):
                    most_wet, smallest, found[point] = wet, size, cell
                    for k in range(4):
                        weight[point, k] = shares[k]


@kernel
def _origin_within(p00: complex, p10: complex, p01: complex, p11: complex) -> tuple[float, float]:
    """Solve a + b s + c t + d s t = 0 for (s, t) in the unit square, else give (-1, -1).

    Crossing the equation with c + d s leaves a quadratic in s.
    """
    a, b, c, d = p00, p10 - p00, p01 - p00, (p11 - p01) - (p10 - p00)
    square, constant = (b.conjugate() * d).imag, (a.conjugate() * c).imag
    linear = (a.conjugate() * d + b.conjugate() * c).imag
    # This form of the roots stays accurate as the cell becomes a parallelogram.
    q = -(linear + math.copysign(math.sqrt(max(linear**2 - 4 * square * constant, 0.0)), linear)) / 2
    for s in (constant / q, q / square):
        if not -1e-6 <= s <= 1 + 1e-6:
            continue
        s = min(max(s, 0.0), 1.0)
        start, step = a + b * s, c + d * s
        t = min(max(-(start.conjugate() * step).real / (step.real**2 + step.imag**2), 0.0), 1.0)
        if abs(start + step * t) <= _SLACK * (abs(b) + abs(c)):
            return s, t
    return -1.0, -1.0
