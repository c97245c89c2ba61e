"""Incremental analysis update (Bloom et al. 1996)."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from coupledda.base.errors import InputError
from coupledda.base.quantities import PositiveDuration
from coupledda.coupling.config import Config
from coupledda.cycling.states import States
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import settings_of


class IncrementalUpdate(Step):
    """Feeds each member's increment to the model in equal parts, in place of restarting from the analysis."""

    type: Literal["iau"] = "iau"
    takes_ranks: ClassVar[bool] = True
    parts: PositiveInt = 4
    """The span is cut into this many pieces, and one part is added at the start of each."""
    length: PositiveDuration | None = None
    """The span over which the increment is added. By default, the time between analyses."""
    centred: bool = True
    """The span is centred on the analysis time, so the model goes back to its start. Else it begins there."""

    def require_fit(self, config: Config) -> None:
        interval = settings_of(config).interval
        if self.length and self.length > interval:
            raise InputError(f".length: {self.length} is longer than the cycle's {interval}. Shorten it.")

    def before_forecast(self, cycle: Cycle) -> Cycle:
        length, states = self.length or cycle.interval, cycle.states
        start = states.time
        for part in range(1, self.parts + 1) if cycle.number > 1 else ():
            states = self._nudged(cycle, states, cycle.folder / f"iau{part}" / "updated")
            states = cycle.advance(states, start + length * part / self.parts, cycle.folder / f"iau{part}")
        lead = length / 2 if self.centred else timedelta(0)
        states = cycle.advance(states, cycle.time - lead, cycle.folder / "iau")
        return replace(cycle, states=states, restart=states)

    def after_analysis(self, cycle: Cycle) -> Cycle:
        return cycle.keeping(
            {
                f"iau/{name}/{variable}": cycle.states.ensemble(cycle.config, name).read(variable)
                - component.ensemble.read(variable)
                for name, component in cycle.components.items()
                for variable in component.written
            }
        )

    def _nudged(self, cycle: Cycle, states: States, folder: Path) -> States:
        for name in cycle.config.components:
            ensemble, prefix = states.ensemble(cycle.config, name), f"iau/{name}/"
            values = {
                key.removeprefix(prefix): ensemble.read(key.removeprefix(prefix)) + increment / self.parts
                for key, increment in cycle.kept.items()
                if key.startswith(prefix) and isinstance(increment, np.ndarray)
            }
            states = states.changed(cycle.config, name, values, folder)
        return states
