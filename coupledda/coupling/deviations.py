"""The background error of a deterministic component, by variable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.solvers.base import BackgroundError
from coupledda.state.ensemble import Ensemble
from coupledda.state.sampling import sample
from coupledda.state.stencil import Stencil


@dataclass(frozen=True, eq=False)
class Deviations:
    """For each analysed variable, a standard deviation or the name of the field that holds it."""

    ensemble: Ensemble
    by_variable: Mapping[str, float | str]

    def in_block(self, variable: str, columns: slice) -> Array:
        """(row, column), where either axis may have length 1."""
        given = self.by_variable[variable]
        if not isinstance(given, str):
            return np.full((1, 1), given)
        field = self.ensemble.fields[variable]
        values = self.ensemble.read(given, columns)[0].astype(float)
        unusable = ~(values >= 0) & np.isfinite(self.ensemble.read(variable, columns)[0])
        if (unusable & field.grid.valid[columns]).any():
            raise InputError(
                f'The background error "{given}" is negative or missing where "{variable}" has a value. '
                "Use 0 where the state must not change."
            )
        shape = (field.times, field.levels, values.shape[-1])
        return np.broadcast_to(np.nan_to_num(values), shape).reshape(-1, shape[-1])

    def at_points(self, variable: str, where: Stencil, level: int | None) -> Array | float:
        """(1, level, point), or a number; 0 for a variable that is not analysed."""
        given = self.by_variable.get(variable, 0.0)
        if not isinstance(given, str):
            return given
        field = self.ensemble.fields[given]
        weights = np.full((len(where.inside), field.times), 1 / field.times) if field.times > 1 else None
        return sample(self.ensemble, given, where, level if field.levels > 1 else None, weights)


def resolve_deviations(given: BackgroundError, ensemble: Ensemble, variables: tuple[str, ...]) -> Deviations:
    entries = given if isinstance(given, dict) else dict.fromkeys(variables, given)
    by_variable = {ensemble.field(name).name: entry for name, entry in entries.items()}
    for name in by_variable.keys() - set(variables):
        raise InputError(f'"{name}" is not analysed. {alternatives(name, variables, "The variables are")}')
    for name in variables:
        if name not in by_variable:
            raise InputError(
                f'"{name}" is analysed but has no entry. Add one, or list `variables` without it.'
            )
        if isinstance(entry := by_variable[name], str):
            field, error = ensemble.fields[name], ensemble.field(entry)
            if error.name in variables:
                raise InputError(f'"{entry}" would be analysed itself. List `variables` without it.')
            if error.grid is not field.grid or not (
                error.levels in (1, field.levels) and error.times in (1, field.times)
            ):
                raise InputError(f'"{entry}" must have the grid of "{name}", and its levels or just one.')
            by_variable[name] = error.name
    return Deviations(ensemble, by_variable)
