"""The observations as the tuned kernels read them: one contiguous row each."""

from typing import Any, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import any_layout, kernel
from coupledda.solvers.base import Observed
from coupledda.solvers.simd import matrices

_OBSERVATIONS_AT_ONCE, _FACTORS_AT_ONCE = 64, 1024
_ROUNDING = 3 * 2.0**-52


class Scaled(NamedTuple):
    """The observations in the working precision, divided by σ √(N − 1).

    An observation is separable if its modulated perturbations are its perturbations times one factor for each
    vector. That holds where it sees a single level, or another component's surface. Its row of `modulated`
    is then never filled, and takes no memory.
    """

    perturbations: Array  # (observation, member), padded
    modulated: Array  # (observation, vector × member), padded; none for the LETKF
    factors: Array  # (observation, vector), padded; none for the LETKF
    separable: Array  # bool (observation,); none for the LETKF
    innovation: Array  # float64 (observation,)
    members: int
    directions: int  # vectors × members
    is_modulated: bool


def scale(observed: Observed, precision: np.dtype[Any]) -> Scaled:
    """What overflows float32 becomes infinite, which makes its volumes go on to float64."""
    members, count = observed.perturbations.shape
    factor = 1 / (np.asarray(observed.error, float) * np.sqrt(members - 1))

    def table(values: Array, skipped: Array) -> Array:
        result: Array = matrices(1, count, len(values) * members, precision)[0]
        _transpose(result, any_layout(values), factor, skipped)
        return result

    Y, innovation = np.asarray(observed.perturbations, float), observed.innovation * factor
    separable = np.zeros(count, bool)
    perturbations = table(Y[None], separable)
    if observed.modulated is None:
        none = perturbations[:0]
        return Scaled(perturbations, none, none, separable[:0], innovation, members, members, False)
    Z = np.asarray(observed.modulated, float)
    factors = matrices(1, count, len(Z), precision)[0]
    _factorise(factors, separable, Z, Y)
    return Scaled(
        perturbations, table(Z, separable), factors, separable, innovation, members, len(Z) * members, True
    )


def modulated_rows(observed: Scaled, which: Array) -> Array:
    """The modulated perturbations (observation, direction) of these observations."""
    members, directions = observed.members, observed.directions
    products = (
        observed.factors[which, : directions // members, None] * observed.perturbations[which, None, :members]
    )
    stored = observed.modulated[which, :directions]
    return np.where(observed.separable[which, None], products.reshape(stored.shape), stored)


@kernel
def _transpose(table: Array, source: Array, factor: Array, skipped: Array) -> None:
    """From (vector, member, observation) to (observation, vector × member), a cacheful at a time."""
    values = source[0]
    vectors, members, count = values.shape
    for start in range(0, count, _OBSERVATIONS_AT_ONCE):
        for k in range(vectors):
            for i in range(start, min(start + _OBSERVATIONS_AT_ONCE, count)):
                for m in range(0 if skipped[i] else members):
                    table[i, np.uint64(k * members + m)] = values[k, m, i] * factor[i]


@kernel
def _factorise(factors: Array, separable: Array, Z: Array, Y: Array) -> None:
    """Read the factors off the largest member, and see whether they give the others to within rounding."""
    vectors, members, count = Z.shape
    for start in range(0, count, _FACTORS_AT_ONCE):
        size = min(_FACTORS_AT_ONCE, count - start)
        factor, largest, misfits = np.empty(size), np.zeros(size, np.int64), np.zeros(size, np.int64)
        for i in range(size):
            for m in range(members):
                largest[i] = m if abs(Y[m, start + i]) > abs(Y[largest[i], start + i]) else largest[i]
        for k in range(vectors):
            for i in range(size):
                factors[start + i, k] = factor[i] = Z[k, largest[i], start + i] / Y[largest[i], start + i]
            for m in range(members):
                for i in range(size):
                    z, y = Z[k, m, np.uint64(start + i)], Y[m, np.uint64(start + i)]
                    misfits[i] += not abs(z - factor[i] * y) <= _ROUNDING * abs(z)
        for i in range(size):
            separable[start + i] = misfits[i] == 0
