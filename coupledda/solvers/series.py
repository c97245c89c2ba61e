"""The reduced gain F = (A + A^(1/2))⁻¹ applied to a thin matrix, without forming A^(-1/2).

The GETKF's A is several times as wide as the ensemble. If it is well conditioned, a Chebyshev series of F
needs only two square products, and thin ones for the rest (Paterson and Stockmeyer 1973):
F = Σⱼ Tⱼ(u) Σᵢ c[4j + i] Tᵢ(t), with i < 4, t the matrix A mapped to [−1, 1], and u = T₄(t).
"""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.products import PLAIN, SYMMETRIC, add_to_diagonal, combine, multiply, product
from coupledda.solvers.simd import inner, keep_small

MOST_TERMS = 128


@inner
def series_terms(excess: float, tolerance: float, n: int, width: int) -> int:
    """How many terms A (n, n) with eigenvalues in [1, 1 + excess] needs; 0 if the square root is quicker."""
    root = np.sqrt(1 + excess)
    terms = 4 * np.ceil(np.log(tolerance / root) / np.log((root - 1) / (root + 1)) / 4 + 0.25)
    return int(terms) if 0 < terms <= MOST_TERMS and (3 + terms / 4) * width <= 3.5 * n and width < n else 0


@inner
def apply_series(
    x: Array, width: int, a: Array, n: int, excess: float, c: Array, t: Array, thin: Array
) -> None:
    """X ← F X for X (n, width), with as many terms as `c` is long. A is lost, and the rest are scratch."""
    keep_small()
    _coefficients(c, excess)
    add_to_diagonal(a, n, -1 - excess / 2)
    combine(t, 2 / excess, a, 0.0, a, n, n)
    multiply(a, t, t, n, n, n, SYMMETRIC, 2.0, 0.0, t)
    add_to_diagonal(a, n, -1.0)
    # thin[i − 1] = Tᵢ(t) X; then u takes the place of t.
    product(thin[0], t, x, n, width, n)
    product(thin[1], a, x, n, width, n)
    multiply(thin[2], a, thin[0], n, width, n, PLAIN, 2.0, -1.0, thin[0])
    multiply(t, a, a, n, n, n, SYMMETRIC, 2.0, 0.0, a)
    add_to_diagonal(t, n, -1.0)
    # Clenshaw's recurrence in u.
    newer, older, last = thin[3], thin[4], len(c) // 4 - 1
    for j in range(last, -1, -1):
        if j < last - 1:
            combine(older, c[4 * j], x, -1.0, older, n, width)
        else:
            combine(older, c[4 * j], x, 0.0, x, n, width)
        for i in range(1, 4):
            combine(older, c[4 * j + i], thin[i - 1], 1.0, older, n, width)
        if j < last:
            multiply(older, t, newer, n, width, n, PLAIN, 2.0 if j else 1.0, 1.0, older)
        newer, older = older, newer
    combine(x, 1.0, newer, 0.0, newer, n, width)


@inner
def _coefficients(c: Array, excess: float) -> None:
    """Interpolate F at Chebyshev's points, and regroup with T(4j + i) = 2 T(4j) T(i) − T(4j − i)."""
    keep_small()
    terms = len(c)
    for k in range(terms):
        c[k] = 0.0
    for point in range(terms):
        t = np.cos(np.pi * (point + 0.5) / terms)
        a = 1 + excess * (t + 1) / 2
        before, now = t, 1.0
        for k in range(terms):
            c[k] += (2.0 if k else 1.0) / terms * now / (a + np.sqrt(a))
            before, now = now, 2 * t * now - before
    for k in range(terms - 1, 4, -1):
        if k % 4:
            c[k - 2 * (k % 4)] -= c[k]
            c[k] *= 2
