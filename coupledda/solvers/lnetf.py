"""The local nonlinear ensemble transform filter."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.base import LocalSolver, Observed, Update, Volumes
from coupledda.solvers.weighted import WeightedUpdate, lost_variance

_BISECTIONS = 40
_LEAST_LOG_POWER = -100.0


class Lnetf(LocalSolver):
    """Gives the ensemble a particle filter's mean and covariance (Tödter and Ahrens 2015).

    With the members' likelihoods a ∝ exp(−½ Σ w (y − H(member))² / σ²), which sum to 1, the mean is Σ aᵢ xᵢ
    and the perturbations are multiplied by the symmetric root of N (diag(a) − a aᵀ).
    """

    type: Literal["lnetf"] = "lnetf"
    min_effective: float = Field(0.0, ge=0, lt=1)
    """Observation errors grow in a volume until 1 / Σa² is at least this share of the members."""

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        y = np.ascontiguousarray((observed.perturbations / observed.error).T)
        d, members = observed.innovation / observed.error, y.shape[1]

        def weigh(volumes: Volumes) -> tuple[Array, Array]:
            selection, growth = volumes.selection, np.sqrt(volumes.mult)
            misfit = _misfits(selection.offsets, selection.index, selection.weight, growth, y, d)
            a = _tempered(misfit, self.min_effective * members)
            variances, V = np.linalg.eigh(members * a[:, :, None] * (np.eye(members) - a[:, None, :]))
            root = V * np.sqrt(np.maximum(variances, 0))[:, None, :] @ V.transpose(0, 2, 1)
            # The root of a rounded zero is not small enough to leave the mean alone.
            root -= root.mean(1, keepdims=True)
            T = growth[:, None, None] * (a[:, None, :] + root)
            return T, lost_variance(T, volumes.mult)

        return WeightedUpdate(weigh)


def _tempered(misfit: Array, least: float) -> Array:
    """Likelihoods (volume, member), to the largest power up to 1 that leaves `least` effective members."""
    a = _likelihoods(misfit)
    narrow = np.flatnonzero(least * np.square(a).sum(1) > 1)
    if len(narrow):
        log_power, step = np.full((len(narrow), 1), _LEAST_LOG_POWER), -_LEAST_LOG_POWER
        for _ in range(_BISECTIONS):
            step /= 2
            trial = _likelihoods(misfit[narrow] * np.exp(log_power + step))
            log_power += step * (least * np.square(trial).sum(1, keepdims=True) <= 1)
        a[narrow] = _likelihoods(misfit[narrow] * np.exp(log_power))
    return a


def _likelihoods(misfit: Array) -> Array:
    a = np.exp(misfit.min(1, keepdims=True) - misfit)
    return np.asarray(a / a.sum(1, keepdims=True))


@kernel
def _misfits(offsets: Array, index: Array, weight: Array, growth: Array, y: Array, d: Array) -> Array:
    """½ Σ w (d − growth y)², as (volume, member)."""
    misfit = np.zeros((len(growth), y.shape[1]))
    for v in range(len(growth)):
        for entry in range(offsets[v], offsets[v + 1]):
            j = index[entry]
            for m in range(y.shape[1]):
                departure = d[j] - growth[v] * y[j, m]
                misfit[v, m] += 0.5 * weight[entry] * departure * departure
    return misfit
