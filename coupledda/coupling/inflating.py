"""The factor on the prior covariance, at any place of a component."""

import numpy as np

from coupledda.base.arrays import Array
from coupledda.coupling.component import Component
from coupledda.solvers.inflation import VaryingInflation
from coupledda.state.grid import Grid
from coupledda.state.nearest import nearest_columns


def prior_inflation(component: Component, grid: Grid, columns: slice) -> Array:
    """(column,) on one of the component's grids."""
    inflation = component.settings.inflation
    if isinstance(inflation, VaryingInflation) and grid is component.grid:
        return np.asarray(inflation.factors[columns])
    return prior_inflation_at(component, grid.x[columns], grid.y[columns])


def prior_inflation_at(component: Component, x: Array, y: Array) -> Array:
    """An estimated field is read in the nearest column."""
    inflation = component.settings.inflation
    if isinstance(inflation, VaryingInflation):
        return np.asarray(
            inflation.factors[nearest_columns(component.grid, np.nan_to_num(x), np.nan_to_num(y))]
        )
    return np.full(len(x), inflation.mult)
