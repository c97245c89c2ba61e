"""A two-layer quasi-geostrophic jet, whose eddies stir and heave temperature and salinity."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.models.channel import INSIDE, Channel, combine, padded
from coupledda.models.datasets import Fields, Schema, described
from coupledda.models.mesh import DAY, GRAVITY, HOUR, Mesh, coriolis, single
from coupledda.models.transport import transport

MESH = Mesh(west=-72.0, south=28.0, dlon=0.375, dlat=1 / 3, nx=64, ny=48)
_EDGES = np.array([0.0, 10, 20, 35, 50, 70, 100, 140, 200, 300, 400, 550, 750, 1000, 1500])
DEPTH = (_EDGES[1:] + _EDGES[:-1]) / 2
THICKNESS = single(np.diff(_EDGES))
DENSITY = 1025.0
HEAT_CAPACITY = DENSITY * 3990.0  # J/m³/K

_F = float(coriolis(36.0))
_LAYERS = np.array([800.0, 3200.0])
_WAVE_SPEED = 3.8  # of the baroclinic mode, m/s
_REDUCED_GRAVITY = float(_WAVE_SPEED**2 * (1 / _LAYERS).sum())
_JET_RELAXATION = 1 / (25 * DAY)
_TRACER_RELAXATION = 1 / (90 * DAY)
_MIXED_LAYER_RANGE = (10.0, 200.0)

_Y = MESH.dy * (np.arange(MESH.ny + 2) - (MESH.ny + 1) / 2)
_JET = 0.08 * _Y - 0.75 * 140e3 * np.tanh(_Y / 140e3)  # eastward, between westward recirculations
CHANNEL = Channel(
    MESH,
    stretching=_F**2 / _REDUCED_GRAVITY * np.array([[-1, 1], [1, -1]]) / _LAYERS[:, None],
    stretching_scale=(coriolis(MESH.grown(1).lat) / _F) ** 2,
    basic_profile=np.array([_JET, 0 * _JET]),
    drag=np.array([0, 1 / (20 * DAY)]),
    smoothing=1 / (12 * HOUR),
)

_UPPER_SHARE = np.exp(-((DEPTH / 900) ** 2))
_TO_LEVELS = single(np.transpose([_UPPER_SHARE, 1 - _UPPER_SHARE]))
_TO_LAYERS = single(np.linalg.pinv(_TO_LEVELS))
# Temperature and salinity with a flat thermocline (tracer, level, y), and their gain per metre it sinks.
_BELOW = np.maximum(DEPTH - 50, 0)[:, None]
_WARMTH = (14.5 - 0.6 * (MESH.lat - 36) * np.exp(-_BELOW / 250)) * np.exp(-_BELOW / 650)
_CLIMATE = single([4 + _WARMTH, 34.8 + 0.1 * _WARMTH])
_HEAVE = single(np.outer([1, 0.1], 0.006 * _BELOW / 400 * np.exp(1 - _BELOW / 400)))


@dataclass(frozen=True, eq=False)
class Forcing:
    """What the surface receives, on the ocean's mesh."""

    heat: Array  # downward, W/m²
    fresh_water: Array  # precipitation less evaporation, kg/m²/s
    stress_curl: Array  # N/m³
    wind_speed: Array  # m/s


@cache
def schema() -> Schema:
    flat, deep = ("lat", "lon"), ("depth", "lat", "lon")
    radius = np.outer(_WAVE_SPEED / coriolis(MESH.lat), np.ones(MESH.nx))
    coordinates = {
        "depth": ("depth", DEPTH, described("depth", "m", "depth", axis="Z", positive="down")),
        **MESH.coordinates(),
        "rossby_radius": (flat, radius, described(None, "m", "first baroclinic Rossby radius")),
    }
    variables = {
        "temp": (deep, described("sea_water_potential_temperature", "degC", "potential temperature")),
        "salt": (deep, described("sea_water_salinity", "1e-3", "salinity")),
        "u": (deep, described("eastward_sea_water_velocity", "m s-1", "eastward current")),
        "v": (deep, described("northward_sea_water_velocity", "m s-1", "northward current")),
        "sst": (flat, described("sea_surface_temperature", "degC", "sea surface temperature")),
        "ssh": (flat, described("sea_surface_height_above_geoid", "m", "sea level")),
        "pbot": (flat, described(None, "Pa", "bottom pressure anomaly")),
        "mld": (flat, described("ocean_mixed_layer_thickness", "m", "mixed layer depth")),
    }
    return Schema("ocean", xr.Dataset(coords=coordinates), variables)


def climatological_sst() -> Array:
    """°C, (y, 1)."""
    return _CLIMATE[0, 0, :, None]


def cold_start(random: np.random.Generator) -> Fields:
    """The straight jet, with noise for eddies to grow from."""
    whole = CHANNEL.basic + padded(random.normal(0, 4e3, (1, *MESH.shape)))
    tracers = _CLIMATE[..., None] + _HEAVE[..., None, None] * _thermocline(whole)
    return _fields(whole, tracers, np.full(MESH.shape, 50, np.float32))


def step(fields: Fields, forcing: Forcing, seconds: float) -> Fields:
    """Advance the currents, then carry, force and mix the tracers."""
    before = _streamfunction(fields)
    zonal_mean = before[..., 1:-1].mean(axis=2, keepdims=True)
    source = np.repeat(-_JET_RELAXATION * CHANNEL.stretch(zonal_mean), MESH.nx + 2, axis=2)
    source[0][INSIDE] += forcing.stress_curl / float(DENSITY * _LAYERS[0])
    after = CHANNEL.advance(before, source, seconds) + CHANNEL.basic
    before += CHANNEL.basic

    depth = fields["mld"].clip(*_MIXED_LAYER_RANGE)
    tracers = np.stack([fields["temp"], fields["salt"]])
    # SST and the top level are the same water, so an increment to only one of them counts half.
    gains = np.zeros((2, *MESH.shape), np.float32)
    gains[0] = 0.5 * (fields["sst"] - fields["temp"][0]) * depth + forcing.heat * (seconds / HEAT_CAPACITY)
    gains[1] = forcing.fresh_water * (-35 * seconds / DENSITY)

    _heave(tracers, -_thermocline(before), _HEAVE, _CLIMATE, 0.0)
    middle = before + after
    corners = (middle[:, 1:, 1:] + middle[:, 1:, :-1] + middle[:, :-1, 1:] + middle[:, :-1, :-1]) / 8
    transport(tracers, combine(_TO_LEVELS, corners), MESH, seconds)
    _heave(tracers, _thermocline(after), _HEAVE, _CLIMATE, seconds * _TRACER_RELAXATION)

    wanted = 25 + 3 * forcing.wind_speed - 0.08 * forcing.heat
    depth = (depth + (wanted - depth) * (seconds / (3 * DAY))).clip(*_MIXED_LAYER_RANGE)
    _mix(tracers, gains, depth, THICKNESS)
    return _fields(after, tracers, depth)


def _thermocline(whole: Array) -> Array:
    """How far the interface between the layers has sunk, in metres."""
    return np.asarray(_F / _REDUCED_GRAVITY * (whole[0][INSIDE] - whole[1][INSIDE]))


def _fields(whole: Array, tracers: Array, depth: Array) -> Fields:
    u, v = (combine(_TO_LEVELS, each) for each in CHANNEL.velocities(whole))
    upper, lower = whole[INSIDE]
    mass = {"ssh": _F / GRAVITY * upper, "pbot": DENSITY * _F * lower}
    return {
        "temp": tracers[0],
        "salt": tracers[1],
        "u": u,
        "v": v,
        "sst": tracers[0, 0],
        "mld": depth,
        **mass,
    }


def _streamfunction(fields: Fields) -> Array:
    """The balanced ψ′ of fields that an analysis may have changed."""
    mass = np.stack([GRAVITY / _F * fields["ssh"], fields["pbot"] / (DENSITY * _F)])
    psi = padded(mass - CHANNEL.basic[INSIDE])
    u, v = CHANNEL.velocities(psi + CHANNEL.basic)
    return CHANNEL.balance(psi, combine(_TO_LAYERS, fields["u"]) - u, combine(_TO_LAYERS, fields["v"]) - v)


@kernel
def _heave(tracers: Array, sinking: Array, gradient: Array, climate: Array, relaxed: float) -> None:
    """Move the tracers a fraction `relaxed` of the way to their climate, and let the thermocline sink."""
    for n in range(tracers.shape[0]):
        for k in range(tracers.shape[1]):
            for j in range(tracers.shape[2]):
                normal, slope = climate[n, k, j], gradient[n, k]
                for i in range(tracers.shape[3]):
                    value = tracers[n, k, j, i]
                    tracers[n, k, j, i] = value + (
                        np.float32(relaxed) * (normal - value) + slope * sinking[j, i]
                    )


@kernel
def _mix(tracers: Array, gains: Array, depth: Array, thickness: Array) -> None:
    """Stir the water above `depth` together with `gains` (tracer × metres), keeping each column's content."""
    h = depth.ravel()
    for n in range(len(tracers)):
        surface, excess = tracers[n, 0].ravel().copy(), gains[n].ravel().copy()
        for stirring in (False, True):
            top = np.float32(0)
            for k, dz in enumerate(thickness):
                if top >= _MIXED_LAYER_RANGE[1]:
                    break
                level = tracers[n, k].ravel()
                for i in range(len(h)):
                    within = min(max(h[i] - top, np.float32(0)), dz)
                    if stirring:
                        level[i] += within / dz * (surface[i] - level[i] + excess[i] / h[i])
                    else:
                        excess[i] += within * (level[i] - surface[i])
                top += dz
