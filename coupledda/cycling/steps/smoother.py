"""The fixed-lag ensemble smoother (Evensen and van Leeuwen 2000)."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean
from coupledda.base.settings import Several
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.groups import group_variables
from coupledda.cycling.states import MemoryStates, States
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import chosen_components, keeps_files
from coupledda.solvers.base import LocalSolver
from coupledda.solvers.inflation import Inflation


class Smoother(Step):
    """Updates the last few analyses with each cycle's observations too. The forecasts stay as they are."""

    type: Literal["smoother"] = "smoother"
    takes_ranks: ClassVar[bool] = True
    lag: PositiveInt
    """How many later cycles update an analysis."""
    components: Several[str] | None = None
    """By default, all."""

    def require_fit(self, config: Config) -> None:
        for name in chosen_components(config, self.components):
            if not isinstance(solver := solver_of(config, name), LocalSolver) or solver.deterministic:
                raise InputError(
                    f"the smoother needs a local ensemble filter, and {name} has {solver.type}. "
                    "List the step's `components` without it."
                )

    def after_analysis(self, cycle: Cycle) -> Cycle:
        names = chosen_components(cycle.config, self.components)
        config, figures = self._uninflated(cycle, names), dict(cycle.figures)
        streams = {name: observation.stream for name, observation in cycle.observations.items()}
        kept: dict[str, States | None] = {"smoother/1": cycle.states, "smoother/truth/1": cycle.truth}
        for lag in range(1, min(self.lag, cycle.number - 1) + 1):
            states, truth = cycle.kept[f"smoother/{lag}"], cycle.kept.get(f"smoother/truth/{lag}")
            assert isinstance(states, States) and isinstance(truth, States | None)
            folder, before = cycle.folder / "smoothed" / f"lag{lag}", states
            for name in names:
                component = states.component(config, name)
                states = states.analysed(
                    config, component, group_variables(config, component, streams), folder
                )
            if lag < self.lag:
                kept |= {f"smoother/{lag + 1}": states, f"smoother/truth/{lag + 1}": truth}
            elif truth:
                figures |= _errors(cycle, names, states, truth)
            if isinstance(states, MemoryStates) and keeps_files(cycle):
                states.write(folder, "analysis", names)
            for each in filter(None, (before, states, truth)):
                each.close()
        return replace(cycle, figures=figures).keeping({key: each for key, each in kept.items() if each})

    def _uninflated(self, cycle: Cycle, names: tuple[str, ...]) -> Config:
        """Inflation stands for a forecast's error, which the past does not share (Nerger et al. 2014)."""
        settings = dict(cycle.config.components)
        for name in names:
            component = cycle.components[name]
            assert isinstance(component.solver, LocalSolver)
            plain = {
                "inflation": Inflation(),
                "solver": component.solver.uninflated(),
                "variables": component.variables,
            }
            settings[name] = settings[name].model_copy(update=plain)
        return cycle.config.model_copy(update={"components": settings})


def _errors(cycle: Cycle, names: tuple[str, ...], states: States, truth: States) -> dict[str, float]:
    figures = {}
    for name in names:
        for variable in cycle.components[name].variables:
            smoothed, true = (
                member_mean(s.ensemble(cycle.config, name).read(variable)) for s in (states, truth)
            )
            if len(error := (smoothed - true)[np.isfinite(smoothed - true)]):
                figures[f"{name}.{variable} smoothed rmse"] = float(np.sqrt(np.square(error).mean()))
    return figures
