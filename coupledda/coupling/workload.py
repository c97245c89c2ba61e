"""An estimate of the work in each column. Only its ratios matter, and no result depends on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.coupling.component import Component
from coupledda.coupling.groups import Group
from coupledda.coupling.links import Feed
from coupledda.coupling.local import live_columns
from coupledda.coupling.volumes import column_places
from coupledda.localization.base import Places, joint_reach
from coupledda.localization.geometry import Geometry
from coupledda.localization.search import Search
from coupledda.observations.stream import Stream

_COLUMNS_AT_ONCE = 2**16
_PROBES, _PROBES_AT_ONCE = 2048, 128  # columns whose observations are counted
_LEAST_STEP = 13  # between probes: a prime, so that they do not line up from row to row
_SAMPLE_PER_RANK, _LARGEST_SAMPLE = 2048, 16384  # observations that stand for a stream
# Nanoseconds, fitted to the float64 LETKF: for each value that passes through a block, masked or not; for
# each pair of a volume and an observation; and for each multiplication in the solver.
_VALUE, _PAIR, _PRODUCT = 12.0, 25.0, 0.03
_PRODUCTS_IN_ROOT = 12


@dataclass(frozen=True, eq=False)
class Survey:
    work: Array  # float32 (column,)
    reach: dict[str, float]  # the largest, by stream


def survey(component: Component, groups: Sequence[Group], columns: slice) -> Survey:
    """Look at some columns of the groups' grid."""
    work, reach = np.zeros(columns.stop - columns.start, np.float32), dict[str, float]()
    geometry, step = groups[0].fields[0].grid.geometry, max(len(work) // _PROBES + 1, _LEAST_STEP)
    size = min(_SAMPLE_PER_RANK * len(component.team), _LARGEST_SAMPLE)
    for group in groups if len(work) else ():
        intake = group.intake
        samples = [_Sample(geometry, size, *each) for each in zip(intake.feeds, intake.streams, strict=True)]
        for start in range(0, len(work), _COLUMNS_AT_ONCE):
            stop = min(start + _COLUMNS_AT_ONCE, len(work))
            usable, places, live = _columns(group, slice(columns.start + start, columns.start + stop))
            counts = np.zeros(len(live))
            for feed, sample in zip(intake.feeds, samples, strict=True):
                distance = joint_reach(feed.localization if len(places) else (), places)
                reach[feed.stream] = max(reach.get(feed.stream, 0), float(distance.max(initial=0)))
                if len(probes := live[::step]):
                    counts += np.interp(live, probes, sample.counts(places.take(probes), distance[probes]))
            work[start + usable[live]] += _solving(component, group, counts)
        work += _VALUE * len(component.ensemble.labels) * sum(f.times * f.levels for f in group.fields)
    return Survey(work, reach)


def _columns(group: Group, columns: slice) -> tuple[Array, Places, Array]:
    """The columns that can be volumes, their places, and which of those hold state at the surface."""
    intake, grid = group.intake, group.fields[0].grid
    with at_key(intake.key):
        places = column_places(intake.component, intake.localization, grid, columns)
    usable = np.flatnonzero(grid.valid[columns] & places.complete)
    surfaces = [
        intake.component.ensemble.read(f.name, columns, slice(0, 1), slice(f.surface, f.surface + 1))
        for f in group.fields
    ]
    return usable, places.take(usable), np.flatnonzero(live_columns(grid.valid[columns], surfaces)[usable])


class _Sample:
    """Some of a stream's observations, to count neighbours among."""

    def __init__(self, geometry: Geometry, size: int, feed: Feed, stream: Stream) -> None:
        every = rows = np.flatnonzero(stream.assimilated)
        if len(every) > size:
            # At random, as a stride could fall in step with an instrument's scan.
            rows = np.random.default_rng(0).choice(every, size, replace=False)
        self._geometry, self._scale = geometry, len(every) / len(rows)
        self._search = Search(geometry, geometry.points(stream.x[rows], stream.y[rows]))
        self._most = min((n for entry in feed.localization if (n := entry.limit())), default=len(every))

    def counts(self, places: Places, reach: Array) -> Array:
        points = self._geometry.points(places.x, places.y)
        batches = (slice(start, start + _PROBES_AT_ONCE) for start in range(0, len(points), _PROBES_AT_ONCE))
        found = [np.diff(self._search.near(points[each], reach[each], None)[0]) for each in batches]
        return np.asarray(np.minimum(np.concatenate(found) * self._scale, self._most))


def _solving(component: Component, group: Group, counts: Array) -> Array:
    """A volume is solved in the smaller of its two spaces: observations, or (modulated) members."""
    members = len(component.ensemble.labels)
    directions = members * (len(component.vectors) if component.vectors else 1)
    size, rows = np.minimum(counts, directions), sum(field.times * field.levels for field in group.fields)
    volumes = group.fields[0].levels if group.intake.level_coordinates else 1
    weights = size * (counts * directions / 2 + _PRODUCTS_IN_ROOT * size**2)
    update = rows * members * np.minimum(2 * size, directions)
    return np.asarray(volumes * (_PAIR * counts + _PRODUCT * weights) + _PRODUCT * update)
