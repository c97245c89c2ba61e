"""Random rotation of the whole coupled ensemble."""

from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import NonNegativeInt

from coupledda.base.errors import InputError
from coupledda.base.paths import natural_key
from coupledda.coupling.component import ensemble_components
from coupledda.coupling.config import Config
from coupledda.coupling.links import member_order
from coupledda.cycling.states import States
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import settings_of
from coupledda.solvers.rotation import random_rotation, rotate


class Rotate(Step):
    """Mixes the members of every component with one random rotation, so that they stay paired."""

    type: Literal["rotation"] = "rotation"
    takes_ranks: ClassVar[bool] = True
    seed: NonNegativeInt = 0
    """With the analysis time, it seeds the rotation."""

    def require_fit(self, config: Config) -> None:
        if any(step.type == "iau" for step in settings_of(config).steps):
            raise InputError("with `iau` the model does not restart from the analysis. Remove `rotation`.")
        if not ensemble_components(config):
            raise InputError("`rotation` needs an ensemble, and no component has one. Remove it.")

    def before_forecast(self, cycle: Cycle) -> Cycle:
        # Here, and not after the analysis, so that O-A and every other step see the members that were solved.
        if cycle.number == 1:
            return cycle
        kept = {
            key: self._rotated(cycle, each, cycle.folder / "rotated" / key)
            for key, each in cycle.kept.items()
            if isinstance(each, States) and not each.single
        }
        states = self._rotated(cycle, cycle.states, cycle.folder / "rotated")
        return replace(cycle, states=states).keeping(kept)

    def _rotated(self, cycle: Cycle, states: States, folder: Path) -> States:
        components = [states.component(cycle.config, name) for name in ensemble_components(cycle.config)]
        labels = tuple(sorted(components[0].ensemble.labels, key=natural_key))
        rotation = random_rotation(len(labels), self.seed, np.datetime64(cycle.time))
        for component in components:
            ensemble, values = component.ensemble, {}
            order = member_order(labels, ensemble.labels, components[0].name, component.name)
            for name in dict.fromkeys([*component.written, *ensemble.default_variables]):
                if ensemble.fields[name].writable:
                    values[name] = np.array(ensemble.read(name), order="C")
                    rows = values[name].reshape(len(labels), -1, ensemble.fields[name].grid.size)
                    rotate(rotation[np.ix_(order, order)], rows, np.arange(rows.shape[2]))
            states = states.changed(cycle.config, component.name, values, folder)
        return states
