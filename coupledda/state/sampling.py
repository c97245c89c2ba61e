"""Interpolating an ensemble's columns to points, in space and time."""

from collections.abc import Iterator
from itertools import product
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.errors import InputError
from coupledda.state.ensemble import Ensemble, Field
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
    """Values (member, level, point) in float64, at one level or at all. A view: never write to it.

    At each level the weights are renormalised over the corners that are not masked. The result is NaN where
    there is none, and outside the grid. `time_weights` (point, time) may be None for a field with one time.
    """
    field, members, points = ensemble.field(name), len(ensemble.labels), len(stencil.inside)
    levels = range(field.levels)
    if level is not None:
        levels = levels[levels[level] :][:1]
    when = np.ones((points, 1)) if time_weights is None else np.array(time_weights, float, order="C")
    if when.shape != (points, field.times):
        raise ValueError(f'"{name}" needs time weights of shape {(points, field.times)}, not {when.shape}.')
    weight = np.where(field.grid.valid[stencil.index], stencil.weight, 0.0)
    wet = weight > 0
    used, slots = np.unique(stencil.index[wet], return_inverse=True)
    if not len(used):
        return np.full((members, len(levels), points), np.nan)
    slot = np.zeros(weight.shape, np.int64)
    slot[wet] = slots
    weight[np.isnan(when).any(1)] = 0
    complete = weight.any(1).all()
    result = np.empty((points, members * len(levels)))
    for start, table in _tables(ensemble, field, levels, used):
        if complete and table.shape[2] == result.shape[1] and _is_one_profile(table, len(levels)):
            return np.broadcast_to(table[0, 0, : len(levels), None].copy(), (members, len(levels), points))
        _gather(table, slot, weight, when, start, result)
    return result.reshape(points, members, len(levels)).transpose(1, 2, 0)


def sample_midway(ensemble: Ensemble, name: str, stencil: Stencil, level: int | None = None) -> Array:
    """As `sample`, at the middle one of the field's times."""
    times = ensemble.field(name).times
    return sample(
        ensemble, name, stencil, level, np.tile(np.eye(times)[times // 2], (len(stencil.inside), 1))
    )


def _tables(ensemble: Ensemble, field: Field, levels: range, used: Array) -> Iterator[tuple[int, Array]]:
    """Pieces of the table (used column, time, member × level), each with where it starts on the last axis."""
    members, columns = len(ensemble.labels), slice(int(used[0]), int(used[-1]) + 1)
    slabs = max(1, LARGEST_READ // (field.dtype.itemsize * field.times * (columns.stop - columns.start)))
    depth, group = min(slabs, len(levels)), max(1, slabs // len(levels))
    for member, top in product(range(0, members, group), range(0, len(levels), depth)):
        some, these = levels[top : top + depth], slice(member, min(member + group, members))
        values = ensemble.read(field.name, columns, these, slice(some.start, some.stop))
        table = np.ascontiguousarray(values.take(used - columns.start, 3).transpose(3, 1, 0, 2), float)
        yield member * len(levels) + top, table.reshape(len(used), field.times, -1)


def _is_one_profile(table: Array, levels: int) -> bool:
    """Whether all members, times and columns are alike, as those of a fixed vertical coordinate are."""
    profiles = table.reshape(-1, levels)
    return bool((profiles[0] == profiles[-1]).all() and (profiles == profiles[0]).all())


@kernel
def _gather(table: Array, slot: Array, weight: Array, when: Array, start: int, result: Array) -> None:
    """Sums are of differences from their first term, so that equal values give exactly that value."""
    length = table.shape[2]
    first, later = np.empty(length), np.empty(length)
    for point in range(len(slot)):
        out, started = result[point, start : start + length], False
        for time in range(table.shape[1]):
            share = when[point, time]
            if share == 0:
                continue
            if not started and share == 1:
                _blend(table, time, slot[point], weight[point], out)
                break
            _blend(table, time, slot[point], weight[point], later if started else first)
            for j in range(length):
                out[j] = out[j] + share * (later[j] - first[j]) if started else first[j]
            started = True


@kernel
def _blend(table: Array, time: int, slot: Array, weight: Array, out: Array) -> None:
    """The weighted mean of one corner or four, written out without branches so that it is vectorised."""
    if len(slot) == 1:
        for j in range(len(out)):
            out[j] = table[slot[0], time, j] if weight[0] > 0 else np.nan
        return
    row_a, row_b = table[slot[0], time], table[slot[1], time]
    row_c, row_d = table[slot[2], time], table[slot[3], time]
    share_a, share_b, share_c, share_d = weight[0], weight[1], weight[2], weight[3]
    for j in range(len(out)):
        a, b, c, d = row_a[j], row_b[j], row_c[j], row_d[j]
        wa, wb = share_a if a == a else 0.0, share_b if b == b else 0.0
        wc, wd = share_c if c == c else 0.0, share_d if d == d else 0.0
        base = a if wa > 0 else b if wb > 0 else c if wc > 0 else d
        total = (wb * (b - base) if wb > 0 else 0.0) + (wc * (c - base) if wc > 0 else 0.0)
        total += wd * (d - base) if wd > 0 else 0.0
        out[j] = base + total / (wa + wb + wc + wd)
