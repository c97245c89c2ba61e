"""The observations near each volume, in the order of their indices.

Neighbouring volumes see nearly the same observations. So a run of them walks the tree once and sorts what it
finds once, and each volume then filters these candidates in vector registers. Runs decide only the cost:
a distance is a function of its two points alone, computed without reordered or fused arithmetic.

Inside, distances are straight lines between `Geometry.points`, mostly squared.
"""

import math
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.localization.geometry import Geometry, Plane
from coupledda.localization.loops import inner, polynomial
from coupledda.localization.ordering import DIGITS, find_cut, sort_indices
from coupledda.localization.packing import STEP, pack
from coupledda.localization.tree import (
    MOST_LEVELS,
    Box,
    Period,
    Tree,
    any_within,
    between,
    build_tree,
    collect,
    enclosing,
    squared_length,
)

_EVERYWHERE = 1e100  # a radius that takes in every point, and still leaves out the padding
_PADDING = 1e150
_LANES = 16  # candidates are padded to a multiple of this, so that vector loops have no remainder
_SLACK = 1 + 1e-12  # the search errs on the wide side; the taper makes the cut
_HEADROOM = 1.08  # how much farther than its first volume a run may have to look for the nearest few

# asin(x) / x as a series in x². Exact to rounding for chords up to half the radius.
_ARCSINE = tuple(math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in range(12))
_SERIES_LIMIT = 0.5**2


class Search:
    """Finds neighbours among one or more fixed `Geometry.points`. Threads may share it."""

    def __init__(self, geometry: Geometry, points: Array) -> None:
        self._unit, self._curved = geometry.unit, not (isinstance(geometry, Plane) or geometry.chord)
        self._tree = build_tree(points)
        wraps = geometry.period if isinstance(geometry, Plane) else (0.0, 0.0)
        self._period = (float(wraps[0]) or np.inf, float(wraps[1]) or np.inf)

    def near(self, points: Array, reach: Array, limit: int | None) -> tuple[Array, Array, Array, Array]:
        """Pair each of `points` with its neighbours within `reach`, or with the `limit` nearest of them.

        Returns offsets (point + 1,) and, for each pair, the point, the neighbour and their distance. Ties go
        to the earlier neighbour. A point or a reach that is NaN has no neighbours.
        """
        size = len(self._tree.order)
        # Most supports are the same everywhere, and a sine costs as much as finding a neighbour.
        radius = np.full(len(reach), self._radius(reach[:1] if (reach == reach[:1]).all() else reach))
        offsets, point, neighbour, distance = _search(
            self._tree, self._period, points, radius, min(limit or size, size)
        )
        _to_distance(distance, self._unit, self._curved)
        return offsets, point, neighbour, distance

    def reaches(self, points: Array, reach: float) -> Array:
        """bool (point,): true wherever `near` would find a neighbour, and false a hair beyond that."""
        return _reaches(self._tree, self._period, points, float(self._radius(np.array(reach))) * _SLACK)

    def _radius(self, reach: Array) -> Array:
        radius = 2 * np.sin(np.minimum(reach / self._unit, np.pi) / 2) if self._curved else reach / self._unit
        return np.asarray(np.minimum(radius * _SLACK, _EVERYWHERE))


@kernel
def _reaches(tree: Tree, period: Period, points: Array, radius: float) -> Array:
    stack = np.empty(MOST_LEVELS, np.int32)
    found = np.empty(len(points), np.bool_)
    for v in range(len(points)):
        here = (points[v, 0], points[v, 1], points[v, 2], 0.0, 0.0, 0.0)
        found[v] = any_within(tree, period, here, radius, stack)
    return found


@kernel
def _search(
    tree: Tree, period: Period, points: Array, radius: Array, limit: int
) -> tuple[Array, Array, Array, Array]:
    size, count = len(tree.order), len(points)
    # Room for every observation costs nothing until it is touched.
    room = size + _LANES
    found, spare = np.empty(room, np.int32), np.empty(room, np.int32)
    xyz, squared, shuffled = np.empty((3, room)), np.empty(room), np.empty(room)
    stack = np.empty(max(MOST_LEVELS, DIGITS + 1), np.int32)
    offsets = np.zeros(count + 1, np.int64)
    neighbour, separation = np.empty(0, np.int32), np.empty(0)

    v = used = last = offsets[0]
    last_cut = np.inf
    while v < count:
        if not _is_placed(points, radius, v):
            v += 1
            offsets[v] = used
            continue
        horizon = _EVERYWHERE
        if limit < size:
            # The nearest few lie no farther than those of the last volume, plus the step from there.
            step = math.sqrt(between(points, v, points[last, 0], points[last, 1], points[last, 2], period))
            horizon = math.sqrt(last_cut) + step
            if not (horizon < _EVERYWHERE and 4 * step < horizon):
                horizon = math.sqrt(enclosing(tree, period, points, v, limit, squared))
            horizon *= _HEADROOM
        stop, box, widest = _run(points, radius, v, horizon)
        candidates = collect(tree, period, box, widest * _SLACK, found, stack)
        sort_indices(found, candidates, size, spare, stack)
        padded = _gather(tree.points, found, candidates, xyz)

        needed = used + (stop - v) * min(candidates, limit) + 2 * STEP
        if needed > len(neighbour):
            expected = min(needed * count // stop, count * limit + 2 * STEP)
            neighbour = _grown(neighbour, used, max(expected, 2 * used))
            separation = _grown(separation, used, len(neighbour))

        while v < stop:
            cut = min(radius[v], horizon) ** 2
            inside = _measure(xyz, padded, points, v, period, cut, squared)
            if inside < limit and horizon < radius[v]:
                break  # Its nearest few may lie beyond the candidates: it starts a new run.
            ties = size
            if inside > limit:
                cut, ties = find_cut(squared, padded, limit, min(last_cut, cut), shuffled)
            last, last_cut = v, cut if inside >= limit else np.inf
            used = _append(found, squared, candidates, cut, ties, neighbour, separation, used)
            v += 1
            offsets[v] = used
    return offsets, _owners(offsets), neighbour[:used], separation[:used]


@inner
def _is_placed(points: Array, radius: Array, v: int) -> bool:
    return bool(radius[v] >= 0 and abs(points[v, 0] + points[v, 1] + points[v, 2]) < _EVERYWHERE)


@inner
def _run(points: Array, radius: Array, start: int, horizon: float) -> tuple[int, Box, float]:
    """The end of the run of like, nearby volumes from `start`, the box around it, and its widest radius."""
    first = widest = min(radius[start], horizon)
    x, y, z = points[start, 0], points[start, 1], points[start, 2]
    x0, x1, y0, y1, z0, z1 = x, x, y, y, z, z
    stop = start + 1
    while stop < len(points) and _is_placed(points, radius, stop):
        own = min(radius[stop], horizon)
        away = between(points, stop, x, y, z, (np.inf, np.inf))
        # A longer run shares its search among more volumes, but each must filter more candidates.
        # The sum of the two costs is least, and flat, where count × length is about 15 radii.
        if away > (min(15 / (stop - start), 3.0) * first) ** 2 or not 0.7 * first <= own <= 1.4 * first:
            break
        widest = max(widest, own)
        x0, x1 = min(x0, points[stop, 0]), max(x1, points[stop, 0])
        y0, y1 = min(y0, points[stop, 1]), max(y1, points[stop, 1])
        z0, z1 = min(z0, points[stop, 2]), max(z1, points[stop, 2])
        stop += 1
    margin = 1e-14 * (abs(x0) + abs(x1) + abs(y0) + abs(y1) + abs(z0) + abs(z1))
    centre = ((x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2)
    return stop, (*centre, (x1 - x0) / 2 + margin, (y1 - y0) / 2 + margin, (z1 - z0) / 2 + margin), widest


@inner
def _gather(observed: Array, found: Array, count: int, xyz: Array) -> int:
    """Lay the candidates' positions out by axis, and return their padded count."""
    padded = -(-count // _LANES) * _LANES
    for i in range(count):
        for axis in range(3):
            xyz[axis, i] = observed[np.uint32(found[i]), axis]
    for i in range(count, padded):
        xyz[0, i], xyz[1, i], xyz[2, i] = 0.0, 0.0, _PADDING
    return padded


@inner
def _measure(
    xyz: Array, count: int, points: Array, v: int, period: Period, cut: float, squared: Array
) -> int:
    """Fill in the squared distances from volume v, and count those within the cut."""
    x, y, z = points[v, 0], points[v, 1], points[v, 2]
    inside = 0
    for i in range(count):
        value = squared_length(xyz[0, i] - x, xyz[1, i] - y, xyz[2, i] - z, period)
        squared[i] = value
        inside += value <= cut
    return inside


@inner
def _append(
    found: Array,
    squared: Array,
    count: int,
    cut: float,
    ties: int,
    neighbour: Array,
    separation: Array,
    used: int,
) -> int:
    """Append the candidates under the cut and the first `ties` on it. It writes a little past the end."""
    if ties >= count:
        for i in range(0, count, STEP):
            used += pack(found, squared, i, cut, neighbour, separation, used)
        return used
    for i in range(count):
        value = squared[i]
        neighbour[np.uint64(used)], separation[np.uint64(used)] = found[i], value
        ties -= value == cut
        used += (value < cut) | ((value == cut) & (ties >= 0))
    return used


@kernel
def _grown(values: Array, used: int, size: int) -> Any:
    grown = np.empty(size, values.dtype)
    for i in range(used):
        grown[i] = values[i]
    return grown


@kernel
def _owners(offsets: Array) -> Array:
    owner = np.empty(offsets[-1], np.int32)
    for v in range(len(offsets) - 1):
        for i in range(np.uint64(offsets[v]), np.uint64(offsets[v + 1])):
            owner[i] = v
    return owner


@kernel
def _to_distance(squared: Array, unit: float, curved: bool) -> None:
    """Turn squared straight lines into distances, in place: on a sphere, 2 R asin(chord / 2)."""
    if not curved:
        for i in range(len(squared)):
            squared[i] = unit * math.sqrt(squared[i])
        return
    far = 0
    for i in range(len(squared)):
        value = squared[i]
        series = polynomial(value / 4, _ARCSINE)
        # The library's arcsine does not vectorise, so long chords are marked by their sign for later.
        squared[i] = math.sqrt(value) * (unit * series if value <= _SERIES_LIMIT else -0.5)
        far += value > _SERIES_LIMIT
    for i in range(len(squared) if far else 0):
        if squared[i] < 0:
            squared[i] = 2 * unit * math.asin(min(-squared[i], 1.0))
