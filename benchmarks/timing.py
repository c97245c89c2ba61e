"""The method that all workloads share: warm, interleaved runs in one process, and the median of five."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupledda.base.arrays import Array

REPEATS = 5


@dataclass(frozen=True)
class Timed:
    seconds: float
    value: Any
    """What the function returned."""


@dataclass(frozen=True)
class Result:
    """One line of the table."""

    case: str
    seconds: float
    baseline: str
    baseline_seconds: float
    error: float
    """The largest difference from the baseline's analysis, in units of the prior spread."""
    target: float | None = None
    """The ratio of the two times that we aim for."""


def interleaved(runs: Mapping[str, Callable[[], Any]], repeats: int = REPEATS) -> dict[str, Timed]:
    """Run each function once to warm it, then all in turn, so that a drifting machine slows them alike."""
    values = {name: run() for name, run in runs.items()}
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: Timed(statistics.median(seconds[name]), values[name]) for name in runs}


def largest_error(analysis: Array, reference: Array, spread: Array | float) -> float:
    return float(np.max(np.abs(analysis - reference) / spread))
