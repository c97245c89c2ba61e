"""A quasi-geostrophic storm track: ψ on nine pressure surfaces, temperature and wind between them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.models.channel import INSIDE, Channel, combine, padded
from coupledda.models.datasets import Fields, Schema, described
from coupledda.models.mesh import DAY, GRAVITY, HOUR, Mesh, coriolis, linear_weights, single

MESH = Mesh(west=-135.0, south=24.0, dlon=3.0, dlat=2.0, nx=40, ny=20)
THICKNESS = 1e4  # Pa
PRESSURE = 95000.0 - THICKNESS * np.arange(8)
SURFACES = 1e5 - THICKNESS * np.arange(9)
DENSITY = 1.2  # at the surface, kg/m³
LEVEL = ("level", PRESSURE, described("air_pressure", "Pa", "pressure", axis="Z", positive="down"))

_F = float(coriolis(44.0))
_GAS_CONSTANT = 287.0
_HEAT_CAPACITY = 1004.0 * THICKNESS / GRAVITY  # of a layer, J/m²/K
_MEAN_TEMPERATURE = np.array([279.0, 274, 269, 262, 254, 245, 234, 223])
_CONTRAST = np.array([12.5, 12, 11.5, 11, 9.5, 8.5, 6, 2])  # from the middle of the channel to a wall, K
_STABILITY = np.array([0.7, 0.8, 1.0, 1.2, 1.5, 2.1, 3.3, 9.0]) * 1e-6  # σ, m²/Pa²/s²
_RELAXATION = single(1 / (DAY * np.array([6.0, 12, 15, 15, 15, 15, 15, 15])))[:, None, None]
# Without this the storms would flatten the zonal mean, and push the jet against the walls.
_JET_RELAXATION = 1 / (2 * DAY)
_RAIN_LEVEL = 2

# Hydrostatic balance: ψ rises by R T Δp / (f p) through a layer.
_PER_KELVIN = _GAS_CONSTANT * THICKNESS / (_F * PRESSURE)
_DIFFERENCE = np.diff(np.eye(len(SURFACES)), axis=0)
_TO_TEMPERATURE = single(_DIFFERENCE / _PER_KELVIN[:, None])
_FROM_TEMPERATURE = single(np.tri(len(SURFACES), len(PRESSURE), -1) * _PER_KELVIN)
_TO_SURFACES = linear_weights(-PRESSURE, -SURFACES)
TO_LEVELS = linear_weights(-SURFACES, -PRESSURE)

_ANOMALY = -_CONTRAST[:, None] * np.tanh(np.linspace(-2, 2, MESH.ny + 2))
_EQUILIBRIUM = single(_MEAN_TEMPERATURE[:, None] + _ANOMALY)[..., None]
_MASS = THICKNESS * abs(_DIFFERENCE).sum(axis=0) / 2
CHANNEL = Channel(
    MESH,
    stretching=-(_DIFFERENCE.T * (_F**2 / _STABILITY / THICKNESS)) @ _DIFFERENCE / _MASS[:, None],
    stretching_scale=np.ones(MESH.ny + 2),
    basic_profile=_FROM_TEMPERATURE @ _ANOMALY,
    drag=np.array([1.7, 0.55, 0, 0, 0, 0, 0, 0, 0]) / DAY,
    smoothing=1 / (3 * HOUR),
)


@dataclass(frozen=True, eq=False)
class Weather:
    """What the atmosphere did in one step."""

    streamfunction: Array  # whole and padded, on SURFACES
    temperature: Array  # at 950 hPa, K
    u: Array  # at 950 hPa, m/s
    v: Array
    vorticity: Array  # at the surface, 1/s
    precipitation: Array  # kg/m²/s


@cache
def schema() -> Schema:
    flat, deep = ("lat", "lon"), ("level", "lat", "lon")
    variables = {
        "t": (deep, described("air_temperature", "K", "air temperature")),
        "u": (deep, described("eastward_wind", "m s-1", "eastward wind")),
        "v": (deep, described("northward_wind", "m s-1", "northward wind")),
        "ps": (flat, described("surface_air_pressure", "Pa", "surface pressure")),
        "precipitation": (flat, described("precipitation_flux", "kg m-2 s-1", "mean over the last step")),
    }
    return Schema("atmosphere", xr.Dataset(coords={"level": LEVEL, **MESH.coordinates()}), variables)


def cold_start(random: np.random.Generator) -> Fields:
    """Radiative equilibrium, with noise for storms to grow from."""
    noise = random.normal(0, 2e6, (1, *MESH.shape)).repeat(len(SURFACES), axis=0)
    return _fields(padded(noise), np.zeros(MESH.shape, np.float32))


def step(fields: Fields, heat_flux: Array, seconds: float) -> tuple[Fields, Weather]:
    """Advance with an upward surface `heat_flux` (W/m²), which warms the lowest layer."""
    before = _streamfunction(fields)
    excess = combine(_TO_TEMPERATURE, before)
    heating = -_RELAXATION * excess - _JET_RELAXATION * excess[..., 1:-1].mean(axis=2, keepdims=True)
    heating[:1] += padded(heat_flux[None] / _HEAT_CAPACITY)
    after = CHANNEL.advance(before, CHANNEL.stretch(combine(_FROM_TEMPERATURE, heating)), seconds)

    middle = 0.5 * (before + after)
    whole = middle + CHANNEL.basic
    warming = combine(_TO_TEMPERATURE, after - before) / seconds
    temperature = combine(_TO_TEMPERATURE, middle) + _EQUILIBRIUM
    u, v = CHANNEL.velocities(combine(TO_LEVELS[: _RAIN_LEVEL + 1], whole))
    rain = _precipitation(temperature[_RAIN_LEVEL], (heating - warming)[_RAIN_LEVEL], u[-1], v[-1])
    spin = CHANNEL.vorticity(middle[:1])[0][INSIDE]
    return _fields(after, rain), Weather(whole, temperature[0][INSIDE], u[0], v[0], spin, rain)


def _precipitation(temperature: Array, unspent_heating: Array, u: Array, v: Array) -> Array:
    """Rising air rains out its vapour: P = q(T) max(−ω, 0) / g, with −ω σ p / R = Q − ∂T/∂t − v·∇T."""
    southward_gradient, eastward_gradient = CHANNEL.velocities(temperature[None])
    cooling = unspent_heating[INSIDE] - u * eastward_gradient[0] + v * southward_gradient[0]
    ascent = cooling * float(_GAS_CONSTANT / (_STABILITY * PRESSURE)[_RAIN_LEVEL])
    humidity = 0.006 * np.exp(0.06 * (temperature[INSIDE] - 270))
    return single(humidity * np.maximum(ascent, 0) / GRAVITY)


def _fields(psi: Array, precipitation: Array) -> Fields:
    u, v = CHANNEL.velocities(combine(TO_LEVELS, psi + CHANNEL.basic))
    t = (combine(_TO_TEMPERATURE, psi) + _EQUILIBRIUM)[INSIDE]
    return {"t": t, "u": u, "v": v, "ps": 1e5 + DENSITY * _F * psi[0][INSIDE], "precipitation": precipitation}


def _streamfunction(fields: Fields) -> Array:
    """The balanced ψ′ of fields that an analysis may have changed."""
    surface = (fields["ps"] - 1e5) / (DENSITY * _F)
    psi = padded(surface + combine(_FROM_TEMPERATURE, fields["t"] - _EQUILIBRIUM[:, 1:-1]))
    u, v = CHANNEL.velocities(combine(TO_LEVELS, psi + CHANNEL.basic))
    return CHANNEL.balance(
        psi, combine(_TO_SURFACES, fields["u"] - u), combine(_TO_SURFACES, fields["v"] - v)
    )
