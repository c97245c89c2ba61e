"""The local ensemble transform Kalman filter."""

from typing import Any, Literal

import numpy as np

from coupledda.solvers.base import LocalSolver, Observed, Update
from coupledda.solvers.tuned import TunedUpdate


class Letkf(LocalSolver):
    """The local ensemble transform Kalman filter (Hunt et al. 2007), with the symmetric square root."""

    type: Literal["letkf"] = "letkf"

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        return TunedUpdate(observed, precision)
