"""Lorenz (1996): dx_i/dt = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F on a periodic line."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.errors import InputError
from coupledda.base.quantities import PositiveDuration
from coupledda.models.base import DEFAULT_TIME, BuiltInModel
from coupledda.models.datasets import Schema, check_ensemble, check_forecast, described

_TIME_UNIT = timedelta(days=5)
_SPIN_UP = 20 * _TIME_UNIT


class Lorenz96(BuiltInModel):
    """The variable `state` at x = 0, 1, ..., `size` − 1. Six hours are 0.05 of its time."""

    type: Literal["lorenz96"] = "lorenz96"
    size: int = Field(40, ge=4)
    """The number of variables, which is also the period of `x`."""
    forcing: float = 8.0
    """The constant F."""
    step: PositiveDuration = timedelta(hours=6)
    """The longest Runge-Kutta step."""
    component: str = "lorenz96"
    """The name of its one component."""

    def advance(
        self, states: Mapping[str, xr.Dataset], start: datetime, end: datetime
    ) -> dict[str, xr.Dataset]:
        check_forecast(states, [self.component], start, end)
        schema, given = _schema(self.component, self.size), states[self.component]
        values = self._run(np.stack([each["state"] for each in schema.unpack(given)]), end - start)
        return {self.component: schema.repack(given, [{"state": each} for each in values], end)}

    def ensemble(self, members: int, seed: int = 0, time: datetime = DEFAULT_TIME) -> dict[str, xr.Dataset]:
        """Independent states on the attractor."""
        check_ensemble(members, seed)
        values = self._run(np.random.default_rng(seed).standard_normal((members, self.size)), _SPIN_UP)
        schema = _schema(self.component, self.size)
        return {self.component: schema.pack([{"state": each} for each in values], time)}

    def _run(self, values: Array, duration: timedelta) -> Array:
        whole, rest = divmod(duration, self.step)
        _integrate(values, self.forcing, self.step / _TIME_UNIT, whole)
        _integrate(values, self.forcing, rest / _TIME_UNIT, math.ceil(rest / self.step))
        if not np.isfinite(values).all():
            raise InputError(f"Lorenz-96 overflowed with a `step` of {self.step}. Shorten it.")
        return values


@cache
def _schema(component: str, size: int) -> Schema:
    x = ("x", np.arange(size, dtype=float), described(None, "1", "position on the line", axis="X"))
    variables = {"state": (("x",), described(None, "1", "Lorenz-96 variable"))}
    return Schema(component, xr.Dataset(coords={"x": x}), variables, np.float64)


@kernel
def _integrate(members: Array, forcing: float, dt: float, steps: int) -> None:
    """Classical fourth-order Runge-Kutta on (member, x), in place."""
    n = members.shape[1]
    stage, slope, total = np.empty(n), np.zeros(n), np.empty(n)
    for x in members:
        for _ in range(steps):
            total[:] = 0.0
            for reach, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                for i in range(n):
                    stage[i] = x[i] + reach * dt * slope[i]
                for i in range(n):
                    slope[i] = (stage[i + 1 - n] - stage[i - 2]) * stage[i - 1] - stage[i] + forcing
                    total[i] += weight * slope[i]
            for i in range(n):
                x[i] += dt / 6 * total[i]
