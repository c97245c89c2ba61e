"""Ensemble mean and spread whose bits do not depend on an array's shape or strides."""

import math

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import any_layout, kernel

_RUN = 1024  # sums that stay in the cache while the members pass


def member_mean(values: Array) -> Array:
    """Mean over the first axis in float64; exact where all members agree."""
    return _mean(any_layout(_in_rows(values))).reshape(values.shape[1:])


def member_spread(values: Array, mean: Array) -> Array:
    """Standard deviation over the first axis, with N − 1; NaN for a single state."""
    members = _in_rows(values)
    return _spread(any_layout(members), np.array(mean, float).reshape(members.shape[1:])).reshape(mean.shape)


def _in_rows(values: Array) -> Array:
    """(member, row, column), in float32 or float64."""
    shape = len(values), math.prod(values.shape[1:-1]), values.shape[-1] if values.ndim > 1 else 1
    return values.astype(np.float32 if values.dtype == np.float32 else float, copy=False).reshape(shape)


@kernel
def _mean(source: Array) -> Array:
    values = source[0]
    members, rows, columns = values.shape
    mean, first = np.zeros((rows, columns)), np.empty(_RUN)
    for row in range(rows):
        for start in range(0, columns, _RUN):
            run, total = values[:, row, start : start + _RUN], mean[row, start : start + _RUN]
            for j in range(len(total)):
                first[j] = run[0, j]
            for member in range(1, members):
                for j in range(len(total)):
                    total[j] += run[member, j] - first[j]
            for j in range(len(total)):
                total[j] = first[j] + total[j] / members
    return mean


@kernel
def _spread(source: Array, mean: Array) -> Array:
    values = source[0]
    members, rows, columns = values.shape
    spread = np.zeros((rows, columns))
    for row in range(rows):
        for start in range(0, columns, _RUN):
            run, total = values[:, row, start : start + _RUN], spread[row, start : start + _RUN]
            centre = mean[row, start : start + _RUN]
            for member in range(members):
                for j in range(len(total)):
                    total[j] += (run[member, j] - centre[j]) ** 2
            for j in range(len(total)):
                total[j] = math.sqrt(total[j] / (members - 1))
    return spread
