"""Snow that falls and melts on an invented continent."""

import math
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.models import atmosphere
from coupledda.models.datasets import Fields, Schema, described
from coupledda.models.mesh import DAY, FREEZING, Mesh, interpolate, single

MESH = Mesh(west=-123.0, south=34.0, dlon=0.75, dlat=0.5, nx=64, ny=40)
SNOW_DENSITY = 250.0  # kg/m³
_LAPSE_RATE = 0.0055  # K/m
_LEVEL_HEIGHT = 500.0  # of the 950 hPa surface, m
_MELT = 3.0 / DAY  # kg/m²/s for each degree above freezing
_REFLECTED = 15.0  # the sunlight that full snow cover keeps from the air, W/m²


def _terrain() -> Array:
    """Two ranges and a plateau, roughened by ridges; the sea lies to the west and south-east."""
    lon, lat = MESH.lon, MESH.lat[:, None]
    ranges = (
        2200 * MESH.bump(-111, 44, 5, 9) + 1100 * MESH.bump(-84, 42, 3.5, 5) + 500 * MESH.bump(-97, 51, 9, 4)
    )
    ridges = np.sin(1.3 * lon + 2 * np.sin(0.9 * lat)) * np.cos(1.5 * lat + 0.4 * lon)
    seas = 900 * MESH.bump(-125, 39, 5, 14) + 900 * MESH.bump(-74, 33, 8, 6)
    return single((250 + ranges) * (1 + 0.3 * ridges) - seas)


_LAND = _terrain() > 0
_ELEVATION = _terrain().clip(0)
_SLOPE_NORTH, _SLOPE_EAST = map(single, np.gradient(_ELEVATION, MESH.dy, MESH.dx))


@cache
def schema() -> Schema:
    flat = ("lat", "lon")
    coordinates = {
        **MESH.coordinates(),
        "elevation": (flat, _ELEVATION, described("surface_altitude", "m", "elevation")),
        "mask": (flat, _LAND.astype(np.int8), described("land_binary_mask", "1", "1 on land")),
    }
    variables = {"snow_depth": (flat, described("surface_snow_thickness", "m", "snow depth"))}
    return Schema("land", xr.Dataset(coords=coordinates), variables, valid=_LAND)


def cold_start(random: np.random.Generator) -> Fields:
    """Bare ground."""
    return {"snow_depth": single(np.where(_LAND, 0, np.nan))}


def heat_flux(fields: Fields) -> Array:
    """The upward heat flux (W/m²) that snow cover adds: negative, as it reflects sunlight."""
    return single(np.where(_LAND, -_REFLECTED * (fields["snow_depth"] / 0.1).clip(0, 1), 0))


def step(fields: Fields, weather: atmosphere.Weather, time: datetime, seconds: float) -> Fields:
    """Add snowfall, which is heavier on windward slopes and high ground, and take away degree-day melt."""
    above = np.stack([weather.temperature, weather.precipitation, weather.u, weather.v])
    air, precipitation, u, v = interpolate(above, atmosphere.MESH, MESH)
    year = (time - datetime(time.year, 1, 20)) / timedelta(days=365.25)
    season = 1 - 12 * math.cos(2 * math.pi * year)
    celsius = air - FREEZING + season - _LAPSE_RATE * (_ELEVATION - _LEVEL_HEIGHT)
    lift = (1 + _ELEVATION / 3000 + 12 * (u * _SLOPE_EAST + v * _SLOPE_NORTH)).clip(0.2, 3)
    snowfall = precipitation * lift * (1 - celsius / 2).clip(0, 1)
    change = (snowfall - _MELT * np.maximum(celsius, 0)) * (seconds / SNOW_DENSITY)
    depth = np.maximum(np.maximum(fields["snow_depth"], 0) + change, 0)
    return {"snow_depth": single(np.where(_LAND, depth, np.nan))}
