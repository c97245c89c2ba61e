"""Hybrid cycling: a deterministic control beside the members."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Several
from coupledda.coupling.component import Component, solver_of
from coupledda.coupling.config import Config, Coupling
from coupledda.cycling.central import ControlComponent, central_state
from coupledda.cycling.command import Command
from coupledda.cycling.config import CycleConfig, ModelChoice
from coupledda.cycling.forecasting import Forecaster, Given
from coupledda.cycling.loop import analysed, check_states, compared
from coupledda.cycling.restarts import loaded, member_files
from coupledda.cycling.states import FileStates, MemoryStates, States
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import keeps_files, settings_of
from coupledda.hybrid.recentring import Blend, onto
from coupledda.state.files import FileEnsemble
from coupledda.state.memory import MemoryEnsemble
from coupledda.variational.shapes import Shape

_STATE, _OWN = "control", "control/"  # the keys of its restart, and of what its own steps keep


class Control(Step):
    """Forecasts one more state, analyses it with the members' covariance, and recentres them on it."""

    type: Literal["control"] = "control"
    takes_ranks: ClassVar[bool] = True
    changes_analysis: ClassVar[bool] = True
    components: dict[str, ControlComponent] = Field(default_factory=dict)
    """Those that differ from the default, an EnVar with the members' localization."""
    observations: Several[str] | None = None
    """The streams that the control sees. By default, all of the components that it analyses."""
    recenter: bool = True
    """Move the members' mean onto the control's analysis. `false` is one-way."""
    filter_free: bool = False
    """The members are not analysed: each becomes the control, and `additive_inflation` sets them apart."""
    model: ModelChoice | None = None
    """Runs the control, as at a higher resolution. By default, the cycle's model."""
    store_ensemble: bool = False
    """Keep every cycle's background members in `ensembles/`, for the step `replay`."""

    @model_validator(mode="after")
    def _check_recentring(self) -> Self:
        if not self.recenter and (self.filter_free or any(each.blend for each in self.components.values())):
            raise ValueError(
                ".recenter: `filter_free` and `blend` are ways to recentre. Remove them, or this."
            )
        return self

    def require_fit(self, config: Config) -> None:
        assert isinstance(config, CycleConfig)
        for name, own in self.components.items():
            config.require_component(name, f".components.{name}")
            if own.solver and getattr(own.solver.background_error, "ensemble", None):
                raise InputError(
                    f".components.{name}.solver.background_error.ensemble: the cycle's own members are used. "
                    "Remove this key, or see the step `replay`."
                )
        for name in self._analysed(config):
            if (solver := solver_of(config, name)).deterministic:
                raise InputError(
                    f".components.{name}: the control needs members, and {solver.type} analyses one state. "
                    "Give the component an ensemble filter, or the control `solver: null` there."
                )
        for name in self.observations or ():
            config.require_stream(name, ".observations")
            if config.owner(name) not in self._analysed(config):
                raise InputError(
                    f'.observations: the control does not analyse what "{name}" observes. Remove it.'
                )
        self._require_variational(config)
        if isinstance(self.model, Command) and self.model.restarts.keys() != config.components.keys():
            raise InputError(f".model.restarts: give one entry for each of {', '.join(config.components)}.")
        later = [step.type for step in config.cycle.steps[config.cycle.steps.index(self) :]]
        if self.filter_free and "additive_inflation" not in later:
            raise InputError(".filter_free: the members would all be equal. List `additive_inflation` next.")

    def before_forecast(self, cycle: Cycle) -> Cycle:
        config, folder = self._config(cycle, {}), cycle.folder / "control"
        with at_key("the control"):
            states = cycle.kept.get(_STATE) or self._first(cycle, config)
            assert isinstance(states, States)
            advance = Forecaster(config, Given()).advance if self.model else cycle.advance
            kept = {key.removeprefix(_OWN): each for key, each in cycle.kept.items() if key.startswith(_OWN)}
            control = Cycle(
                cycle.number, cycle.time, cycle.interval, config, folder, advance, states, kept=kept
            )
            for step in config.cycle.steps:
                control = step.before_forecast(control)
            control = replace(control, states=advance(control.states, cycle.time, folder / "forecast"))
        idle = self._analysed(cycle.config) if self.filter_free else cycle.idle
        return replace(cycle, control=control, idle=idle)

    def after_analysis(self, cycle: Cycle) -> Cycle:
        assert cycle.control
        config, names = self._config(cycle, cycle.components), self._analysed(cycle.config)
        if self.store_ensemble:
            _store(cycle, names)
        with at_key("the control"):
            streams = [stream for stream in cycle.streams if stream.name in config.observations]
            background = compared(replace(cycle.control, config=config), streams)
            check_states(background.components, cycle.time, "control's forecast")
            control = analysed(background)
            for name in [name for name in config.components if name not in names]:
                control = _recentred(control, name, cycle, None)
            for step in config.cycle.steps:
                control = step.after_analysis(control)
        for name in names if self.recenter else ():
            cycle = _recentred(cycle, name, control, self._own(name).blend, not self.filter_free)
        if isinstance(control.states, MemoryStates) and keeps_files(cycle):
            control.states.write(control.folder / "components", "analysis")
        background.states.close()
        kept = {_OWN + key: each for key, each in control.kept.items()}
        return replace(cycle, control=control).keeping({**kept, _STATE: control.restart or control.states})

    def _require_variational(self, config: Config) -> None:
        """What suits the members but not `var` is found before a forecast is paid for."""
        for name in self._analysed(config):
            with at_key(f".components.{name}.localization"):
                Shape.of(self._own(name).settings(config, name, None).localization or ())
        for name in self._streams(config):
            stream = config.observations[name]
            if not stream.operator or (stream.operator.partners() and not stream.passive):
                raise InputError(
                    f'.observations: `var` needs an operator that reads one component, and "{name}" has '
                    "none. List the other streams here."
                )

    def _streams(self, config: Config) -> list[str]:
        chosen = config.observations if self.observations is None else self.observations
        return [n for n in config.observations if n in chosen and config.owner(n) in self._analysed(config)]

    def _own(self, name: str) -> ControlComponent:
        return self.components.get(name) or ControlComponent()

    def _analysed(self, config: Config) -> tuple[str, ...]:
        return tuple(name for name in config.components if self._own(name).solver)

    def _config(self, cycle: Cycle, members: Mapping[str, Component]) -> CycleConfig:
        """`var` localizes its covariance, so those of streams and links are the members' alone."""
        config, settings = cycle.config, settings_of(cycle.config)
        assert isinstance(config, CycleConfig)
        streams = {
            name: config.observations[name].model_copy(update={"localization": None})
            for name in self._streams(config)
        }
        links = [
            link.model_copy(update={"localization": None})
            for link in config.coupling.links or ()
            if link.stream in streams and link.to == config.owner(link.stream)
        ]
        steps = tuple(step for step in settings.steps if step.type == "iau")
        changes = {
            "components": {n: self._own(n).settings(config, n, members.get(n)) for n in config.components},
            "observations": streams,
            "coupling": Coupling(links=tuple(links)),
            "cycle": settings.model_copy(update={"model": self.model or settings.model, "steps": steps}),
        }
        return config.model_copy(update=changes)

    def _first(self, cycle: Cycle, config: CycleConfig) -> States:
        members, model = cycle.states, config.cycle.model
        given = {
            name: {1: next(iter(member_files(config, name, True).values()))}
            for name, each in config.components.items()
            if each.background
        }
        rest = [name for name in config.components if name not in given]
        in_files = isinstance(self.model, Command) if self.model else isinstance(members, FileStates)
        if rest and in_files != isinstance(members, FileStates):
            raise InputError(
                f"components.{rest[0]}.background: only one of the two models is a command, so the control "
                "cannot start from the members. Name its first state."
            )
        centre = central_state(members, cycle.config, config, rest, cycle.folder / "control" / "initial")
        if in_files:
            assert isinstance(model, Command)
            centre.close()
            files = {name: centre.files[name] for name in rest} if isinstance(centre, FileStates) else {}
            return model.first_states(files | given, members.time, single=True)
        datasets = dict(centre.datasets) if isinstance(centre, MemoryStates) else {}
        datasets |= {name: loaded(each) for name, each in given.items()}
        return MemoryStates(datasets=datasets, time=members.time, single=True)


def _recentred(cycle: Cycle, name: str, other: Cycle, blend: Blend | None, spread: bool = True) -> Cycle:
    """One component of `cycle`, moved onto the mean of `other`."""
    with at_key(f"recentring components.{name}"):
        component = cycle.current(name)
        move = onto(component, other.states.ensemble(other.config, name), blend, spread)
        return replace(
            cycle, states=cycle.states.moved(cycle.config, component, [move], cycle.folder / "recentred")
        )


def _store(cycle: Cycle, names: tuple[str, ...]) -> None:
    for name in names:
        folder = cycle.config.output / "ensembles" / f"{cycle.time:%Y%m%dT%H%M%S}" / name
        ensemble, world = cycle.components[name].ensemble, cycle.config.world
        if world.first:
            shutil.rmtree(folder, ignore_errors=True)  # left by a run that was stopped
            folder.mkdir(parents=True)
        if isinstance(ensemble, FileEnsemble):
            ensemble.sink(folder, ()).close()
        elif world.first:
            assert isinstance(ensemble, MemoryEnsemble)
            ensemble.dataset.drop_encoding().to_netcdf(folder / "members.nc")
