"""The total energy of perturbations, and norms like it."""

import logging
from collections.abc import Mapping

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.coupling.component import Component
from coupledda.coupling.profiles import mean_on
from coupledda.observations.units import scale_between
from coupledda.state.ensemble import Field

_HEAT_CAPACITY, _GAS_CONSTANT, _LATENT_HEAT = 1004.6, 287.04, 2.501e6
_TEMPERATURE, _PRESSURE = 280.0, 1e5  # of reference
# Each term's standard names in the order of preference, its unit, and its factor in J/kg.
_TERMS = (
    (("eastward_wind", "x_wind"), "m s-1", 0.5),
    (("northward_wind", "y_wind"), "m s-1", 0.5),
    (("air_temperature", "virtual_temperature"), "K", 0.5 * _HEAT_CAPACITY / _TEMPERATURE),
    (("surface_air_pressure",), "Pa", 0.5 * _GAS_CONSTANT * _TEMPERATURE / _PRESSURE**2),
    (("sea_water_x_velocity", "eastward_sea_water_velocity"), "m s-1", 0.5),
    (("sea_water_y_velocity", "northward_sea_water_velocity"), "m s-1", 0.5),
)
_MOISTURE = (("specific_humidity",), "kg kg-1", 0.5 * _LATENT_HEAT**2 / (_HEAT_CAPACITY * _TEMPERATURE))


def energy_factors(component: Component, moisture: float, given: Mapping[str, float]) -> dict[str, float]:
    """For each field in the norm, the factor on its square in its own units. `given` replaces or adds some.

    e = ½ [u² + v² + (cₚ/Tᵣ) T² + (R Tᵣ/pᵣ²) pₛ² + `moisture` (L²/(cₚ Tᵣ)) q²].
    """
    ensemble, factors = component.ensemble, {}
    for roles, units, factor in (*_TERMS, (*_MOISTURE[:2], moisture * _MOISTURE[2])):
        for name in [ensemble.roles[role] for role in roles if role in ensemble.roles][:1]:
            factors[name] = factor * scale_between(ensemble.fields[name].units, units) ** 2
    with at_key("energy"):
        factors |= {ensemble.field(name).name: factor for name, factor in given.items()}
    theta = ensemble.roles.get("air_potential_temperature")
    if theta and theta not in factors and ensemble.roles.keys().isdisjoint(_TERMS[2][0]):
        logging.getLogger("coupledda").warning(
            'The energy lacks temperature, as "%s" is a potential one. Give it a factor in `energy`.',
            theta,
        )
    return {name: factor for name, factor in factors.items() if factor}


def column_mean(component: Component, field: Field, columns: slice, values: Array) -> Array:
    """(time, level, column) averaged over time and mass; levels with no coordinate count equally."""
    ensemble, thickness = component.ensemble, np.ones(values.shape[1:])
    roles = [each for each in ("air_pressure_thickness", "cell_thickness") if each in ensemble.roles]
    stored = ensemble.field(roles[0]) if roles else None
    coordinates = [
        field.coordinates[each] for each in ("pressure", "depth", "height") if each in field.coordinates
    ]
    if stored and stored.levels == field.levels > 1:
        thickness = mean_on(ensemble, stored.name, field.grid, columns)
    elif coordinates and field.levels > 1:
        position = mean_on(ensemble, coordinates[0], field.grid, columns)
        gaps = np.ma.masked_invalid(
            [np.diff(position, axis=0, prepend=np.nan), np.diff(position, axis=0, append=np.nan)]
        )
        thickness = np.abs(gaps.mean(0).filled(1.0))
    weights = np.where(np.isfinite(values), np.nan_to_num(thickness), 0)
    with np.errstate(invalid="ignore"):
        return np.asarray((weights * np.nan_to_num(values)).sum((0, 1)) / weights.sum((0, 1)))
