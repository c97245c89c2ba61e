"""Checks that keep or reject observations by what and where they are."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.settings import FilePath, Several
from coupledda.base.text import read_text
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.variables import look_up
from coupledda.observations.checks.where import Condition, Label, Scoped, among
from coupledda.observations.stream import ACCEPTED, Stream


def _reason(word: str) -> str:
    if word == ACCEPTED or not (word.isascii() and word.isidentifier() and word.islower()):
        raise ValueError(f'"{word}" cannot be a reason. Write a lower-case word, such as "on_glacier".')
    return word


Reason = Annotated[str, AfterValidator(_reason)]


class Domain(Scoped):
    """Rejects the observations that do not satisfy `where`."""

    type: Literal["domain"] = "domain"
    where: Several[Condition] = Field(min_length=1)
    """Conditions that an observation must satisfy to be kept."""
    reason: Reason = "domain"
    """The name under which rejections are counted."""

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        return stream.reject(~chosen, self.reason)


class RejectList(Scoped):
    """Rejects listed stations, or what satisfies `where`; given both, listed stations that satisfy it."""

    type: Literal["reject_list"] = "reject_list"
    stations: Several[Label] | None = None
    """Station names or numbers."""
    file: FilePath | None = None
    """A text file with one station on each line. A # starts a comment."""
    reason: Reason = "reject_list"
    """The name under which rejections are counted."""

    @model_validator(mode="after")
    def _lists_something(self) -> Self:
        if self.stations is None and self.file is None and not self.where:
            raise ValueError("needs `stations`, `file` or `where`.")
        return self

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        if self.stations is None and self.file is None:
            return stream.reject(chosen, self.reason)
        station = look_up("station", stream, surroundings)
        with at_key(".stations"):
            listed = among(station, self.stations or ())
        if self.file is not None:
            with at_key(".file"):
                lines = (line.partition("#")[0].strip() for line in read_text(self.file).splitlines())
                listed |= among(station, [line for line in lines if line])
        return stream.reject(chosen & listed, self.reason)
