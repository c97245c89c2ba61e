"""A variable that the model derives from analysed ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Several
from coupledda.components.constraints.base import Constraint, Enforced, Rule, companion
from coupledda.state.ensemble import Ensemble
from coupledda.state.formula import Formula, FormulaText, parse_formula
from coupledda.state.si import si_factor


class Diagnosed(Constraint):
    """Changes a variable by as much as a formula changes: x_a = x_b + f(analysis) - f(background).

    The model's own departure from the formula is thus kept, and a zero increment changes nothing.
    """

    type: Literal["diagnosed"] = "diagnosed"
    variable: str
    """The stored variable to update. It is not itself analysed."""
    formula: Several[FormulaText] = Field(min_length=1)
    """Its value in SI units, from fields on its grid. Of several, the first whose fields exist is used."""
    when: Several[str] = ()
    """It is updated if any of these is analysed. By default, the formula's fields."""
    min: float | None = None
    """The least value that an update may leave."""
    optional: bool = False
    """Do nothing where the constraint does not apply, which is otherwise an error. Layouts set this."""

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        try:
            update = self._update(ensemble, analysed)
        except InputError:
            if self.optional:
                return ()
            raise
        reads = tuple(dict.fromkeys([update.variable, *(name for name, _ in update.inputs.values())]))
        return (Rule(reads, (update.variable,), update.enforce),)

    def _update(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> "_Update":
        with at_key(".variable"):
            target = ensemble.field(self.variable)
            if target.name in analysed:
                raise InputError(
                    f'"{self.variable}" is analysed. Remove it from `variables`, or this constraint.'
                )
        companion(ensemble, self.variable, "variable", target)
        formulas, known = [parse_formula(text) for text in self.formula], {*ensemble.fields, *ensemble.roles}
        formula = next((each for each in formulas if known.issuperset(each.names)), formulas[0])
        fields = {name: companion(ensemble, name, "formula", target, written=False) for name in formula.names}
        triggers = self.when or formula.names
        if not any(ensemble.field(name).name in analysed for name in triggers if name in known):
            raise InputError(
                f"none of {', '.join(triggers)} is analysed, so this constraint would do nothing. "
                "Add one to `variables`."
            )
        try:
            trial = formula({name: np.ones((1, each.times, each.levels, 1)) for name, each in fields.items()})
            np.broadcast_to(trial, (1, target.times, target.levels, 1))
        except ValueError:
            raise InputError(
                f'.formula: it does not give the {target.levels} levels of "{target.name}".'
            ) from None
        inputs = {name: (each.name, si_factor(each.units)) for name, each in fields.items()}
        return _Update(target.name, si_factor(target.units), formula, inputs, self.min)


@dataclass(frozen=True)
class _Update:
    variable: str
    factor: float  # to SI
    formula: Formula
    inputs: Mapping[str, tuple[str, float]]  # for each name in the formula, the field and its factor to SI
    least: float | None

    def _value(self, state: Mapping[str, Array]) -> Array:
        return self.formula(
            {key: state[name] * np.float64(factor) for key, (name, factor) in self.inputs.items()}
        )

    def enforce(self, background: Mapping[str, Array], analysis: Mapping[str, Array]) -> Enforced:
        old = analysis[self.variable]
        change = (self._value(analysis) - self._value(background)) / self.factor
        new = old + change if self.least is None else np.maximum(old + change, self.least)
        return Enforced(
            {self.variable: np.where(np.isfinite(change) & (change != 0), new, old).astype(old.dtype)}
        )
