"""The keys of a cycling configuration."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, NonNegativeInt, PositiveInt, Tag, model_validator

from coupledda.base.errors import at_key
from coupledda.base.quantities import Duration, PositiveDuration, Time
from coupledda.base.settings import Settings, Several
from coupledda.coupling.config import Config
from coupledda.cycling.command import Command
from coupledda.cycling.initial import FromFiles, FromModel, Initial
from coupledda.cycling.steps.base import Step
from coupledda.cycling.twin import Twin
from coupledda.models.base import Model
from coupledda.observations.window import Window


def _model_form(given: Any) -> str:
    kind = given.get("type") if isinstance(given, Mapping) else getattr(given, "type", given)
    return "[command]" if kind == "command" else "[python]"


ModelChoice = Annotated[
    Annotated[Command, Tag("[command]")] | Annotated[Model, Tag("[python]")], Discriminator(_model_form)
]


class RelativeWindow(Settings):
    """The times whose observations belong to an analysis."""

    length: PositiveDuration | None = None
    """By default, and at most, the time between analyses."""
    begin: Duration | None = None
    """From the analysis time, such as `-24h`. By default the window is centred on it."""
    include: Literal["end", "begin"] = "end"
    """The bound that belongs to the window: (begin, end] or [begin, end)."""


class CycleSettings(Settings):
    """How the analyses follow each other."""

    start: Time
    """When the initial states are valid. The first analysis is one interval later."""
    interval: PositiveDuration
    """The time between analyses."""
    count: PositiveInt
    """The number of cycles. A finished run goes on if it is raised."""
    window: RelativeWindow = RelativeWindow()
    """Each analysis's window."""
    model: ModelChoice | None = None
    """A built-in or plug-in model, or a `command`. From Python, any object with `advance` can stand in."""
    initial: Initial = FromFiles()
    """The first states: `files`, `model` or `sampled`."""
    steps: Several[Step] = ()
    """What is added around each analysis, such as `iau`. By default the model restarts from the analysis."""
    twin: Twin | None = None
    """Runs a truth, observes it, and scores against it."""
    free_run: bool = False
    """Also run the initial states without assimilation, and score them."""
    assimilate: bool = True
    """If false, the forecasts are observed and scored, but never updated."""
    spin_up: NonNegativeInt = 0
    """This many first cycles are left out of the scores and maps."""
    keep: PositiveInt | Literal["all"] = 1
    """How many of the last cycles keep their files."""
    checkpoint_every: PositiveInt = 1
    """The number of cycles between checkpoints."""

    def time(self, number: int) -> datetime:
        """The analysis time of a cycle, counted from 1."""
        return self.start + number * self.interval

    def window_of(self, number: int) -> Window:
        length = self.window.length or self.interval
        begin = self.time(number) + (-length / 2 if self.window.begin is None else self.window.begin)
        return Window.model_construct(begin=begin, length=length, include=self.window.include)

    def keeps(self, number: int) -> bool:
        """Whether a cycle's files are there at the end of the run."""
        return self.keep == "all" or number > self.count - self.keep

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.window.length and self.window.length > self.interval:
            raise ValueError(
                f".window.length: {self.window.length} is longer than the interval, so observations would be "
                "assimilated twice. Shorten it."
            )
        if self.count + 2 > (datetime.max - self.start) / self.interval:
            raise ValueError(f".count: {self.count} cycles end after the year 9999. Lower it.")
        if self.twin and not self.window_of(0).contains(np.array([self.start], "datetime64[s]"))[0]:
            raise ValueError(".window: a twin observes at the analysis time. Let the window include it.")
        if self.spin_up >= self.count:
            raise ValueError(
                f".spin_up: {self.spin_up} leaves none of {self.count} cycles to score. Lower it."
            )
        if not self.assimilate and (self.free_run or self.steps):
            raise ValueError(".assimilate: false is a free run already. Remove `free_run` and `steps`.")
        for index, step in enumerate(self.steps):
            if step.type in (each.type for each in self.steps[:index]):
                raise ValueError(f'.steps[{index}]: "{step.type}" is there already. Keep one.')
            if step.changes_analysis and "iau" in (each.type for each in self.steps[:index]):
                raise ValueError(
                    f".steps[{index}]: `iau` would miss what {step.type} changes. List it later."
                )
        return self


class CycleConfig(Config):
    """A configuration with a `cycle` section."""

    cycle: CycleSettings
    """The times, the model and the experiment."""

    def at(self, number: int) -> Config:
        """The configuration of one cycle's analysis."""
        config: Config = self.model_copy(update={"window": self.cycle.window_of(number)})
        for step in self.cycle.steps:
            config = step.configured(config, self.cycle.time(number))
        return config

    @model_validator(mode="after")
    def _check_cycle(self) -> Self:
        if self.ranks is not None:
            raise ValueError(".ranks: in a cycle, all ranks solve each component in turn. Remove this key.")
        if self.window:
            raise ValueError(".window: each cycle has its own. Remove this key, and see `cycle.window`.")
        for name, settings in self.components.items():
            if settings.background and isinstance(self.cycle.initial, FromModel):
                raise ValueError(
                    f".components.{name}.background: `cycle.initial` makes the states. Remove one."
                )
        if isinstance(self.cycle.model, Command):
            self._check_command(self.cycle.model)
        simulated = self.cycle.twin.observations if self.cycle.twin else {}
        for name in simulated:
            self.require_stream(name, f".cycle.twin.observations.{name}")
        for name, stream in self.observations.items():
            if name in simulated and (stream.file or not stream.operator or not stream.error):
                raise ValueError(
                    f".observations.{name}: the twin simulates it, so it needs `operator` and `error`, and "
                    "no `file`."
                )
            if name not in simulated and not stream.file:
                raise ValueError(f".observations.{name}.file: name one, or simulate it in `cycle.twin`.")
        if self.cycle.twin and self.cycle.twin.truth is not None:
            self._require_each_component(self.cycle.twin.truth, ".cycle.twin.truth")
        for index, step in enumerate(self.cycle.steps):
            with at_key(f".cycle.steps[{index}]"):
                step.require_fit(self)
        return self

    def _check_command(self, command: Command) -> None:
        self._require_each_component(command.restarts, ".cycle.model.restarts")
        if not isinstance(self.cycle.initial, FromFiles):
            raise ValueError(
                ".cycle.initial: a command starts from each component's `background`. Remove it."
            )
        if self.cycle.twin and (self.cycle.twin.model or not self.cycle.twin.truth):
            raise ValueError(".cycle.twin: the command runs the truth too. Give `truth`, and no `model`.")

    def _require_each_component(self, given: Mapping[str, Any], key: str) -> None:
        for name in given:
            self.require_component(name, f"{key}.{name}")
        for name in self.components.keys() - given.keys():
            raise ValueError(f"{key}.{name}: this key is required.")
