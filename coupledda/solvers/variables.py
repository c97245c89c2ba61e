"""Changes of variable that make a skewed or bounded field more Gaussian while it is analysed."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

import numpy as np
from pydantic import NonNegativeFloat

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import Choice, Family, Several


class Change(Protocol):
    """An increasing function for each point. Values are float64 (any, *points)."""

    def forward(self, values: Array) -> Array: ...

    def inverse(self, values: Array) -> Array: ...

    def deviation(self, values: Array, error: Array) -> Array:
        """What a standard deviation about these values becomes."""
        ...


class Transform(Choice):
    """A change of one variable."""

    family: ClassVar[Family] = Family("transforms", ())
    needs_ensemble: ClassVar[bool] = False
    streams: Several[str] | None = None
    """The streams that are transformed too. By default, those that observe the variable itself."""

    def fit(self, ensemble: Array) -> Change:
        """The change for these members, float64 (member, *points)."""
        raise NotImplementedError


class Log(Transform):
    """Analyses ln(x + offset), so that errors are relative and x stays above −offset."""

    type: Literal["log"] = "log"
    offset: NonNegativeFloat = 0.0
    """Added first, in the variable's units, so that zeros have a logarithm."""

    def fit(self, ensemble: Array) -> Change:
        return self

    def forward(self, values: Array) -> Array:
        if (outside := np.isfinite(values) & (values + self.offset <= 0)).any():
            least = values[outside].min()
            raise InputError(f"{least:g} has no logarithm. Give an `offset` above {abs(least):g}.")
        return np.asarray(np.log(np.where(np.isfinite(values), values + self.offset, np.nan)))

    def inverse(self, values: Array) -> Array:
        return np.asarray(np.exp(values) - self.offset)

    def deviation(self, values: Array, error: Array) -> Array:
        """That of the logarithm of a lognormal variable with this mean and standard deviation."""
        return np.asarray(np.sqrt(np.log1p((error / (values + self.offset)) ** 2)))


class Anamorphosis(Transform):
    """Gaussian anamorphosis (Simon and Bertino 2009), by each point's members (Brankart et al. 2012)."""

    type: Literal["anamorphosis"] = "anamorphosis"
    needs_ensemble: ClassVar[bool] = True

    def fit(self, ensemble: Array) -> Change:
        from scipy.special import ndtri

        members = len(ensemble)
        ranked = np.sort(np.where(np.isfinite(ensemble).all(0), ensemble, np.nan), 0)
        scores = ndtri((np.arange(members) + 0.5) / members)
        # A tail goes on as its half of the ensemble does on average, so it is flat where half lie on a bound.
        median = (ranked[members // 2] + ranked[(members - 1) // 2]) / 2
        below, above = (end + (end - median) / scores[-1] for end in (ranked[:1], ranked[-1:]))
        return _Quantiles(
            np.concatenate([below, ranked, above]), np.r_[scores[0] - 1, scores, scores[-1] + 1]
        )


@dataclass(frozen=True, eq=False)
class _Quantiles:
    """Straight lines through ranked values (knot, *points) and their normal scores (knot,), extended."""

    knots: Array
    scores: Array

    def forward(self, values: Array) -> Array:
        under, up_to = np.zeros((2, *values.shape), np.int32)
        for member in self.knots[1:-1]:
            under += member < values
            up_to += member <= values
        low, high = self._segment(under)
        # A flat tail has no inverse, so a value out there is placed by the ensemble's whole range.
        usual = (self.knots[-2] - self.knots[1]) / (2 * self.scores[-2])
        width = np.where(high > low, high - low, np.where(usual > 0, usual, np.inf))
        share = np.where(under == 0, 1 - (high - values) / width, (values - low) / width)
        between = self.scores[under] + share * np.diff(self.scores)[under]
        # Equal members share the middle of their scores.
        tied = (self.scores[under + 1] + self.scores[up_to]) / 2
        return np.asarray(np.where(up_to > under, tied, between))

    def inverse(self, values: Array) -> Array:
        under = np.searchsorted(self.scores[1:-1], values)
        low, high = self._segment(under)
        return np.asarray(low + (values - self.scores[under]) / np.diff(self.scores)[under] * (high - low))

    def deviation(self, values: Array, error: Array) -> Array:
        """Half the distance between the images of the values ± the error; 1 where all members agree."""
        half = (self.forward(values + error) - self.forward(values - error)) / 2
        return np.asarray(np.where(self.knots[-2] > self.knots[1], np.maximum(half, 1e-12), 1.0))

    def _segment(self, index: Array) -> tuple[Array, Array]:
        return np.take_along_axis(self.knots, index, 0), np.take_along_axis(self.knots, index + 1, 0)


def changed_back(change: Change, background: Array, prior: Array, posterior: Array) -> Array:
    """The analysis in the variable's own terms. What the solver left alone keeps the background's bits."""
    moved = np.isfinite(prior) & (posterior != prior)
    return np.asarray(np.where(moved, change.inverse(posterior), background))
