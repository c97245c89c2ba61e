"""Random local volumes for the ensemble solvers, analysed without the pipeline."""

from dataclasses import dataclass

import numpy as np

from coupledda.localization.base import Selection
from coupledda.solvers.base import Observed, Rows, Volumes
from coupledda.solvers.getkf import Getkf
from coupledda.solvers.letkf import Letkf

# The error that an analysis may have, in prior spreads.
BOUNDS = {"float64": 1e-9, "float32": 1e-3}


@dataclass(frozen=True)
class Case:
    background: np.ndarray  # (member, row, column)
    hofx: np.ndarray  # (member, observation)
    value: np.ndarray
    error: np.ndarray
    weights: np.ndarray  # (column, observation)
    mult: float = 1.0
    vectors: np.ndarray | None = None  # (vector, row, column or 1)
    modulated: np.ndarray | None = None  # (vector, member, observation)

    def observed(self):
        mean = self.hofx.mean(0)
        return Observed(self.value - mean, self.error, self.hofx - mean, self.modulated)

    def volumes(self, columns=None):
        columns = np.arange(len(self.weights)) if columns is None else np.asarray(columns)
        weights = self.weights[columns]
        offsets = np.concatenate([[0], np.count_nonzero(weights, axis=1).cumsum()])
        selection = Selection(offsets, weights.nonzero()[1].astype(np.int32), weights[weights > 0])
        return Volumes(columns, selection, np.full(len(columns), self.mult))

    def rows(self):
        return Rows(self.background, np.full_like(self.background, np.nan), self.vectors)

    def update(self, precision="float64"):
        solver = Letkf() if self.vectors is None else Getkf(vertical={"support": 1})
        return solver.prepare(self.observed(), np.dtype(precision))

    def analyse(self, precision="float64"):
        """The analysis, and each column's degrees of freedom for signal."""
        rows = self.rows()
        return rows.analysis, self.update(precision)(self.volumes(), [rows])

    def difference(self, analysis, expected):
        """The largest difference, in prior spreads."""
        return np.max(np.abs(analysis - expected) / self.background.std(0, ddof=1, dtype=float))


def random_case(members, observations, rows=5, columns=3, vectors=0, error=1.0, mult=1.0, seed=0):
    """Observations of random sums of the rows of column 0, with random weights in each column."""
    random = np.random.default_rng(seed)
    background = random.normal(size=(members, rows, columns))
    H = random.normal(size=(rows, observations)) / np.sqrt(rows)
    errors = error * random.uniform(0.5, 2, observations)
    value = random.normal(size=rows) @ H + errors * random.normal(size=observations)
    modulation = modulated = None
    if vectors:
        modulation = random.normal(size=(vectors, rows, columns)) / np.sqrt(vectors)
        modulated = (modulation[:, None, :, 0] * (background - background.mean(0))[:, :, 0]) @ H
    weights = random.random((columns, observations))
    return Case(background, background[:, :, 0] @ H, value, errors, weights, mult, modulation, modulated)
