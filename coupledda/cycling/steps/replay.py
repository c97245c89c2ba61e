"""The control of a hybrid run by itself, with members that were stored."""

from dataclasses import replace
from datetime import datetime
from typing import Literal

from pydantic import Field

from coupledda.base.errors import InputError, at_key
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.cycling.central import central_state
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import settings_of
from coupledda.cycling.templates import fill_path
from coupledda.variational.ensemble import EnsembleError
from coupledda.variational.members import Members
from coupledda.variational.var import Var


class Replay(Step):
    """Cycles one state, whose `var` takes each cycle's members from files. First members give their mean."""

    type: Literal["replay"] = "replay"
    components: dict[str, Members] = Field(min_length=1)
    """The stored members of each component, named with `{time}`."""

    def require_fit(self, config: Config) -> None:
        for name, members in self.components.items():
            config.require_component(name, f".components.{name}")
            error = getattr(solver_of(config, name), "background_error", None)
            if not isinstance(error, EnsembleError) or error.ensemble:
                raise InputError(
                    f".components.{name}: its solver must be `var`, with an ensemble or hybrid background "
                    "error that names no `ensemble` of its own."
                )
            if not members.files or not all("{time" in str(path) for path in members.files):
                raise InputError(
                    f".components.{name}: every cycle would take the same members. Name them by time, as in "
                    "ensembles/{time:%Y%m%dT%H%M%S}/mem*.nc."
                )
        for name in config.components:
            if not (solver := solver_of(config, name)).deterministic:
                raise InputError(f"a replay is one state, and {name} has {solver.type}. Give it `var`.")
        self.configured(config, settings_of(config).start)

    def configured(self, config: Config, time: datetime) -> Config:
        components = dict(config.components)
        for name, members in self.components.items():
            solver = components[name].solver
            assert isinstance(solver, Var) and members.files
            with at_key(f".components.{name}"):
                files = tuple(fill_path(path, {"time": time, "member": _Member()}) for path in members.files)
            stored = members.model_copy(update={"files": files})
            error = solver.background_error.model_copy(update={"ensemble": stored})
            solver = solver.model_copy(update={"background_error": error})
            components[name] = components[name].model_copy(update={"solver": solver})
        return config.model_copy(update={"components": components})

    def before_forecast(self, cycle: Cycle) -> Cycle:
        config, states = cycle.config, cycle.states
        if cycle.number > 1 or all(states.ensemble(config, name).deterministic for name in config.components):
            return cycle
        return replace(
            cycle, states=central_state(states, config, config, config.components, cycle.folder / "initial")
        )


class _Member:
    """Stays a placeholder, for the files' own matching."""

    def __format__(self, form: str) -> str:
        return f"{{member:{form}}}" if form else "{member}"
