"""Checks that one number lies within a range."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.quantities import PositiveLength
from coupledda.base.settings import require_range
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import numbers
from coupledda.observations.checks.where import Scoped
from coupledda.observations.stream import Stream


class _Range(Scoped):
    variable: str
    min: float | None
    max: float | None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        require_range(self.min, self.max)
        return self

    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        with at_key(".variable"):
            values = numbers(self.variable, stream, surroundings)
        low, high = -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max
        stream = stream.reject(chosen & np.isnan(values), "missing_metadata")
        return stream.reject(chosen & ((values < low) | (values > high)), self.type)


class Bounds(_Range):
    """Rejects values outside [min, max]."""

    type: Literal["bounds"] = "bounds"
    variable: str = "value"
    """What is tested."""
    min: float | None = None
    """The lowest value kept."""
    max: float | None = None
    """The highest value kept."""


class PreQC(_Range):
    """Rejects observations whose provider's quality mark is outside [min, max]."""

    type: Literal["preqc"] = "preqc"
    variable: str = "preqc"
    """The metadata that holds the mark."""
    min: float | None = 0
    """The lowest mark kept."""
    max: float | None = 0
    """The highest mark kept."""


class Elevation(Scoped):
    """Rejects stations that lie too far above or below the model's terrain."""

    type: Literal["elevation"] = "elevation"
    max_difference: PositiveLength
    """The largest difference kept between the station's `elevation` and the nearest column's."""

    def variables(self) -> tuple[str, ...]:
        return ("model.elevation",)

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        station, terrain = (numbers(name, stream, surroundings) for name in ("elevation", "model.elevation"))
        stream = stream.reject(chosen & np.isnan(station - terrain), "missing_elevation")
        return stream.reject(chosen & (np.abs(station - terrain) > self.max_difference), "elevation")
