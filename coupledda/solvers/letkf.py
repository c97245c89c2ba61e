"""The local ensemble transform Kalman filter."""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from coupledda.solvers.base import LocalSolver, Observed, Update
from coupledda.solvers.tuned import TunedUpdate


class Letkf(LocalSolver):
    """The local ensemble transform Kalman filter (Hunt et al. 2007), with the symmetric square root."""

    type: Literal["letkf"] = "letkf"
    weight_spacing: PositiveInt = 1
    """Compute weights only at every n-th point along both axes of the grid, and interpolate them between.
    Above 1 the analysis is faster, and approximate."""

    @property
    def needs_all_observations(self) -> bool:  # type: ignore[override]
        return self.weight_spacing > 1

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        return TunedUpdate(observed, precision)
