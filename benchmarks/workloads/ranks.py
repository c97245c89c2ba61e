"""MPI on the simulated globe: speed, balance, and the cost of a cycle inside a model."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from benchmarks.globe import SUPPORT, Globe, dataset, simulate
from benchmarks.timing import Result, largest_error
from coupledda.base.arrays import Array
from coupledda.observations.ioda_writer import write_ioda
from coupledda.observations.stream import Stream

_COMPONENT = {"localization": [{"type": "gaspari_cohn", "support": SUPPORT}]}
_INTERPOLATED = {"operator": {"type": "interpolate", "variable": "v0", "level": 0}}
_CYCLES = 3


def _on_ranks(count: int, task: str, folder: Path) -> Any:
    """Each rank is bound to one core, so that one rank cannot hide its reading on a second."""
    launcher = [str(Path(sys.executable).parent / "mpiexec"), "-n", str(count), "-bind-to", "core"]
    words = [*launcher, sys.executable, "-m", "mpi4py", "-m", "benchmarks.on_ranks", task, str(folder)]
    return json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout)


def _write_case(folder: Path, globe: Globe, stream: dict[str, Any]) -> dict[str, Any]:
    state = dataset(globe)
    for member in range(len(globe.background)):
        state.isel(member=member).to_netcdf(folder / f"mem{member + 1:03d}.nc")
    hofx = None if stream else globe.hofx
    write_ioda(folder / "obs.nc", Stream.of("obs", globe.obs_lon, globe.obs_lat, globe.value, 1.0, hofx=hofx))
    config = {
        "components": {"globe": {"background": "mem*.nc", **_COMPONENT}},
        "observations": {"obs": {"file": "obs.nc", **stream}},
        "threads": 1,
        "report": False,
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return config


def _members(folder: Path, pattern: str) -> Array:
    return np.stack([xr.load_dataset(path)["v0"].to_numpy() for path in sorted(folder.glob(pattern))])


def ranks() -> Iterator[Result]:
    """In memory, as the other workloads; and from files to files, with all the output but the report."""
    for members in (40, 80):
        with tempfile.TemporaryDirectory() as name:
            folder, globe = Path(name), simulate(members)
            _write_case(folder, globe, {})
            if members == 40:
                found = _on_ranks(2, "in_memory", folder)
                yield Result(
                    "letkf40, two ranks", found["two"], "one rank", found["one"], found["error"], 1.85
                )
            seconds = _on_ranks(2, "speed", folder)
            one, two = (_members(folder, f"{each}/globe/analysis/*.nc") for each in ("one", "two"))
        error = largest_error(two, one, globe.spread)
        yield Result(
            f"letkf{members} files, two ranks", seconds["two"], "one rank", seconds["one"], error, 1.6
        )


def swaths_over_sea() -> Globe:
    """Land covers most of the north, and five swaths cross the south and the tropics."""
    globe, random = simulate(40, observations=200_000), np.random.default_rng(1)
    lon, lat = np.meshgrid(np.radians(globe.lon), np.radians(globe.lat))
    land = np.sin(2 * lon) * np.cos(lat) + 1.5 * np.sin(lat) > 0.5
    obs_lat = random.triangular(-80, -45, 40, len(globe.value))
    track = 72 * random.integers(5, size=len(obs_lat)) + 0.4 * obs_lat
    obs_lon = (track + random.uniform(-6, 6, len(obs_lat)) / np.cos(np.radians(obs_lat))) % 360
    return replace(
        globe, background=np.where(land, np.nan, globe.background), obs_lon=obs_lon, obs_lat=obs_lat
    )


def balance() -> Iterator[Result]:
    """A ratio of 0.91 is an imbalance of 10%."""
    with tempfile.TemporaryDirectory() as name:
        folder, globe = Path(name), swaths_over_sea()
        _write_case(folder, globe, _INTERPOLATED)
        analyses = []
        for count in (2, 4):
            seconds = _on_ranks(count, "balance", folder)
            analyses.append(np.nan_to_num(_members(folder, "out/globe/analysis/*.nc")))
            mean, error = statistics.mean(seconds), largest_error(analyses[-1], analyses[0], 1.0)
            against = f"mean; imbalance {max(seconds) / mean - 1:.1%}"
            yield Result(f"swaths, busiest of {count} ranks", max(seconds), against, mean, error, 0.91)


def online() -> Iterator[Result]:
    """Four members on a rank each. Through files, the model is `cp`: it costs no start-up."""
    with tempfile.TemporaryDirectory() as name:
        folder, globe = Path(name), simulate(4, (180, 360), observations=20_000)
        config = _write_case(folder, globe, _INTERPOLATED)
        times = {"start": "2020-01-01T00:00Z", "interval": "6h", "count": _CYCLES}
        for number in range(1, _CYCLES + 1):
            (folder / f"obs{6 * number:02d}.nc").symlink_to("obs.nc")
        config["observations"]["obs"]["file"] = "obs{time:%H}.nc"
        restarts = {"globe": {"input": "in.nc", "output": "out.nc"}}
        model = {"type": "command", "run": ["cp", "in.nc", "out.nc"], "restarts": restarts}
        files = config | {"cycle": times | {"model": model}, "output": "files"}
        inside = {"cycle": times, "components": {"globe": _COMPONENT}, "observations": config["observations"]}
        (folder / "files.yaml").write_text(yaml.safe_dump(files))
        (folder / "online.yaml").write_text(yaml.safe_dump(inside | {"threads": 1}))
        seconds = _on_ranks(4, "overhead", folder)
        through_files = _members(folder, "files/cycles/*/components/globe/analysis/**/*.nc")
        error = largest_error(_members(folder, "online*.nc"), through_files, globe.spread)
    each = {key: value / _CYCLES for key, value in seconds.items()}
    yield Result("a cycle online, 4 ranks", each["online"], "the same through files", each["files"], error)


WORKLOADS = {each.__name__: each for each in (ranks, balance, online)}
