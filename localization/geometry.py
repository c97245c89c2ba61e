"""The surfaces that grids and observations lie on."""

import math
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel

EARTH_RADIUS = 6371e3


@dataclass(frozen=True)
class Sphere:
    """Positions are longitude and latitude in degrees; distance is the great circle, or the chord."""

    radius: float = EARTH_RADIUS
    chord: bool = False

    @property
    def unit(self) -> float:
        """The length, in metres, of 1 in `points`."""
        return float(self.radius)

    def points(self, x: Array, y: Array) -> Array:
        """Unit vectors (..., 3)."""
        lon, lat = (np.array(each, float) for each in np.broadcast_arrays(x, y))
        return _unit_vectors(lon.ravel(), lat.ravel()).reshape(*lon.shape, 3)

    def positions(self, points: Array) -> tuple[Array, Array]:
        """The longitudes, in [-180, 180], and latitudes of vectors (..., 3) of any length."""
        x, y, z = np.moveaxis(points, -1, 0)
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def distance(self, a: Array, b: Array) -> Array:
        """Metres between `points`."""
        chord = np.linalg.norm(a - b, axis=-1)
        return np.asarray(self.radius * (chord if self.chord else 2 * np.arcsin(np.minimum(chord / 2, 1))))


@kernel
def _unit_vectors(lon: Array, lat: Array) -> Array:
    points = np.empty((len(lon), 3))
    across = up = 0.0
    for i in range(len(lon)):
        if i == 0 or lat[i] != lat[i - 1]:
            across, up = math.cos(math.radians(lat[i])), math.sin(math.radians(lat[i]))
        # The remainder is slow, and seldom needed.
        east = math.radians(lon[i] + 360 * (lon[i] < 0) if abs(lon[i]) < 360 else lon[i] % 360)
        points[i, 0], points[i, 1], points[i, 2] = across * math.cos(east), across * math.sin(east), up
    return points


@dataclass(frozen=True)
class Plane:
    """Positions are x and y in metres (or any one unit). A period of 0 means that the axis does not wrap."""

    period: tuple[float, float] = (0.0, 0.0)
    unit: ClassVar[float] = 1.0

    def points(self, x: Array, y: Array) -> Array:
        """Cartesian points (..., 3), with z = 0 and periodic axes brought into [0, period)."""
        axes = [np.asarray(x, float), np.asarray(y, float)]
        # The second remainder catches a tiny negative value, which the first rounds up to the period.
        axes = [a % period % period if period else a for a, period in zip(axes, self.period, strict=True)]
        return np.stack([*axes, np.zeros_like(axes[0])], -1)

    def distance(self, a: Array, b: Array) -> Array:
        """Shortest distance between `points`."""
        gap = np.abs(a - b)
        period = np.array([self.period[0] or np.inf, self.period[1] or np.inf, np.inf])
        return np.asarray(np.linalg.norm(np.minimum(gap, period - gap), axis=-1))


Geometry: TypeAlias = Sphere | Plane
