"""Arithmetic on model columns (member, level, observation), and the constants that operators share."""

from functools import reduce

import numpy as np

from coupledda.base.arrays import Array
from coupledda.observations.operators.inputs import scale_and_offset
from coupledda.state.ensemble import Ensemble, Field

GAS_CONSTANT = 287.05  # of dry air, J/(kg K)
VAPOUR_MASS_RATIO = 0.622


def level_sum(values: Array) -> Array:
    """The sum over unmasked levels, or NaN if there is none.

    Levels are added in turn: NumPy's order of summation would depend on how many observations there are.
    """
    masked = np.isnan(values)
    return np.where(masked.all(1), np.nan, reduce(np.add, np.where(masked, 0, values).swapaxes(0, 1)))


def layer_edges(levels: Array) -> tuple[Array, Array]:
    """The lesser and greater edge of each level's layer: halfway to its neighbours, and as far at an end."""
    before = np.diff(levels, axis=1, prepend=np.nan) / 2
    after = np.diff(levels, axis=1, append=np.nan) / 2
    first = levels - np.where(np.isnan(before), after, before)
    second = levels + np.where(np.isnan(after), before, after)
    return np.minimum(first, second), np.maximum(first, second)


def temperature_units(ensemble: Ensemble, field: Field) -> str:
    """The stated units, else K or °C by the values at the surface, whose ranges do not overlap."""
    if field.units:
        return field.units
    values = ensemble.read(field.name, members=slice(0, 1), levels=slice(field.surface, field.surface + 1))
    return "K" if np.fmax.reduce(values[..., field.grid.valid], None, initial=0) > 100 else "degC"


def to_kelvin(key: str, ensemble: Ensemble, field: Field) -> tuple[float, float]:
    """The scale and offset."""
    return scale_and_offset(key, field, "K", temperature_units(ensemble, field))
