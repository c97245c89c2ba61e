"""Where the first states of a model in memory come from."""

from datetime import datetime, timedelta
from typing import ClassVar, Literal, Protocol, Self, runtime_checkable

import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from coupledda.base.errors import InputError
from coupledda.base.quantities import PositiveDuration
from coupledda.base.settings import Choice, Family
from coupledda.coupling.component import open_component
from coupledda.coupling.config import Config
from coupledda.cycling.restarts import loaded, member_files, stacked
from coupledda.cycling.sampling import sample_ensemble
from coupledda.cycling.states import Datasets
from coupledda.state.files import FileEnsemble


@runtime_checkable
class Advancing(Protocol):
    """All that a model in memory needs."""

    def advance(self, states: Datasets, start: datetime, end: datetime) -> Datasets: ...


@runtime_checkable
class Starting(Protocol):
    """A model that can make its own states."""

    def ensemble(self, members: int, seed: int, time: datetime) -> Datasets: ...


class Initial(Choice):
    """A source of the first states."""

    family: ClassVar[Family] = Family("initial", ())

    def make(
        self, config: Config, model: Advancing, time: datetime, with_truth: bool
    ) -> tuple[Datasets, Datasets | None]:
        """The states at `time`, and a truth if one is wanted and this source has one."""
        raise NotImplementedError


class FromFiles(Initial):
    """Each component's `background`."""

    type: Literal["files"] = "files"

    def make(
        self, config: Config, model: Advancing, time: datetime, with_truth: bool
    ) -> tuple[Datasets, Datasets | None]:
        return {name: _background(config, name) for name in config.components}, None


class FromModel(Initial):
    """The model's own spun-up states. A truth is one more of them."""

    type: Literal["model"] = "model"
    members: PositiveInt
    """The ensemble's size; 1 for the one state of a deterministic solver."""
    seed: NonNegativeInt = 0
    """Seeds the model."""

    def make(
        self, config: Config, model: Advancing, time: datetime, with_truth: bool
    ) -> tuple[Datasets, Datasets | None]:
        states = _starting(model).ensemble(self.members + with_truth, self.seed, time)
        return first_members(states, self.members), _member(states, -1) if with_truth else None


class Sampled(Initial):
    """Second-order exact sampling from one run of the model, which ends at the start. A truth is its end."""

    type: Literal["sampled"] = "sampled"
    members: int = Field(ge=2)
    """The ensemble's size."""
    snapshots: int = Field(ge=2)
    """How many states of the run are taken; at least `members`."""
    every: PositiveDuration = timedelta(days=1)
    """The time between them, and from the last to the start."""
    scale: PositiveFloat = 1.0
    """Multiplies the perturbations."""
    seed: NonNegativeInt = 0
    """Seeds the rotation, and the model where no `background` gives the run's first state."""

    @model_validator(mode="after")
    def _enough_snapshots(self) -> Self:
        if self.snapshots < self.members:
            raise ValueError(f".snapshots: {self.snapshots} cannot span {self.members} members. Take more.")
        return self

    def make(
        self, config: Config, model: Advancing, time: datetime, with_truth: bool
    ) -> tuple[Datasets, Datasets | None]:
        now = time - self.snapshots * self.every
        if any(each.background for each in config.components.values()):
            states: Datasets = {name: loaded(member_files(config, name, True)) for name in config.components}
        else:
            states = _member(_starting(model).ensemble(1, self.seed, now), 0)
        run = []
        for _ in range(self.snapshots):
            run.append(states)
            states, now = model.advance(states, now, now + self.every), now + self.every
        # Every snapshot takes the coordinates of the run's end, its valid time among them.
        snapshots = {name: stacked([each[name] for each in run], states[name]) for name in states}
        sampled = sample_ensemble(snapshots, self.members, dim="member", seed=self.seed, scale=self.scale)
        return sampled, states if with_truth else None


def _background(config: Config, name: str) -> xr.Dataset:
    """Checked as an analysis checks it, and with its members along `member` whatever the files call that."""
    ensemble = open_component(config, name).ensemble
    assert isinstance(ensemble, FileEnsemble)
    ensemble.close()
    dataset, dim = loaded(member_files(config, name)), ensemble.structure.axes.member
    if ensemble.deterministic or "member" in dataset.dims:
        return dataset
    labels = [int(each) if each.isdecimal() else each for each in ensemble.labels]
    return dataset.drop_vars(dim or (), errors="ignore").rename({dim: "member"}).assign_coords(member=labels)


def _starting(model: Advancing) -> Starting:
    if not isinstance(model, Starting):
        raise InputError(
            "cycle.initial: this model cannot make states, as it has no `ensemble(members, seed, time)`. "
            "Start from each component's `background`."
        )
    return model


def _member(states: Datasets, index: int) -> Datasets:
    return {name: each.isel(member=index, drop=True) for name, each in states.items()}


def first_members(states: Datasets, count: int) -> Datasets:
    """One member is one state, with no `member` dimension."""
    return (
        _member(states, 0)
        if count == 1
        else {k: each.isel(member=slice(count)) for k, each in states.items()}
    )
