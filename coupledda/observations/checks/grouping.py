"""Which observations are alike enough to be thinned, merged or compared together."""

import logging
from typing import Annotated

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.quantities import PositiveDuration, PositiveLength
from coupledda.base.settings import Settings, Several
from coupledda.localization.geometry import Geometry, Sphere
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import categories, combine, is_numeric, numbers, seconds
from coupledda.observations.checks.where import Scoped
from coupledda.observations.stream import Stream

# Observations that differ in these are of different quantities.
_NEVER_MIXED = ("channel", "wavelength")


class Layers(Settings):
    """Layers of equal thickness, counted from 0."""

    coordinate: str
    """The metadata that holds the vertical position, such as `pressure`, `height` or `depth`."""
    spacing: Annotated[float, Field(gt=0)]
    """The thickness of a layer, in the coordinate's units (Pa or m)."""


class Grouped(Scoped):
    """A check that relates observations to others of their group."""

    by: Several[str] = ()
    """Variables whose values keep observations apart. Channels and wavelengths always are."""
    vertical: Layers | None = None
    """Layers that keep observations apart; without them the whole column is one."""

    def variables(self) -> tuple[str | None, ...]:
        return (*self.by, self.vertical.coordinate if self.vertical else None)

    def groups(
        self, stream: Stream, chosen: Array, surroundings: Surroundings, timed: bool
    ) -> tuple[Stream, Array, Array]:
        """Reject what cannot be placed; return the stream, the rows that remain, and the group of each."""
        with at_key(".by"):
            category = categories(self.by, stream, surroundings)
        keys = [category, *(stream.metadata[name] for name in _NEVER_MIXED if name in stream.metadata)]
        unknown = category < 0
        if self.vertical is not None:
            with at_key(".vertical.coordinate"):
                position = numbers(self.vertical.coordinate, stream, surroundings)
            keys.append(np.floor(position / self.vertical.spacing))
            unknown |= np.isnan(position)
        elif (coordinate := _profile_coordinate(stream)) and coordinate not in self.by:
            logging.getLogger("coupledda").warning(
                '"%s" holds profiles, and %s treats all their levels as one. To keep levels apart, add '
                "`vertical: {coordinate: %s, spacing: ...}`.",
                *(stream.name, self.type, coordinate),
            )
        stream = stream.reject(chosen & unknown, "missing_metadata")
        if timed:
            stream = stream.reject(chosen & np.isnan(seconds(stream)), "missing_time")
        rows = np.flatnonzero(chosen & stream.accepted)
        return stream, rows, combine((key[rows] for key in keys), len(rows))


class Celled(Grouped):
    """A check that leaves one observation in each cell of a mesh."""

    spacing: PositiveLength
    """The width of a cell."""
    interval: PositiveDuration | None = None
    """The duration of a cell, counted from the window's beginning; without it all times are one."""

    def cells(
        self, stream: Stream, chosen: Array, surroundings: Surroundings
    ) -> tuple[Stream, Array, Array, Array]:
        """As `groups`, with cells for groups, and then each row's distance from the centre of its cell."""
        stream, rows, group = self.groups(stream, chosen, surroundings, self.interval is not None)
        column, row, distance = _mesh(stream.x[rows], stream.y[rows], self.spacing, surroundings.geometry)
        keys = [group, stream.passive[rows], column, row]
        if self.interval is not None:
            window = surroundings.window
            begin = np.datetime64(window.begin if window else 0, "s").astype(float)
            elapsed = (seconds(stream)[rows] - begin) / self.interval.total_seconds()
            keys.append(np.ceil(elapsed) if window and window.include == "end" else np.floor(elapsed))
        return stream, rows, combine(keys, len(rows)), distance


def _profile_coordinate(stream: Stream) -> str | None:
    """The vertical coordinate, if any, in which successive observations at one place and time differ."""
    place = [each for each in (stream.x, stream.y, stream.time) if each is not None]
    stacked = np.all([each[1:] == each[:-1] for each in place], axis=0)
    for name in ("depth", "pressure", "height", "level"):
        position = stream.metadata.get(name)
        if position is not None and is_numeric(position) and (np.abs(np.diff(position)[stacked]) > 0).any():
            return name
    return None


def _mesh(x: Array, y: Array, spacing: float, geometry: Geometry) -> tuple[Array, Array, Array]:
    """Each position's cell (column, row), and its distance from the centre of that cell.

    On the sphere, bands of latitude are cut into cells about as wide as they are high.
    """
    if isinstance(geometry, Sphere):
        bands = max(1, round(np.pi * geometry.radius / spacing))
        row = np.minimum(np.floor((y + 90) * bands / 180), bands - 1)
        centre_y = (row + 0.5) * 180 / bands - 90
        count = np.maximum(1, np.rint(2 * bands * np.cos(np.radians(centre_y))))
        column = np.floor(x % 360 * count / 360) % count
        centre_x = (column + 0.5) * 360 / count
    else:
        column, row, _ = np.floor(geometry.points(x, y) / spacing).T
        centre_x, centre_y = (column + 0.5) * spacing, (row + 0.5) * spacing
    return column, row, geometry.distance(geometry.points(x, y), geometry.points(centre_x, centre_y))


def best_of_each(group: Array, *ranks: Array) -> Array:
    """For each group 0, 1, ... the index of its entry of lowest rank. Later ranks, then order, break ties."""
    count = group.max(initial=-1) + 1
    index = np.arange(len(group))
    for rank in (*ranks, index):
        lowest, values = np.full(count, np.inf), rank[index].astype(float)
        np.minimum.at(lowest, group[index], values)
        index = index[values == lowest[group[index]]]
    return index[np.argsort(group[index])]


def flagged(rows: Array, size: int) -> Array:
    """A mask that is true at `rows`."""
    mask = np.zeros(size, bool)
    mask[rows] = True
    return mask
