"""Interpolating an ensemble's columns to points, in space and time."""

from itertools import product
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.errors import InputError
from coupledda.state.ensemble import Ensemble
from coupledda.state.stencil import Stencil

LARGEST_READ = 16_000_000  # bytes, unless one level of one member is more


def time_weights(times: Array, at: Array, method: Literal["linear", "nearest"] = "linear") -> Array:
    """Weights (point, time) of the states at `times`, or NaN for a point without a time.

    The first and last states hold beyond their times. Halfway between two, the nearest is the earlier.
    """
    seconds, wanted = ((each - times[0]) / np.timedelta64(1, "s") for each in (times, at))
    order = np.argsort(seconds)
    if len(repeated := np.flatnonzero(np.diff(seconds[order]) == 0)):
        raise InputError(f"the background has two states at {times[order[repeated[0]]]}. Keep one of them.")
    position = np.interp(wanted, seconds[order], np.arange(len(times)))
    if method == "nearest":
        position = np.ceil(position - 0.5)
    position[np.isnan(wanted)] = np.nan
    return np.asarray(np.maximum(1 - np.abs(position[:, None] - np.argsort(order)), 0))


def sample(
    ensemble: Ensemble,
    name: str,
    stencil: Stencil,
    level: int | None = None,
    time_weights: Array | None = None,
) -> Array:
    """Values (member, level, point) in float64, at one level or at all.

    At each level the weights are renormalised over the corners that are not masked. The result is NaN where
    there is none, and outside the grid. `time_weights` (point, time) may be None for a field with one time.
    """
    field, members, points = ensemble.field(name), len(ensemble.labels), len(stencil.inside)
    levels = range(field.levels) if level is None else [range(field.levels)[level]]
    when = np.ones((points, 1)) if time_weights is None else np.array(time_weights, float, order="C")
    if when.shape != (points, field.times):
        raise ValueError(f'"{name}" needs time weights of shape {(points, field.times)}, not {when.shape}.')
    weight = np.where(field.grid.valid[stencil.index], stencil.weight, 0.0)
    used = stencil.index[weight > 0]
    if not len(used):
        return np.full((members, len(levels), points), np.nan)
    columns = slice(int(used.min()), int(used.max()) + 1)
    index = stencil.index - columns.start
    slabs = max(1, LARGEST_READ // (field.dtype.itemsize * field.times * (columns.stop - columns.start)))
    depth, group = min(slabs, len(levels)), max(1, slabs // len(levels))
    result = np.empty((members, len(levels), points))
    for member, top in product(range(0, members, group), range(0, len(levels), depth)):
        some = levels[top : top + depth]
        values = ensemble.read(
            field.name, columns, slice(member, min(member + group, members)), slice(some[0], some[-1] + 1)
        )
        # One layout and one flag, so that the kernel is compiled once for each precision.
        values = np.ascontiguousarray(values, field.dtype).view()
        values.flags.writeable = False
        _gather(values, index, weight, when, member, top, result)
    return result


@kernel
def _gather(
    values: Array, index: Array, weight: Array, when: Array, first: int, top: int, result: Array
) -> None:
    """Sums are of differences from the first term, so that equal values give exactly that value."""
    members, times, levels, _ = values.shape
    for member in range(members):
        for level in range(levels):
            for point in range(len(index)):
                start, change, started = np.nan, 0.0, False
                for time in range(times):
                    if when[point, time] == 0:
                        continue
                    base, total, wet = np.nan, 0.0, 0.0
                    for k in range(index.shape[1]):
                        if weight[point, k] > 0:
                            value = np.float64(values[member, time, level, index[point, k]])
                            if not np.isnan(value):
                                base = base if wet else value
                                total += weight[point, k] * (value - base)
                                wet += weight[point, k]
                    value = base + total / wet
                    start, started = start if started else value, True
                    change += when[point, time] * (value - start)
                result[first + member, top + level, point] = start + change
