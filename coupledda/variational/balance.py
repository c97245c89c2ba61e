"""Regression of one variable's columns on another's, by bands of latitude."""

from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.grid import Grid


def band_shares(centres: Array, grid: Grid) -> Array:
    """(band, column): weights that interpolate linearly in latitude, or y, between the bands' centres."""
    return np.array([np.interp(np.nan_to_num(grid.y), centres, each) for each in np.eye(len(centres))])


@dataclass(frozen=True, eq=False)
class Regression:
    """The balanced part of a variable: M times the unbalanced part of a predictor, in each column."""

    coefficients: Array  # (band, level, predictor's level)
    shares: Array  # (band, column)

    def apply(self, values: Array) -> Array:
        return _by_band(self.coefficients, self.shares, values)

    def adjoint(self, values: Array) -> Array:
        return _by_band(self.coefficients.transpose(0, 2, 1), self.shares, values)

    def variance(self, deviation: Array, root: Array) -> Array:
        """(level, column), taking the predictor's `deviation` (level, column) as its mean in each band."""
        typical = self.shares @ deviation.T / np.maximum(self.shares.sum(1, keepdims=True), 1e-300)
        return np.asarray(np.square(self.coefficients @ (typical[..., None] * root)).sum(-1).T @ self.shares)


def _by_band(matrices: Array, shares: Array, values: Array) -> Array:
    result = np.zeros((*values.shape[:-2], matrices.shape[1], values.shape[-1]))
    for matrix, share in zip(matrices, shares, strict=True):
        here = np.flatnonzero(share)
        result[..., here] += share[here] * (matrix @ values[..., here])
    return result
