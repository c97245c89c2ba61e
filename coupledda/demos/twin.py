"""What the cycling demos share: several experiments from one start, beside one free run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import load_as
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.command import Command
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.forecasting import Forecaster, Given
from coupledda.cycling.initial import Advancing, first_members
from coupledda.cycling.run import run_cycles
from coupledda.cycling.states import Datasets
from coupledda.demos.base import Demo, conclude, copy_config
from coupledda.diagnostics.cycle_report import cycle_sections
from coupledda.diagnostics.history import Run, read_records
from coupledda.diagnostics.page import Section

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
    given: Given | None = None,
    sections: Callable[[Sequence[Run]], Sequence[Section]] = lambda runs: (),
) -> dict[str, Any]:
    """Cycle the packaged `config` once freely and once for each experiment; return the demo's summary.

    `overrides` apply to all, and `given` brings a model or states from Python. An experiment that lowers
    `cycle.initial.members` gets the first members; 1 is one state, for a deterministic solver. One called
    `free` changes the free run. `sections` adds to the report, after its overview.
    """
    check_output(folder, [])
    common = {"threads": demo.threads, "report": False, "cycle.free_run": False, **(overrides or {})}
    base = _load(config, common)
    common |= {"cycle.checkpoint_every": base.cycle.count}
    common |= {"cycle.twin.seed": demo.seed} if base.cycle.twin else {}
    common |= {"cycle.initial.seed": demo.seed} if hasattr(base.cycle.initial, "seed") else {}
    common |= {"cycle.model.threads": demo.threads} if hasattr(base.cycle.model, "threads") else {}
    base, given = _load(config, common), given or Given()
    forecaster = Forecaster(base, given)
    with monitor.stage("initial states"):
        initial, truth = forecaster.first_datasets()
    true_model = given.truth_model or (base.cycle.twin and base.cycle.twin.model) or forecaster.model
    assert not isinstance(true_model, Command)
    nature, summaries = _Remembered(true_model), {}
    with whole_folder(folder) as fresh:
        copy_config(config, fresh)
        for name, changes in {"free": {}, **experiments}.items():
            own = _load(
                config, {**common, **changes, **(_FREE if name == "free" else {}), "output": fresh / name}
            )
            members = changes.get("cycle.initial.members")
            start = Given(given.model, first_members(initial, members) if members else initial, truth, nature)
            summaries[name] = run_cycles(own, start, monitor, name)
    runs = [Run(name, folder / name, each, read_records(folder / name)) for name, each in summaries.items()]
    scores = {
        key: {name: each["scores"][stage] for name, each in summaries.items() if stage in each["scores"]}
        for key, stage in (("scores", "forecast"), ("analysis_scores", "analysis"))
    }
    with monitor.stage("report"):
        overview, *rest = cycle_sections(runs, notes)
        summary = {"title": title, "notes": list(notes), "experiments": list(summaries), **scores}
        return conclude(folder, summary, [overview, *sections(runs), *rest])


def _load(name: str, overrides: Overrides) -> CycleConfig:
    with as_file(files("coupledda.configs") / f"{name}.yaml") as path:
        return load_as(CycleConfig, path, overrides)
