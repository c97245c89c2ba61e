"""Solving with a small positive definite matrix, in blocks of rows so that products do most of the work."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.products import (
    PLAIN,
    SYMMETRIC,
    TRANSPOSED,
    TRIANGULAR,
    add_to_diagonal,
    combine,
    multiply,
    product,
    sum_of_squares,
)
from coupledda.solvers.simd import BLOCK_ROWS, corner, inner, keep_small, lanes, load, splat, store


@inner
def divide(x: Array, width: int, b: Array, n: int) -> None:
    """X ← B⁻¹ X for X (n, width). B is lost."""
    keep_small()
    _eliminate(x, width, b, n, False)
    for top in range((n - 1) // BLOCK_ROWS * BLOCK_ROWS, -1, -BLOCK_ROWS):
        bottom, xs = min(top + BLOCK_ROWS, n), corner(x, top, 0)
        beside, below = corner(b, top, bottom), corner(x, bottom, 0)
        multiply(xs, beside, below, BLOCK_ROWS, width, n - bottom, PLAIN, -1.0, 1.0, xs)
        for i in range(bottom - 1, top - 1, -1):
            _scale_row(x, i, 0, width, b[i, i])
            for k in range(top, i):
                _subtract_row(x, k, i, 0, width, b[k, i])


@inner
def invert(inverse: Array, a: Array, n: int, spare: Array) -> float:
    """Fill in A⁻¹ = Yᵀ Y, where Y = R⁻ᵀ, and return its trace."""
    keep_small()
    r, y = inverse, spare[0]
    combine(r, 1.0, a, 0.0, a, n, n)
    combine(y, 0.0, a, 0.0, a, n, n)
    add_to_diagonal(y, n, 1.0)
    _eliminate(y, n, r, n, True)
    multiply(inverse, y, y, n, n, n, TRANSPOSED + SYMMETRIC + TRIANGULAR, 1.0, 0.0, y)
    return sum_of_squares(y, n, n)


@inner
def solve_by_inverse(x: Array, b: Array, a: Array, inverse: Array, n: int, spare: Array) -> None:
    """x = A⁻¹ b for the first rows of `x` and `b`, refined once."""
    residual = spare[0]
    product(x, b, inverse, 1, n, n)
    multiply(residual, x, a, 1, n, n, PLAIN, -1.0, 1.0, b)
    multiply(x, residual, inverse, 1, n, n, PLAIN, 1.0, 1.0, x)


@inner
def _eliminate(x: Array, width: int, b: Array, n: int, triangular: bool) -> None:
    """X ← R⁻ᵀ X, where B = Rᵀ R. R overwrites B's upper triangle, with the reciprocals of its diagonal.

    If X is lower `triangular` it stays so, and its zeros are skipped.
    """
    keep_small()
    for top in range(0, n, BLOCK_ROWS):
        bottom, left = min(top + BLOCK_ROWS, n), top - top % lanes(b)
        used, form = (bottom, TRANSPOSED + TRIANGULAR) if triangular else (width, TRANSPOSED)
        above, rows, xs = corner(b, 0, top), corner(b, top, left), corner(x, top, 0)
        multiply(rows, above, corner(b, 0, left), BLOCK_ROWS, n - left, top, TRANSPOSED, -1.0, 1.0, rows)
        multiply(xs, above, x, BLOCK_ROWS, used, top, form, -1.0, 1.0, xs)
        for i in range(top, bottom):
            reciprocal = 1 / np.sqrt(b[i, i])
            _scale_row(b, i, left, n, reciprocal)
            _scale_row(x, i, 0, used, reciprocal)
            for k in range(i + 1, bottom):
                _subtract_row(b, k, i, left, n, b[i, k])
                _subtract_row(x, k, i, 0, used, b[i, k])
            b[i, i] = reciprocal


@inner
def _scale_row(a: Array, i: int, start: int, stop: int, factor: float) -> None:
    for j in range(start, stop, lanes(a)):
        store(a, i, j, load(a, i, j) * splat(a, factor))


@inner
def _subtract_row(a: Array, k: int, i: int, start: int, stop: int, factor: float) -> None:
    for j in range(start, stop, lanes(a)):
        store(a, k, j, load(a, k, j) - load(a, i, j) * splat(a, factor))
