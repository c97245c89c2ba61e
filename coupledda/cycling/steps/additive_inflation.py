"""Additive inflation from a library of perturbations."""

from contextlib import ExitStack
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeInt

from coupledda.base.errors import InputError, at_key
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.hybrid.library import Library


class AdditiveInflation(Step):
    """Adds to each analysis member a perturbation from a library. Their mean is removed first."""

    type: Literal["additive_inflation"] = "additive_inflation"
    takes_ranks: ClassVar[bool] = True
    changes_analysis: ClassVar[bool] = True
    components: dict[str, Library] = Field(min_length=1)
    """The library of each component that is inflated."""
    seed: NonNegativeInt = 0
    """Seeds the draws."""

    def require_fit(self, config: Config) -> None:
        for name in self.components:
            config.require_component(name, f".components.{name}")
            if (solver := solver_of(config, name)).deterministic and not solver.takes_members:
                raise InputError(
                    f".components.{name}: {solver.type} analyses one state, not members. Remove it."
                )

    def after_analysis(self, cycle: Cycle) -> Cycle:
        for name, library in self.components.items():
            with ExitStack() as files, at_key(f"cycle.steps: {self.type}.components.{name}"):
                component = cycle.current(name)
                move = library.drawn(component, cycle.time, self.seed, files)
                states = cycle.states.moved(cycle.config, component, [move], cycle.folder / "inflated")
            cycle = replace(cycle, states=states)
        return cycle
