"""Functions of a symmetric matrix A = I + G, with G positive semidefinite."""

from coupledda.base.arrays import Array
from coupledda.solvers.cholesky import divide
from coupledda.solvers.polynomials import DONE, Plan
from coupledda.solvers.products import PLAIN, SYMMETRIC, add_to_diagonal, multiply, product
from coupledda.solvers.simd import inner

SPARES = 5
"""How many scratch matrices these functions need."""


@inner
def inverse_root(z: Array, a: Array, n: int, rung: int, plan: Plan, spare: Array) -> None:
    """Z = A^(-1/2), for A (n, n) on this rung of the plan.

    From M = A and Z = I, each step takes P ≈ M^(-1/2), then Z ← Z P and M ← M P P. So M = A Z² throughout,
    and it tends to I. This is the Newton-Schulz iteration with polynomials of higher degree.
    """
    remaining, following = 0, plan.next_rung[rung]
    while following != DONE:
        remaining, following = remaining + 1, plan.next_rung[following]
    # Z passes to and fro between two matrices, and has to end in `z`.
    now, other = (spare[0], z) if remaining % 2 else (z, spare[0])
    m, p, u, v = spare[1], spare[2], spare[3], spare[4]
    _evaluate(now, a, n, plan, rung, u, v)
    for step in range(remaining):
        last_m, last_p = (m, p) if step else (a, now)
        multiply(u, last_m, last_p, n, n, n, SYMMETRIC, 1.0, 0.0, u)
        multiply(m, u, last_p, n, n, n, SYMMETRIC, 1.0, 0.0, u)
        rung = plan.next_rung[rung]
        _evaluate(p, m, n, plan, rung, u, v)
        multiply(other, now, p, n, n, n, SYMMETRIC, 1.0, 0.0, u)
        now, other = other, now


@inner
def apply_reduced_gain(x: Array, width: int, a: Array, z: Array, n: int, spare: Array) -> None:
    """X ← F X for X (n, width), where F = (A + A Z)⁻¹ and Z = A^(-1/2). F satisfies Z = I − G F."""
    multiply(spare[0], a, z, n, n, n, SYMMETRIC, 1.0, 1.0, a)
    divide(x, width, spare[0], n)


@inner
def solve(x: Array, b: Array, a: Array, z: Array, n: int, spare: Array) -> None:
    """x = A⁻¹ b = Z Z b, for the first rows of `x` and `b`.

    Accurate observations and large innovations make b long and magnify Z's error, so x is refined once.
    """
    half, residual = spare[3], spare[4]
    product(half, b, z, 1, n, n)
    product(x, half, z, 1, n, n)
    multiply(residual, x, a, 1, n, n, PLAIN, -1.0, 1.0, b)
    product(half, residual, z, 1, n, n)
    multiply(x, half, z, 1, n, n, PLAIN, 1.0, 1.0, x)


@inner
def _evaluate(result: Array, m: Array, n: int, plan: Plan, rung: int, u: Array, v: Array) -> None:
    """A rung's polynomial of M. `u` and `v` are scratch."""
    count = plan.products[rung]
    left = right = m
    for step in range(count):
        target = u if step == 0 and count > 1 else result if (count - step) % 2 else v
        triple = plan.triples[rung, step]
        multiply(target, left, right, n, n, n, SYMMETRIC, triple[0], triple[1], m)
        add_to_diagonal(target, n, triple[2])
        left, right = target, u
