"""Copying a volume's observations into small matrices, localized and inflated.

Each function takes `count` entries of the selection from `first` on, which belong to volume v.
"""

from typing import NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.scaled import Scaled
from coupledda.solvers.simd import inner, keep_small, lanes, load, prefetch, splat, store

_AHEAD = 64  # entries: they arrive while the ones before them are multiplied


class Batch(NamedTuple):
    """Volume v takes entries first[v]:last[v] of a selection's `index` and `weight`."""

    first: Array
    last: Array
    mult: Array
    observation: Array
    weight: Array


@inner
def gather(S: Array, delta: Array, observed: Scaled, batch: Batch, v: int, first: int, count: int) -> None:
    """Fill the rows of S, and the first row of `delta` with δ."""
    keep_small()
    growth, end, Y = np.sqrt(batch.mult[v]), len(batch.observation) - 1, observed.perturbations
    for k in range(count):
        # Unsigned indices spare the test for counting from the end.
        entry, later = np.uint64(first + k), np.uint64(min(first + k + _AHEAD, end))
        i, ahead = np.uint32(batch.observation[entry]), np.uint32(batch.observation[later])
        root = np.sqrt(batch.weight[entry])
        prefetch(observed.innovation, (np.int64(ahead),))
        delta[0, k], scale = observed.innovation[i] * root, splat(S, root * growth)
        for j in range(0, observed.members, lanes(S)):
            prefetch(Y, (np.int64(ahead), j))
            store(S, k, j, load(Y, i, j) * scale)


@inner
def gather_modulated(Sz: Array, observed: Scaled, batch: Batch, v: int, first: int, count: int) -> None:
    """Fill the rows of Sz. They are written in whole registers, so they need one to spare."""
    keep_small()
    members = observed.members
    for k in range(count):
        i, scale = batch.observation[first + k], np.sqrt(batch.weight[first + k]) * np.sqrt(batch.mult[v])
        if observed.separable[i]:
            for vector in range(observed.directions // members):
                factor = splat(Sz, scale * observed.factors[i, vector])
                for j in range(0, members, lanes(Sz)):
                    store(Sz, k, vector * members + j, load(observed.perturbations, i, j) * factor)
        else:
            for j in range(0, observed.directions, lanes(Sz)):
                store(Sz, k, j, load(observed.modulated, i, j) * splat(Sz, scale))


@inner
def gather_factors(V: Array, observed: Scaled, batch: Batch, first: int, count: int) -> bool:
    """Fill the rows of V with the factors as they are, and tell whether all the entries are separable."""
    keep_small()
    for k in range(count):
        i = batch.observation[first + k]
        if not observed.separable[i]:
            return False
        for j in range(0, observed.directions // observed.members, lanes(V)):
            store(V, k, j, load(observed.factors, i, j))
    return True
