"""The part of the `ranks` workloads that runs under mpiexec: python -m benchmarks.on_ranks TASK FOLDER."""

import json
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from mpi4py import MPI

import coupledda as cda
from benchmarks.timing import REPEATS
from coupledda import online
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.run import analyze_files
from coupledda.cycling import cycle
from coupledda.parallel.launch import launched

WORLD = MPI.COMM_WORLD


def _together(nap: float = 1e-3) -> None:
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(nap)


def _medians(runs: dict[str, Callable[[], Any]], folder: Path) -> dict[str, float]:
    """As `timing.interleaved`. A run writes to the folder of its name, which is cleared off the clock."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(1 + REPEATS):
        for name, run in runs.items():
            if WORLD.rank == 0:
                shutil.rmtree(folder / name, ignore_errors=True)
            _together(0.02)
            _together()
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(each[1:]) for name, each in seconds.items()}


def speed(folder: Path) -> dict[str, float]:
    def alone() -> None:
        if WORLD.rank == 0:
            analyze_files(load_config(folder / "config.yaml", {"output": "one"}), Monitor())

    return _medians(
        {"one": alone, "two": partial(cda.run, folder / "config.yaml", {"output": "two"})}, folder
    )


class _ProcessorTime(Monitor):
    """Adds up the processor time of solving and writing, with that of serving other ranks' blocks."""

    total = 0.0

    def began(self, title: str) -> None:
        self._counts, self._began = title.startswith(("solve", "write")), time.process_time()

    def ended(self, seconds: float) -> None:
        self.total += self._counts * (time.process_time() - self._began)


def balance(folder: Path) -> list[float]:
    clocks = [_ProcessorTime() for _ in range(1 + REPEATS)]
    for clock in clocks:
        with launched() as world:
            analyze_files(load_config(folder / "config.yaml").on(world), clock)
    return WORLD.allgather(statistics.median(clock.total for clock in clocks[1:]))


def overhead(folder: Path) -> dict[str, float]:
    """The model is persistence, so all the time is the assimilation's."""
    first = xr.load_dataset(folder / f"mem{WORLD.rank + 1:03d}.nc")
    state = first.copy(deep=True)

    def inside() -> None:
        state["v0"].data[...] = first["v0"].data
        with online.join(folder / "online.yaml", "globe", members=WORLD.size) as run:
            while run.next_time:
                run.assimilate(run.next_time, state)

    found = _medians({"files": partial(cycle, folder / "files.yaml"), "online": inside}, folder)
    state.to_netcdf(folder / f"online{WORLD.rank + 1:03d}.nc")
    return found


if __name__ == "__main__":
    result = {each.__name__: each for each in (speed, balance, overhead)}[sys.argv[1]](Path(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(result))
