"""Observation impact by stream: on the analysis, and on the forecast (EFSOI)."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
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
from coupledda.hybrid.impact import forecast_parts, increment_parts, shares
from coupledda.state.ensemble import Ensemble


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
            raise InputError(".lead: the impact on a forecast needs an ensemble filter. Set it to 0.")

    def before_analysis(self, cycle: Cycle) -> Cycle:
        if not self.lead or cycle.number % self.every:
            return cycle
        baseline = self._forecast(cycle, "background")
        means = {
            _key(cycle.number, name, variable, "before"): _mean(ensemble, variable, baseline.time)
            for name in _ensembles(cycle.config)
            for ensemble in [baseline.ensemble(cycle.config, name)]
            for variable in cycle.states.component(cycle.config, name).variables
        }
        baseline.close()
        return cycle.keeping(means)

    def after_analysis(self, cycle: Cycle) -> Cycle:
        account: dict[str, Any] = {}
        if cycle.number % self.every == 0:
            fitted = {name: observed_again(cycle, name, cycle.states) for name in cycle.observations}
            account["fit"] = {n: fit_change(each.stream, fitted[n]) for n, each in cycle.observations.items()}
            account |= _of_analysis(cycle)
            cycle = self._started(cycle, fitted) if self.lead else cycle
        if self.lead and (start := cycle.number - self.lead) > 0 and start % self.every == 0:
            account["forecast"] = _of_forecast(cycle, start)
            waiting = {key: each for key, each in cycle.kept.items() if not key.startswith(_key(start, ""))}
            cycle = replace(cycle, kept=waiting)
        return replace(cycle, accounts={**cycle.accounts, self.type: account})

    def _forecast(self, cycle: Cycle, label: str) -> States:
        return cycle.advance(
            cycle.states, cycle.time + self.lead * cycle.interval, cycle.folder / self.type / label
        )

    def _started(self, cycle: Cycle, observed: Mapping[str, Array | None]) -> Cycle:
        """Impact is linear in the verifying state, so until that exists only fields have to be kept."""
        names, fitted, kept = _ensembles(cycle.config), {}, {}
        for stream in {
            f.stream for name in names for group in cycle.groups[name] for f in group.intake.feeds
        }:
            if (hofx := observed[stream]) is None:
                raise InputError(f"observations.{stream}.operator: the step `impact` needs one. Give it.")
            fitted[stream] = hofx
        forecast = self._forecast(cycle, "analysis")
        for name in names:
            component, ensemble = cycle.components[name], forecast.ensemble(cycle.config, name)
            parts = forecast_parts(component, cycle.groups[name], fitted, ensemble, cycle.config.memory)
            for variable in component.variables:
                record = record_at(ensemble, ensemble.fields[variable].times, forecast.time)
                kept[_key(cycle.number, name, variable, "after")] = _mean(ensemble, variable, forecast.time)
                for stream, part in parts.get(variable, {}).items():
                    kept[_key(cycle.number, name, variable, "part", stream)] = part[record]
        forecast.close()
        return cycle.keeping(kept)


def _ensembles(config: Config) -> list[str]:
    return [name for name in config.components if not solver_of(config, name).deterministic]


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
    streams = {name: observation.stream for name, observation in cycle.observations.items()}
    account: dict[str, Any] = {}
    for name, component in cycle.components.items():
        found = increment_parts(cycle.config, component, {} if name in cycle.idle else streams)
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
