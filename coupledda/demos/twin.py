"""What the cycling demos share: several experiments from one start, beside one free run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.command import Command
from coupledda.cycling.forecasting import Forecaster, Given
from coupledda.cycling.initial import Advancing, first_members
from coupledda.cycling.run import run_cycles
from coupledda.cycling.states import Datasets
from coupledda.demos.base import Demo, conclude, copy_config, packaged
from coupledda.diagnostics.cycle_report import cycle_sections
from coupledda.diagnostics.history import Run, observed_scores, read_records

Overrides = Mapping[str, Any]
_FREE = {"cycle.assimilate": False, "cycle.steps": []}


@dataclass(frozen=True, eq=False)
class _Remembered:
    """Runs the truth once, however many experiments ask for it."""

    model: Advancing
    _states: dict[datetime, Datasets] = field(default_factory=dict)

    def advance(self, states: Datasets, start: datetime, end: datetime) -> Datasets:
        if end not in self._states:
            self._states[end] = self.model.advance(states, start, end)
        return self._states[end]


def run_experiments(
    demo: Demo,
    config: str,
    experiments: Mapping[str, Overrides],
    folder: Path,
    monitor: Monitor,
    *,
    title: str,
    notes: Sequence[str] = (),
    overrides: Overrides | None = None,
    streams: Sequence[str] = (),
) -> dict[str, Any]:
    """Cycle the packaged `config` once freely and once for each experiment; return the demo's summary.

    `overrides` apply to all. An experiment that lowers `cycle.initial.members` gets the first members, or
    with 1 their mean. One called `free` changes the free run. The scores are the variables' errors against
    the truth, and the departures of `streams`; where a run has a control, they are the control's.
    """
    check_output(folder, [])
    common = {"threads": demo.threads, "report": False, "cycle.free_run": False, **(overrides or {})}
    base = packaged(config, common)
    common |= {"cycle.checkpoint_every": base.cycle.count}
    common |= {"cycle.twin.seed": demo.seed} if base.cycle.twin else {}
    common |= {"cycle.initial.seed": demo.seed} if hasattr(base.cycle.initial, "seed") else {}
    common |= {"cycle.model.threads": demo.threads} if hasattr(base.cycle.model, "threads") else {}
    base = packaged(config, common)
    forecaster = Forecaster(base, Given())
    with monitor.stage("initial states"):
        initial, truth = forecaster.first_datasets()
    true_model = (base.cycle.twin and base.cycle.twin.model) or forecaster.model
    assert not isinstance(true_model, Command)
    nature, summaries = _Remembered(true_model), {}
    with whole_folder(folder) as fresh:
        copy_config(config, fresh)
        for name, changes in {"free": {}, **experiments}.items():
            own = {**common, **changes, **(_FREE if name == "free" else {}), "output": fresh / name}
            start = Given(None, _fewer(initial, changes.get("cycle.initial.members")), truth, nature)
            summaries[name] = run_cycles(packaged(config, own), start, monitor, name)
    runs = [Run(name, folder / name, each, read_records(folder / name)) for name, each in summaries.items()]
    # A constant of the model, such as the thickness of its layers, has no error to compare.
    compared = [name for name, error in _scores(summaries["free"], "forecast", streams).items() if error]
    scores = {
        key: {
            name: {variable: found[variable] for variable in compared if variable in found}
            for name, each in summaries.items()
            if (found := _scores(each, stage, streams))
        }
        for key, stage in (("scores", "forecast"), ("analysis_scores", "analysis"))
    }
    with monitor.stage("report"):
        summary = {"title": title, "notes": list(notes), "experiments": list(summaries), **scores}
        return conclude(folder, summary, cycle_sections(runs, notes))


def _fewer(states: Datasets, members: int | None) -> Datasets:
    if members == 1:
        # Any one member would start further from the truth than the ensemble's mean does.
        return {n: s.mean("member", keep_attrs=True) if "member" in s.dims else s for n, s in states.items()}
    return first_members(states, members) if members else states


def _scores(summary: Mapping[str, Any], stage: str, streams: Sequence[str]) -> dict[str, float]:
    stage = f"control_{stage}" if f"control_{stage}" in summary["scores"] else stage
    observed = observed_scores({name: summary["observations"][name] for name in streams})
    return {**observed.get(stage, {}), **summary["scores"].get(stage, {})}
