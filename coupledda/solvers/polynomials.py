"""The polynomials that stand in for an eigendecomposition, planned ahead for a ladder of condition numbers.

On rung r the eigenvalues of a matrix M lie in [1, κ], with κ = 1 + 2^(r / 4 − 14). Each rung has a polynomial
p(x) ≈ x^(-1/2). Either p is accurate enough, or M p(M)² lies on a lower rung, whose polynomial comes next.
Degrees are chosen for the fewest matrix products in all.

A polynomial of degree 2k takes k products, and is stored as k triples (α, β, γ): U = V = α M M + β M + γ I
from the first, and V ← α V U + β M + γ I from each of the others.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from coupledda.base.arrays import Array
from coupledda.solvers.simd import inner

DONE = -1
_RUNGS_PER_OCTAVE, _LOWEST_OCTAVE, _HIGHEST_OCTAVE = 4, -14, 21
_MOST_PRODUCTS = 5  # higher degrees would amplify rounding
_PRODUCTS_BETWEEN_STEPS = 3
_TOLERANCE = {4: 2e-5, 8: 2e-11}  # by the size of a number: a fiftieth of the error that an analysis may have


class Plan(NamedTuple):
    """One polynomial for each rung."""

    products: Array  # int64 (rung,)
    triples: Array  # float64 (rung, product, 3)
    next_rung: Array  # int64 (rung,); DONE after the last step
    tolerance: float


@inner
def rung_of(excess: float) -> int:
    """The lowest rung with κ ≥ 1 + excess."""
    octave = np.log2(max(excess, 2.0**_LOWEST_OCTAVE))
    return int(np.ceil(_RUNGS_PER_OCTAVE * (octave - _LOWEST_OCTAVE)))


@cache
def plan(precision: np.dtype[Any]) -> Plan:
    tolerance = _TOLERANCE[precision.itemsize]
    kappa = 1 + 2 ** (_LOWEST_OCTAVE + np.arange(rung_of(2.0**_HIGHEST_OCTAVE) + 1) / _RUNGS_PER_OCTAVE)
    fits = {k: _fit_root(kappa, 2 * k) for k in range(1, _MOST_PRODUCTS + 1)}
    cost, next_rung = np.full(len(kappa), np.inf), np.full(len(kappa), DONE)
    chosen = [np.empty(0)] * len(kappa)
    for rung in range(len(kappa)):
        for k, (series, least, most) in fits.items():
            low, high = least[rung], most[rung]
            if high - low <= 2 * tolerance:
                total, following, scale = k, DONE, (low + high) / 2
            else:
                following, scale = min(rung_of(1.01 * ((high / low) ** 2 - 1)), rung), low
                total = k + _PRODUCTS_BETWEEN_STEPS + cost[following]
            if total < cost[rung]:
                cost[rung], next_rung[rung], chosen[rung] = total, following, series[rung] / scale
    return Plan(*_nested(chosen, kappa), next_rung, tolerance)


def _fit_root(kappa: Array, degree: int) -> tuple[Array, Array, Array]:
    """Chebyshev series of p ≈ x^(-1/2) on each [1, κ], and the least and greatest value of √x p(x).

    A few of Lawson's (1961) reweightings bring least squares near the smallest relative error.
    """

    def sample(points: int) -> tuple[Array, Array]:
        t = chebyshev.chebpts2(points)
        return np.sqrt(1 + np.outer(kappa - 1, (t + 1) / 2)), chebyshev.chebvander(t, degree)

    root, basis = sample(4 * degree + 8)
    B = root[:, :, None] * basis
    weight = np.ones((*B.shape[:2], 1))
    for _ in range(6):
        weighted = (B * weight).mT
        series = np.linalg.solve(weighted @ B, weighted.sum(axis=2, keepdims=True))
        weight *= np.abs(B @ series - 1) + 1e-13
        weight = weight / weight.max(axis=1, keepdims=True) + 1e-3
    root, basis = sample(200 * degree)
    values = root * np.einsum("rn,pn->rp", series[:, :, 0], basis)
    return series[:, :, 0], values.min(axis=1), values.max(axis=1)


def _nested(series: list[Array], kappa: Array) -> tuple[Array, Array]:
    """Turn Chebyshev series in t, which runs from −1 at x = 1 to 1 at x = κ, into products and triples."""
    products = np.array([len(each) // 2 for each in series])
    triples = np.zeros((len(series), _MOST_PRODUCTS, 3))
    for k in np.unique(products):
        rungs = np.flatnonzero(products == k)
        to_powers = np.zeros((2 * k + 1, 2 * k + 1))
        for n, unit in enumerate(np.eye(2 * k + 1)):
            to_powers[n, : n + 1] = chebyshev.cheb2poly(unit)
        triples[rungs, :k] = _triples(np.array([series[rung] for rung in rungs]) @ to_powers)
    # So far the variable is t = slope x + offset.
    slope, offset = (2 / (kappa - 1))[:, None], ((1 + kappa) / (1 - kappa))[:, None]
    alpha, beta, gamma = np.moveaxis(triples, 2, 0)
    gamma += beta * offset
    beta *= slope
    gamma[:, :1] += alpha[:, :1] * offset**2
    beta[:, :1] += 2 * alpha[:, :1] * slope * offset
    alpha[:, :1] *= slope**2
    return products, triples


def _triples(powers: Array) -> Array:
    """The triples (polynomial, k, 3) of polynomials of degree 2k, from their rising coefficients."""
    k = powers.shape[1] // 2
    if k == 1:
        return powers[:, None, ::-1]
    # U = t² + a t + b is the quadratic whose k-th power has the polynomial's three leading coefficients.
    lead = powers[:, -1]
    a = powers[:, -2] / (k * lead)
    b = powers[:, -3] / (k * lead) - (k - 1) / 2 * a * a
    triples = np.ones((len(powers), k, 3))
    triples[:, 0, 1], triples[:, 0, 2], triples[:, 1, 0] = a, b, lead
    rest = powers.copy()
    for step in range(k - 1, 0, -1):
        # Long division by U leaves the remainder in the first two places, and the quotient after them.
        for n in range(rest.shape[1] - 1, 1, -1):
            rest[:, n - 1] -= a * rest[:, n]
            rest[:, n - 2] -= b * rest[:, n]
        triples[:, step, 1], triples[:, step, 2], rest = rest[:, 1], rest[:, 0], rest[:, 2:]
    return triples
