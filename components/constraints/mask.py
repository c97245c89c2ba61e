"""Columns that take no increment, such as sea and glacier in a land model."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Several
from coupledda.components.constraints.base import Constraint, Enforced, Rule, companion
from coupledda.state.ensemble import Ensemble


class Mask(Constraint):
    """Keeps the background, in every analysed variable on a field's grid, by that field's class."""

    type: Literal["mask"] = "mask"
    field: str
    """A field of classes with one level, such as a land-sea mask or the vegetation type."""
    in_: Several[int] | None = Field(None, alias="in")
    """The classes that take increments."""
    not_in: Several[int] | None = None
    """The classes that take none."""

    @model_validator(mode="after")
    def _has_one_list(self) -> Self:
        if (self.in_ is None) == (self.not_in is None):
            raise ValueError("needs one of `in` and `not_in`.")
        return self

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        with at_key(".field"):
            classes = ensemble.field(self.field)
            names = [name for name in analysed if ensemble.fields[name].grid is classes.grid]
            if not names:
                raise InputError(
                    f'no analysed variable is on the grid of "{self.field}". Name another field.'
                )
        companion(ensemble, classes.name, "field", classes, levels=1, written=False)
        return tuple(
            Rule(tuple(dict.fromkeys((name, classes.name))), (name,), partial(self._hold, name, classes.name))
            for name in names
        )

    def _hold(
        self, name: str, classes: str, background: Mapping[str, Array], analysis: Mapping[str, Array]
    ) -> Enforced:
        free = np.isin(np.rint(background[classes]), self.in_ or self.not_in or (), invert=self.in_ is None)
        return Enforced({name: np.where(free, analysis[name], background[name])})
