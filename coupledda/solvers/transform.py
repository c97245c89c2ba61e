"""Applying weights to a field: the step that all ensemble transform filters share."""

from typing import Any, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import any_layout, kernel
from coupledda.solvers.base import Rows
from coupledda.solvers.products import PLAIN, multiply, product
from coupledda.solvers.simd import (
    BLOCK_ROWS,
    CACHE_LINE,
    head,
    inner,
    keep_small,
    lanes,
    load,
    matrices,
    splat,
    store,
    total,
)
from coupledda.solvers.tiles import add_tile, read_tile

UNCHANGED, DENSE = 0, -1
# A tile of a field is at most this many rows of this many bytes: shorter runs are slow to fetch from memory.
_TILE_ROWS, _TILE_BYTES = 32, 256
# Weights are applied while they are still in the cache: as soon as there are about this many bytes of them.
_WEIGHT_BYTES, _MOST_WEIGHT_BYTES = 2**20, 2**25


class Weights(NamedTuple):
    """The weights of some volumes, in padded matrices.

    With X the perturbations (row, member), the members' increments are (growth − 1) X + Z W. Z (row,
    direction) is X itself, or for a field with modulation, X times each vector in turn. W is `coefficients`
    where `rank` is DENSE, and `basis` times `coefficients` where it is positive.
    """

    rank: Array  # int64 (volume,); UNCHANGED keeps the background
    growth: Array  # float64 (volume,)
    basis: Array  # (volume, direction, rank)
    coefficients: Array  # (volume, direction or rank, member)


class Tiles(NamedTuple):
    """One thread's scratch matrices."""

    values: Array  # (volume + 1, row, member)
    modulated: Array  # (row, direction)
    projected: Array  # (row, rank)


def tiles(members: int, directions: int, precision: np.dtype[Any]) -> Tiles:
    # A vector's copy of X is stored in whole registers, so the last one runs over.
    wide = matrices(2, _TILE_ROWS, directions + CACHE_LINE, precision)
    values = matrices(_TILE_BYTES // precision.itemsize + 1, _TILE_ROWS, members, precision)
    return Tiles(values, wide[0], wide[1])


def volumes_at_once(members: int, directions: int, precision: np.dtype[Any]) -> int:
    """How many volumes' weights to compute before they are applied: whole tiles, if there is room."""
    one, tile = directions * members * precision.itemsize, _TILE_BYTES // precision.itemsize
    return max(1, min(max(1, min(_WEIGHT_BYTES // one // tile, 16)) * tile, _MOST_WEIGHT_BYTES // one))


class Field(NamedTuple):
    """`Rows` as the kernel takes them: see `any_layout`."""

    background: Array
    analysis: Array
    modulation: Array
    vectors: int  # how many of the modulation's vectors count


def field(rows: Rows, vectors: int) -> Field:
    """Prepare a variable for weights that have this many modulation vectors, or 0."""
    modulation = rows.modulation if vectors else np.ones(1)
    if modulation is None:
        raise ValueError("The weights are those of modulated members, and the field has no modulation.")
    shape = max(vectors, 1), *rows.background.shape[1:]
    modulation = any_layout(np.broadcast_to(np.asarray(modulation, np.float64), shape))
    return Field(any_layout(rows.background), any_layout(rows.analysis, True), modulation, vectors)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def apply_weights(weights: Weights, columns: Array, field: Field, work: Tiles) -> None:
    """Fill the analysis in `columns`, of which the v-th has the v-th weights."""
    background, analysis, modulation = field.background[0], field.analysis[0], field.modulation[0]
    members, rows = background.shape[:2]
    # Tiles of like heights: a low one at the end would fetch all the weights for a few rows.
    step = -(-rows // max(1, -(-rows // _TILE_ROWS)) // BLOCK_ROWS) * BLOCK_ROWS
    for start in range(0, len(columns), len(work.values) - 1):
        tile = columns[start : start + len(work.values) - 1]
        for top in range(0, rows, max(step, 1)):
            height = min(step, rows - top)
            # Each volume's increments take the place of the perturbations of the volume before it.
            read_tile(work.values[1:], background, top, height, tile)
            for v, column in enumerate(tile):
                vectors = modulation[: field.vectors, top : top + height, column]
                _increments(work.values[v], work.values[v + 1], members, vectors, weights, start + v, work)
            add_tile(analysis, background, work.values, top, height, tile)


@inner
def _increments(
    result: Array, X: Array, members: int, vectors: Array, weights: Weights, v: int, work: Tiles
) -> None:
    """One volume's increments (row, member). X comes with any mean, and is left without.

    A member that is not finite spoils the mean, and so every increment of its row.
    """
    keep_small()
    count, rows = vectors.shape
    rank, step = weights.rank[v], lanes(X)
    if rank == UNCHANGED:
        for row in range(rows):
            for j in range(0, members, step):
                store(result, row, j, splat(X, 0.0))
        return
    for row in range(rows):
        sums = splat(X, 0.0)
        for j in range(0, members - step, step):
            sums = sums + load(X, row, j)
        j = (members - 1) // step * step
        mean = splat(X, total(sums + head(load(X, row, j), members - j)) / members)
        for j in range(0, members, step):
            store(X, row, j, load(X, row, j) - mean)
        for k in range(count):
            factor = splat(X, vectors[k, row])
            for j in range(0, members, step):
                store(work.modulated, row, k * members + j, load(X, row, j) * factor)
    Z, depth = (work.modulated, count * members) if count else (X, members)
    if rank != DENSE:
        product(work.projected, Z, weights.basis[v], rows, rank, depth)
        Z, depth = work.projected, rank
    multiply(result, Z, weights.coefficients[v], rows, members, depth, PLAIN, 1.0, weights.growth[v] - 1, X)
