"""The surfaces that grids and observations lie on."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from coupledda.base.arrays import Array

EARTH_RADIUS = 6371e3


@dataclass(frozen=True)
class Sphere:
    """Positions are longitude and latitude in degrees; distance is the great circle, or the chord."""

    radius: float = EARTH_RADIUS
    chord: bool = False

    def points(self, x: Array, y: Array) -> Array:
        """Unit vectors (..., 3)."""
        lon, lat = np.radians(np.asarray(x, float) % 360), np.radians(np.asarray(y, float))
        across = np.cos(lat)
        return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], -1)

    def distance(self, a: Array, b: Array) -> Array:
        """Metres between `points`."""
        chord = np.linalg.norm(a - b, axis=-1)
        return np.asarray(self.radius * (chord if self.chord else 2 * np.arcsin(np.minimum(chord / 2, 1))))


@dataclass(frozen=True)
class Plane:
    """Positions are x and y in metres (or any one unit). A period of 0 means that the axis does not wrap."""

    period: tuple[float, float] = (0.0, 0.0)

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
