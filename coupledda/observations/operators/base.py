"""What an observation operator is: a function of model columns interpolated to the observations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from coupledda.base.arrays import Array
from coupledda.base.settings import Choice, Family
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble


@dataclass(frozen=True)
class Need:
    """A field that an operator reads."""

    variable: str  # a key of `Ensemble.fields`
    level: int | None = None  # None for the whole column
    component: str | None = None  # None for the stream's own


@dataclass(frozen=True, eq=False)
class Simulator:
    """An operator fitted to one stream and one model."""

    needs: tuple[Need, ...]
    simulate: Callable[[Sequence[Array], Array], Array]
    """(columns, rows) -> H (member, observation). `rows` indexes the stream. `columns` has one float64 array
    (member, level, observation) for each need, NaN where masked. Members must not affect each other."""
    units: str | None = None  # of H, where the model states them
    failure: str = "outside_column"  # the reason for rejection where H is NaN over unmasked columns
    stream: Stream | None = None
    """To take the place of the stream that was bound, before H is simulated: with observations rejected that
    lack what H needs, or with values that were converted by means of the model. Such a stream is bound
    again to simulate the analysis, and must not be converted twice."""
    direct: bool = False
    """H is a value of the first need's own quantity, so a transform of that field suits the stream too."""


class Operator(Choice):
    """Simulates a stream from model columns."""

    family: ClassVar[Family] = Family(
        "operators", ("coupledda.observations.operators", "coupledda.components.operators")
    )
    horizontal: Literal["linear", "nearest"] = "linear"
    """How columns are interpolated to an observation's position."""
    time: Literal["linear", "nearest"] = "linear"
    """How backgrounds at several times are interpolated to an observation's time."""

    def partners(self) -> tuple[str, ...]:
        """The components that it reads besides the stream's own."""
        return ()

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        """Check that stream and model have what it needs. Messages start with the key: ".variable: ..."."""
        raise NotImplementedError

    def prepare(self, stream: Stream) -> Stream:
        """Bring observed values and errors into the space of H, such as a logarithm. Called once."""
        return stream

    def adjust(self, hofx: Array, stream: Stream) -> Array:
        """Correct H (member, observation) by what takes the whole stream to know, such as a mean offset.

        Called on uncorrected values before quality control, and again after it.
        """
        return hofx
