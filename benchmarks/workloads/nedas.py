"""NEDAS's local analysis on `letkf40`, where NEDAS is installed (`pip install nedas`).

Its compiled ETKF is called for each column that the baseline's search finds, so its own search and its files
cost it nothing. NEDAS squares the factor that it is given, so it is given the root of the weight.
"""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from benchmarks.baselines import by_columns
from benchmarks.globe import Globe, analyze, dataset, simulate
from benchmarks.timing import Result, interleaved, largest_error
from coupledda.base.arrays import Array


def analyze_with_nedas(globe: Globe) -> Array:
    local_analysis = import_module("NEDAS.assim_tools.assimilators.ETKF.core").local_analysis_main
    step = import_module("NEDAS.assim_tools.localization.distance_based").step_func
    members, rows = globe.background.shape[:2]
    no_rotation = np.eye(members)

    def update(column: Array, index: Array, roots: Array) -> None:
        ones = np.ones(len(index))
        unlocalized = np.zeros(rows), 0 * ones, ones, step  # in the vertical, then in time
        observed = globe.hofx[:, index], globe.value[index], ones, roots
        impact = np.ones((len(index), rows))
        # The last argument picks its eigendecomposition, which is faster here than its SVD.
        local_analysis(column, *observed, *unlocalized, *unlocalized, impact, no_rotation, True)

    return by_columns(globe, update)


def nedas() -> Iterator[Result]:
    if find_spec("NEDAS") is None:
        print("nedas: skipped, since NEDAS is not installed.", file=sys.stderr)
        return
    globe = simulate(40)
    runs = {"ours": partial(analyze, globe, dataset(globe)), "nedas": partial(analyze_with_nedas, globe)}
    ours, theirs = interleaved(runs).values()
    error = largest_error(ours.value[0], theirs.value, globe.spread)
    yield Result("letkf40 float64", ours.seconds, f"NEDAS {version('nedas')}", theirs.seconds, error)


WORKLOADS = {"nedas": nedas}
