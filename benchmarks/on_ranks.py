"""The part of the `ranks` workloads that runs under mpiexec: python -m benchmarks.on_ranks TASK FOLDER."""

import json
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from mpi4py import MPI

import coupledda as cda
from benchmarks.globe import dataset, simulate
from benchmarks.timing import REPEATS, largest_error
from coupledda import cycle, online
from coupledda.base.arrays import Array
from coupledda.coupling.blocks import solve_blocks
from coupledda.coupling.component import open_component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import group_variables
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import observe
from coupledda.coupling.run import analyze_files
from coupledda.observations.stream import Stream
from coupledda.parallel.launch import launched
from coupledda.parallel.share import Share
from coupledda.state.ensemble import Sink

WORLD = MPI.COMM_WORLD
# A rank's share of one run scatters by 5%, which is too much for five runs to show an imbalance under 10%.
_BALANCE_REPEATS = 21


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


class _OwnColumns(Sink):
    """Keeps the blocks of one field as they come: no rank of a run holds the whole analysis."""

    def __init__(self) -> None:
        self.blocks: list[Array] = []

    def write(self, name: str, columns: slice, values: Array) -> None:
        self.blocks.append(values)


def in_memory(folder: Path) -> dict[str, float]:
    """`letkf40` from a Dataset and H(member), until each rank has the analysis of its own columns."""
    globe = simulate(40)
    background, analyses = dataset(globe), {}
    config = load_config(folder / "config.yaml")
    whole = Stream.of("obs", globe.obs_lon, globe.obs_lat, globe.value, 1.0, hofx=globe.hofx)
    holder = np.arange(len(whole)) * WORLD.size // len(whole)
    own = replace(whole, hofx=np.ascontiguousarray(globe.hofx[:, holder == WORLD.rank]))

    def analyse(name: str, config: Config, stream: Stream) -> None:
        component = open_component(config, "globe", background)
        space = {"obs": observe(config, stream, {"globe": component}).stream}
        groups, sink = group_variables(config, component, space), _OwnColumns()
        solve_blocks(component, groups, sink, lambda _: None, config, Monitor())
        analyses[name] = sink.blocks

    def alone() -> None:
        if WORLD.rank == 0:
            analyse("one", config, whole)

    def together() -> None:
        with launched() as world:
            analyse("two", config.on(world), replace(own, share=Share(world, holder)))

    seconds = _medians({"one": alone, "two": together}, folder)
    parts = WORLD.gather(analyses["two"])
    if WORLD.rank == 0:
        one, two = (np.concatenate(each, -1) for each in (analyses["one"], list(chain(*parts))))
        seconds["error"] = largest_error(two, one, globe.spread)
    return seconds


class _ProcessorTime(Monitor):
    """Adds up the processor time of solving and writing, with that of serving other ranks' blocks."""

    total = 0.0

    def began(self, title: str) -> None:
        self._counts, self._began = title.startswith(("solve", "write")), time.process_time()

    def ended(self, seconds: float) -> None:
        self.total += self._counts * (time.process_time() - self._began)


def balance(folder: Path) -> list[float]:
    clocks = [_ProcessorTime() for _ in range(1 + _BALANCE_REPEATS)]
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
    tasks = {each.__name__: each for each in (speed, in_memory, balance, overhead)}
    result = tasks[sys.argv[1]](Path(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(result))
