"""The ensemble filters on a simulated globe."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from benchmarks import baselines
from benchmarks.globe import SUPPORT, Globe, analyze, dataset, simulate
from benchmarks.timing import Result, interleaved, largest_error
from coupledda.base.arrays import Array


def _compare(
    name: str,
    globe: Globe,
    baseline: Callable[[Globe], Array],
    targets: Mapping[str, float | None],
    **settings: Any,
) -> Iterator[Result]:
    """Time the analysis in each of the precisions that `targets` names, against one float64 baseline."""
    runs = {dtype: partial(analyze, globe, dataset(globe, dtype), **settings) for dtype in targets}
    timed = interleaved({"baseline": partial(baseline, globe), **runs})
    reference = timed["baseline"]
    for dtype, target in targets.items():
        error = largest_error(np.concatenate(timed[dtype].value, axis=1), reference.value, globe.spread)
        yield Result(f"{name} {dtype}", timed[dtype].seconds, "NumPy", reference.seconds, error, target)


def letkf40() -> Iterator[Result]:
    return _compare("letkf40", simulate(40), baselines.letkf, {"float64": 5, "float32": 9})


def letkf80() -> Iterator[Result]:
    return _compare("letkf80", simulate(80), baselines.letkf, {"float64": 2.5, "float32": 5})


def sparse80() -> Iterator[Result]:
    return _compare("sparse80", simulate(80, observations=5_000), baselines.letkf, {"float64": 8})


def getkf_case() -> tuple[Globe, dict[str, Any]]:
    """The globe and the solver."""
    globe = simulate(40, shape=(20, 40), levels=64, variables=4, observed_levels=64)
    vertical = {"coordinate": "level", "support": 16, "retained_variance": 0.96}
    return globe, {"type": "getkf", "vertical": vertical}


def getkf() -> Iterator[Result]:
    globe, solver = getkf_case()
    baseline = partial(baselines.getkf, vectors=baselines.modulation(64, 16, 0.96))
    return _compare("getkf", globe, baseline, {"float64": 8}, solver=solver)


def letkf3d() -> Iterator[Result]:
    """One solve a grid point: 20 levels of 4 variables, observed at every level."""
    globe = simulate(40, shape=(20, 40), levels=20, variables=4, observed_levels=20)
    localization = [
        {"type": "gaspari_cohn", "support": SUPPORT},
        {"type": "vertical", "coordinate": "level", "support": 6},
    ]
    baseline = partial(baselines.letkf_by_levels, support=6)
    return _compare("letkf3d", globe, baseline, {"float64": None, "float32": None}, localization=localization)


def sizes() -> Iterator[Result]:
    """Ensemble sizes across the range, most of which fill no whole number of vectors, on coarser grids."""
    for members, latitudes in {2: 90, 13: 90, 37: 60, 101: 30, 250: 12, 400: 10}.items():
        globe = simulate(members, shape=(latitudes, 2 * latitudes))
        yield from _compare(f"{members} members", globe, baselines.letkf, {"float64": None, "float32": None})


def threads() -> Iterator[Result]:
    globe = simulate(40)
    background = dataset(globe)
    timed = interleaved({str(n): partial(analyze, globe, background, threads=n) for n in (1, 2)})
    error = largest_error(timed["2"].value[0], timed["1"].value[0], globe.spread)
    yield Result("letkf40, two threads", timed["2"].seconds, "one thread", timed["1"].seconds, error, 1.85)


def interpolation() -> Iterator[Result | str]:
    """Weights from a coarser grid, against the exact LETKF. At one degree the support spans seven points."""
    for members in (40, 80):
        globe = simulate(members, shape=(180, 360), levels=10)
        run = partial(analyze, globe, dataset(globe))
        solvers = {n: {"type": "letkf", "weight_spacing": n} for n in (1, 2, 3, 4)}
        timed = interleaved({str(n): partial(run, solver=solver) for n, solver in solvers.items()}, 3)
        exact = timed.pop("1")
        increment = np.sqrt(np.mean(np.square(exact.value[0] - globe.background)))
        for spacing, each in timed.items():
            case = f"{members} members, spacing {spacing}"
            error = largest_error(each.value[0], exact.value[0], globe.spread)
            yield Result(case, each.seconds, "weights in every column", exact.seconds, error)
            typical = np.sqrt(np.mean(np.square(each.value[0] - exact.value[0])))
            yield f"- {case}: the rms error is {typical / increment:.1%} of the members' rms increment."


WORKLOADS = {
    each.__name__: each
    for each in (letkf40, letkf80, sparse80, getkf, letkf3d, sizes, threads, interpolation)
}
