"""Random numbers that are a function of what they belong to, and not of the order they are drawn in."""

import zlib
from collections.abc import Sequence

import numpy as np

from coupledda.base.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def scrambled(words: Array) -> Array:
    """One step of SplitMix64 (Steele et al. 2014) on an array of uint64."""
    z = words + _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(z ^ (z >> np.uint64(31)))


def row_keys(label: str, columns: Sequence[Array]) -> Array:
    """uint64 (row,): a hash of the label and of each row's numbers. Equal rows get different keys."""
    keys = np.full(len(columns[0]), zlib.crc32(label.encode()), np.uint64)
    for values in columns:
        keys = scrambled(keys ^ np.asarray(values, float).view(np.uint64))
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    keys[order] += (np.arange(len(keys)) - np.searchsorted(ranked, ranked)).astype(np.uint64)
    return keys


def keyed_normal(keys: Array, count: int, seed: int) -> Array:
    """Standard normal numbers (key, count). A row depends on its key and the seed alone."""
    from scipy.special import ndtri

    start = scrambled(keys ^ scrambled(np.array([seed % 2**64], np.uint64)))
    bits = scrambled(start[:, None] + _GOLDEN * np.arange(count, dtype=np.uint64))
    return np.asarray(ndtri(((bits >> np.uint64(12)) + 0.5) * 2.0**-52))
