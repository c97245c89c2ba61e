"""The background check."""

from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from coupledda.base.arrays import Array
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import simulated, spread, with_errors
from coupledda.observations.checks.where import Scoped
from coupledda.observations.stream import Stream


class Background(Scoped):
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
        if self.threshold is None and self.against != "error":
            raise ValueError(".against: has no effect without `threshold`. Add one, or remove this key.")
        return self

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        limit: Array | float = self.absolute or np.inf
        if self.threshold is not None:
            stream = with_errors(stream, chosen)
            deviation = stream.error if self.against == "error" else np.hypot(stream.error, spread(stream))
            limit = np.fmin(limit, self.threshold * deviation)
        return stream.reject(chosen & (np.abs(stream.value - simulated(stream)) > limit), "background")
