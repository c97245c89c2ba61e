"""Sorting and ranking a few hundred numbers, with hardly a branch that depends on them."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.loops import inner

DIGITS = 256  # of the radix sort, which takes a byte at a time
_LARGEST = 2**63 - 1


@inner
def sort_indices(found: Array, count: int, size: int, spare: Array, starts: Array) -> None:
    """Sort distinct indices below `size`: a few by counting the smaller ones, many byte by byte."""
    if count <= 64:
        for i in range(count):
            spare[i] = found[i]
        for i in range(count):
            rank = np.int32(0)
            for j in range(count):
                rank = np.int32(rank + (spare[j] < spare[i]))
            found[rank] = spare[i]
        return
    shift = 0
    while size >> shift:
        for digit in range(DIGITS + 1):
            starts[digit] = 0
        for i in range(count):
            spare[i] = found[i]
            starts[(found[i] >> shift & (DIGITS - 1)) + 1] += 1
        for digit in range(DIGITS):
            starts[digit + 1] += starts[digit]
        for i in range(count):
            digit = spare[i] >> shift & (DIGITS - 1)
            found[np.uint32(starts[digit])] = spare[i]
            starts[digit] += 1
        shift += 8


@inner
def find_cut(squared: Array, count: int, limit: int, guess: float, spare: Array) -> tuple[float, int]:
    """A cut that leaves the `limit` smallest values, and how many of those equal to it may stay.

    The last volume's cut is a good guess, so it moves from there one value at a time. Non-negative floats
    order as their bits do, and integer minima vectorise.
    """
    bits = int(np.float64(guess).view(np.int64))
    for _ in range(8):
        under = within = 0
        lower, higher = 0, _LARGEST
        for i in range(count):
            value = int(np.float64(squared[i]).view(np.int64))
            under += value < bits
            within += value <= bits
            lower = max(lower, value if value < bits else 0)
            higher = min(higher, value if value > bits else _LARGEST)
        if under <= limit <= within:
            return np.int64(bits).view(np.float64), limit - under if within > limit else count
        if within + 1 == limit and _count_within(squared, count, np.int64(higher).view(np.float64)) == limit:
            return np.int64(higher).view(np.float64), count
        if under > limit + 8 or within < limit - 8:
            break
        bits = lower if under > limit else higher
    for i in range(count):
        spare[i] = squared[i]
    cut = ranked(spare, count, limit)
    return cut, limit - _count_within(squared, count, np.nextafter(cut, -1.0))


@inner
def _count_within(squared: Array, count: int, cut: float) -> int:
    within = 0
    for i in range(count):
        within += squared[i] <= cut
    return within


@inner
def ranked(values: Array, count: int, rank: int) -> float:
    """The rank-th smallest of the first `count` values, which it reorders (quickselect without branches)."""
    low, high, seed = 0, count, 1
    while True:
        seed = (seed * 48271) % 2147483647
        pivot = float(values[low + seed % (high - low)])
        edge, equal = low, 0
        for i in range(low, high):
            value = values[np.uint64(i)]
            values[np.uint64(i)] = values[np.uint64(edge)]
            values[np.uint64(edge)] = value
            edge += value < pivot
            equal += value == pivot
        if rank <= edge:
            high = edge
        elif rank <= edge + equal:
            return pivot
        else:
            low = edge
            for i in range(edge, high):
                value = values[np.uint64(i)]
                values[np.uint64(low)] = value
                low += value > pivot
            low, high, rank = edge, low, rank - equal
