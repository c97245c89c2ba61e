"""Cycling from Python."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from coupledda.coupling.loading import ConfigSource, load_as
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.forecasting import Given
from coupledda.cycling.initial import Advancing
from coupledda.cycling.run import run_cycles
from coupledda.cycling.states import Datasets
from coupledda.parallel.launch import launched


def cycle(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    model: Advancing | None = None,
    initial: Datasets | None = None,
    truth: Datasets | None = None,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Do what `coupledda cycle` does, and return the contents of summary.json.

    `config` is a YAML file or a mapping, and `overrides` maps dotted keys to values, like `--set`.
    `model` stands in for `cycle.model`: any object whose `advance(states, start, end)` takes and returns a
    Dataset for each component. `initial` and `truth` are such states at the start, in place of
    `cycle.initial` and `cycle.twin.truth`. `executor` runs the members of a `command` model.
    """
    given = Given(model=model, initial=initial, truth=truth, executor=executor)
    with launched() as world:
        return run_cycles(load_as(CycleConfig, config, overrides).on(world), given, Monitor())
