"""A small coupled model of atmosphere, ocean, snow and aerosol, for making ensembles by dynamics."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt, model_validator

from coupledda.base.quantities import Duration
from coupledda.base.settings import Several
from coupledda.models import aerosol, atmosphere, exchange, land, ocean
from coupledda.models.base import DEFAULT_TIME, BuiltInModel
from coupledda.models.datasets import Fields, check_ensemble, check_forecast

State = dict[str, Fields]

_STEP = timedelta(hours=6)
_PARTS = {"atmosphere": atmosphere, "ocean": ocean, "land": land, "aerosol": aerosol}
# How a fluid runs alone: its step, the steps before the first sample, and the steps between samples.
_SAMPLING = {"atmosphere": (_STEP, 160, 28), "ocean": (timedelta(days=1), 200, 25)}


class Coupled(BuiltInModel):
    """Quasi-geostrophic atmosphere and ocean, snow on terrain and aerosol, each on its own grid."""

    type: Literal["coupled"] = "coupled"
    components: Several[Literal["atmosphere", "ocean", "land", "aerosol"]] = (
        "atmosphere",
        "ocean",
        "land",
        "aerosol",
    )
    """The parts that run. Land and aerosol need the atmosphere."""
    spin_up: Annotated[Duration, Field(ge=timedelta(0))] = timedelta(days=12)
    """How long each new member runs with all its parts coupled."""
    spread: Mapping[Literal["atmosphere", "ocean"], Annotated[float, Field(ge=0, le=1)]] = {}
    """How a fluid's new members differ before `spin_up`: 1 (default) as in its climate, 0 not at all."""
    threads: PositiveInt | None = None
    """Members run on this many threads; by default, one for each processor."""

    @model_validator(mode="after")
    def _check_components(self) -> Self:
        if not self.components or len(set(self.components)) < len(self.components):
            raise ValueError(f".components: name one or more of {', '.join(_PARTS)}, each once.")
        if "atmosphere" not in self.components and self.components != ("ocean",):
            raise ValueError(".components: land and aerosol need weather. Add atmosphere.")
        if absent := sorted(set(self.spread) - set(self.components)):
            raise ValueError(f".spread.{absent[0]}: it does not run. Remove it, or add it to `components`.")
        return self

    def advance(
        self, states: Mapping[str, xr.Dataset], start: datetime, end: datetime
    ) -> dict[str, xr.Dataset]:
        check_forecast(states, self.components, start, end)
        parts = [_PARTS[name].schema().unpack(states[name]) for name in self.components]
        members: list[State] = [
            dict(zip(self.components, each, strict=True)) for each in zip(*parts, strict=True)
        ]
        members = self._run_all(members, start, end)
        return {
            name: _PARTS[name].schema().repack(states[name], [each[name] for each in members], end)
            for name in self.components
        }

    def ensemble(self, members: int, seed: int = 0, time: datetime = DEFAULT_TIME) -> dict[str, xr.Dataset]:
        """Sample a long run of each fluid alone, then run each member coupled for `spin_up`."""
        check_ensemble(members, seed)
        spread = {str(name): value for name, value in self.spread.items()}
        samples = {name: _sample(name, members, seed, spread.get(name, 1.0)) for name in self.components}
        states: list[State] = [
            {name: each[member] for name, each in samples.items()} for member in range(members)
        ]
        states = self._run_all(states, time - self.spin_up, time)
        return {
            name: _PARTS[name].schema().pack([each[name] for each in states], time)
            for name in self.components
        }

    def _run_all(self, members: Sequence[State], start: datetime, end: datetime) -> list[State]:
        with ThreadPoolExecutor(self.threads or os.cpu_count()) as pool:
            return list(pool.map(lambda state: _run(state, start, end), members))


def _run(state: State, time: datetime, end: datetime) -> State:
    """Steps end at 00, 06, 12 and 18 UTC whatever the start, so a restart there changes nothing."""
    while time < end:
        since_midnight = time - time.replace(hour=0, minute=0, second=0, microsecond=0)
        length = min(_STEP - since_midnight % _STEP, end - time)
        state = exchange.step(state, time, length.total_seconds())
        time += length
    return state


def _sample(name: str, count: int, seed: int, spread: float) -> list[Fields]:
    """States of one component, their departures from the first scaled by `spread`."""
    fields: Fields = _PARTS[name].cold_start(np.random.default_rng([seed, list(_PARTS).index(name)]))
    if name not in _SAMPLING:
        return [fields] * count
    step, first, between = _SAMPLING[name]
    samples = []
    for steps in [first] + [between if spread else 0] * (count - 1):
        for _ in range(steps):
            fields = exchange.step({name: fields}, DEFAULT_TIME, step.total_seconds())[name]
        samples.append(fields)
    return [{key: base + spread * (each[key] - base) for key, base in samples[0].items()} for each in samples]
