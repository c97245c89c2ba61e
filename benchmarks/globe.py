"""A simulated global ensemble with observations of it, and its analysis through the public interface."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import coupledda as cda
from coupledda.base.arrays import Array

EARTH_RADIUS = 6371e3
SUPPORT = 800e3
_CORRELATION_LENGTH, _LEVEL_CORRELATION, _WAVES = 500e3, 0.9, 256


@dataclass(frozen=True, eq=False)
class Globe:
    lon: Array
    lat: Array
    background: Array  # (member, row, lat, lon); rows are the levels of each variable in turn
    levels: int
    obs_lon: Array
    obs_lat: Array
    obs_level: Array  # of the first variable
    value: Array  # with an error of 1
    hofx: Array  # (member, observation)

    @property
    def spread(self) -> float:
        """Over the whole globe: where a few members nearly agree, float32 cannot even store their spread."""
        return float(np.sqrt(self.background.var(axis=0, ddof=1).mean()))


def directions(lon: Array, lat: Array) -> Array:
    """Unit vectors (point, 3)."""
    east, north = np.deg2rad(np.broadcast_arrays(lon, lat)).reshape(2, -1)
    return np.column_stack([np.cos(east) * np.cos(north), np.sin(east) * np.cos(north), np.sin(north)])


def simulate(
    members: int,
    shape: tuple[int, int] = (90, 180),
    levels: int = 40,
    variables: int = 1,
    observations: int = 50_000,
    observed_levels: int = 1,
) -> Globe:
    """Draw a truth and members of unit variance as sums of random waves, and observe the truth."""
    random = np.random.default_rng(0)
    lat, lon = np.linspace(-90, 90, 2 * shape[0] + 1)[1::2], np.linspace(0, 360, 2 * shape[1] + 1)[1::2]
    obs_lon = 360 * random.random(observations)
    obs_lat = np.rad2deg(np.arcsin(2 * random.random(observations) - 1))
    obs_level = random.integers(observed_levels, size=observations)
    wavenumbers = random.normal(scale=EARTH_RADIUS / _CORRELATION_LENGTH, size=(_WAVES, 3))

    def waves(lon: Array, lat: Array) -> Array:
        angle = wavenumbers @ directions(lon, lat).T
        return np.asarray(np.vstack([np.sin(angle), np.cos(angle)]) / np.sqrt(_WAVES))

    rows = np.arange(levels * variables)
    mixing = np.linalg.cholesky(_LEVEL_CORRELATION ** np.abs(rows[:, None] - rows))
    states = mixing @ random.normal(size=(1 + members, len(rows), 2 * _WAVES))
    seen = np.empty((1 + members, observations))
    for level in range(observed_levels):
        here = obs_level == level
        seen[:, here] = states[:, level] @ waves(obs_lon[here], obs_lat[here])
    background = (states[1:] @ waves(lon, lat[:, None])).reshape(members, len(rows), *shape)
    value = seen[0] + random.normal(size=observations)
    return Globe(lon, lat, background, levels, obs_lon, obs_lat, obs_level, value, seen[1:])


def dataset(globe: Globe, dtype: str = "float64") -> xr.Dataset:
    fields = np.split(globe.background, globe.background.shape[1] // globe.levels, axis=1)
    dims = ("member", "level", "lat", "lon")
    return xr.Dataset(
        {f"v{i}": (dims, np.ascontiguousarray(field, dtype)) for i, field in enumerate(fields)},
        coords={
            "lon": ("lon", globe.lon, {"units": "degrees_east"}),
            "lat": ("lat", globe.lat, {"units": "degrees_north"}),
        },
    )


def analyze(globe: Globe, background: xr.Dataset, **settings: Any) -> list[Array]:
    """What is timed: the call that a user makes, until each variable's analysis is in memory."""
    observations = cda.Observations(
        "simulated",
        lon=globe.obs_lon,
        lat=globe.obs_lat,
        value=globe.value,
        error=1.0,
        hofx=globe.hofx,
        metadata={"level": globe.obs_level},
    )
    defaults = {
        "solver": "letkf",
        "localization": [{"type": "gaspari_cohn", "support": SUPPORT}],
        "threads": 1,
    }
    analysis = cda.analyze(background, [observations], **(defaults | settings)).analysis
    return [analysis[name].to_numpy() for name in background.data_vars]
