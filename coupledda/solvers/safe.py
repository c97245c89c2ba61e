"""The weights of volumes that are too ill-conditioned for the tuned kernel, from the plain formulas."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers import plain
from coupledda.solvers.gathering import Batch
from coupledda.solvers.polynomials import Plan
from coupledda.solvers.scaled import Scaled, modulated_rows
from coupledda.solvers.transform import DENSE, Weights
from coupledda.solvers.weights import Workspace


def safe_weights(
    observed: Scaled, batch: Batch, _: Plan, __: Workspace, weights: Weights, signal: Array
) -> None:
    """Stand in for `compute_weights`, in volumes that have observations."""
    members, directions = observed.members, observed.directions
    with one_blas_thread():
        for v, entries in enumerate(map(slice, batch.first, batch.last)):
            near, root = batch.observation[entries], np.sqrt(batch.weight[entries])
            growth = np.sqrt(batch.mult[v])
            S = observed.perturbations[near, :members] * (growth * root[:, None])
            delta = observed.innovation[near] * root
            if observed.is_modulated:
                Sz = modulated_rows(observed, near) * (growth * root[:, None])
                W, signal[v] = plain.getkf_weights(S, Sz, delta)
            else:
                W, signal[v] = plain.letkf_weights(S, delta)
                W -= np.eye(members)
            weights.rank[v], weights.growth[v] = DENSE, growth
            weights.coefficients[v, :directions, :members] = growth * W.T


class _BlasLimit:
    """Holds BLAS to one thread while any of ours uses it: its bits may depend on how many it has."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.close()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    # SciPy brings a BLAS of its own, which must be loaded to be found.
    import_module("scipy.linalg")
    return ThreadpoolController()


one_blas_thread = _BlasLimit()
