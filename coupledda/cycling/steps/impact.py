"""Observation impact by stream: on the analysis, and on the forecast (EFSOI)."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.links import feeds_into
from coupledda.cycling.scoring import observed_again, record_at
from coupledda.cycling.states import States
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import settings_of
from coupledda.diagnostics.statistics import fit_change
from coupledda.hybrid.impact import increment_parts, shares
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble

_BASELINE = "impact/baseline"  # the forecast of the background; it never outlives its cycle


class Impact(Step):
    """Splits each increment, and the change in analysis and forecast error, among the streams."""

    type: Literal["impact"] = "impact"
    lead: NonNegativeInt = 1
    """The forecast's length in cycles. It takes two more runs of the ensemble; 0 leaves the forecast out."""
    every: PositiveInt = 1
    """Only every n-th analysis is examined."""

    def require_fit(self, config: Config) -> None:
        steps = settings_of(config).steps
        for step in steps[: steps.index(self)]:
            if step.changes_analysis:
                raise InputError(f"`impact` measures the filter's own analysis. List it before {step.type}.")
        if self.lead and not _ensembles(config):
            raise InputError(".lead: the impact on a forecast needs a local ensemble filter. Set it to 0.")

    def before_analysis(self, cycle: Cycle) -> Cycle:
        if not self.lead or cycle.number % self.every:
            return cycle
        return cycle.keeping({_BASELINE: self._forecast(cycle, "background")})

    def after_analysis(self, cycle: Cycle) -> Cycle:
        account: dict[str, Any] = {}
        if cycle.number % self.every == 0:
            fitted = {name: observed_again(cycle, name, cycle.states) for name in cycle.observations}
            account["fit"] = {n: fit_change(each.stream, fitted[n]) for n, each in cycle.observations.items()}
            account |= _of_analysis(cycle)
            cycle = self._started(cycle) if self.lead else cycle
        if self.lead and (start := cycle.number - self.lead) > 0 and start % self.every == 0:
            account["forecast"] = _of_forecast(cycle, start)
            waiting = {key: each for key, each in cycle.kept.items() if not key.startswith(_key(start, ""))}
            cycle = replace(cycle, kept=waiting)
        return replace(cycle, accounts={**cycle.accounts, self.type: account})

    def _forecast(self, cycle: Cycle, label: str) -> States:
        return cycle.advance(
            cycle.states, cycle.time + self.lead * cycle.interval, cycle.folder / self.type / label
        )

    def _started(self, cycle: Cycle) -> Cycle:
        """Impact is linear in the verifying state, so until that exists only fields have to be kept."""
        config, kept = cycle.config, dict(cycle.kept)
        baseline, forecast = kept.pop(_BASELINE), self._forecast(cycle, "analysis")
        assert isinstance(baseline, States)
        for name in _ensembles(config):
            component = baseline.component(config, name)
            before, after = component.ensemble, forecast.ensemble(config, name)
            parts = increment_parts(config, component, _streams(cycle, name))
            for variable in component.variables:
                key = partial(_key, cycle.number, name, variable)
                record = record_at(before, before.fields[variable].times, forecast.time)
                kept[key("before")] = _mean(before, variable, forecast.time)
                kept[key("after")] = _mean(after, variable, forecast.time)
                kept |= {
                    key("part", stream): each[record] for stream, each in parts.get(variable, {}).items()
                }
        baseline.close()
        forecast.close()
        return replace(cycle, kept=kept)


def _streams(cycle: Cycle, name: str) -> dict[str, Stream]:
    return {} if name in cycle.idle else {key: each.stream for key, each in cycle.observations.items()}


def _ensembles(config: Config) -> list[str]:
    solvers = {name: solver_of(config, name) for name in config.components}
    return [name for name, each in solvers.items() if each.analyses_volumes and not each.deterministic]


def _key(number: int, *names: str) -> str:
    return "/".join(["impact", str(number), *names])


def _mean(ensemble: Ensemble, variable: str, time: datetime) -> Array:
    """(level, column), NaN where masked."""
    field = ensemble.fields[variable]
    record = record_at(ensemble, field.times, time)
    levels = [ensemble.read(variable, levels=slice(k, k + 1))[:, record, 0] for k in range(field.levels)]
    return np.where(field.grid.valid, [member_mean(each) for each in levels], np.nan)


def _entry(
    cycle: Cycle, name: str, parts: Mapping[str, Array], change: Array, direction: Array
) -> dict[str, Any]:
    """A stream with no observations in this cycle has an impact of 0."""
    total, streams = shares(parts, change, direction)
    return {
        "total": total,
        "streams": {f.stream: streams.get(f.stream, 0.0) for f in feeds_into(cycle.config, name)},
    }


def _of_analysis(cycle: Cycle) -> dict[str, Any]:
    account: dict[str, Any] = {}
    for name, component in cycle.components.items():
        found = increment_parts(cycle.config, component, _streams(cycle, name))
        for variable in component.variables:
            record = record_at(component.ensemble, component.ensemble.fields[variable].times, cycle.time)
            parts = {stream: each[record] for stream, each in found.get(variable, {}).items()}
            before = _mean(component.ensemble, variable, cycle.time)
            after = _mean(cycle.states.ensemble(cycle.config, name), variable, cycle.time)
            directions = {"increment": after - before}
            if cycle.truth:
                truth = _mean(cycle.truth.ensemble(cycle.config, name), variable, cycle.time)
                directions["analysis"] = after + before - 2 * truth
            for measure, direction in directions.items():
                entry = _entry(cycle, name, parts, after - before, direction)
                account.setdefault(measure, {}).setdefault(name, {})[variable] = entry
    return account


def _of_forecast(cycle: Cycle, start: int) -> dict[str, Any]:
    """Of the forecast from cycle `start`, against the truth or else this cycle's analysis."""
    kept = {key: each for key, each in cycle.kept.items() if isinstance(each, np.ndarray)}
    account: dict[str, Any] = {}
    for name in _ensembles(cycle.config):
        verifying = (cycle.truth or cycle.states).ensemble(cycle.config, name)
        for variable in cycle.components[name].variables:
            before, after = (kept[_key(start, name, variable, each)] for each in ("before", "after"))
            prefix = _key(start, name, variable, "part", "")
            parts = {key.removeprefix(prefix): each for key, each in kept.items() if key.startswith(prefix)}
            direction = after + before - 2 * _mean(verifying, variable, cycle.time)
            account.setdefault(name, {})[variable] = _entry(cycle, name, parts, after - before, direction)
    return account
