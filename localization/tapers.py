"""Weights as functions of separation, on contiguous float64 vectors. Each is 0 beyond its support.

The loops vectorise, and their arithmetic is neither fused nor reordered, so a weight has the same bits
wherever it stands in a vector.
"""

import math

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.localization.loops import polynomial

_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(12))
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits


@kernel(inline="always")
def _decayed(u: float) -> float:
    """exp(-u) for u ≥ 0, in a form that vectorises. It levels off at 5e-131, so it is never 0."""
    u = min(u, 300.0)
    shifted = _ROUNDER - u * (1 / _LOG_2)
    rest = (_ROUNDER - shifted) * _LOG_2 - u
    series = polynomial(rest, _EXPONENTIAL)
    return float(series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64))


@kernel
def gaspari_cohn(separation: Array, support: float) -> Array:
    """Gaspari and Cohn (1999), equation 4.10, with z = 2 separation / support.

    The outer piece is written as (2 - z)⁴ (2z² + 4z - 1) / (24 z), which rounding cannot make negative.
    """
    weight = np.empty(len(separation))
    for i in range(len(separation)):
        z = 2 * separation[i] / support
        inner = 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
        edge = (2 - z) * (2 - z)
        outer = edge * edge * (z * (2 * z + 4) - 1) / (24 * z)
        weight[i] = inner if z < 1 else (outer if z < 2 else 0.0)
    return weight


def boxcar(separation: Array, support: float) -> Array:
    """1 up to and including the support."""
    return (separation <= support).astype(float)


@kernel
def soar(separation: Array, support: float, decay: float) -> Array:
    """The second-order autoregressive function (1 + u) exp(-u), with u = decay × separation."""
    weight = np.empty(len(separation))
    for i in range(len(separation)):
        u = min(decay * separation[i], 300.0)
        weight[i] = min((1 + u) * _decayed(u), 1.0) if separation[i] <= support else 0.0
    return weight


@kernel
def brasnett(distance: Array, rise: Array, support: float, decay: float, height: float) -> Array:
    """Brasnett (1999): SOAR in the distance, times exp(-(rise / height)²)."""
    weight = np.empty(len(distance))
    for i in range(len(distance)):
        u, z = min(decay * distance[i], 300.0), rise[i] * (1 / height)
        weight[i] = min((1 + u) * _decayed(u + z * z), 1.0) if distance[i] <= support else 0.0
    return weight


def separations(first: Array, second: Array, i: Array, j: Array) -> Array:
    """|first[i] - second[j]|."""
    return _separations(np.array(first, float), np.asarray(second, float), i, j)


@kernel
def _separations(first: Array, second: Array, i: Array, j: Array) -> Array:
    gap = np.empty(len(i))
    for n in range(len(i)):
        gap[n] = abs(first[np.uint32(i[n])] - second[np.uint32(j[n])])
    return gap


# The tapers that need nothing but a support.
SHAPES = {"gaspari_cohn": gaspari_cohn, "boxcar": boxcar}
