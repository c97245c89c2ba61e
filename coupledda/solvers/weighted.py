"""A solver from its weights alone: what makes a new ensemble filter a few lines long."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers import transform
from coupledda.solvers.base import Rows, Volumes
from coupledda.solvers.safe import one_blas_thread
from coupledda.solvers.simd import matrices
from coupledda.solvers.transform import DENSE, UNCHANGED, Weights

# Weights T (volume, member, member) and degrees of freedom for signal (volume,). With x the uninflated
# perturbations, analysis member m is the prior mean plus Σᵢ T[m, i] xᵢ.
Weigh: TypeAlias = Callable[[Volumes], tuple[Array, Array]]

_WEIGHTS_AT_ONCE = 2**18
_DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True)
class WeightedUpdate:
    """An `Update` that applies the weights from `weigh`, in float64, where a volume has observations."""

    weigh: Weigh

    def __call__(self, volumes: Volumes, fields: Sequence[Rows]) -> Array:
        signal = np.zeros(len(volumes.columns))
        for span in _spans(len(signal), len(fields[0].background)):
            part = volumes.part(span.start, span.stop)
            with one_blas_thread():
                T, freedom = self.weigh(part)
            seen = part.counts > 0
            signal[span] = np.where(seen, freedom, 0)
            _apply(T, seen, part.columns, fields)
        return signal


def mix_members(T: Array, columns: Array, fields: Sequence[Rows]) -> None:
    """Apply the same weights (member, member) in all these columns."""
    for span in _spans(len(columns), len(T)):
        _apply(T, np.ones(len(columns[span]), bool), columns[span], fields)


def lost_variance(T: Array, mult: Array) -> Array:
    """The number of the ensemble's directions whose variance the weights remove.

    For a Kalman filter this is the degrees of freedom for signal, tr(HK).
    """
    root = T - T.mean(1, keepdims=True)
    root = (root - root.mean(2, keepdims=True)).reshape(len(T), -1)
    return np.asarray(np.maximum(T.shape[1] - 1 - np.square(root).sum(1) / mult, 0))


def _spans(volumes: int, members: int) -> Iterator[slice]:
    step = max(1, _WEIGHTS_AT_ONCE // members**2)
    return (slice(start, start + step) for start in range(0, volumes, step))


def _apply(T: Array, changed: Array, columns: Array, fields: Sequence[Rows]) -> None:
    members, count = T.shape[-1], len(columns)
    coefficients = matrices(count, members, members, _DOUBLE)
    coefficients[:, :members, :members] = np.swapaxes(T, -1, -2) - np.eye(members)
    no_basis = matrices(0, members, 1, _DOUBLE)
    weights = Weights(np.where(changed, DENSE, UNCHANGED), np.ones(count), no_basis, coefficients)
    tiles = transform.tiles(members, members, _DOUBLE)
    for rows in fields:
        transform.apply_weights(weights, np.array(columns, np.int64), transform.field(rows, 0), tiles)
