"""What a quality-control check is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from coupledda.base.arrays import Array
from coupledda.base.settings import Choice, Family
from coupledda.localization.geometry import Geometry
from coupledda.observations.stream import Stream
from coupledda.observations.window import Window


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Where and when a stream was observed, and what the model has there."""

    geometry: Geometry
    window: Window | None = None
    model: Mapping[str, Array] = field(default_factory=dict)
    """For each name in `Check.model_variables`, the ensemble mean at the surface of the nearest column."""


class Check(Choice):
    """One step of a stream's `qc` list. Steps run in order, once H(member) is known."""

    family: ClassVar[Family] = Family("checks", ("coupledda.observations.checks",))

    def model_variables(self) -> tuple[str, ...]:
        """The model fields that it reads; `mask` and `elevation` are the grid's."""
        return ()

    def apply(self, stream: Stream, surroundings: Surroundings) -> Stream:
        """Return the stream with its rejections, errors or superobservations."""
        raise NotImplementedError
