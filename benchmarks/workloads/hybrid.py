"""A hybrid variational analysis on letkf40's grid, and on one with ten times the columns."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

import coupledda as cda
from benchmarks.globe import SUPPORT, Globe, simulate
from benchmarks.timing import Result, interleaved

_OBSERVATIONS_PER_COLUMN = 50_000 / (90 * 180)


def _problem(globe: Globe, size: int) -> Callable[[], int]:
    """The globe's fields repeated over `size` times the columns, with as many times the observations.

    Supports shrink with the cells, so that each column has the same work. The last member is the truth.
    """
    *_, lats, lons = globe.background.shape
    rows, columns = (np.arange(round(count * np.sqrt(size))) for count in (lats, lons))
    states = globe.background.astype(np.float32).take(rows % lats, 2).take(columns % lons, 3)
    lat, lon = (rows + 0.5) * 180 / len(rows) - 90, (columns + 0.5) * 360 / len(columns)
    members = xr.Dataset(
        {"v": (("member", "level", "lat", "lon"), states[:-1])},
        {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})},
    )
    random, count = np.random.default_rng(0), round(_OBSERVATIONS_PER_COLUMN * len(lat) * len(lon))
    x, y = 360 * random.random(count), np.rad2deg(np.arcsin(2 * random.random(count) - 1))
    truth = states[-1, 0, ((y + 90) / 180 * len(lat)).astype(int), (x / 360 * len(lon)).astype(int)]
    operator = {"type": "interpolate", "variable": "v", "level": 0}
    observations = cda.Observations(
        "simulated", lon=x, lat=y, value=truth + random.normal(size=count), error=1.0, operator=operator
    )
    horizontal = {"type": "gaspari_cohn", "support": SUPPORT / np.sqrt(size)}
    vertical = {"type": "vertical", "coordinate": "level", "support": 20}
    static = {"deviation": 1.0, "correlation": [horizontal, vertical]}
    hybrid = {"type": "hybrid", "static": static, "ensemble": members}
    solver = {"type": "var", "background_error": hybrid, "tolerance": 1e-4}
    control = members.mean("member")

    def analyze() -> int:
        """Returns the number of iterations."""
        result = cda.analyze(control, observations, solver=solver, localization=horizontal, threads=1)
        if not result.details["converged"]:
            raise RuntimeError("the benchmark's minimization did not converge.")
        return int(result.details["minimizations"][0]["outer_loops"][0]["iterations"])

    return analyze


def _peak_megabytes(run: Callable[[], int]) -> float:
    """What the analysis allocates beyond its inputs."""
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def hybrid() -> Iterator[Result | str]:
    """A ratio of 1 is exactly linear."""
    globe = simulate(41, observations=1)
    runs = {"small": _problem(globe, 1), "large": _problem(globe, 10)}
    small, large = interleaved(runs, repeats=3).values()
    less, more = map(_peak_megabytes, runs.values())
    yield Result("hybrid40 × 10", large.seconds, "10 × hybrid40's time", 10 * small.seconds, 0.0, 0.84)
    yield f"hybrid40: {less:.0f} MB, {small.value} iterations; × 10: {more:.0f} MB, {large.value} iterations"


WORKLOADS = {"hybrid": hybrid}
