"""Where simulated observations are made: stations, grid points, swaths and tracks."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import NormalDist
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.quantities import PositiveDuration, PositiveLength
from coupledda.base.settings import Choice, Family, Settings, Several
from coupledda.localization.geometry import Sphere
from coupledda.observations.window import Window
from coupledda.state.grid import Grid

_EPOCH = datetime(2000, 1, 1)
_DAY = 86400.0
_CLOUD_WAVES = 64


@dataclass(frozen=True, eq=False)
class Sites:
    x: Array
    y: Array
    fixed: bool = False  # the same in every cycle, so that each has a name


class Clouds(Settings):
    """Gaps in patches, drawn anew for each cycle."""

    cover: float = Field(ge=0, lt=1)
    """The share of positions that is hidden, on average."""
    scale: PositiveLength = 300e3
    """L in the correlation exp(-d²/2L²) of the Gaussian field whose highs are the clouds."""

    def clear(self, points: Array, random: np.random.Generator) -> Array:
        """Which of `points` (point, 3), in metres, see the ground."""
        waves = random.standard_normal((3, _CLOUD_WAVES)) / self.scale
        phases = np.einsum("pk,kw->pw", points, waves) + random.uniform(0, 2 * np.pi, _CLOUD_WAVES)
        level = NormalDist().inv_cdf(1 - self.cover) if self.cover else np.inf
        return np.asarray(np.sqrt(2 / _CLOUD_WAVES) * np.cos(phases).sum(1) < level)


class Network(Choice):
    """The positions of one stream of a twin experiment."""

    family: ClassVar[Family] = Family("networks", ())
    clouds: Clouds | None = None
    """Hides some positions."""
    vertical: dict[Literal["pressure", "height", "depth", "level"], Several[float]] = Field({}, max_length=1)
    """Makes each position a profile, such as `{depth: [5, 50, 200]}`; in Pa or m."""

    def sites(self, grid: Grid, window: Window, random: np.random.Generator) -> Sites:
        """`random` gives the same numbers in every cycle."""
        raise NotImplementedError


class Stations(Network):
    """Fixed places."""

    type: Literal["stations"] = "stations"
    count: PositiveInt | None = None
    """This many unmasked grid points, drawn at random."""
    positions: tuple[tuple[float, float], ...] = ()
    """Or these pairs of longitude and latitude (x and y on a plane)."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if bool(self.count) == bool(self.positions):
            raise ValueError("give either `count` or `positions`.")
        return self

    def sites(self, grid: Grid, window: Window, random: np.random.Generator) -> Sites:
        if self.count is None:
            x, y = np.array(self.positions).T
            return Sites(x, y, fixed=True)
        valid = np.flatnonzero(grid.valid)
        if self.count > len(valid):
            raise InputError(f".count: {self.count} is more than the grid's {len(valid)} points. Lower it.")
        columns = np.sort(random.choice(valid, self.count, replace=False))
        return Sites(grid.x[columns], grid.y[columns], fixed=True)


class GridPoints(Network):
    """The model's own unmasked points."""

    type: Literal["grid"] = "grid"
    every: PositiveInt = 1
    """Every n-th point in each direction."""

    def sites(self, grid: Grid, window: Window, random: np.random.Generator) -> Sites:
        return Sites(*_thinned(grid, self.every), fixed=True)


class _Orbiting(Network):
    """Satellites in circular orbits whose planes keep their angle to the sun."""

    inclination: float = Field(98.7, gt=0, lt=180)
    """Of the orbit, in degrees."""
    period: PositiveDuration = timedelta(minutes=101)
    """Of one orbit."""
    satellites: PositiveInt = 1
    """How many fly, each with its own phase and plane."""

    def ground_track(
        self, grid: Grid, window: Window, spacing: float, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The longitudes and latitudes passed during the window, about `spacing` metres apart."""
        if not isinstance(grid.geometry, Sphere):
            raise InputError(f".type: a {self.type} needs a grid on the sphere. Use stations or grid.")
        period, tilt = self.period.total_seconds(), np.radians(self.inclination)
        step = period * spacing / (2 * np.pi * grid.geometry.radius)
        seconds = (window.begin - _EPOCH).total_seconds() + np.arange(0, window.length.total_seconds(), step)
        phase, node = random.uniform(0, 1, (self.satellites, 2, 1)).transpose(1, 0, 2)
        angle = 2 * np.pi * (seconds / period + phase)
        turned = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle)))
        lon = (turned + 360 * (node - seconds / _DAY) + 180) % 360 - 180
        return lon.ravel(), np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle))).ravel()


class Swath(_Orbiting):
    """The grid points that an imager passes over during the window."""

    type: Literal["swath"] = "swath"
    width: PositiveLength = 1500e3
    """Across the track."""
    every: PositiveInt = 1
    """Every n-th grid point in each direction."""

    def sites(self, grid: Grid, window: Window, random: np.random.Generator) -> Sites:
        from scipy.spatial import KDTree

        track = in_metres(grid, *self.ground_track(grid, window, self.width / 20, random))
        x, y = _thinned(grid, self.every)
        seen = np.isfinite(KDTree(track).query(in_metres(grid, x, y), distance_upper_bound=self.width / 2)[0])
        return Sites(x[seen], y[seen])


class Track(_Orbiting):
    """The points right below an altimeter."""

    type: Literal["track"] = "track"
    inclination: float = Field(66.0, gt=0, lt=180)
    """Of the orbit, in degrees."""
    period: PositiveDuration = timedelta(minutes=112.4)
    """Of one orbit."""
    spacing: PositiveLength = Field(25e3, ge=1e3)
    """Along the track."""

    def sites(self, grid: Grid, window: Window, random: np.random.Generator) -> Sites:
        return Sites(*self.ground_track(grid, window, self.spacing, random))


def _thinned(grid: Grid, every: int) -> tuple[Array, Array]:
    columns = np.arange(grid.size).reshape(grid.shape)[..., ::every]
    columns = (columns[..., ::every, :] if columns.ndim > 1 else columns).ravel()
    columns = columns[grid.valid[columns]]
    return grid.x[columns], grid.y[columns]


def in_metres(grid: Grid, x: Array, y: Array) -> Array:
    """Cartesian positions (point, 3)."""
    return grid.geometry.points(x, y) * grid.geometry.unit
