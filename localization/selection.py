"""From streams and their localizations to the weighted observations of each volume."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.localization import entries
from coupledda.localization.base import Localization, Pairs, Places, Selection, joint_reach
from coupledda.localization.geometry import Geometry
from coupledda.localization.horizontal import Horizontal
from coupledda.localization.search import Search


@dataclass(frozen=True)
class Source:
    """The assimilated observations of one stream, as one component sees them."""

    name: str
    places: Places
    localization: tuple[Localization, ...]
    weight: float = 1.0


class Selector:
    """Chooses and weighs observations, whose indices count through the sources. Threads may share it.

    `max_obs` keeps, of the observations of one source whose weight is positive, the horizontally nearest.
    """

    def __init__(self, geometry: Geometry, sources: Sequence[Source]) -> None:
        self._geometry = geometry
        starts = np.cumsum([0, *(len(source.places) for source in sources)])
        self._sources = [
            _Indexed(geometry, source, int(start))
            for source, start in zip(sources, starts, strict=False)
            if len(source.places) and source.weight > 0
        ]

    def select(self, volumes: Places) -> Selection:
        """The observations of a batch of volumes. Neighbours that follow each other are found fastest."""
        return next(self._selections(volumes, [{}]))

    def select_levels(self, columns: Places, coordinates: Mapping[str, Array]) -> Iterator[Selection]:
        """A selection for each level, from one search. Coordinates are (level, column), NaN for no volume."""
        levels = [dict(zip(coordinates, row, strict=True)) for row in zip(*coordinates.values(), strict=True)]
        return self._selections(columns, levels)

    def _selections(self, columns: Places, levels: Sequence[Mapping[str, Array]]) -> Iterator[Selection]:
        points = self._geometry.points(columns.x, columns.y)
        found = [source.find(columns, points) for source in self._sources]
        for level in levels:
            volumes = Places(columns.x, columns.y, {**columns.attributes, **level})
            present = np.ones(len(columns), bool)
            for coordinate in level.values():
                present &= np.isfinite(coordinate)
            parts = [s.select(f, volumes, present) for s, f in zip(self._sources, found, strict=True)]
            yield entries.join(parts, len(columns))

    def reach(self, volumes: Places) -> Array:
        """The largest support at each volume: infinite if a source is global, and 0 with no observations."""
        reach = np.zeros(len(volumes))
        for source in self._sources:
            reach = np.maximum(reach, joint_reach(source.localization, volumes))
        return reach

    def correlation(self, i: Array, j: Array, borrowed: Mapping[str, Array] | None = None) -> Array:
        """The localization between observations i and j, without `max_obs` and the sources' weights.

        Each in turn stands for a volume, if it has the attributes that the other's localization asks of
        one, or has `borrowed` them from the grid, as (observation,). Where both can, the result is the
        geometric mean, which is symmetric.
        """
        i, j = np.broadcast_arrays(i, j)
        correlation = np.zeros(i.shape)
        holders = [[(s, held) for s in self._sources if (held := s.holds(k)).any()] for k in (i, j)]
        for (first, in_first), (second, in_second) in product(*holders):
            both = in_first & in_second
            a, b = (i[both] - first.start).astype(np.int32), (j[both] - second.start).astype(np.int32)
            each = np.arange(len(a), dtype=np.int32)
            distance = self._geometry.distance(first.points[a], second.points[b])
            ways = [
                seen.weigh(seen.localization, Pairs(volumes, seen.places, each, observation, distance))
                for seer, seen, volume, observation in ((first, second, a, b), (second, first, b, a))
                if not seen.lacking(volumes := seer.as_volumes(volume, borrowed or {}))
            ]
            if not ways:
                raise InputError(
                    f'the correlation of stream "{first.name}" with "{second.name}" needs '
                    f'{" and ".join(second.lacking(first.places))} at the observations of "{first.name}". '
                    "Only the grid has that: choose a localization with a fixed support, or `letkf_oi`."
                )
            correlation[both] = np.sqrt(ways[0] * ways[-1])
        return correlation


@dataclass(frozen=True, eq=False)
class _Found:
    """The pairs of a batch of columns, with the part of their weights that all levels share."""

    offsets: Array
    pairs: Pairs
    weight: Array


class _Indexed:
    """A source that is ready to be searched."""

    def __init__(self, geometry: Geometry, source: Source, start: int) -> None:
        self.name, self.localization, self.start = source.name, source.localization, start
        attributes = dict(source.places.attributes)
        for entry in self.localization:
            # Kernels take float64. Converting here spares each batch a pass over all the observations.
            numbers = [
                name for name in entry.observation_attributes() if attributes[name].dtype.kind in "fiu"
            ]
            attributes.update({name: np.array(attributes[name], float) for name in numbers})
            attributes.update(entry.derived_attributes(source.places))
        self.places = replace(source.places, attributes=attributes)
        self.points = geometry.points(self.places.x, self.places.y)
        if not np.isfinite(self.points).all():
            raise InputError(f'stream "{self.name}" has observations with no position. Remove them.')
        self._weight = float(source.weight)
        self._search = Search(geometry, self.points)
        self._by_column = [entry for entry in self.localization if entry.level_coordinate() is None]
        self._by_level = [entry for entry in self.localization if entry.level_coordinate() is not None]
        limit = min((n for entry in self.localization if (n := entry.limit()) is not None), default=None)
        # An observation that another entry rules out must not use up a place.
        in_search = all(isinstance(entry, Horizontal) for entry in self.localization)
        self._limit_in_search = limit if in_search else None
        self._limit_after = None if in_search else limit

    def holds(self, index: Array) -> Array:
        return np.asarray((index >= self.start) & (index < self.start + len(self.places)))

    def as_volumes(self, index: Array, borrowed: Mapping[str, Array]) -> Places:
        own = self.places.take(index)
        more = {name: values[self.start + index] for name, values in borrowed.items()}
        return replace(own, attributes={**more, **own.attributes})

    def lacking(self, volumes: Places) -> list[str]:
        """The attributes that these volumes would need, and do not have."""
        needed = {n for e in self.localization for n in (*e.volume_attributes(), e.level_coordinate()) if n}
        return sorted(needed - volumes.attributes.keys())

    def find(self, columns: Places, points: Array) -> _Found:
        reach = joint_reach(self.localization, columns)
        offsets, *found = self._search.near(points, reach, self._limit_in_search)
        pairs = Pairs(columns, self.places, *found)
        return _Found(offsets, pairs, self.weigh(self._by_column, pairs))

    def select(self, found: _Found, volumes: Places, present: Array) -> Selection:
        pairs, weight = found.pairs, found.weight
        if self._by_level:
            weight = weight * self.weigh(self._by_level, replace(pairs, volumes=volumes), present)
        if self._weight != 1:
            weight = weight * self._weight
        index = pairs.observation + np.int32(self.start) if self.start else pairs.observation
        return entries.keep(
            Selection(found.offsets, index, weight), pairs.distance, present, self._limit_after
        )

    def weigh(self, factors: Sequence[Localization], pairs: Pairs, present: Array | None = None) -> Array:
        """The product of the factors' weights, which are checked in the volumes that are present."""
        total = None
        for factor in factors:
            weight = np.ascontiguousarray(factor.weights(pairs), float)
            if weight.shape != pairs.distance.shape or not entries.are_weights(weight, pairs.volume, present):
                raise InputError(
                    f'the localization "{factor.type}" of stream "{self.name}" must give each pair of a '
                    "volume and an observation one weight from 0 to 1. Correct its `weights` method."
                )
            total = weight if total is None else total * weight
        return np.ones(len(pairs.distance)) if total is None else total
