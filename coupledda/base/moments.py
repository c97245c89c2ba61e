"""Ensemble mean and spread whose bits do not depend on an array's shape or strides."""

import numpy as np

from coupledda.base.arrays import Array


def member_mean(values: Array) -> Array:
    """Mean over the first axis in float64; exact where all members agree."""
    first = values[0].astype(float)
    total = np.zeros_like(first)
    with np.errstate(invalid="ignore"):
        for member in values[1:]:
            total += member - first
    return np.asarray(first + total / len(values))


def member_spread(values: Array, mean: Array) -> Array:
    """Standard deviation over the first axis, with N − 1; NaN for a single state."""
    total = np.zeros_like(mean)
    with np.errstate(invalid="ignore"):
        for member in values:
            total += (member - mean) ** 2
        return np.asarray(np.sqrt(total / (len(values) - 1)))
