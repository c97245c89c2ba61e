"""What the solvers for one deterministic state share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.solvers.base import BackgroundError, LocalSolver, Observed, Rows, Update, Volumes

# For each volume: the increment as a multiple of the background error, and the degrees of freedom for signal.
Shifts: TypeAlias = Callable[[Volumes], tuple[Array, Array]]


class OptimalInterpolation(LocalSolver):
    """A solver whose background errors are fully correlated within a volume: all its rows move together."""

    deterministic: ClassVar[bool] = True
    background_error: BackgroundError
    """The background's standard deviation: a number or a field's name, for all variables or by variable."""

    def deviations(self) -> BackgroundError:
        return self.background_error

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        assert observed.modulated is not None
        spread = observed.modulated[0, 0] / observed.error
        return partial(_update, self._shifts(spread, observed.innovation / observed.error, observed))

    def _shifts(self, spread: Array, innovation: Array, observed: Observed) -> Shifts:
        """`spread` (H of one background error) and `innovation` are in units of the observation error."""
        raise NotImplementedError


def _update(shifts: Shifts, volumes: Volumes, fields: Sequence[Rows]) -> Array:
    shift, signal = shifts(volumes)
    columns = volumes.columns
    consecutive = len(columns) and columns[-1] - columns[0] == len(columns) - 1
    taken = slice(columns[0], columns[-1] + 1) if consecutive else columns
    for rows in fields:
        assert rows.background_error is not None
        error = (
            rows.background_error if rows.background_error.shape[1] == 1 else rows.background_error[:, taken]
        )
        background, increment = rows.background[0][:, taken], error * shift
        # Adding 0 would change the bits of -0.
        moves = (np.abs(increment) > 0) & np.isfinite(background)
        rows.analysis[0][:, taken] = np.where(moves, background + increment, background)
    return signal
