"""Every filter on the usual Lorenz-96 twin experiment."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import Demo, conclude, copy_config, packaged
from coupledda.demos.lorenz96_loop import Nature, filter_means, free_means, variational_states
from coupledda.diagnostics.page import WIDTH, Picture, Section, drawing
from coupledda.diagnostics.tables import Table

_SIZE, _SPIN_UP, _LAG = 40, 400, 4
_CLIMATE = "climate.nc"
# What DAPPER 1.8.1 lists for the same set-ups.
_PUBLISHED = {"letkf": 0.22, "eakf": 0.23, "var": 0.41}
_HAND_SET = (1.06, 1.07, 1.1)
_AVERAGED = 100

_SOLVER, _MULT, _SUPPORT, _ROTATION = (
    f"components.lorenz96.{key}" for key in ("solver", "inflation.mult", "localization.0.support", "rotation")
)
_MEMBERS, _STEPS = "cycle.initial.members", "cycle.steps"
# Changes to configs/lorenz96.yaml.
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "letkf": {_STEPS: [{"type": "smoother", "lag": _LAG}]},
    "eakf": {_SOLVER: "eakf", _MULT: 1.1449, _SUPPORT: 21.84},
    "estkf": {_SOLVER: {"type": "estkf", "forgetting": 0.925, "regulated": "mean"}, _MULT: 1},
    "denkf": {_SOLVER: "denkf", _MEMBERS: 10, _MULT: 1.04, _ROTATION: None},
    "enkf": {_SOLVER: "enkf", _MEMBERS: 20, _MULT: 1.1, _ROTATION: None},
    "lnetf": {_SOLVER: {"type": "lnetf", "min_effective": 0.3}, _MEMBERS: 20, _MULT: 1.2, _SUPPORT: 9},
    "adaptive": {_MULT: 1, _STEPS: ["adaptive_inflation"]},
    **{f"letkf_mult_{mult}": {_MULT: mult} for mult in _HAND_SET},
    "var": {
        _SOLVER: {"type": "var", "background_error": {"type": "ensemble", "ensemble": _CLIMATE}},
        "components.lorenz96.localization": "none",
        _MULT: 0.02,
        _ROTATION: None,
        _MEMBERS: 1,
    },
}


class Lorenz96Demo(Demo):
    """Every filter, the smoother and adaptive inflation on Lorenz-96, beside the published scores."""

    type: Literal["lorenz96"] = "lorenz96"
    cycles: int = Field(3000, gt=_LAG)
    """The number of cycles that are scored. Over 1000, chance alone moves a score by about 0.01."""

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        check_output(folder, [])
        base, count = packaged(self.type, {}), _SPIN_UP + self.cycles
        random = np.random.default_rng(self.seed)
        start = free_means(base, random.normal(size=(1, _SIZE)), _SPIN_UP)[-1:]
        truth = free_means(base, start, count)
        nature = Nature(truth, random.normal(truth), 1.0, random.normal(start, size=(20, _SIZE)))
        means = {"free": dict.fromkeys(("forecast", "analysis"), free_means(base, nature.members[:7], count))}
        members = {"free": 7}
        for name, changes in EXPERIMENTS.items():
            with monitor.stage(name):
                config, members[name] = packaged(self.type, changes), changes.get(_MEMBERS, 7)
                means[name] = (
                    variational_states(config, nature, truth)
                    if name == "var"
                    else filter_means(config, nature, members[name])
                )
        means["smoother"], members["smoother"] = {"analysis": means["letkf"].pop("smoothed")}, 7
        errors = {
            stage: {name: _errors(each[stage], truth) for name, each in means.items() if stage in each}
            for stage in ("analysis", "forecast")
        }
        with monitor.stage("report"):
            with whole_folder(folder) as fresh:
                copy_config(self.type, fresh)
                write_climate(fresh, truth)
            return self._report(folder, errors, members)

    def _report(
        self, folder: Path, errors: Mapping[str, Mapping[str, Array]], members: Mapping[str, int]
    ) -> dict[str, Any]:
        analysis, forecast = ({name: float(e.mean()) for name, e in each.items()} for each in errors.values())
        best = min(score for name, score in analysis.items() if name.startswith("letkf"))
        notes = [
            f"Simulated: {_SIZE} variables, all observed with unit error every 0.05. A score is the analysis "
            f"RMSE, averaged over {self.cycles:,} cycles after {_SPIN_UP} of spin-up.",
            "DAPPER lists " + ", ".join(f"{score} for {name}" for name, score in _PUBLISHED.items()) + ".",
            f"Adaptive inflation scores {analysis['adaptive'] / best:.3f} times the best hand-set value. "
            f"The smoother is the LETKF's, with a lag of {_LAG} cycles.",
        ]
        scores = Table(
            "RMSE against the truth",
            ["experiment", "members", "analysis", "DAPPER's", "forecast"],
            [[n, members[n], score, _PUBLISHED.get(n), forecast.get(n)] for n, score in analysis.items()],
        )
        changes = Table(
            "Changes to config.yaml, for `coupledda cycle`",
            ["experiment", "key", "value"],
            [
                [name, key, json.dumps(value)]
                for name, each in EXPERIMENTS.items()
                for key, value in each.items()
            ],
        )
        summary = {
            "title": "Lorenz-96",
            "notes": notes,
            "scores": {name: {"state": score} for name, score in analysis.items()},
            "forecast_scores": {name: {"state": score} for name, score in forecast.items()},
            "experiments": EXPERIMENTS,
        }
        sections = [
            Section("Scores", notes, [scores], [_curves(errors["analysis"])]),
            Section("Set-ups", [], [changes]),
        ]
        return conclude(folder, summary, sections)


def write_climate(folder: Path, states: Array) -> None:
    """States (member, x) as the ensemble that `var` takes its covariance from."""
    import xarray as xr

    climate = xr.Dataset({"state": (("member", "x"), states)}, {"x": np.arange(_SIZE, dtype=float)})
    climate.to_netcdf(folder / _CLIMATE)


def _errors(means: Array, truth: Array) -> Array:
    """The RMSE of each cycle after the spin-up."""
    return np.asarray(np.sqrt(np.square(means - truth[: len(means)]).mean(1))[_SPIN_UP:])


def _curves(errors: Mapping[str, Array]) -> Picture:
    with drawing(WIDTH, 3.6) as figure:
        axes = figure.subplots()
        for name, each in errors.items():
            if name != "free" and not name.startswith("letkf_"):
                width = min(_AVERAGED, len(each))
                mean = np.convolve(each, np.ones(width) / width, "valid")
                axes.plot(_SPIN_UP + width / 2 + np.arange(len(mean)), mean, label=name, linewidth=1)
        axes.set(xlabel="cycle", ylabel="analysis RMSE", ylim=(0, None))
        figure.legend(loc="outside right upper")
        return Picture.of(figure, f"The analysis RMSE, as a running mean over {_AVERAGED} cycles.")
