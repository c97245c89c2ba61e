"""Assignment and inflation of observation errors."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.settings import Several
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import numbers
from coupledda.observations.checks.where import Scoped
from coupledda.observations.stream import Stream


class _Curve(Scoped):
    """Changes errors by a constant, or by a piecewise linear function that is level beyond its ends."""

    variable: str = "value"
    """The variable that `at` refers to."""
    at: Several[float] = ()
    """Values of the variable, ascending or descending, one for each error or factor."""

    def ordinates(self) -> tuple[float, ...]:
        raise NotImplementedError

    def changed(self, error: Array, curve: Array | float) -> Array | float:
        raise NotImplementedError

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        count, steps = len(self.ordinates()), np.diff(self.at)
        if len(self.at) != count and (self.at or count > 1):
            raise ValueError(f".at: has {len(self.at)} entries for {count} values. Give one for each.")
        if not ((steps > 0).all() or (steps < 0).all()):
            raise ValueError(f".at: {list(self.at)} must ascend or descend, without repeats.")
        if not self.at and self.variable != "value":
            raise ValueError(".variable: has no effect without `at`. Add that, or remove this key.")
        return self

    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        curve: Array | float = self.ordinates()[0]
        if self.at:
            with at_key(".variable"):
                values = numbers(self.variable, stream, surroundings)
            stream = stream.reject(chosen & np.isnan(values), "missing_metadata")
            order = np.argsort(self.at)
            curve = np.interp(values, np.take(self.at, order), np.take(self.ordinates(), order))
        error = np.where(chosen & stream.accepted, self.changed(stream.error, curve), stream.error)
        return replace(stream, error=error)


class AssignError(_Curve):
    """Sets the observation error."""

    type: Literal["assign_error"] = "assign_error"
    error: Several[PositiveFloat] = Field(min_length=1)
    """A standard deviation, or one for each entry of `at`."""

    def ordinates(self) -> tuple[float, ...]:
        return self.error

    def changed(self, error: Array, curve: Array | float) -> Array | float:
        return curve


class InflateError(_Curve):
    """Multiplies the observation error."""

    type: Literal["inflate_error"] = "inflate_error"
    factor: Several[PositiveFloat] = Field(min_length=1)
    """The factor on the standard deviation, or one for each entry of `at`."""

    def ordinates(self) -> tuple[float, ...]:
        return self.factor

    def changed(self, error: Array, curve: Array | float) -> Array:
        return error * curve
