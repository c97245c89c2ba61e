"""What a cycle step is, and what it gets to see."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from coupledda.base.arrays import Array
from coupledda.base.settings import Choice, Family
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.observe import Observation
from coupledda.cycling.states import States
from coupledda.observations.stream import Stream

Kept: TypeAlias = Mapping[str, Array | States]
Advance: TypeAlias = Callable[[States, datetime, Path], States]


@dataclass(frozen=True, eq=False)
class Cycle:
    """One cycle so far. A step returns it with some fields replaced."""

    number: int  # from 1
    time: datetime  # of the analysis
    interval: timedelta
    config: Config  # with this cycle's window
    folder: Path  # for this cycle's files; it need not exist yet
    advance: Advance  # (states, end, a new folder) -> the model's forecast
    states: States
    """The last cycle's restart, then the background, then the analysis."""
    truth: States | None = None  # at `time`, in a twin experiment
    restart: States | None = None
    """What the next cycle starts from, if not from the analysis."""
    components: Mapping[str, Component] = field(default_factory=dict)  # the backgrounds, once analysed
    observations: Mapping[str, Observation] = field(default_factory=dict)
    groups: Mapping[str, Sequence[Group]] = field(default_factory=dict)
    streams: Sequence[Stream] = ()  # as they were read, before H and quality control
    idle: tuple[str, ...] = ()  # components that are observed, but that their own solvers leave alone
    control: "Cycle | None" = None
    """The same cycle of a deterministic run beside the members, which is scored with them."""
    kept: Kept = field(default_factory=dict)
    """Arrays and states that are checkpointed for the next cycle. A step's keys start with its type."""
    figures: Mapping[str, float] = field(default_factory=dict)
    """Numbers for this cycle's line of statistics; the summary has their means."""
    accounts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """As `figures`, but nested, and in the summary under the step's type."""

    def current(self, name: str) -> Component:
        """A component that was observed, with the members that `states` has now."""
        return replace(self.components[name], ensemble=self.states.ensemble(self.config, name))

    def keeping(self, values: Kept) -> "Cycle":
        return replace(self, kept={**self.kept, **values})


class Step(Choice):
    """Acts at up to three moments of every cycle. Steps act in the order of the configuration.

    A step has no memory but `Cycle.kept`, and seeds what is random with `Cycle.number`: a resumed run then
    gives the same bits.
    """

    family: ClassVar[Family] = Family("cycle_steps", ("coupledda.cycling.steps",))
    takes_ranks: ClassVar[bool] = False
    """It may run on all ranks of an MPI job at once, where streams and groups hold one rank's share."""
    changes_analysis: ClassVar[bool] = False
    """Its `after_analysis` replaces `states`, so `iau` has to come later."""

    def require_fit(self, config: Config) -> None:
        """Refuse components, times or other steps that it cannot work with. Messages start with the key."""

    def configured(self, config: Config, time: datetime) -> Config:
        """The configuration of the analysis at `time`, if the step changes it."""
        return config

    def before_forecast(self, cycle: Cycle) -> Cycle:
        """`states` is the restart. It may be advanced part of the way, or all of it."""
        return cycle

    def before_analysis(self, cycle: Cycle) -> Cycle:
        """`states` is the background, not yet observed."""
        return cycle

    def after_analysis(self, cycle: Cycle) -> Cycle:
        """`states` is the analysis; `components`, `observations` and `groups` are what made it."""
        return cycle
