"""A million simulated observations: read from IODA, interpolated from 40 members' files, and checked."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from benchmarks import baselines
from benchmarks.globe import Globe, dataset, simulate
from benchmarks.timing import Result, interleaved, largest_error
from coupledda.base.arrays import Array
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.steps import observe_file, open_components

_COUNT, _COMPARED = 1_000_000, 10_000
_HIGHEST, _LOWEST = 1e3, 1e5  # Pa


def _write_inputs(folder: Path, globe: Globe, pressure: Array, places: dict[str, Array]) -> None:
    background = dataset(globe).assign_coords(level=("level", pressure, {"units": "Pa"}))
    for member in range(len(globe.background)):
        background.isel(member=member).to_netcdf(folder / f"mem{member + 1:03d}.nc")
    columns = {f"MetaData/{name}": values for name, values in places.items()} | {
        "MetaData/dateTime": np.arange(_COUNT) % 21_600 + 1,
        "ObsValue/airTemperature": np.random.default_rng(2).normal(0, 2, _COUNT).astype("f4"),
        "ObsError/airTemperature": np.ones(_COUNT, "f4"),
        "PreQC/airTemperature": (np.arange(_COUNT) % 100 == 0).astype("i4"),
    }
    with netCDF4.Dataset(folder / "observations.nc", "w") as file:
        file.createDimension("Location", _COUNT)
        for name, values in columns.items():
            file.createVariable(name, values.dtype, ("Location",))[:] = values
        file["MetaData/dateTime"].units = "seconds since 2020-03-01T00:00:00Z"
        file["MetaData/pressure"].units = "Pa"


def _observe(folder: Path, operator: dict[str, Any]) -> Array:
    """What is timed: from the files to H(member) with every verdict. Returns that of the first few."""
    stream = {
        "file": folder / "observations.nc",
        "operator": {"type": "interpolate", "variable": "v0", **operator},
        "qc": ["preqc", {"type": "bounds", "min": -7, "max": 7}, {"type": "background", "threshold": 4}],
    }
    config = load_config(
        {
            "window": {"begin": "2020-03-01T00:00Z", "length": "6h"},
            "components": {"atmosphere": {"background": folder / "mem*.nc"}},
            "observations": {"simulated": stream},
            "threads": 1,
        }
    )
    with ExitStack() as files:
        components = open_components(config, ["atmosphere"], files)
        hofx = observe_file(config, "simulated", components, Monitor()).stream.hofx
    assert hofx is not None
    return hofx[:, :_COMPARED].copy()


def _reference(globe: Globe, pressure: Array, at: Array, places: dict[str, Array]) -> Array:
    """SciPy's interpolation, on the grid with a column added on each side."""
    axes = np.log(pressure), globe.lat, np.r_[globe.lon[-1] - 360, globe.lon, globe.lon[0] + 360]
    values = np.pad(np.moveaxis(globe.background, 0, -1), ((0, 0), (0, 0), (1, 1), (0, 0)), "wrap")
    points = np.column_stack([np.log(at.astype(float)), places["latitude"], places["longitude"]])
    return np.asarray(RegularGridInterpolator(axes, values)(points[:_COMPARED]).T)


def observations() -> Iterator[Result]:
    """Against the baseline's whole letkf40 analysis, which should take at least a third as long."""
    globe, random = simulate(40), np.random.default_rng(1)
    pressure = np.geomspace(_HIGHEST, _LOWEST, globe.levels)
    places = {
        "longitude": random.uniform(0, 360, _COUNT).astype("f4"),
        "latitude": np.degrees(np.arcsin(random.uniform(-0.999, 0.999, _COUNT))).astype("f4"),
        "pressure": random.uniform(_HIGHEST, _LOWEST, _COUNT).astype("f4"),
    }
    cases: dict[str, tuple[dict[str, Any], Array]] = {
        "1e6 observations, surface": ({"level": "surface"}, np.full(_COUNT, _LOWEST)),
        "1e6 observations, 3-D": ({}, places["pressure"]),
    }
    with TemporaryDirectory() as folder:
        _write_inputs(Path(folder), globe, pressure, places)
        runs = {case: partial(_observe, Path(folder), operator) for case, (operator, _) in cases.items()}
        timed = interleaved({"baseline": partial(baselines.letkf, globe), **runs})
    for case, (_, at) in cases.items():
        error = largest_error(timed[case].value, _reference(globe, pressure, at, places), 1.0)
        yield Result(case, timed[case].seconds, "NumPy letkf40", timed["baseline"].seconds, error, 0.34)


WORKLOADS = {"observations": observations}
