"""The serial square-root filter: DART's EAKF, which is also the EnSRF.

Whitaker and Hamill (2002): with y the perturbations of one observation as the earlier ones have left them, d
its innovation and s = y·y / (N − 1) + σ², anything with perturbations x and localization weight w has the
gain K = w x·y / ((N − 1) s). Its mean moves by K d, and its perturbations by −K y / (1 + σ / √s).

Only y and d tie the observations together (Anderson and Collins 2007). So one serial pass finds them, and
after it every volume is independent of the others.
"""

from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.solvers.base import LocalSolver, Observed, Update, Volumes
from coupledda.solvers.weighted import WeightedUpdate, lost_variance


class Eakf(LocalSolver):
    """The ensemble adjustment Kalman filter (Anderson 2003). Localization multiplies the gain."""

    type: Literal["eakf"] = "eakf"
    needs_all_observations: ClassVar[bool] = True

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        if observed.as_volumes is None:
            raise ValueError("The EAKF needs the localization between observations.")
        y, d = np.array(observed.perturbations.T, float, order="C"), np.array(observed.innovation, float)
        turns, error = _Turns(y, d, np.empty(len(d)), np.empty(len(d))), np.array(observed.error, float)
        for volumes in observed.as_volumes():
            _take_turns(turns, error, int(volumes.columns[0]), *_arrays(volumes))
        return WeightedUpdate(partial(_weigh, turns))


class _Turns(NamedTuple):
    """Each observation when its turn comes."""

    y: Array  # (observation, member)
    d: Array
    scale: Array  # 1 / ((N − 1) s)
    reduction: Array  # 1 / (1 + σ / √s)


def _arrays(volumes: Volumes) -> tuple[Array, Array, Array, Array]:
    selection = volumes.selection
    return selection.offsets, selection.index, selection.weight, np.sqrt(volumes.mult)


def _weigh(turns: _Turns, volumes: Volumes) -> tuple[Array, Array]:
    T = _weights(turns, *_arrays(volumes))
    return T, lost_variance(T, volumes.mult)


@kernel
def _take_turns(
    turns: _Turns, error: Array, first: int, offsets: Array, index: Array, weight: Array, growth: Array
) -> None:
    """Bring the observations from `first` on up to date with the earlier ones near them."""
    members = turns.y.shape[1]
    for v in range(len(growth)):
        k = first + v
        x = turns.y[k]
        for m in range(members):
            x[m] *= growth[v]
        for entry in range(offsets[v], offsets[v + 1]):
            j = index[entry]
            if j >= k:
                break
            y, gain = turns.y[j], 0.0
            for m in range(members):
                gain += x[m] * y[m]
            gain *= weight[entry] * turns.scale[j]
            turns.d[k] -= gain * turns.d[j]
            gain *= turns.reduction[j]
            for m in range(members):
                x[m] -= gain * y[m]
        # After a very accurate observation, the rounding of the mean may be all that is left.
        mean = squares = 0.0
        for m in range(members):
            mean += x[m] / members
        for m in range(members):
            x[m] -= mean
            squares += x[m] * x[m]
        s = squares / (members - 1) + error[k] * error[k]
        turns.scale[k], turns.reduction[k] = 1 / ((members - 1) * s), 1 / (1 + error[k] / np.sqrt(s))


@kernel
def _weights(turns: _Turns, offsets: Array, index: Array, weight: Array, growth: Array) -> Array:
    """The analysis of the identity matrix: column i starts as a variable that is 1 in member i alone."""
    members = turns.y.shape[1]
    weights, gain = np.zeros((len(growth), members, members)), np.empty(members)
    for v in range(len(growth)):
        T = weights[v]
        for m in range(members):
            T[m, m] = growth[v]
        for entry in range(offsets[v], offsets[v + 1]):
            j = index[entry]
            gain[:] = 0.0
            for m in range(members):
                factor = weight[entry] * turns.scale[j] * turns.y[j, m]
                for i in range(members):
                    gain[i] += factor * T[m, i]
            for m in range(members):
                move = turns.d[j] - turns.reduction[j] * turns.y[j, m]
                for i in range(members):
                    T[m, i] += move * gain[i]
    return weights
