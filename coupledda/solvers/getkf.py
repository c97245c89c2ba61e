"""The gain form of the ensemble transform Kalman filter, which localizes in model space in the vertical."""

from typing import Any, Literal

import numpy as np

from coupledda.localization.modulation import Modulation
from coupledda.solvers.base import LocalSolver, Observed, Update
from coupledda.solvers.tuned import TunedUpdate


class Getkf(LocalSolver):
    """The gain form of the ETKF (Bishop et al. 2017): vertical localization by a modulated ensemble."""

    type: Literal["getkf"] = "getkf"
    vertical: Modulation
    """The vertical correlation whose square root modulates the members."""

    def modulation(self) -> Modulation:
        return self.vertical

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        if observed.modulated is None:
            raise ValueError("The GETKF needs H of the modulated members.")
        return TunedUpdate(observed, precision)
