"""The LETKF for one state, in closed form."""

from functools import partial
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.base import Observed, Volumes
from coupledda.solvers.oi import OptimalInterpolation, Shifts


class LetkfOi(OptimalInterpolation):
    """The LETKF's mean on the two pseudo-members x ± σ_b/√2 (Frolov et al. 2022).

    With localization weights w, innovations d, their errors σ, h = H(σ_b) and inflation ρ, the increment is
    σ_b ρ Σ(w h d / σ²) / (1 + ρ Σ(w h² / σ²)).
    """

    type: Literal["letkf_oi"] = "letkf_oi"

    def _shifts(self, spread: Array, innovation: Array, observed: Observed) -> Shifts:
        return partial(_closed_form, np.stack([spread * innovation, spread * spread], 1))


def _closed_form(terms: Array, volumes: Volumes) -> tuple[Array, Array]:
    selection = volumes.selection
    pull, information = volumes.mult * _weighted_sums(
        selection.offsets, selection.index, selection.weight, terms
    )
    return pull / (1 + information), information / (1 + information)


@kernel
def _weighted_sums(offsets: Array, index: Array, weight: Array, terms: Array) -> Array:
    """Sums (2, volume) of terms (observation, 2)."""
    sums = np.empty((2, len(offsets) - 1))
    for v in range(len(offsets) - 1):
        # Two sums of each take turns, so that an addition need not wait for the one before it.
        first = second = other_first = other_second = 0.0
        for i in range(np.uint64(offsets[v]), np.uint64(offsets[v + 1])):
            first, other_first = other_first, first + weight[i] * terms[np.uint32(index[i]), 0]
            second, other_second = other_second, second + weight[i] * terms[np.uint32(index[i]), 1]
        sums[0, v], sums[1, v] = first + other_first, second + other_second
    return sums
