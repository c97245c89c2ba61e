"""The weights of the LETKF and the GETKF for a batch of volumes. The symbols are those of `plain`.

A volume is solved in the smaller of its two spaces. With G = S Sᵀ (observations) or SᵀS (members), A = I + G
and F = (A + A^(1/2))⁻¹, the two are tied by (I + SᵀS)^(-1/2) = I − Sᵀ F(S Sᵀ) S.
"""

from typing import Any, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.polynomials import Plan, rung_of
from coupledda.solvers.products import (
    LOWER,
    PLAIN,
    SYMMETRIC,
    TRANSPOSED,
    add_to_diagonal,
    multiply,
    product,
    sum_of_squares,
)
from coupledda.solvers.roots import SPARES, inverse_root, reduced_gain, solve
from coupledda.solvers.simd import CACHE_LINE, inner, lanes, load, matrices, prefetch, splat, store
from coupledda.solvers.transform import DENSE, UNCHANGED, Weights

DECLINED = -1.0
"""In place of the degrees of freedom for signal: the volume is too ill-conditioned for this precision."""

# Observations are summed this many at a time: they stay in the first-level cache, and rounding grows slowly.
_CHUNK = 64
# The largest amplification of rounding (see `_factorize`) that keeps an analysis within 1e-3 of the prior
# spread in float32, and within 1e-9 in float64.
_LIMIT_32, _LIMIT_64 = 3e3, 1.5e6


class Scaled(NamedTuple):
    """The observations in the working precision, divided by σ √(N − 1)."""

    perturbations: Array  # (observation, member), padded
    modulated: Array  # (observation, vector × member), padded; for the LETKF, the perturbations again
    innovation: Array  # float64 (observation,)
    members: int
    directions: int  # vectors × members


class Batch(NamedTuple):
    """Volume v takes entries first[v]:last[v] of a selection's `index` and `weight`."""

    first: Array
    last: Array
    mult: Array
    observation: Array
    weight: Array


class Workspace(NamedTuple):
    """One thread's scratch matrices. n is the size of the space that a volume is solved in."""

    a: Array  # (n, n)
    z: Array  # (n, n): A^(-1/2)
    spare: Array  # (SPARES, n, n)
    b: Array  # (1, n): δ or Szᵀδ
    x: Array  # (1, n): A⁻¹ b
    s: Array  # (observation, member)
    sz: Array  # (observation, direction)
    szt: Array  # (direction, observation)
    right: Array  # (n, member): what F multiplies


def workspace(n: int, observed: Scaled, precision: np.dtype[Any]) -> Workspace:
    def matrix(rows: int, columns: int) -> Array:
        return np.asarray(matrices(1, rows, columns, precision)[0])

    members, directions, rows = observed.members, observed.directions, max(n, _CHUNK)
    return Workspace(
        a=matrix(n, n),
        z=matrix(n, n),
        spare=matrices(SPARES, n, n, precision),
        b=matrix(1, n),
        x=matrix(1, n),
        s=matrix(rows, members),
        sz=matrix(rows, directions),
        szt=matrix(directions, n),
        right=matrix(n, members),
    )


@kernel(_nrt=False)
def letkf_weights(
    observed: Scaled, batch: Batch, plan: Plan, work: Workspace, weights: Weights, signal: Array
) -> None:
    """Fill `weights` and the degrees of freedom for `signal`."""
    members = observed.members
    for v in range(len(batch.first)):
        count, growth = batch.last[v] - batch.first[v], np.sqrt(batch.mult[v])
        weights.rank[v], weights.growth[v], signal[v] = UNCHANGED, growth, 0.0
        if count == 0:
            continue
        W = weights.coefficients[v]
        if count < members:
            signal[v] = _in_observation_space(W, weights.basis[v], observed, batch, v, plan, work)
            rank = count
        else:
            _sum_observations(observed, batch, v, work, False)
            _, signal[v] = _factorize(members, count, members, plan, work)
            # W[i, j] = √ρ (Z − I + x 1ᵀ)[i, j]
            add_to_diagonal(work.z, members, -1.0)
            _add_shift(W, growth, work.z, work.x, growth, members, members)
            rank = DENSE
        if signal[v] != DECLINED:
            weights.rank[v] = rank


@kernel(_nrt=False)
def getkf_weights(
    observed: Scaled, batch: Batch, plan: Plan, work: Workspace, weights: Weights, signal: Array
) -> None:
    """Fill `weights`, which are those of the modulated members, and the degrees of freedom for `signal`."""
    members, directions = observed.members, observed.directions
    for v in range(len(batch.first)):
        count, growth = batch.last[v] - batch.first[v], np.sqrt(batch.mult[v])
        weights.rank[v], weights.growth[v], signal[v] = UNCHANGED, growth, 0.0
        if count == 0:
            continue
        W = weights.coefficients[v]
        if count < directions:
            signal[v] = _in_observation_space(work.right, work.szt, observed, batch, v, plan, work)
            product(W, work.szt, work.right, directions, members, count)
        else:
            _sum_observations(observed, batch, v, work, True)
            rung, signal[v] = _factorize(directions, count, members, plan, work)
            if signal[v] != DECLINED:
                _gain_weights(W, work.right, directions, members, rung, growth, plan, work)
        if signal[v] != DECLINED:
            weights.rank[v] = DENSE


@inner
def _in_observation_space(
    L: Array, Szt: Array, observed: Scaled, batch: Batch, v: int, plan: Plan, work: Workspace
) -> float:
    """Fill the two factors of a volume's weights W = Szᵀ L; return its degrees of freedom for signal."""
    first, count, mult = batch.first[v], batch.last[v] - batch.first[v], batch.mult[v]
    _gather(work.s, observed.perturbations, observed.members, batch, first, count, mult)
    Sz = work.s
    if observed.modulated.ctypes.data != observed.perturbations.ctypes.data:
        Sz = work.sz
        _gather(Sz, observed.modulated, observed.directions, batch, first, count, mult)
    for k in range(count):
        work.b[0, k] = observed.innovation[batch.observation[first + k]] * np.sqrt(batch.weight[first + k])
    for i in range(observed.directions):
        for k in range(count):
            Szt[i, k] = Sz[k, i]
    multiply(work.a, Sz, Szt, count, count, observed.directions, SYMMETRIC, 1.0, 0.0, work.a)
    rung, signal = _factorize(count, count, observed.members, plan, work)
    if signal != DECLINED:
        _gain_weights(L, work.s, count, observed.members, rung, np.sqrt(mult), plan, work)
    return signal


@inner
def _sum_observations(observed: Scaled, batch: Batch, v: int, work: Workspace, with_right: bool) -> None:
    """Set `work.a` to SzᵀSz, `work.b` to Szᵀδ and, if asked, `work.right` to SzᵀS."""
    n, members, last = observed.directions, observed.members, batch.last[v]
    Sz, b, partial = work.sz, work.b, work.z
    for j in range(0, n, lanes(b)):
        store(b, 0, j, splat(b, 0.0))
    for first in range(batch.first[v], last, _CHUNK):
        count, beta = min(_CHUNK, last - first), 1.0 if first > batch.first[v] else 0.0
        for k in range(count):
            i, weight = batch.observation[first + k], batch.weight[first + k]
            ahead = batch.observation[min(first + k + 8, len(batch.observation) - 1)]
            for j in range(0, n, CACHE_LINE // Sz.itemsize):
                prefetch(observed.modulated, (ahead, j))
            scale = splat(Sz, np.sqrt(weight * batch.mult[v]))
            delta = splat(Sz, observed.innovation[i] * weight * np.sqrt(batch.mult[v]))
            for j in range(0, n, lanes(Sz)):
                y = load(observed.modulated, i, j)
                store(Sz, k, j, y * scale)
                store(b, 0, j, load(b, 0, j) + y * delta)
        if first + count < last:
            multiply(partial, Sz, Sz, n, n, count, TRANSPOSED + LOWER, 1.0, beta, partial)
        else:
            multiply(work.a, Sz, Sz, n, n, count, TRANSPOSED + SYMMETRIC, 1.0, beta, partial)
        if with_right:
            _gather(work.s, observed.perturbations, members, batch, first, count, batch.mult[v])
            multiply(work.right, Sz, work.s, n, members, count, TRANSPOSED, 1.0, beta, work.right)


@inner
def _gather(S: Array, table: Array, width: int, batch: Batch, first: int, count: int, mult: float) -> None:
    """The localized and inflated rows of `table` for `count` entries of the selection."""
    for k in range(count):
        i, scale = batch.observation[first + k], splat(S, np.sqrt(batch.weight[first + k] * mult))
        for j in range(0, width, lanes(S)):
            store(S, k, j, load(table, i, j) * scale)


@inner
def _factorize(n: int, count: int, members: int, plan: Plan, work: Workspace) -> tuple[int, float]:
    """From G in `work.a` and `work.b`, set A, Z and x. Return A's rung and the degrees of freedom for signal.

    Rounding G changes it by a few units of ‖G‖ in the last place, and by more after long sums. That reaches
    the perturbations as it is, and the mean multiplied by ‖x‖ √N.
    """
    limit = (_LIMIT_32 if work.a.itemsize == 4 else _LIMIT_64) / np.sqrt(1 + count / (16 * _CHUNK))
    norm = np.sqrt(sum_of_squares(work.a, n, n))
    if not norm <= limit:
        return 0, DECLINED
    rung = rung_of(norm)
    add_to_diagonal(work.a, n, 1.0)
    inverse_root(work.z, work.a, n, rung, plan, work.spare)
    solve(work.x, work.b, work.a, work.z, n, work.spare)
    if not norm * np.sqrt(1 + members * sum_of_squares(work.x, 1, n)) <= limit:
        return 0, DECLINED
    return rung, max(0.0, n - sum_of_squares(work.z, n, n))


@inner
def _gain_weights(
    W: Array, right: Array, n: int, members: int, rung: int, growth: float, plan: Plan, work: Workspace
) -> None:
    """W = √ρ (x 1ᵀ − F right), of shape (n, members)."""
    F = work.spare[0]
    reduced_gain(F, work.z, n, rung, plan, work.spare)
    multiply(W, F, right, n, members, n, PLAIN, -growth, 0.0, W)
    _add_shift(W, 1.0, W, work.x, growth, n, members)


@inner
def _add_shift(W: Array, alpha: float, V: Array, x: Array, beta: float, n: int, members: int) -> None:
    """W = α V + β x 1ᵀ, of shape (n, members)."""
    for i in range(n):
        shift = splat(W, beta * x[0, i])
        for j in range(0, members, lanes(W)):
            store(W, i, j, splat(W, alpha) * load(V, i, j) + shift)
