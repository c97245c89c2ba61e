"""The background check."""

from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from coupledda.observations.checks.base import Check, Surroundings
from coupledda.observations.stream import Stream


class Background(Check):
    """Rejects where |y - mean H(member)| > min(absolute, threshold σ)."""

    type: Literal["background"] = "background"
    threshold: PositiveFloat | None = None
    """The largest innovation kept, in standard deviations."""
    absolute: PositiveFloat | None = None
    """The largest innovation kept, in the observations' units."""
    against: Literal["error", "error_and_spread"] = "error"
    """The standard deviation: the observation error, or the root of its square plus the spread's."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.threshold is None and self.absolute is None:
            raise ValueError("needs `threshold` (in standard deviations), `absolute`, or both.")
        return self

    def apply(self, stream: Stream, surroundings: Surroundings) -> Stream:
        assert stream.hofx is not None
        size = np.abs(stream.value - stream.hofx.mean(0, dtype=float))
        limit = np.full(len(stream), self.absolute or np.inf)
        if self.threshold is not None:
            limit = np.fmin(limit, self.threshold * stream.error)
        return stream.reject(size > limit, "background")
