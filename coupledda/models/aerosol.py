"""Four aerosol species that the atmosphere lifts, carries and rains out."""

from functools import cache

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.models import atmosphere
from coupledda.models.channel import combine
from coupledda.models.datasets import Fields, Schema, described
from coupledda.models.mesh import DAY, GRAVITY, Mesh, interpolate, single
from coupledda.models.transport import transport

# Its edges are the atmosphere's walls, so no wind crosses them.
MESH = Mesh(west=-135.0, south=23.0, dlon=2.5, dlat=2.0, nx=48, ny=21)
_SHAPE = (len(atmosphere.PRESSURE), *MESH.shape)
SPECIES = {
    "dust1": "dust",
    "seas1": "sea_salt",
    "sulf": "sulfate",
    "oc1": "particulate_organic_matter",
}
_SCAVENGING = single([0.05, 0.2, 0.15, 0.08])[:, None, None]  # per mm of precipitation
_SETTLING = np.array([0.4, 1.0, 0.1, 0.1]) / DAY  # layers per second
_DEPOSITION = np.array([0.4, 1.0, 0.5, 0.4]) / DAY  # from the lowest layer
_MIXING = np.array([2.0, 1.0, 0.6, 0.4, 0.3, 0.2, 0.1]) / DAY  # between neighbouring layers
_BELOW_CLOUD = single([1, 1, 1, 1, 0.7, 0.4, 0.1, 0])[:, None, None]
# µg/m²/s, in a wind of 10 m/s for the first two. The floor stands for all the small sources.
_SOURCES = single(
    [
        3.0 * MESH.bump(-108, 35, 7, 4) + 2.0 * MESH.bump(-22, 30, 6, 4),
        0.5 * MESH.bump(-48, 44, 22, 18) + 0.5 * MESH.bump(-133, 44, 7, 18),
        0.35 * MESH.bump(-82, 40, 6, 4) + 0.2 * MESH.bump(-119, 36, 4, 3),
        0.4 * MESH.bump(-112, 54, 6, 3) + 0.2 * MESH.bump(-92, 32, 5, 3),
    ]
) + np.float32(1e-3)


@cache
def schema() -> Schema:
    deep = ("level", "lat", "lon")
    variables = {
        name: (deep, described(f"mass_fraction_of_{matter}_dry_aerosol_particles_in_air", "ug kg-1", name))
        for name, matter in SPECIES.items()
    }
    variables["delp"] = (deep, described("air_pressure_thickness", "Pa", "pressure thickness"))
    return Schema("aerosol", xr.Dataset(coords={"level": atmosphere.LEVEL, **MESH.coordinates()}), variables)


def cold_start(random: np.random.Generator) -> Fields:
    """Nearly clean air."""
    return _fields(np.full((len(SPECIES), *_SHAPE), 0.1, np.float32))


def emission(wind_speed: Array) -> Array:
    """µg/m²/s, (species, y, x). Dust and sea salt rise with the square of the wind."""
    flux = _SOURCES.copy()
    flux[:2] *= 0.1 + (np.minimum(wind_speed, 25) / 10) ** 2
    return flux


def step(fields: Fields, weather: atmosphere.Weather, seconds: float) -> Fields:
    """Emit, mix and settle, advect, and wash out."""
    surface = np.stack([np.hypot(weather.u, weather.v), weather.precipitation])
    speed, precipitation = interpolate(surface, atmosphere.MESH, MESH)
    tracers = np.maximum(np.stack([fields[name] for name in SPECIES]), 0)
    # Half before the transport and half after, or every plume would start a step downwind of its source.
    emitted = emission(speed) * (seconds / 2 * GRAVITY / atmosphere.THICKNESS)
    tracers[:, 0] += emitted
    tracers = (_vertical_exchange(seconds) @ tracers.reshape(*tracers.shape[:2], -1)).reshape(tracers.shape)
    streamfunction = combine(atmosphere.TO_LEVELS, weather.streamfunction)
    transport(tracers, interpolate(streamfunction, atmosphere.MESH.grown(1), MESH.grown(0.5)), MESH, seconds)
    tracers /= 1 + (_SCAVENGING * precipitation * seconds)[:, None] * _BELOW_CLOUD
    tracers[:, 0] += emitted
    return _fields(tracers)


def _fields(tracers: Array) -> Fields:
    thickness = np.full(_SHAPE, atmosphere.THICKNESS, np.float32)
    return {**dict(zip(SPECIES, tracers, strict=True)), "delp": thickness}


@cache
def _vertical_exchange(seconds: float) -> Array:
    """A backward step of mixing, settling and dry deposition: (species, level, level), never negative."""
    identity = np.eye(_SHAPE[0])
    difference = np.diff(identity, axis=0)
    rates = -(difference.T * _MIXING) @ difference - _SETTLING[:, None, None] * (difference.T @ identity[1:])
    rates[:, 0, 0] -= _DEPOSITION
    return single(np.linalg.inv(identity - seconds * rates))
