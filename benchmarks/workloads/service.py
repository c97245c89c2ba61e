"""A cycle on a warm server, from `submit` until `wait` returns, beside `coupledda analyze` in a new process.

The case is the four-components demo's, simulated, with and without its report. Each step has one thread.
"""

import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from benchmarks.timing import Result, interleaved, largest_error
from coupledda.service import Client

_COMMAND = (sys.executable, "-m", "coupledda")
_COMPONENTS = {"atmosphere": "t", "ocean": "temp", "land": "snow_depth", "aerosol": "dust1"}


@contextmanager
def _served(root: Path) -> Iterator[Client]:
    """One worker, so that the server has no more cores than the command."""
    token = secrets.token_urlsafe()
    with subprocess.Popen(
        [*_COMMAND, "serve", "--root", root, "--port", "0", "--workers", "1"],
        env=os.environ | {"COUPLEDDA_TOKEN": token},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as server:
        try:
            if not (server.stdout and server.stdout.readline()):
                raise RuntimeError("`coupledda serve` did not start.")
            yield Client(root=root, token=token)
        finally:
            server.terminate()


def _warm(client: Client, config: Path, report: bool) -> None:
    cycle = client.submit(config, {"output": "warm", "threads": 1, "report": report})
    for name in _COMPONENTS:
        client.ready(cycle, name)
    if (status := client.wait(cycle))["state"] != "done":
        raise RuntimeError(status["error"])


def _cold(config: Path, report: bool) -> None:
    options = ["--set", "output=cold", "--threads", "1", "--set", f"report={report}"]
    subprocess.run([*_COMMAND, "analyze", config, *options], check=True, capture_output=True)


def _error(folder: Path, name: str) -> float:
    warm, cold = (
        xr.load_dataset(folder / run / name / "analysis" / f"{name}.nc")[_COMPONENTS[name]].fillna(0)
        for run in ("warm", "cold")
    )
    return largest_error(warm.to_numpy(), cold.to_numpy(), float(cold.std("member").mean()))


def service() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root, "demo")
        subprocess.run(
            [*_COMMAND, "demo", "four-components", "--output", folder], check=True, capture_output=True
        )
        config = folder / "config.yaml"
        with _served(Path(root)) as client:
            for case, report in (("warm cycle", False), ("warm cycle with report", True)):
                timed = interleaved(
                    {"warm": partial(_warm, client, config, report), "cold": partial(_cold, config, report)}
                )
                error = max(_error(folder, name) for name in _COMPONENTS)
                yield Result(
                    case, timed["warm"].seconds, "cold `coupledda analyze`", timed["cold"].seconds, error
                )


WORKLOADS = {"service": service} if find_spec("fastapi") and find_spec("uvicorn") else {}
