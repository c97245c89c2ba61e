"""Minimization of the incremental cost function by conjugate gradients, preconditioned with B."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from coupledda.base.arrays import Array


class Linear(Protocol):
    """A linear map between vectors, and its transpose."""

    def apply(self, vector: Array, /) -> Array: ...

    def adjoint(self, vector: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Iterate:
    increment: Array  # δx, from the background
    dual: Array  # B⁻¹ δx
    background_cost: float
    observation_cost: float
    gradient: float  # √(∇Jᵀ B ∇J)


def iterates(
    covariance: Callable[[Array], Array],
    tangent: Linear,
    precision: Array,
    departure: Array,
    increment: Array,
    dual: Array,
) -> Iterator[Iterate]:
    """Yield the starting point and then ever better ones, until the gradient vanishes.

    J(δx) = ½ δxᵀ B⁻¹ δx + ½ (d − H δx)ᵀ R⁻¹ (d − H δx), where `precision` is the diagonal of R⁻¹ and
    `departure` is d − H δx at the start. Each search direction is B times a known vector, so carrying that
    vector along gives B⁻¹ δx without an inverse (Derber and Rosati 1989), and B may be singular.

    An iterate's arrays are overwritten by the next. At millions of values, the system takes as long to hand
    over a new array as the arithmetic on it does.
    """
    increment, dual = increment.copy(), dual.copy()
    residual = tangent.adjoint(precision * departure) - dual
    direction, dual_direction, scaled = np.zeros((3, len(residual)))
    previous = np.inf
    while True:
        preconditioned = covariance(residual)
        square = _dot(residual, preconditioned)
        costs = _dot(increment, dual) / 2, _dot(precision * departure, departure) / 2
        yield Iterate(increment, dual, *costs, float(np.sqrt(abs(square))))
        if not square > 0:
            return
        for vector, steepest in ((direction, preconditioned), (dual_direction, residual)):
            vector *= square / previous
            vector += steepest
        observed = tangent.apply(direction)
        curved = np.add(dual_direction, tangent.adjoint(precision * observed), out=scaled)
        curvature = _dot(direction, curved)
        if not curvature > 0:
            return
        step, previous = square / curvature, square
        departure = departure - step * observed
        for vector, change, length in (
            (residual, curved, -step),
            (increment, direction, step),
            (dual, dual_direction, step),
        ):
            vector += np.multiply(change, length, out=scaled)


def _dot(a: Array, b: Array) -> float:
    """Not through BLAS, whose sums depend on its number of threads."""
    return float(np.einsum("i,i", a, b))
