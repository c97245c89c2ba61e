"""Analysing columns with weights that are interpolated from a few others (Yang et al. 2009)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers import transform
from coupledda.solvers.base import Rows, Update, Volumes
from coupledda.solvers.simd import keep_small, lanes, load, matrices, splat, store
from coupledda.solvers.transform import DENSE, UNCHANGED, Weights


def update_between(
    letkf: Update,
    nodes: Volumes,
    corners: Array,
    shares: Array,
    columns: Array,
    fields: Sequence[Rows],
    precision: np.dtype[Any],
) -> Array:
    """Fill the analysis in `columns`, and return the degrees of freedom for signal of the `nodes`.

    Column c takes the sum over k of shares[c, k] times the weights of node corners[c, k]. The nodes are
    numbered from 0. A column none of whose nodes has observations keeps its background.
    """
    members, count = len(fields[0].background), len(nodes.columns)
    # The analysis of the identity matrix is the transform, on whichever path a node is solved.
    known, identity = matrices(count, members, members, precision), np.eye(members, dtype=precision)
    transforms = known[:, :members, :members].transpose(2, 1, 0)
    signal = letkf(nodes, [Rows(np.broadcast_to(identity[..., None], transforms.shape), transforms)])
    known[:, np.arange(members), np.arange(members)] -= 1
    rank = np.where((nodes.counts > 0)[corners].any(1), DENSE, UNCHANGED)
    step = min(transform.volumes_at_once(members, members, precision), len(columns))
    blended, no_basis = matrices(step, members, members, precision), matrices(0, members, 1, precision)
    tiles, prepared = transform.tiles(members, members, precision), [transform.field(f, 0) for f in fields]
    for start in range(0, len(columns), step):
        part = slice(start, start + step)
        _blend(blended, known, corners[part], shares[part], members)
        weights = Weights(rank[part], np.ones(step), no_basis, blended)
        for field in prepared:
            transform.apply_weights(weights, columns[part], field, tiles)
    return signal


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _blend(blended: Array, known: Array, corners: Array, shares: Array, members: int) -> None:
    keep_small()
    for v in range(len(corners)):
        W, at, share = blended[v], corners[v], shares[v]
        A, B, C, D = known[at[0]], known[at[1]], known[at[2]], known[at[3]]
        a, b, c, d = splat(W, share[0]), splat(W, share[1]), splat(W, share[2]), splat(W, share[3])
        for i in range(members):
            for j in range(0, members, lanes(W)):
                store(W, i, j, a * load(A, i, j) + b * load(B, i, j) + c * load(C, i, j) + d * load(D, i, j))
