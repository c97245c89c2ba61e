"""The filters that move each member by the Kalman gain: with perturbed observations, and with half the gain.

In the symbols of `plain`, with A = I + SᵀS, the gain takes the perturbations to A⁻¹ times themselves. Both
filters square the LETKF's A^(-1/2), and so share its speed and its safe path for hard volumes.
"""

from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeInt

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.moments import member_mean
from coupledda.base.randomness import keyed_normal
from coupledda.solvers.base import LocalSolver, Observed, Rows, Update, Volumes
from coupledda.solvers.tuned import TunedUpdate
from coupledda.solvers.weighted import WeightedUpdate

_DOUBLE = np.dtype(np.float64)


class Denkf(LocalSolver):
    """The deterministic EnKF (Sakov and Oke 2008): the mean moves by K d, the perturbations by −½ K H x."""

    type: Literal["denkf"] = "denkf"

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        letkf, members = TunedUpdate(observed, _DOUBLE), len(observed.perturbations)

        def weigh(volumes: Volumes) -> tuple[Array, Array]:
            shift, inverse, signal = _kalman(letkf, members, volumes)
            return shift + np.sqrt(volumes.mult)[:, None, None] * (np.eye(members) + inverse) / 2, signal

        return WeightedUpdate(weigh)


class Enkf(LocalSolver):
    """The perturbed-observation filter (Burgers et al. 1998): each member moves by K (y + ε − H(member)).

    The ε of an observation have its error and a mean of zero, so the analysis mean is the LETKF's.
    """

    type: Literal["enkf"] = "enkf"
    seed: NonNegativeInt = 0
    """With each observation itself, it seeds that observation's perturbations."""

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        if observed.keys is None:
            raise ValueError("The perturbed-observation filter needs a key for each observation.")
        letkf, members = TunedUpdate(observed, _DOUBLE), len(observed.perturbations)
        noise = keyed_normal(observed.keys(), members, self.seed)
        noise -= member_mean(noise.T)[:, None]
        scaled = np.ascontiguousarray((observed.perturbations / (observed.error * (members - 1))).T)

        def weigh(volumes: Volumes) -> tuple[Array, Array]:
            shift, inverse, signal = _kalman(letkf, members, volumes)
            selection, growth = volumes.selection, np.sqrt(volumes.mult)[:, None, None]
            pull = _outer_sums(selection.offsets, selection.index, selection.weight, noise, scaled)
            return shift + growth * (inverse + growth * pull @ inverse), signal

        return WeightedUpdate(weigh)


def _kalman(letkf: Update, members: int, volumes: Volumes) -> tuple[Array, Array, Array]:
    """The mean's weights (volume, 1, member), A⁻¹ (volume, member, member), and the degrees of freedom.

    The LETKF's analysis of the identity matrix is its weights, apart from their mean.
    """
    count = len(volumes.columns)
    identity = np.broadcast_to(np.eye(members)[:, :, None], (members, members, count))
    T = np.empty((count, members, members))
    numbered = Volumes(np.arange(count), volumes.selection, volumes.mult)
    signal = letkf(numbered, [Rows(identity, T.transpose(1, 2, 0))])
    mean = T.mean(1, keepdims=True)
    root = (T - mean) / np.sqrt(volumes.mult)[:, None, None]
    return mean - 1 / members, root @ root, signal


@kernel
def _outer_sums(offsets: Array, index: Array, weight: Array, left: Array, right: Array) -> Array:
    """Σ w left[j] right[j]ᵀ over the observations j of each volume."""
    members = left.shape[1]
    sums = np.zeros((len(offsets) - 1, members, members))
    for v in range(len(sums)):
        for entry in range(offsets[v], offsets[v + 1]):
            j = index[entry]
            for m in range(members):
                factor = weight[entry] * left[j, m]
                for i in range(members):
                    sums[v, m, i] += factor * right[j, i]
    return sums
