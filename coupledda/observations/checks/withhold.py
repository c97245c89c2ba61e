"""Subsets that are scored but not assimilated."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.randomness import scrambled
from coupledda.base.settings import Several
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import categories, is_numeric, labels, look_up
from coupledda.observations.checks.where import Scoped
from coupledda.observations.stream import Stream


class Withhold(Scoped):
    """Makes passive what satisfies `where`: all of it, every n-th station, or a fraction of stations."""

    type: Literal["withhold"] = "withhold"
    every: int | None = Field(None, ge=2, le=2**31)
    """Withhold every n-th of the stream's stations, in the order of their names."""
    offset: int = Field(0, ge=0)
    """With `every`, the first station withheld. Offsets 0 to n - 1 are the folds of a cross-validation."""
    fraction: float | None = Field(None, gt=0, lt=1)
    """Withhold each station with this probability, by a draw that depends only on its name and `seed`."""
    seed: int = Field(0, ge=0, lt=2**64)
    """With `fraction`, another seed gives another draw."""
    by: Several[str] = Field(("station",), min_length=1)
    """What names a station; `[lon, lat]` where there are no names."""

    @model_validator(mode="after")
    def _has_one_way_to_choose(self) -> Self:
        if self.every and self.fraction:
            raise ValueError("takes `every` or `fraction`, not both.")
        if not (self.every or self.fraction or self.where):
            raise ValueError(
                "needs `where`, `every` or `fraction`. For a whole stream, set its `passive: true`."
            )
        if self.offset >= (self.every or 1):
            raise ValueError(f".offset: {self.offset} needs an `every` that is larger.")
        if self.seed and not self.fraction:
            raise ValueError(".seed: has no effect without `fraction`. Add one, or remove this key.")
        return self

    def variables(self) -> tuple[str, ...]:
        return self.by

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        if self.every or self.fraction:
            if "station" in self.by and "station" not in stream.metadata:
                raise InputError('.by: the observations have no "station". Set `by: [lon, lat]`.')
            with at_key(".by"):
                station = categories(self.by, stream, surroundings)
            chosen = chosen & (station >= 0)
            if self.every:
                rank = labels(np.where(station >= 0, station, np.nan))[0]
                chosen &= rank % self.every == self.offset
            elif self.fraction:
                keys = [look_up(name, stream, surroundings) for name in self.by]
                chosen &= _draws(keys, self.seed) < self.fraction
        return replace(stream, passive=stream.passive | chosen)


def _draws(keys: list[Array], seed: int) -> Array:
    """A number in [0, 1) for each observation, from a hash of the text of its keys."""
    state = scrambled(np.full(len(keys[0]), seed, np.uint64))
    for key in keys:
        codes, distinct = labels(key)
        if is_numeric(distinct) and distinct.dtype.kind == "f":
            # One cycle's file may hold station 72469 as text and the next as a float.
            whole = (distinct == np.rint(distinct)) & (np.abs(distinct) < 2**53)
            distinct = np.where(
                whole, np.where(whole, distinct, 0).astype(np.int64).astype(str), distinct.astype(str)
            )
        text = np.append(distinct.astype(str), "")
        digest = np.zeros(len(text), np.uint64)
        for character in text.view(np.uint32).reshape(len(text), -1).T:
            digest = np.where(character > 0, scrambled(digest ^ character), digest)
        state = scrambled(state ^ digest[codes])
    return np.asarray((state >> 11) / 2.0**53)
