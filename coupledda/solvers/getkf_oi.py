"""The GETKF for one state: local optimal interpolation through a square root of the covariance."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.modulation import Share, truncated_root
from coupledda.solvers.base import Observed, Volumes
from coupledda.solvers.oi import OptimalInterpolation, Shifts


class GetkfOi(OptimalInterpolation):
    """Optimal interpolation with the localization as the background correlation (Frolov et al. 2022).

    In each volume, LᵀL is the truncated correlation among the grid point (column 0 of L) and its observations
    (the other columns, Lₒ). With S = √ρ Lₒ diag(H(σ_b) / σ), the increment is σ_b √ρ L₀ᵀ (I + SSᵀ)⁻¹ S d/σ.
    """

    type: Literal["getkf_oi"] = "getkf_oi"
    correlates_observations: ClassVar[bool] = True
    retained_variance: Share = 1.0
    """The share of the local correlation's variance that its square root keeps; 1 is classical OI."""

    def _shifts(self, spread: Array, innovation: Array, observed: Observed) -> Shifts:
        assert observed.correlation is not None
        return partial(_interpolate, spread, innovation, observed.correlation, self.retained_variance)


def _interpolate(
    spread: Array,
    innovation: Array,
    correlate: Callable[[Array, Array], Array],
    retained_variance: float,
    volumes: Volumes,
) -> tuple[Array, Array]:
    selection = volumes.selection
    shift, signal = np.zeros((2, len(volumes.columns)))
    near, correlation = selection.index[:0], np.ones((1, 1))
    for v in np.flatnonzero(np.diff(selection.offsets)):
        entries = slice(selection.offsets[v], selection.offsets[v + 1])
        # On a fine grid, neighbours often take the very same observations.
        if not np.array_equal(near, selection.index[entries]):
            near = selection.index[entries]
            i, j = np.triu_indices(len(near), 1)
            correlation = np.eye(len(near) + 1)
            correlation[i + 1, j + 1] = correlation[j + 1, i + 1] = correlate(near[i], near[j])
        correlation[0, 1:] = correlation[1:, 0] = selection.weight[entries]
        root = np.sqrt(volumes.mult[v]) * truncated_root(correlation, retained_variance)
        # Singular values keep their accuracy where precise observations make I + SSᵀ ill-conditioned.
        left, s, right = np.linalg.svd(root[:, 1:] * spread[near], full_matrices=False)
        shift[v] = (root[:, 0] @ left) @ (s / (1 + s * s) * (right @ innovation[near]))
        signal[v] = np.sum(s * s / (1 + s * s))
    return shift, signal
