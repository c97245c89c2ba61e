"""LETKF-OI of simulated snow depth on a million points, from the 50 nearest of 20,000 simulated stations.

The baseline loops over the points in NumPy. It comes in two strengths: it asks a k-d tree about each point,
or about a whole grid row at once. It runs on every twentieth row, and its time is multiplied by twenty.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

import coupledda as cda
from benchmarks.globe import EARTH_RADIUS, directions
from benchmarks.timing import Result, interleaved, largest_error
from coupledda.base.arrays import Array

_SIDE, _STATIONS, _STRIDE = 1000, 20_000, 20
_WEST, _EAST, _SOUTH, _NORTH = -125.0, -85.0, 30.0, 60.0
_BACKGROUND_ERROR, _ERROR = 30.0, 40.0  # mm
_SUPPORT, _DECAY, _HEIGHT, _NEAREST = 250e3, 2.1e-5, 700.0, 50


@dataclass(frozen=True, eq=False)
class Snow:
    background: xr.Dataset
    lon: Array  # this and the rest are (station,)
    lat: Array
    elevation: Array
    value: Array
    hofx: Array


def _terrain(lon: Array, lat: Array) -> Array:
    return np.asarray(1500 + 900 * np.sin(1.3 * lon) * np.cos(0.9 * lat) + 400 * np.sin(7 * lon + 5 * lat))


def _depth(elevation: Array) -> Array:
    return 200 + 0.3 * elevation


def simulate() -> Snow:
    random = np.random.default_rng(0)
    x, y = np.linspace(_WEST, _EAST, _SIDE), np.linspace(_SOUTH, _NORTH, _SIDE)
    terrain = _terrain(x, y[:, None])
    background = xr.Dataset(
        {"depth": (("lat", "lon"), _depth(terrain)), "terrain": (("lat", "lon"), terrain, {"units": "m"})},
        coords={"lon": ("lon", x, {"units": "degrees_east"}), "lat": ("lat", y, {"units": "degrees_north"})},
    )
    lon, lat = random.uniform(_WEST, _EAST, _STATIONS), random.uniform(_SOUTH, _NORTH, _STATIONS)
    ground = _terrain(lon, lat)
    value = _depth(ground) + 40 * np.sin(lon + lat) + random.normal(scale=_ERROR, size=_STATIONS)
    return Snow(
        background, lon, lat, ground + random.normal(scale=100, size=_STATIONS), value, _depth(ground)
    )


def analyze(snow: Snow) -> Array:
    stations = cda.Observations(
        "stations",
        lon=snow.lon,
        lat=snow.lat,
        value=snow.value,
        error=_ERROR,
        hofx=snow.hofx[None],
        metadata={"elevation": snow.elevation},
    )
    result = cda.analyze(
        snow.background,
        [stations],
        variables=["depth"],
        grid={"elevation": "terrain"},
        solver={"type": "letkf_oi", "background_error": _BACKGROUND_ERROR},
        localization=[
            {"type": "brasnett", "support": _SUPPORT, "decay": _DECAY, "height": _HEIGHT, "max_obs": _NEAREST}
        ],
        threads=1,
    )
    return result.analysis["depth"].to_numpy()


def _loop_over_points(snow: Snow, by_rows: bool) -> Array:
    sample = snow.background.isel(lat=slice(None, None, _STRIDE))
    analysis, terrain = sample["depth"].to_numpy().copy(), sample["terrain"].to_numpy()
    tree, innovation = KDTree(directions(snow.lon, snow.lat)), snow.value - snow.hofx
    query = partial(tree.query, k=_NEAREST, distance_upper_bound=2 * np.sin(_SUPPORT / (2 * EARTH_RADIUS)))
    for j, lat in enumerate(sample["lat"].to_numpy()):
        points = directions(sample["lon"].to_numpy(), lat)
        for i, (chords, near) in enumerate(
            zip(*query(points), strict=True) if by_rows else map(query, points)
        ):
            if near[-1] == _STATIONS:  # The tree pads a short list.
                chords, near = chords[near < _STATIONS], near[near < _STATIONS]
            u = 2 * EARTH_RADIUS * _DECAY * np.arcsin(chords / 2)
            weight = (1 + u) * np.exp(-u - ((snow.elevation[near] - terrain[j, i]) / _HEIGHT) ** 2)
            analysis[j, i] += weight @ innovation[near] / ((_ERROR / _BACKGROUND_ERROR) ** 2 + weight.sum())
    return analysis


def snow() -> Iterator[Result]:
    case = simulate()
    loops = {
        "NumPy loop, search by point": partial(_loop_over_points, case, by_rows=False),
        "NumPy loop, search by row": partial(_loop_over_points, case, by_rows=True),
    }
    timed = interleaved({"ours": partial(analyze, case), **loops})
    ours = timed.pop("ours")
    for name, loop in timed.items():
        error = largest_error(ours.value[::_STRIDE], loop.value, _BACKGROUND_ERROR)
        yield Result("snow float64", ours.seconds, name, _STRIDE * loop.seconds, error, 30)


WORKLOADS = {"snow": snow}
