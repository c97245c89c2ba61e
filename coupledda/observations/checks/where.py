"""The `where` language, which chooses the observations that a check acts on."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, StrictFloat, StrictInt, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Settings, Several
from coupledda.observations.checks.base import Check, Surroundings
from coupledda.observations.checks.variables import is_numeric, labels, look_up, model_fields, numbers
from coupledda.observations.stream import Stream

# Strict, because YAML reads the country code NO as false, which would pass for the number 0.
Label: TypeAlias = StrictInt | StrictFloat | str


def among(values: Array, wanted: Sequence[Label]) -> Array:
    """Which values are in a list. A whole number matches text with leading zeros: 1001 is "01001"."""
    if is_numeric(values):
        try:
            listed = np.array([float(each) for each in wanted])
        except ValueError as error:
            raise InputError(f"the variable holds numbers, so list numbers only ({error}).") from None
        return np.isin(values, listed.astype(values.dtype) if values.dtype.kind == "f" else listed)
    codes, distinct = labels(values)
    whole = [str(each).lstrip("0") for each in wanted if isinstance(each, int)]
    hit = np.isin(distinct, np.array([str(each).strip() for each in wanted], str))
    hit |= np.isin(np.strings.lstrip(distinct, "0"), np.array(whole, str))
    return np.asarray(np.append(hit, False)[codes])


class Condition(Settings):
    """Tests on one variable, all of which must hold."""

    variable: str
    """`value`, `error`, `lon`, `lat`, `x`, `y`, `time_offset`, `background`, `innovation`, `spread`, the name of metadata, or `model.NAME`."""  # noqa: E501
    minus: str | None = None
    """Another variable, subtracted before the tests."""
    min: float | None = None
    """At least this. With `lon`, min and max are the western and eastern ends of an arc."""
    max: float | None = None
    """At most this."""
    above: float | None = None
    """More than this."""
    below: float | None = None
    """Less than this."""
    in_: Several[Label] | None = Field(None, alias="in")
    """One of these."""
    not_in: Several[Label] | None = None
    """None of these."""
    like: Several[str] | None = None
    """Text that matches one of these patterns, with the wildcards * and ?."""
    any_bit: Several[Annotated[int, Field(ge=0, le=52)]] | None = None
    """A whole number with one of these bits set, counted from 0."""
    valid: bool | None = None
    """True for a value that is present, false for one that is missing."""
    missing: Literal["fails", "passes"] = "fails"
    """What a missing value does in every test but `valid` and `not_in`."""

    @model_validator(mode="after")
    def _tests_something(self) -> Self:
        if not self._takes_numbers() and all(
            t is None for t in (self.in_, self.not_in, self.like, self.valid)
        ):
            raise ValueError("needs a test: min, max, above, below, in, not_in, like, any_bit or valid.")
        if self.min is not None and self.max is not None and self.min > self.max and not self._is_arc():
            raise ValueError(f".min: {self.min:g} is above max, {self.max:g}. Swap them.")
        return self

    def _takes_numbers(self) -> bool:
        return any(test is not None for test in (self.min, self.max, self.above, self.below, self.any_bit))

    def _is_arc(self) -> bool:
        return self.variable == "lon" and self.minus is None

    def holds(self, stream: Stream, surroundings: Surroundings) -> Array:
        read = numbers if self._takes_numbers() or self.minus else look_up
        with at_key(".variable"):
            values = read(self.variable, stream, surroundings)
        if self.minus:
            with at_key(".minus"):
                values = values - numbers(self.minus, stream, surroundings)
        present = np.isfinite(values) if is_numeric(values) else labels(values)[0] >= 0
        met = np.ones(len(stream), bool)
        for passed in self._outcomes(values):
            met &= np.where(present, passed, self.missing == "passes")
        if self.not_in is not None:
            met &= ~among(values, self.not_in)
        return met if self.valid is None else met & (present == self.valid)

    def _outcomes(self, values: Array) -> list[Array]:
        limits = [self.min, self.above, self.max, self.below]
        ranged = values
        if self._is_arc():
            ranged, limits = _unwrapped(values, limits)
        compare = (np.greater_equal, np.greater, np.less_equal, np.less)
        outcomes = [
            test(ranged, limit) for test, limit in zip(compare, limits, strict=True) if limit is not None
        ]
        if self.in_ is not None:
            outcomes.append(among(values, self.in_))
        if self.like is not None:
            codes, distinct = labels(values)
            hits = [any(fnmatchcase(str(text), each) for each in self.like) for text in distinct]
            outcomes.append(np.array([*hits, False])[codes])
        if self.any_bit is not None:
            flags = np.where(np.isfinite(values), values, 0).astype(np.int64)
            outcomes.append(flags & sum(1 << bit for bit in set(self.any_bit)) != 0)
        return outcomes


def _unwrapped(lon: Array, limits: list[float | None]) -> tuple[Array, list[float | None]]:
    """Bring longitudes and the limits (two western, two eastern) into one turn that starts in the west."""
    west, east = ([each for each in side if each is not None] for side in (limits[:2], limits[2:]))
    from_greenwich = any(each >= 180 for each in west) or any(each > 180 for each in east)
    start = west[0] if west and east else 0 if from_greenwich else -180
    turned = [each if each is None or each >= start else start + (each - start) % 360 for each in limits[2:]]
    return lon - 360 * np.floor((lon - start) / 360), [*limits[:2], *turned]


class Scoped(Check):
    """A check that acts on the accepted observations that satisfy `where`."""

    where: Several[Condition] = ()
    """Conditions that choose the observations."""
    match: Literal["all", "any"] = "all"
    """Whether all the conditions must hold, or one is enough."""

    def variables(self) -> tuple[str | None, ...]:
        """The variables that it reads, besides those of `where`."""
        return ()

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        """Do the check's work on the chosen observations."""
        raise NotImplementedError

    def model_variables(self) -> tuple[str, ...]:
        tested = [name for each in self.where for name in (each.variable, each.minus)]
        return model_fields([*tested, *self.variables()])

    def apply(self, stream: Stream, surroundings: Surroundings) -> Stream:
        # An empty or absent file has no columns, which is not the configuration's fault.
        if not stream.accepted.any():
            return stream
        met = []
        for index, condition in enumerate(self.where):
            with at_key(f".where[{index}]"):
                met.append(condition.holds(stream, surroundings))
        chosen = np.any(met, axis=0) if met and self.match == "any" else np.all(met, axis=0)
        return self.act(stream, stream.accepted & chosen, surroundings)
