"""Inflation: its settings, and relaxation of the analysis towards the prior."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.settings import Settings
from coupledda.solvers.base import Rows

_TILE = 64


class Inflation(Settings):
    """Inflation, in the volumes that have observations."""

    mult: Annotated[float, Field(gt=0)] = 1.0
    """The factor on the prior covariance; perturbations grow by its square root."""
    rtpp: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Relaxation to the prior perturbations: 0 is none, 1 restores them."""
    rtps: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Relaxation to the prior spread, after `rtpp`: 0 is none, 1 restores it."""


class VaryingInflation(Inflation):
    """Inflation whose factor on the prior covariance has been estimated for each column."""

    factors: Any
    """float64 (column,) on the component's main grid. They take the place of `mult`."""


def relax(inflation: Inflation, rows: Rows, columns: Array) -> None:
    """Relax the analysis perturbations in these columns towards the uninflated prior's.

    Zhang et al. (2004): xa ← (1 − rtpp) xa + rtpp xb. Then Whitaker and Hamill (2012): xa grows by
    1 + rtps (σb − σa) / σa, never by less than 1. The mean stays, and so does a value with a member that is
    not finite.
    """
    if (inflation.rtpp or inflation.rtps) and len(columns):
        background = rows.background.view()
        background.flags.writeable = False
        _relax(background, rows.analysis, np.asarray(columns, np.int64), inflation.rtpp, inflation.rtps)


@kernel
def _relax(background: Array, analysis: Array, columns: Array, rtpp: float, rtps: float) -> None:
    members, rows = background.shape[:2]
    prior, posterior = np.empty((members, _TILE)), np.empty((members, _TILE))
    sums = np.empty((5, _TILE))
    mean_b, mean_a, square_b, square_a, factor = sums[0], sums[1], sums[2], sums[3], sums[4]
    for row in range(rows):
        for start in range(0, len(columns), _TILE):
            tile = columns[start : start + _TILE]
            sums[:] = 0.0
            # Offsets from the first member are exactly zero where there is no spread.
            for m in range(members):
                for v, column in enumerate(tile):
                    prior[m, v] = np.float64(background[m, row, column]) - background[0, row, column]
                    posterior[m, v] = np.float64(analysis[m, row, column]) - analysis[0, row, column]
                    mean_b[v] += prior[m, v]
                    mean_a[v] += posterior[m, v]
            for m in range(members):
                for v in range(len(tile)):
                    xb, xa = prior[m, v] - mean_b[v] / members, posterior[m, v] - mean_a[v] / members
                    change = rtpp * (xb - xa)
                    prior[m, v], posterior[m, v] = change, xa + change
                    square_b[v] += xb * xb
                    square_a[v] += (xa + change) ** 2
            for v in range(len(tile)):
                shrank = 0.0 < square_a[v] < square_b[v]
                factor[v] = rtps * (np.sqrt(square_b[v] / square_a[v]) - 1.0) if shrank else 0.0
            for m in range(members):
                for v, column in enumerate(tile):
                    change = prior[m, v] + factor[v] * posterior[m, v]
                    if change != 0.0 and np.isfinite(change):
                        analysis[m, row, column] += change
