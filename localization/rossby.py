"""Ocean localization that follows the first baroclinic Rossby radius, and the sources of that radius."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, ValidationInfo, field_validator, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.quantities import Length, PositiveLength
from coupledda.base.settings import FilePath, Settings
from coupledda.base.text import read_text
from coupledda.localization.base import Pairs, Places
from coupledda.localization.coordinates import from_the_top
from coupledda.localization.geometry import EARTH_RADIUS, Sphere
from coupledda.localization.horizontal import Horizontal
from coupledda.localization.search import Search
from coupledda.localization.tapers import gaspari_cohn

# Gaspari-Cohn with this support curves at 0 as exp(-d² / 2) does.
_SUPPORT_PER_SCALE = 2 / math.sqrt(0.3)
_ROTATION = 7.292115e-5  # rad/s
_GRAVITY = 9.81  # m/s²
_ITERATIONS = 12  # each shrinks the error of c₁² by (c₂ / c₁)⁴, typically 0.1


class RadiusTable(Settings):
    """Rossby radii at scattered points. Each volume takes the nearest."""

    table: FilePath
    """A text file in Chelton's format: latitude, longitude, wave speed (m/s) and radius (km) on each line."""

    def radius_at(self, x: Array, y: Array) -> Array:
        """Metres, at these longitudes and latitudes; NaN where they are."""
        _require_latitudes(y)
        search, radius = self._indexed
        _, point, nearest, _ = search.near(Sphere().points(x, y), np.full(len(x), np.inf), 1)
        found = np.full(len(x), np.nan)
        found[point] = radius[nearest]
        return found

    @cached_property
    def _indexed(self) -> tuple[Search, Array]:
        rows = []
        for number, line in enumerate(read_text(self.table).splitlines(), 1):
            if not (words := line.partition("#")[0].split()):
                continue
            try:
                lat, lon, _, radius = map(float, words)
            except ValueError:
                lat = lon = radius = math.nan
            if not (abs(lat) <= 90 and math.isfinite(lon) and 0 <= radius < math.inf):
                raise InputError(
                    f"{self.table}, line {number}: {line.strip()!r:.80} is not a latitude, a longitude, "
                    "a wave speed and a Rossby radius in km. Correct or remove the line."
                )
            rows.append((lon, lat, radius * 1e3))
        if not rows:
            raise InputError(f"{self.table} is empty. It needs latitude, longitude, wave speed and radius.")
        x, y, radii = np.transpose(rows)
        return Search(Sphere(), Sphere().points(x, y)), radii


class Stratification(Settings):
    """The Rossby radius of the background's mean temperature and salinity."""

    type: Literal["stratification"] = "stratification"
    temperature: str | None = None
    """The field of potential temperature, if the layout or its standard name does not say."""
    salinity: str | None = None
    """The field of practical salinity, likewise."""


class Rossby(Horizontal):
    """Gaspari-Cohn with a length for each volume: L = max(base + mult R, grid_mult √area), within bounds."""

    type: Literal["rossby"] = "rossby"
    base: Annotated[Length, Field(ge=0)] = 0.0
    """A length added to the multiple of the Rossby radius R."""
    mult: NonNegativeFloat = 1.0
    """The multiple of R."""
    grid_mult: NonNegativeFloat = 1.0
    """L is at least this many cell widths."""
    min: Annotated[Length, Field(ge=0)] | None = None
    """The least L."""
    max: PositiveLength | None = None
    """The greatest L."""
    length_is: Literal["gaussian_scale", "support"] = "gaussian_scale"
    """What L is: the scale of the like Gaussian, so that the support is 3.6515 L, or the support itself."""
    radius: str | RadiusTable | Stratification = "rossby_radius"
    """Where R comes from: the name of a grid variable, `{table: FILE}`, or `stratification`."""

    @field_validator("radius", mode="before")
    @classmethod
    def _choose_source(cls, given: object, info: ValidationInfo) -> object:
        if given == "stratification":
            return Stratification()
        if isinstance(given, str | RadiusTable | Stratification):
            return given
        for source in (RadiusTable, Stratification):
            if isinstance(given, Mapping) and given.keys() & source.model_fields.keys():
                return source.model_validate(given, context=info.context)
        raise ValueError(
            f"{given!r:.80} is not valid. "
            "Write the name of a grid variable, `{table: FILE}` or `stratification`."
        )

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.min and self.max and self.min > self.max:
            raise ValueError(f".min: {self.min:g} m is more than `max`, {self.max:g} m. Lower it.")
        if not (self.base or self.mult or self.grid_mult or self.min):
            raise ValueError("the length is 0 everywhere. Raise `base`, `mult`, `grid_mult` or `min`.")
        return self

    def radius_source(self) -> str | RadiusTable | Stratification:
        return self.radius

    def volume_attributes(self) -> tuple[str, ...]:
        return tuple(name for name, used in (("rossby_radius", self.mult), ("area", self.grid_mult)) if used)

    def reach(self, volumes: Places) -> Array:
        given = {name: np.asarray(volumes.attributes[name], float) for name in self.volume_attributes()}
        for name, values in given.items():
            if (values < 0).any():
                v = (values < 0).argmax()
                raise InputError(
                    f'"{name}" is {values[v]:g} at ({volumes.x[v]:g}, {volumes.y[v]:g}). It cannot be '
                    "negative: correct it, or mask that column."
                )
        length = self.base + self.mult * given.get("rossby_radius", np.zeros(len(volumes)))
        length = np.maximum(length, self.grid_mult * np.sqrt(given.get("area", 0.0)))
        length = np.clip(length, self.min or 0.0, self.max or np.inf)
        return np.asarray(length * (_SUPPORT_PER_SCALE if self.length_is == "gaussian_scale" else 1.0))

    def weights(self, pairs: Pairs) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # A support of 0 takes nothing.
            return gaspari_cohn(pairs.distance / self.reach(pairs.volumes).take(pairs.volume), 1.0)


def baroclinic_radius(temperature: Array, salinity: Array, depth: Array, lon: Array, lat: Array) -> Array:
    """The first baroclinic Rossby radius (column,) in metres: min(c / |f|, √(c / 2β)) (Chelton et al. 1998).

    Potential temperature (°C), practical salinity and depth (m) are (level, column), NaN where masked. Each
    level is a uniform layer that reaches halfway to its neighbours; unstable steps count as neutral. A column
    with no stratification has radius 0, and one with no level at all has NaN.
    """
    import gsw

    _require_latitudes(lat)
    z, theta, practical = from_the_top(depth, temperature, salinity)
    pressure = gsw.p_from_z(-np.maximum(z, 0), lat)
    # The atlas of the composition of sea water ends at 86° S.
    absolute = gsw.SA_from_SP(practical, pressure, lon, np.maximum(lat, -86))
    conservative = gsw.CT_from_pt(absolute, theta)
    between = (pressure[1:] + pressure[:-1]) / 2
    upper, lower = (
        gsw.rho(absolute[:-1], conservative[:-1], between),
        gsw.rho(absolute[1:], conservative[1:], between),
    )
    buoyancy = np.maximum(np.nan_to_num(_GRAVITY * (lower - upper) / lower), 0)

    count, columns = np.isfinite(z).sum(0), np.arange(z.shape[1])
    deepest, next_deepest = z[np.maximum(count - 1, 0), columns], z[np.maximum(count - 2, 0), columns]
    speed = _wave_speed(np.nan_to_num((z[1:] + z[:-1]) / 2), buoyancy, deepest + (deepest - next_deepest) / 2)

    angle = np.radians(lat)
    f, beta = 2 * _ROTATION * np.abs(np.sin(angle)), 2 * _ROTATION * np.cos(angle) / EARTH_RADIUS
    radius = np.minimum(speed / np.maximum(f, 1e-30), np.sqrt(speed / (2 * np.maximum(beta, 1e-30))))
    return np.where(count > 0, radius, np.nan)


def _wave_speed(z: Array, buoyancy: Array, bottom: Array) -> Array:
    """The greatest c of w″ + N² w / c² = 0 with w = 0 at surface and bottom, by power iteration.

    N² is concentrated in steps of `buoyancy` b (interface, column) at depths z. Then c² w = G (b w), with the
    Green's function G(z, z′) = min(z, z′) (1 - max(z, z′) / bottom), whose sums are cumulative.
    """
    if not len(z):
        return np.zeros(len(bottom))
    z = np.maximum(z, 0)
    rest = 1 - z / np.where(bottom > 0, bottom, np.inf)
    w = z * rest
    for _ in range(_ITERATIONS):
        load = buoyancy * w
        above, below = np.cumsum(z * load, 0), np.cumsum(rest * load, 0)
        image = rest * above + z * (below[-1] - below)
        # Unlike `sum`, a cumulative sum adds in one order whatever the number of columns.
        squared = np.cumsum(load * image, 0)[-1] / np.maximum(np.cumsum(load * w, 0)[-1], 1e-300)
        w = image / np.where(squared > 0, squared, 1)
    return np.asarray(np.sqrt(squared))


def _require_latitudes(y: Array) -> None:
    if (np.abs(y) > 90).any():
        raise InputError(
            f"this Rossby radius needs latitudes, and the grid has y = {np.nanmax(np.abs(y)):g}. "
            "On a plane, give `radius` the name of a grid variable."
        )
