"""The weights of the LETKF and the GETKF for a batch of volumes. The symbols are those of `plain`.

A volume is solved in the smaller of its two spaces. With G = S Sᵀ (observations) or SᵀS (members), A = I + G
and F = (A + A^(1/2))⁻¹, the two are tied by (I + SᵀS)^(-1/2) = I − Sᵀ F(S Sᵀ) S.
"""

from typing import Any, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.cholesky import invert, solve_by_inverse
from coupledda.solvers.gathering import Batch, gather, gather_factors, gather_modulated
from coupledda.solvers.polynomials import Plan, rung_of
from coupledda.solvers.products import (
    LOWER,
    PLAIN,
    SYMMETRIC,
    TRANSPOSED,
    add_to_diagonal,
    multiply,
    multiply_elements,
    sum_of_squares,
    transpose,
)
from coupledda.solvers.roots import SPARES, apply_reduced_gain, inverse_root, solve
from coupledda.solvers.scaled import Scaled
from coupledda.solvers.series import MOST_TERMS, THIN_SPARES, apply_series, series_terms, spectrum_root
from coupledda.solvers.simd import (
    CACHE_LINE,
    corner,
    inner,
    keep_small,
    lanes,
    load,
    matrices,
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


class Workspace(NamedTuple):
    """One thread's scratch matrices. n is the size of the space that a volume is solved in."""

    a: Array  # (n, n)
    z: Array  # (n, n): A^(-1/2), or A⁻¹ for the series
    spare: Array  # (SPARES, n, n)
    b: Array  # (1, n): δ or Szᵀδ
    x: Array  # (1, n): A⁻¹ b
    delta: Array  # (1, observation)
    s: Array  # (observation, member)
    sz: Array  # (observation, direction)
    szt: Array  # (direction, observation)
    thin: Array  # (THIN_SPARES, member, n), for the GETKF
    series: Array  # float64 (term, 2)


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
        delta=matrix(1, _CHUNK),
        s=matrix(rows, members),
        sz=matrix(rows, directions + CACHE_LINE // precision.itemsize),
        szt=matrix(directions, n),
        thin=matrices(THIN_SPARES if observed.is_modulated else 0, members, n, precision),
        series=np.empty((MOST_TERMS, 2)),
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
            _to_member_space(W, L, observed, batch, v, work)
        weights.rank[v] = count if few and not modulated else DENSE


@inner
def _in_observation_space(
    Szt: Array, S: Array, observed: Scaled, batch: Batch, v: int, work: Workspace
) -> None:
    """Fill S, and set `work.a` to Sz Szᵀ and `work.b` to δ. For the LETKF, fill Szᵀ too."""
    keep_small()
    first, count = batch.first[v], batch.last[v] - batch.first[v]
    gather(S, work.b, observed, batch, v, first, count)
    if not observed.is_modulated:
        _gram(work.a, S, Szt, count, observed.members)
    elif gather_factors(work.sz, observed, batch, first, count):
        # Each row of Sz is the Kronecker product of a row of factors and a row of S.
        _gram(work.a, work.sz, Szt, count, observed.directions // observed.members)
        _gram(work.z, S, Szt, count, observed.members)
        multiply_elements(work.a, work.z, count, count)
    else:
        gather_modulated(work.sz, observed, batch, v, first, count)
        _gram(work.a, work.sz, Szt, count, observed.directions)


@inner
def _gram(G: Array, S: Array, St: Array, count: int, width: int) -> None:
    """G = S Sᵀ, for S (count, width). Sᵀ is filled on the way."""
    transpose(St, S, count, width)
    multiply(G, S, St, count, count, width, SYMMETRIC, 1.0, 0.0, G)


@inner
def _to_member_space(W: Array, L: Array, observed: Scaled, batch: Batch, v: int, work: Workspace) -> None:
    """W = Szᵀ L."""
    keep_small()
    first, count, Sz = batch.first[v], batch.last[v] - batch.first[v], work.sz
    for top in range(0, count, _CHUNK):
        rows, beta = min(_CHUNK, count - top), 1.0 if top else 0.0
        gather_modulated(Sz, observed, batch, v, first + top, rows)
        multiply(
            W, Sz, corner(L, top, 0), observed.directions, observed.members, rows, TRANSPOSED, 1.0, beta, W
        )


@inner
def _in_member_space(SztS: Array, observed: Scaled, batch: Batch, v: int, work: Workspace) -> None:
    """Set `work.a` to SzᵀSz and `work.b` to Szᵀδ. For the GETKF, fill SzᵀS too."""
    keep_small()
    n, members, last = observed.directions, observed.members, batch.last[v]
    S, delta, b, partial = work.s, work.delta, work.b, work.z
    Sz = work.sz if observed.is_modulated else S
    for first in range(batch.first[v], last, _CHUNK):
        count, beta = min(_CHUNK, last - first), 1.0 if first > batch.first[v] else 0.0
        gather(S, delta, observed, batch, v, first, count)
        if observed.is_modulated:
            gather_modulated(Sz, observed, batch, v, first, count)
            multiply(SztS, Sz, S, n, members, count, TRANSPOSED, 1.0, beta, SztS)
        multiply(b, delta, Sz, 1, n, count, PLAIN, 1.0, beta, b)
        if first + count < last:
            multiply(partial, Sz, Sz, n, n, count, TRANSPOSED + LOWER, 1.0, beta, partial)
        else:
            multiply(work.a, Sz, Sz, n, n, count, TRANSPOSED + SYMMETRIC, 1.0, beta, partial)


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
    c, terms = 0.0, 0
    if n > members:
        c = spectrum_root(a, n, norm, spare)
        terms = series_terms(c, plan.tolerance, n, members)
    if terms > 0:
        trace = invert(z, a, n, spare)
        solve_by_inverse(x, b, a, z, n, spare)
        apply_series(L, members, a, z, n, c, work.series[:terms], work.thin)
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
