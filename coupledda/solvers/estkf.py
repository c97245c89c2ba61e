"""The error-subspace transform Kalman filter, with PDAF's forgetting factor and regulated localization."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.moments import member_spread
from coupledda.solvers.base import LocalSolver, Observed, Rows, Update, Volumes
from coupledda.solvers.tuned import TunedUpdate


class Estkf(LocalSolver):
    """The local error-subspace transform Kalman filter (Nerger et al. 2012).

    Its weights are the LETKF's, written in a basis of the perturbations, so it shares that filter's kernel.
    """

    type: Literal["estkf"] = "estkf"
    forgetting: float = Field(1.0, gt=0, le=1)
    """Divides the prior covariance."""
    regulated: Literal["mean", "single"] | None = None
    """Narrows the taper for accurate observations, by their local `mean` accuracy or each `single` one's."""

    def uninflated(self) -> Self:
        return self.model_copy(update={"forgetting": 1.0})

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        tuned = TunedUpdate(observed, precision)
        ratio = (member_spread(observed.perturbations, np.zeros(len(observed.error))) / observed.error) ** 2

        def update(volumes: Volumes, fields: Sequence[Rows]) -> Array:
            selection = replace(volumes.selection, weight=self._weights(volumes, ratio))
            return tuned(Volumes(volumes.columns, selection, volumes.mult / self.forgetting), fields)

        return update

    def _weights(self, volumes: Volumes, ratio: Array) -> Array:
        """w / (1 + (1 − w) σ_b²/σ²): a lone observation then has w times its unlocalized gain."""
        weight, counts = volumes.selection.weight, volumes.counts
        if self.regulated is None:
            return weight
        ratio = ratio[volumes.selection.index]
        if self.regulated == "mean":
            owner = np.repeat(np.arange(len(counts)), counts)
            ratio = np.bincount(owner, ratio)[owner] / counts[owner]
        return np.asarray(weight / (1 + (1 - weight) * ratio))
