"""Regular grids on one plane, and the passage of fields between them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.models.datasets import described

GRAVITY = 9.81
HOUR = 3600.0
DAY = 86400.0
FREEZING = 273.15
_ROTATION = 7.292e-5
_RADIUS = 6.371e6
_DEGREE = _RADIUS * np.pi / 180
# Every grid has the zonal scale of this latitude, so that areas agree between components.
_TRUE_LATITUDE = 40.0


def coriolis(latitude: Array | float) -> Array:
    """f = 2Ω sin(latitude)."""
    return np.asarray(2 * _ROTATION * np.sin(np.radians(latitude)))


def single(values: Any) -> Array:
    """The one type of array that the kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.float32)


@dataclass(frozen=True)
class Mesh:
    """`ny` by `nx` cells of `dlat` by `dlon` degrees, from a south-west corner."""

    west: float
    south: float
    dlon: float
    dlat: float
    nx: int
    ny: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.ny, self.nx

    @property
    def lon(self) -> Array:
        return self.west + self.dlon * (np.arange(self.nx) + 0.5)

    @property
    def lat(self) -> Array:
        return self.south + self.dlat * (np.arange(self.ny) + 0.5)

    @property
    def dx(self) -> float:
        return float(self.dlon * _DEGREE * np.cos(np.radians(_TRUE_LATITUDE)))

    @property
    def dy(self) -> float:
        return self.dlat * _DEGREE

    def grown(self, cells: float) -> "Mesh":
        """With more cells on every side. Half a cell gives the mesh of this one's corners."""
        west, south, more = self.west - cells * self.dlon, self.south - cells * self.dlat, round(2 * cells)
        return Mesh(west, south, self.dlon, self.dlat, self.nx + more, self.ny + more)

    def bump(self, lon: float, lat: float, width: float, height: float) -> Array:
        """A Gaussian of peak 1, with scales in degrees."""
        return np.asarray(
            np.exp(-(((self.lon - lon) / width) ** 2 + ((self.lat[:, None] - lat) / height) ** 2))
        )

    def coordinates(self) -> dict[str, Any]:
        return {
            "lat": ("lat", self.lat, described("latitude", "degrees_north", "latitude", axis="Y")),
            "lon": ("lon", self.lon, described("longitude", "degrees_east", "longitude", axis="X")),
        }


def linear_weights(source: Array, target: Array) -> Array:
    """The matrix (target, source) of linear interpolation, constant beyond the ends of a rising `source`."""
    return single(np.transpose([np.interp(target, source, unit) for unit in np.eye(len(source))]))


def interpolate(values: Array, source: Mesh, target: Mesh) -> Array:
    """Bilinear interpolation of (..., lat, lon)."""
    rows, columns = _interpolation(source, target)
    return np.asarray(rows @ values @ columns)


def gather(flux: Array, source: Mesh, target: Mesh) -> Array:
    """Average a flux per unit area over the cells of a mesh that covers it, keeping its integral."""
    rows, columns = _overlaps(source, target)
    return np.asarray(rows @ flux @ columns)


@cache
def _interpolation(source: Mesh, target: Mesh) -> tuple[Array, Array]:
    return linear_weights(source.lat, target.lat), single(linear_weights(source.lon, target.lon).T)


@cache
def _overlaps(source: Mesh, target: Mesh) -> tuple[Array, Array]:
    def share(edges: Array, into: Array) -> Array:
        common = np.minimum(into[1:, None], edges[1:]) - np.maximum(into[:-1, None], edges[:-1])
        return np.asarray(common.clip(0) / np.diff(into)[:, None])

    edges, into = source.grown(0.5), target.grown(0.5)
    return single(share(edges.lat, into.lat)), single(share(edges.lon, into.lon).T)
