"""Lower and upper limits on analysed values."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.settings import Several, require_range
from coupledda.components.constraints.base import Constraint, Enforced, Rule, analysed_field, cut
from coupledda.state.ensemble import Ensemble


class Bounds(Constraint):
    """Clips every value that the analysis changed. A value that it left alone stays, even out of bounds."""

    type: Literal["bounds"] = "bounds"
    variable: Several[str] = Field(min_length=1)
    """One or several analysed variables."""
    min: float | None = None
    """The lowest value allowed, in the variable's units."""
    max: float | None = None
    """The highest value allowed, in the variable's units."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        require_range(self.min, self.max)
        return self

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        names = [analysed_field(ensemble, analysed, name, "variable").name for name in self.variable]
        return tuple(Rule((name,), (name,), partial(self._clip, name)) for name in names)

    def _clip(self, name: str, background: Mapping[str, Array], analysis: Mapping[str, Array]) -> Enforced:
        free = analysis[name]
        bounded = np.where(free == background[name], free, np.clip(free, self.min, self.max))
        return Enforced({name: bounded}, {name: cut(bounded, free)})
