"""A solver and a localization from outside coupledda. pyproject.toml declares them as entry points."""

from typing import Literal

import numpy as np

from coupledda.base.quantities import PositiveLength
from coupledda.localization.base import Localization
from coupledda.solvers.base import LocalSolver
from coupledda.solvers.weighted import WeightedUpdate


class Cone(Localization):
    type: Literal["cone"] = "cone"
    support: PositiveLength

    def reach(self, volumes):
        return self.support

    def weights(self, pairs):
        return (1 - pairs.distance / self.support).clip(0)


class EnsembleOi(LocalSolver):
    """Ensemble optimal interpolation: every member moves by the increment of the mean."""

    type: Literal["enoi"] = "enoi"

    def prepare(self, observed, precision):
        Y, d = observed.perturbations / observed.error, observed.innovation / observed.error
        identity = np.eye(len(Y))

        def weigh(volumes):
            # Member m of volume v becomes the mean plus the sum of T[v, m, i] times perturbation i.
            T, freedom = [], []
            for v, mult in enumerate(volumes.mult):
                near = volumes.part(v, v + 1).selection
                weighted = Y[:, near.index] * near.weight
                G = weighted @ Y[:, near.index].T
                inverse = np.linalg.inv(G + (len(Y) - 1) / mult * identity)
                T.append(identity + inverse @ weighted @ d[near.index])
                freedom.append(np.trace(inverse @ G))
            return np.array(T), np.array(freedom)

        return WeightedUpdate(weigh)
