"""The static covariance: independent control variables, turned into the analysed ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.coupling.component import Component
from coupledda.state.ensemble import Field
from coupledda.state.grid import Grid
from coupledda.variational.balance import Regression
from coupledda.variational.correlation import Horizontal, horizontal_correlation
from coupledda.variational.space import Fields, summed_over_time
from coupledda.variational.winds import POTENTIALS, WindTransform

_CURVATURE = 40 / 3  # −C''(0) of Gaspari-Cohn with a support of 1


def control_fields(component: Component, winds: WindTransform | None) -> dict[str, Field]:
    """What each control variable is like: the analysed variables, with ψ and χ in place of the winds."""
    fields = {name: component.ensemble.fields[name] for name in component.variables}
    if winds is None:
        return fields
    del fields[winds.u.name], fields[winds.v.name]
    return dict.fromkeys(POTENTIALS, winds.potential) | fields


@dataclass(frozen=True, eq=False)
class Control:
    """One control variable: the unbalanced part of a variable, and what its balanced part comes from."""

    grid: Grid
    deviation: Array  # (level, column)
    support: Array  # (column,); NaN where it has no error
    root: Array  # (level, mode): of the vertical correlation
    balance: Mapping[str, Regression]  # by predictor


@dataclass(frozen=True, eq=False)
class StaticCovariance:
    """B = K₁ K₂ Σ C Σ K₂ᵀ K₁ᵀ: winds, balance, deviations and correlations. It is the same at all times."""

    controls: Mapping[str, Control]
    winds: WindTransform | None
    resolution: float

    @cached_property
    def correlations(self) -> dict[str, Horizontal]:
        """Variables with the same grid and supports share one."""
        built: dict[tuple[Grid, bytes], Horizontal] = {}
        keys = {name: (each.grid, each.support.tobytes()) for name, each in self.controls.items()}
        for name, each in self.controls.items():
            if keys[name] not in built:
                geometry = each.grid.geometry
                points = geometry.points(each.grid.x, each.grid.y)
                built[keys[name]] = horizontal_correlation(
                    geometry, [points], [each.support], self.resolution
                )
        return {name: built[key] for name, key in keys.items()}

    def apply(self, fields: Fields) -> Fields:
        fields = {name: summed_over_time(values) for name, values in fields.items()}
        fields = self.balance_adjoint(self.winds.adjoint(fields) if self.winds else fields)
        fields = self.balance({name: self._correlated(name, values) for name, values in fields.items()})
        fields = self.winds.apply(fields) if self.winds else fields
        return {name: values[None] for name, values in fields.items()}

    def balance(self, fields: Fields) -> Fields:
        """K₂."""
        return {
            name: sum((each.apply(fields[other]) for other, each in control.balance.items()), fields[name])
            for name, control in self.controls.items()
        }

    def balance_adjoint(self, fields: Fields) -> Fields:
        """K₂ᵀ."""
        result = dict(fields)
        for name, control in self.controls.items():
            for other, each in control.balance.items():
                result[other] = result[other] + each.adjoint(fields[name])
        return result

    def variance(self) -> Fields:
        found = {name: each.deviation**2 for name, each in self.controls.items()}
        for name, control in self.controls.items():
            for other, each in control.balance.items():
                found[name] += each.variance(self.controls[other].deviation, self.controls[other].root)
        if self.winds:
            slopes = sum(found.pop(n) * _CURVATURE / self.controls[n].support ** 2 for n in POTENTIALS)
            for field in (self.winds.u, self.winds.v):
                found[field.name] = self.winds.on_grid_of(field, np.nan_to_num(slopes))
        return {name: values[None] for name, values in found.items()}

    def _correlated(self, name: str, values: Array) -> Array:
        control = self.controls[name]
        [modes] = self.correlations[name].apply([(control.deviation * values).T @ control.root])
        correlated: Array = control.root @ modes.T
        correlated *= control.deviation
        return correlated
