"""Checking, thinning and joining the entries of selections."""

from collections.abc import Sequence

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.localization.base import Selection
from coupledda.localization.ordering import ranked


def are_weights(weight: Array, volume: Array, present: Array | None) -> bool:
    """Whether every weight of a volume that is present lies in [0, 1]."""
    if _count_between(weight, 0.0, 1.0) == len(weight):
        return True
    # Another package's taper may overshoot by rounding.
    wrong = ~((weight >= -1e-9) & (weight <= 1 + 1e-9))
    return not (wrong if present is None else wrong & present[volume]).any()


def keep(selection: Selection, distance: Array, present: Array, limit: int | None) -> Selection:
    """Keep the entries with positive weight of the volumes that are present: at most the `limit` nearest."""
    offsets, index, weight = selection.offsets, selection.index, selection.weight
    if limit is None and present.all() and _count_between(weight, 5e-324, np.inf) == len(weight):
        return selection
    return Selection(*_keep(offsets, index, weight, distance, present, min(limit or len(index), len(index))))


def join(parts: Sequence[Selection], volumes: int) -> Selection:
    """Give each volume its entries of all the parts, in their order."""
    if len(parts) == 1:
        return parts[0]
    offsets = sum((part.offsets for part in parts), np.zeros(volumes + 1, np.int64))
    joined = Selection(offsets, np.empty(offsets[-1], np.int32), np.empty(offsets[-1]))
    cursor = offsets[:-1].copy()
    for part in parts:
        _place(part.offsets, part.index, part.weight, cursor, joined.index, joined.weight)
    return joined


@kernel
def _count_between(values: Array, low: float, high: float) -> int:
    count = 0
    for i in range(len(values)):
        count += (values[i] >= low) & (values[i] <= high)
    return count


@kernel
def _keep(
    offsets: Array, index: Array, weight: Array, distance: Array, present: Array, limit: int
) -> tuple[Array, Array, Array]:
    ends = np.zeros(len(offsets), np.int64)
    kept_index, kept_weight = np.empty(len(index) + 1, np.int32), np.empty(len(index) + 1)
    spare = np.empty(len(index) + 1)
    used = 0
    for v in range(len(present)):
        start, stop = np.uint64(offsets[v]), np.uint64(offsets[v + 1] if present[v] else offsets[v])
        cut, ties, count = np.inf, 0, 0
        if offsets[v + 1] - offsets[v] > limit:
            for i in range(start, stop):
                spare[np.uint64(count)] = distance[i]
                count += weight[i] > 0
        if count > limit:
            cut, ties = ranked(spare, count, limit), limit
            for i in range(start, stop):
                ties -= (weight[i] > 0) & (distance[i] < cut)
        for i in range(start, stop):
            kept_index[np.uint64(used)], kept_weight[np.uint64(used)] = index[i], weight[i]
            positive = weight[i] > 0
            ties -= positive & (distance[i] == cut)
            used += positive & ((distance[i] < cut) | ((distance[i] == cut) & (ties >= 0)))
        ends[v + 1] = used
    return ends, kept_index[:used], kept_weight[:used]


@kernel
def _place(
    offsets: Array, index: Array, weight: Array, cursor: Array, indices: Array, weights: Array
) -> None:
    for v in range(len(cursor)):
        source, target = np.uint64(offsets[v]), np.uint64(cursor[v])
        for i in range(np.uint64(offsets[v + 1]) - source):
            indices[target + i], weights[target + i] = index[source + i], weight[source + i]
        cursor[v] += offsets[v + 1] - offsets[v]
