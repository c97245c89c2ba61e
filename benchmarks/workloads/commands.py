"""Whole commands, from files to files: each time includes starting Python, and the report."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import coupledda as cda
from benchmarks import baselines
from benchmarks.globe import SUPPORT, Globe, dataset, simulate
from benchmarks.timing import Result, interleaved, largest_error
from benchmarks.workloads.nedas import analyze_with_nedas

_LOCALIZATION = [{"type": "gaspari_cohn", "support": SUPPORT}]
_OPERATOR = {"type": "interpolate", "variable": "v0", "level": 0}
_QC = [{"type": "background", "threshold": 10}]
_WARM_LIMIT, _COLD_LIMIT = 3.0, 30.0


def _write_case(folder: Path, globe: Globe) -> None:
    background = dataset(globe)
    (folder / "members").mkdir()
    for member in range(len(globe.background)):
        background.isel(member=member).to_netcdf(folder / f"members/mem{member + 1:03d}.nc")
    table = pd.DataFrame({"lon": globe.obs_lon, "lat": globe.obs_lat, "value": globe.value})
    table.to_csv(folder / "observations.csv", index=False)
    config = {
        "components": {"globe": {"background": "members/mem*.nc", "localization": _LOCALIZATION}},
        "observations": {"seen": {"file": "observations.csv", "operator": _OPERATOR, "error": 1, "qc": _QC}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _command(folder: Path, **environment: str) -> None:
    words = [sys.executable, "-m", "coupledda", "analyze", str(folder / "config.yaml"), "--threads", "1"]
    # An installed package has its bytecode on disk.
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run(words, env=inherited | environment, capture_output=True, check=True)


def _copy(folder: Path) -> None:
    shutil.rmtree(folder / "copy", ignore_errors=True)
    shutil.copytree(folder / "members", folder / "copy")


def _error(folder: Path, globe: Globe) -> float:
    """The difference of the files from the same analysis in memory."""
    seen = cda.Observations(
        "seen", lon=globe.obs_lon, lat=globe.obs_lat, value=globe.value, error=1, operator=_OPERATOR, qc=_QC
    )
    expected = cda.analyze(dataset(globe), [seen], localization=_LOCALIZATION).analysis["v0"].to_numpy()
    written = [xr.load_dataset(path)["v0"] for path in sorted((folder / "out/globe/analysis").iterdir())]
    return largest_error(np.stack(written), expected, globe.spread)


def files() -> Iterator[Result]:
    """The rivals only analyse, in memory and with H(member) given, or only copy."""
    for name, latitudes in {"letkf40": 90, "letkf40 × 9": 270}.items():
        globe = simulate(40, shape=(latitudes, 2 * latitudes))
        with TemporaryDirectory() as temporary:
            folder = Path(temporary)
            _write_case(folder, globe)
            rivals: dict[str, Callable[[], Any]] = {
                "copying the files": partial(_copy, folder),
                "NumPy, in memory": partial(baselines.letkf, globe),
            }
            if find_spec("NEDAS"):
                rivals["NEDAS, in memory"] = partial(analyze_with_nedas, globe)
            timed = interleaved({"ours": partial(_command, folder), **rivals}, 5 if latitudes == 90 else 1)
            error = _error(folder, globe)
        for rival in rivals:
            yield Result(f"{name}, command", timed["ours"].seconds, rival, timed[rival].seconds, error)


def startup() -> Iterator[Result]:
    """A small analysis with the kernels cached, and with an empty cache."""
    globe = simulate(20, shape=(45, 90), levels=10, observations=2_000)
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _write_case(folder, globe)
        warm = interleaved({"warm": partial(_command, folder)})["warm"]
        cold = interleaved({"cold": lambda: _command(folder, NUMBA_CACHE_DIR=mkdtemp(dir=folder))}, 1)["cold"]
        error = _error(folder, globe)
    yield Result("small command, warm", warm.seconds, "the limit", _WARM_LIMIT, error, 1)
    yield Result("small command, compiling", cold.seconds, "the limit", _COLD_LIMIT, error, 1)


WORKLOADS = {"files": files, "startup": startup}
