"""A limit on the size of increments."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from coupledda.base.arrays import Array
from coupledda.base.settings import Several
from coupledda.components.constraints.base import Constraint, Enforced, Rule, analysed_field, cut
from coupledda.state.ensemble import Ensemble


class IncrementCap(Constraint):
    """Keeps each member within `max` of its background, and warns where that was needed."""

    type: Literal["increment_cap"] = "increment_cap"
    variable: Several[str] = Field(min_length=1)
    """One or several analysed variables."""
    max: PositiveFloat
    """The largest change allowed either way, in the variable's units."""

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        names = [analysed_field(ensemble, analysed, name, "variable").name for name in self.variable]
        return tuple(Rule((name,), (name,), partial(self._cap, name), warns=True) for name in names)

    def _cap(self, name: str, background: Mapping[str, Array], analysis: Mapping[str, Array]) -> Enforced:
        capped = np.clip(analysis[name], background[name] - self.max, background[name] + self.max)
        return Enforced({name: capped}, {name: cut(capped, analysis[name])})
