"""The weights of the LETKF and the GETKF for a batch of volumes. The symbols are those of `plain`.

A volume is solved in the smaller of its two spaces. With G = S Sᵀ (observations) or SᵀS (members), A = I + G
and F = (A + A^(1/2))⁻¹, the two are tied by (I + SᵀS)^(-1/2) = I − Sᵀ F(S Sᵀ) S.
"""

from typing import Any, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.cholesky import solve_with_trace
from coupledda.solvers.polynomials import Plan, rung_of
from coupledda.solvers.products import (
    LOWER,
    SYMMETRIC,
    TRANSPOSED,
    add_to_diagonal,
    multiply,
    product,
    sum_of_squares,
    transpose,
)
from coupledda.solvers.roots import SPARES, apply_reduced_gain, inverse_root, solve
from coupledda.solvers.series import MOST_TERMS, apply_series, series_terms
from coupledda.solvers.simd import (
    CACHE_LINE,
    inner,
    keep_small,
    lanes,
    load,
    matrices,
    prefetch,
    splat,
    store,
)
from coupledda.solvers.transform import DENSE, UNCHANGED, Weights

DECLINED = -1.0
"""In place of the degrees of freedom for signal: the volume is too ill-conditioned for this precision."""

# Observations are summed this many at a time: they stay in the first-level cache, and rounding grows slowly.
_CHUNK = 64
# The largest amplification of rounding (see `_solve`) that keeps an analysis within 1e-3 of the prior
# spread in float32, and within 1e-9 in float64. They leave a factor of three on random hard volumes.
_LIMITS = (3e3, 1.5e6)
# In the space of the modulated members F multiplies SzᵀS, which is as large as G. That bounds ‖G‖ itself.
_MODULATED_LIMITS = (1e3, 2e4)


class Scaled(NamedTuple):
    """The observations in the working precision, divided by σ √(N − 1)."""

    perturbations: Array  # (observation, member), padded
    modulated: Array  # (observation, vector × member), padded; for the LETKF, the perturbations again
    innovation: Array  # float64 (observation,)
    members: int
    directions: int  # vectors × members
    is_modulated: bool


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
    thin: Array  # (SPARES, n, member), for the GETKF
    series: Array  # float64 (term,)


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
        thin=matrices(SPARES if observed.is_modulated else 0, n, members, precision),
        series=np.empty(MOST_TERMS),
    )


@kernel(_nrt=False, no_cfunc_wrapper=True)
def compute_weights(
    observed: Scaled, batch: Batch, plan: Plan, work: Workspace, weights: Weights, signal: Array
) -> None:
    """Fill `weights`, the GETKF's if the observations are modulated, and the degrees of freedom `signal`."""
    keep_small()
    members, directions, modulated = observed.members, observed.directions, observed.is_modulated
    for v in range(len(batch.first)):
        count, growth = batch.last[v] - batch.first[v], np.sqrt(batch.mult[v])
        weights.rank[v], weights.growth[v], signal[v] = UNCHANGED, growth, 0.0
        if count == 0:
            continue
        W, n, few = weights.coefficients[v], min(count, directions), count < directions
        # The LETKF's weights stay as the factors Sᵀ and L. The GETKF's are quicker to apply multiplied out.
        Szt, L = (work.szt, work.s if few else W) if modulated else (weights.basis[v], W)
        if few:
            _in_observation_space(Szt, L, observed, batch, v, work)
        else:
            _in_member_space(L, observed, batch, v, work)
        # Long sums round more.
        limit = _LIMITS[W.itemsize // 8] / np.sqrt(1 + count / (16 * _CHUNK))
        largest = min(limit, _MODULATED_LIMITS[W.itemsize // 8]) if modulated and not few else limit
        signal[v] = _solve(L, few or modulated, n, members, growth, largest, limit, plan, work)
        if signal[v] == DECLINED:
            continue
        if few and modulated:
            product(W, Szt, L, directions, members, count)
        weights.rank[v] = count if few and not modulated else DENSE


@inner
def _in_observation_space(
    Szt: Array, S: Array, observed: Scaled, batch: Batch, v: int, work: Workspace
) -> None:
    """Fill Szᵀ and S, and set `work.a` to Sz Szᵀ and `work.b` to δ."""
    keep_small()
    first, count, mult = batch.first[v], batch.last[v] - batch.first[v], batch.mult[v]
    Sz = work.sz if observed.is_modulated else S
    _gather(S, observed.perturbations, observed.members, batch, first, count, mult)
    if observed.is_modulated:
        _gather(Sz, observed.modulated, observed.directions, batch, first, count, mult)
    for k in range(count):
        work.b[0, k] = observed.innovation[batch.observation[first + k]] * np.sqrt(batch.weight[first + k])
    transpose(Szt, Sz, count, observed.directions)
    multiply(work.a, Sz, Szt, count, count, observed.directions, SYMMETRIC, 1.0, 0.0, work.a)


@inner
def _in_member_space(SztS: Array, observed: Scaled, batch: Batch, v: int, work: Workspace) -> None:
    """Set `work.a` to SzᵀSz and `work.b` to Szᵀδ. For the GETKF, fill SzᵀS too."""
    keep_small()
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
                prefetch(observed.modulated, ahead, j)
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
        if observed.is_modulated:
            _gather(work.s, observed.perturbations, members, batch, first, count, batch.mult[v])
            multiply(SztS, Sz, work.s, n, members, count, TRANSPOSED, 1.0, beta, SztS)


@inner
def _gather(S: Array, table: Array, width: int, batch: Batch, first: int, count: int, mult: float) -> None:
    """The localized and inflated rows of `table` for `count` entries of the selection."""
    keep_small()
    for k in range(count):
        i, scale = batch.observation[first + k], splat(S, np.sqrt(batch.weight[first + k] * mult))
        for j in range(0, width, lanes(S)):
            store(S, k, j, load(table, i, j) * scale)


@inner
def _solve(
    L: Array,
    by_gain: bool,
    n: int,
    members: int,
    growth: float,
    largest: float,
    limit: float,
    plan: Plan,
    work: Workspace,
) -> float:
    """From G in `work.a`, and x = A⁻¹ b: L ← √ρ (x 1ᵀ − F L) `by_gain`, else L = √ρ (x 1ᵀ + A^(-1/2) − I).

    Return the degrees of freedom for signal, or DECLINED. Rounding changes G by a few units in the last place
    of ‖G‖. That reaches the perturbations as it is, and the mean multiplied by ‖x‖ √N; `limit` bounds the two
    together, and `largest` bounds ‖G‖.
    """
    a, z, x, b, spare = work.a, work.z, work.x, work.b, work.spare
    norm = np.sqrt(sum_of_squares(a, n, n))
    if not norm <= largest:
        return DECLINED
    add_to_diagonal(a, n, 1.0)
    # The series divides by the width of the spectrum.
    excess = max(norm, 0.01)
    terms = series_terms(excess, plan.tolerance, n, members)
    if terms > 0:
        trace = solve_with_trace(x, b, a, n, spare)
        apply_series(L, members, a, n, excess, work.series[:terms], z, work.thin)
    else:
        inverse_root(z, a, n, rung_of(norm), plan, spare)
        solve(x, b, a, z, n, spare)
        trace = sum_of_squares(z, n, n)
        if by_gain:
            apply_reduced_gain(L, members, a, z, n, spare)
        else:
            add_to_diagonal(z, n, -1.0)
    _add_shift(L, -growth if by_gain else growth, L if by_gain else z, growth, x, n, members)
    accurate = norm * np.sqrt(1 + members * sum_of_squares(x, 1, n)) <= limit
    return max(0.0, n - trace) if accurate else DECLINED


@inner
def _add_shift(W: Array, alpha: float, V: Array, beta: float, x: Array, n: int, members: int) -> None:
    """W = α V + β x 1ᵀ, of shape (n, members)."""
    keep_small()
    for i in range(n):
        shift = splat(W, beta * x[0, i])
        for j in range(0, members, lanes(W)):
            store(W, i, j, splat(W, alpha) * load(V, i, j) + shift)
