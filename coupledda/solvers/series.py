"""The reduced gain F = (A + A^(1/2))⁻¹ applied to a thin matrix, without forming A^(-1/2).

The GETKF's A is several times as wide as the ensemble, so products with the members are the cheap ones.
If A's eigenvalues lie in [1, c²], then with P = A^(1/2) + c A^(-1/2),

    F = g + h A⁻¹,    g = 1 / (P (P + c + 1)),    h = c (P + 1) g.

P² = A + c² A⁻¹ + 2c needs no root, and its eigenvalues lie in [4c, (1 + c)²]. That is so narrow that
Chebyshev series of g and h in P² take a quarter of the terms that one of F in A would.
"""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.products import PLAIN, add_to_diagonal, combine, multiply, product, transpose
from coupledda.solvers.simd import inner, keep_small, lanes, load, magnitude, splat, store

MOST_TERMS = 40
THIN_SPARES = 4
_POWER_STEPS = 3


@inner
def spectrum_root(a: Array, n: int, norm: float, spare: Array) -> float:
    """A value of c for A = I + G (n, n), where `norm` is G's Frobenius norm.

    For any positive v, no eigenvalue exceeds the largest of (|A| v)ᵢ / vᵢ (Collatz and Wielandt). Nearby
    observations mostly correlate positively, so a few steps of the power method make that nearly tight.
    """
    keep_small()
    sizes, v, u = spare[0], spare[1], spare[2]
    for i in range(n):
        v[0, i] = a[i, i]
        for j in range(0, n, lanes(a)):
            store(sizes, i, j, magnitude(load(a, i, j)))
    largest = 0.0
    for _ in range(_POWER_STEPS):
        product(u, v, sizes, 1, n, n)
        largest = 0.0
        for i in range(n):
            largest = max(largest, u[0, i] / v[0, i])
        u, v = v, u
    # The series divides by the width of the spectrum.
    return float(np.sqrt(max(min(1 + norm, largest), 1.1)))


@inner
def series_terms(c: float, tolerance: float, n: int, width: int) -> int:
    """How many terms A (n, n) needs, for X (n, width); 0 if the square root is quicker."""
    rate = ((np.sqrt(c) - 1) / (np.sqrt(c) + 1)) ** 2
    terms = np.ceil(np.log(tolerance / c) / np.log(rate))
    # A term is one thin product. The root costs about as much as eight square ones.
    return int(terms) if terms <= MOST_TERMS and terms * width <= 8 * n else 0


@inner
def apply_series(
    x: Array, width: int, a: Array, inverse: Array, n: int, c: float, series: Array, thin: Array
) -> None:
    """X ← F X for X (n, width), with a term for each row of the scratch `series`. A is lost."""
    keep_small()
    _coefficients(series, c)
    # Products are quickest with long rows, so the work is done on Xᵀ.
    xt, divided, newer, older = thin[0], thin[1], thin[2], thin[3]
    transpose(xt, x, n, width)
    product(divided, xt, inverse, width, n, n)
    # A becomes P², mapped to [−1, 1].
    radius = (c - 1) ** 2 / 2
    combine(a, 1 / radius, a, c * c / radius, inverse, n, n)
    add_to_diagonal(a, n, -1 - 2 * c / radius)
    # Clenshaw's recurrence.
    last = len(series) - 1
    for k in range(last, -1, -1):
        g, h, kept = splat(a, series[k, 0]), splat(a, series[k, 1]), k < last - 1
        for i in range(width):
            for j in range(0, n, lanes(a)):
                term = g * load(xt, i, j) + h * load(divided, i, j)
                store(older, i, j, term - load(older, i, j) if kept else term)
        if k < last:
            multiply(older, newer, a, width, n, n, PLAIN, 2.0 if k else 1.0, 1.0, older)
        newer, older = older, newer
    transpose(x, newer, width, n)


@inner
def _coefficients(series: Array, c: float) -> None:
    """Interpolate g and h at Chebyshev's points: `series` is (term, 2)."""
    keep_small()
    terms = len(series)
    for k in range(terms):
        series[k, 0] = series[k, 1] = 0.0
    for point in range(terms):
        t = np.cos(np.pi * (point + 0.5) / terms)
        p = np.sqrt(4 * c + (c - 1) ** 2 * (t + 1) / 2)
        before, now = t, 1.0
        for k in range(terms):
            g = (2.0 if k else 1.0) / terms * now / (p * (p + c + 1))
            series[k, 0] += g
            series[k, 1] += c * (p + 1) * g
            before, now = now, 2 * t * now - before
