"""The tuned update of the LETKF and the GETKF: compute weights, apply them, and hand on hard volumes.

A volume that float32 cannot solve within its error bound is solved in float64, and one that float64 cannot,
by singular value decomposition. The choice depends on that volume's observations alone.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers import transform
from coupledda.solvers.base import Observed, Rows, Volumes
from coupledda.solvers.gathering import Batch
from coupledda.solvers.polynomials import plan
from coupledda.solvers.safe import safe_weights
from coupledda.solvers.scaled import Scaled, scale
from coupledda.solvers.simd import matrices
from coupledda.solvers.transform import Weights
from coupledda.solvers.weights import DECLINED, compute_weights, workspace


class TunedUpdate:
    """An `Update`: the GETKF if the observations have modulated perturbations, else the LETKF."""

    def __init__(self, observed: Observed, precision: np.dtype[Any]) -> None:
        double: np.dtype[Any] = np.dtype(np.float64)
        precisions = dict.fromkeys([np.dtype(precision), double])
        self._paths: list[tuple[Any, np.dtype[Any]]] = [(compute_weights, each) for each in precisions]
        self._paths.append((safe_weights, double))
        self._vectors = 0 if observed.modulated is None else len(observed.modulated)
        self._scaled = cache(lambda precision: scale(observed, precision))
        self._lock = threading.Lock()
        self._local = threading.local()

    def __call__(self, volumes: Volumes, fields: Sequence[Rows]) -> Array:
        signal = np.zeros(len(volumes.columns))
        left = np.arange(len(signal))
        for compute, precision in self._paths:
            if len(left):
                signal[left] = self._attempt(compute, precision, volumes, left, fields)
                left = left[signal[left] == DECLINED]
        return signal

    def _attempt(
        self,
        compute: Callable[..., None],
        precision: np.dtype[Any],
        volumes: Volumes,
        which: Array,
        fields: Sequence[Rows],
    ) -> Array:
        with self._lock:
            observed = self._scaled(precision)
        selection = volumes.selection
        offsets = np.asarray(selection.offsets, np.int64)
        first, last = offsets[which], offsets[which + 1]
        columns, mult = np.asarray(volumes.columns, np.int64)[which], np.asarray(volumes.mult, float)[which]
        entries = (
            np.ascontiguousarray(selection.index, np.int32),
            np.ascontiguousarray(selection.weight, float),
        )
        size = int(min((last - first).max(), observed.directions))
        work, weights, tiles = self._scratch(size, observed, precision)
        prepared = [transform.field(rows, self._vectors) for rows in fields]
        signal = np.empty(len(which))
        for start in range(0, len(which), len(weights.rank)):
            part = slice(start, start + len(weights.rank))
            batch = Batch(first[part], last[part], mult[part], *entries)
            compute(observed, batch, plan(precision), work, weights, signal[part])
            for field in prepared:
                transform.apply_weights(weights, columns[part], field, tiles)
        return signal

    def _scratch(self, size: int, observed: Scaled, precision: np.dtype[Any]) -> Any:
        """This thread's matrices for spaces up to `size`, kept because fresh memory is slow to touch."""
        kept = vars(self._local)
        if kept.get(precision.name, (-1,))[0] < size:
            members, directions = observed.members, observed.directions
            size = min(size + size // 4 + 1, directions)
            count = transform.volumes_at_once(members, directions, precision)
            weights = Weights(
                np.empty(count, np.int64),
                np.empty(count),
                matrices(0 if self._vectors else count, directions, size, precision),
                matrices(count, directions, members, precision),
            )
            tiles = transform.tiles(members, directions, precision)
            kept[precision.name] = size, workspace(size, observed, precision), weights, tiles
        return kept[precision.name][1:]
