"""Where the time of an analysis goes, and how near its kernels come to the core's peak.

Times are the processor's, from the quickest of five runs. Operations are those that the method needs: one
triangle of a symmetric product, and no padding.
"""

import pkgutil
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
from numba.core import cgutils, types

from benchmarks.globe import analyze, dataset, simulate
from benchmarks.timing import REPEATS
from benchmarks.workloads import ensemble, snow
from coupledda.base.compiled import instruction
from coupledda.solvers import tuned
from coupledda.solvers.gathering import Batch
from coupledda.solvers.polynomials import DONE, Plan, rung_of
from coupledda.solvers.scaled import Scaled, modulated_rows
from coupledda.solvers.series import series_terms, spectrum_root
from coupledda.solvers.simd import REGISTER_BYTES, Vector, matrices, write

_STAGES = {
    "solvers.tuned.compute_weights": "weights",
    "solvers.transform.apply_weights": "apply",
    "solvers.oi._update": "apply",
    "localization.search.Search.near": "search",
    "localization.selection.Selector.select": "tapers",
    "localization.selection.Selector.__init__": "observations",
    "coupling.in_memory.observe": "observations",
    "solvers.tuned.scale": "observations",
    "state.memory.MemorySink.write": "output",
}
_SUMS, _ROUNDS = 12, 2_000_000  # enough independent sums to hide the latency, in sixteen registers
_SAMPLED = 7  # operations are counted in one volume in this many


@instruction
def _spin(_: Any, values: Any) -> Any:
    """Multiply and add in registers, with nothing else to do."""
    vector = Vector(values.dtype)

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        data = context.make_array(values)(context, builder, given[0]).data
        places = [builder.gep(data, [cgutils.intp_t(i * vector.lanes)]) for i in range(_SUMS)]
        sums = [cgutils.alloca_once_value(builder, vector.load(builder, place)) for place in places]
        factor = builder.load(sums[0])
        with cgutils.for_range(builder, cgutils.intp_t(_ROUNDS)):
            for each in sums:
                builder.store(vector.multiply_add(builder, factor, factor, builder.load(each)), each)
        for each, place in zip(sums, places, strict=True):
            write(builder, builder.load(each), place)

    return types.void(values), emit


_run_spin = numba.njit(lambda values: _spin(values))
_spectrum_root = numba.njit(lambda a, n, norm, spare: spectrum_root(a, n, norm, spare))


def peak(dtype: str) -> float:
    """Floating-point operations a second."""
    count, seconds = _SUMS * REGISTER_BYTES // np.dtype(dtype).itemsize, []
    for _ in range(10 * REPEATS):
        start = time.thread_time()
        _run_spin(np.ones(count, dtype))
        seconds.append(time.thread_time() - start)
    return 2 * count * _ROUNDS / min(seconds)


def _stage_times(run: Callable[[], Any]) -> dict[str, float]:
    """The seconds of each stage, without the stages that it calls, and of the `rest`."""
    seconds = dict.fromkeys(_STAGES.values(), 0.0)
    running: dict[int, list[str]] = {}

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            stack, start = running.setdefault(threading.get_ident(), []), time.thread_time()
            stack.append(stage)
            result, spent = function(*arguments), time.thread_time() - start
            seconds[stack.pop()] += spent
            if stack:
                seconds[stack[-1]] -= spent
            return result

        return call

    with ExitStack() as patches:
        for name, stage in _STAGES.items():
            target = f"coupledda.{name}"
            patches.enter_context(patch(target, timed(stage, pkgutil.resolve_name(target))))
        start = time.process_time()
        run()
        return seconds | {"rest": time.process_time() - start - sum(seconds.values())}


def _multiply_adds(observed: Scaled, batch: Batch, v: int, plan: Plan) -> float:
    """Those of one volume's weights, on the two paths that these workloads take."""
    entries, members, directions = slice(batch.first[v], batch.last[v]), observed.members, observed.directions
    near = batch.observation[entries]
    S = modulated_rows(observed, near) if observed.is_modulated else observed.perturbations[near, :members]
    S = S * np.sqrt(batch.weight[entries])[:, None]
    n, norm = min(S.shape), float(np.linalg.norm(S @ S.T))
    triangle = n * (n + 1) / 2
    if observed.is_modulated:
        A = matrices(4, n, n, S.dtype)
        A[0, :n, :n] = np.eye(n) + S @ S.T
        terms = series_terms(_spectrum_root(A[0], n, norm, A[1:]), plan.tolerance, n, members)
        assert terms and n < directions and observed.separable[near].all()
        gram = triangle * (members + directions // members)
        return float(gram + n**3 / 2 + 6 * n * n + (terms * n + directions) * n * members)
    assert n == members
    rung, products = rung_of(norm), -3
    while rung != DONE:
        rung, products = plan.next_rung[rung], products + 3 + plan.products[rung]
    return float(len(near) * (triangle + n) + products * triangle * n + 5 * n * n)


def _operations(run: Callable[[], Any], rows: int) -> Counter[str]:
    counted: Counter[str] = Counter()
    compute = vars(tuned)["compute_weights"]

    def counting(observed: Scaled, batch: Batch, plan: Plan, *others: Any) -> None:
        volumes = len(batch.first)
        sample = [_multiply_adds(observed, batch, v, plan) for v in range(0, volumes, _SAMPLED)]
        counted["weights"] += round(2 * volumes * np.mean(sample))
        counted["apply"] += 2 * volumes * rows * observed.directions * observed.members
        compute(observed, batch, plan, *others)

    with patch.object(tuned, "compute_weights", counting):
        run()
    return counted


def _cases() -> Iterator[tuple[str, str, Callable[[], Any], int]]:
    """Name, precision, the analysis, and the rows of a column."""
    for members in (40, 80):
        globe = simulate(members)
        for dtype in ("float64", "float32"):
            run = partial(analyze, globe, dataset(globe, dtype))
            yield f"letkf{members}", dtype, run, globe.background.shape[1]
    globe, solver = ensemble.getkf_case()
    yield (
        "getkf",
        "float64",
        partial(analyze, globe, dataset(globe), solver=solver),
        globe.background.shape[1],
    )
    yield "snow", "float64", partial(snow.analyze, snow.simulate()), 1


def profile() -> Iterator[str]:
    peaks = {dtype: peak(dtype) for dtype in ("float64", "float32")}
    yield f"The core's peak: {', '.join(f'{rate / 1e9:.0f} GFLOP/s in {k}' for k, rate in peaks.items())}.\n"
    stages, kernels = [*dict.fromkeys(_STAGES.values()), "rest"], ("weights", "apply")
    headings = ["case", "seconds", *stages, *(f"{kernel}, of peak" for kernel in kernels)]
    yield f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|"
    for name, dtype, run, rows in _cases():
        operations = _operations(run, rows)
        seconds = min((_stage_times(run) for _ in range(REPEATS)), key=lambda each: sum(each.values()))
        total = sum(seconds.values())
        shares = [f"{seconds[stage] / total:.0%}" if seconds[stage] else "" for stage in stages]
        rates = [f"{operations[k] / seconds[k] / peaks[dtype]:.0%}" if operations else "" for k in kernels]
        yield f"| {' | '.join([f'{name} {dtype}', f'{total:.3f}', *shares, *rates])} |"


WORKLOADS = {"profile": profile}
