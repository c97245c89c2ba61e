"""The model's part in cycling: the first states, and forecasts of them."""

import hashlib
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError, alternatives
from coupledda.base.settings import Settings, plain
from coupledda.cycling.command import CARRIED, Command
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.initial import Advancing
from coupledda.cycling.processes import StoppedError
from coupledda.cycling.restarts import loaded, member_files
from coupledda.cycling.states import Datasets, FileStates, MemberFiles, MemoryStates, States
from coupledda.parallel.ranks import even_part


@dataclass(frozen=True, eq=False)
class Given:
    """What Python can hand to a run, beyond its configuration."""

    model: Advancing | None = None
    initial: Datasets | None = None
    truth: Datasets | None = None
    truth_model: Advancing | None = None
    executor: Executor | None = None

    def identity(self) -> dict[str, Any]:
        """Enough to notice that a resumed run is given something else."""
        model = plain(self.model) if isinstance(self.model, Settings) else type(self.model).__qualname__
        return {
            "model=": self.model and model,
            "initial=": self.initial and _digest(self.initial),
            "truth=": self.truth and _digest(self.truth),
        }


def _digest(states: Datasets) -> str:
    digest = hashlib.sha256()
    for dataset in states.values():
        for variable in dataset.variables.values():
            if variable.dtype != object:
                digest.update(np.ascontiguousarray(variable.values).tobytes())
    return digest.hexdigest()[:16]


class Forecaster:
    """Runs a configuration's model, whichever kind it is."""

    def __init__(self, config: CycleConfig, given: Given) -> None:
        model = config.cycle.model if given.model is None else given.model
        if model is None:
            raise InputError("cycle.model: this key is required, unless Python gives `model=`.")
        if not isinstance(model, Advancing):
            raise InputError(f"model: a {type(model).__name__} has no `advance(states, start, end)`.")
        if isinstance(model, Command) and (given.initial or given.truth):
            raise InputError("initial, truth: a command starts from files. Name them in the configuration.")
        if given.executor and not isinstance(model, Command):
            raise InputError("executor: only a `command` model runs its members through one. Remove it.")
        if given.truth and not config.cycle.twin:
            raise InputError("truth: it needs a `cycle.twin` section.")
        for key, states in (("initial", given.initial), ("truth", given.truth)):
            if states is not None:
                _checked(states, list(config.components), key)
        self._config, self._given = config, given
        self.model: Command | Advancing = model

    def first_states(self) -> tuple[States, States | None]:
        """The states at the start, and the truth of a twin."""
        config, start = self._config, self._config.cycle.start
        if isinstance(self.model, Command):
            files = {name: member_files(config, name) for name in config.components}
            true_files = self._true_files()
            first = self.model.first_states(files, start)
            return first, self.model.first_states(true_files, start, single=True) if true_files else None
        states, truth = self.first_datasets()
        true = MemoryStates(datasets=truth, time=start, single=True) if truth else None
        return MemoryStates(datasets=states, time=start), true

    def first_datasets(self) -> tuple[Datasets, Datasets | None]:
        config, cycle, states = self._config, self._config.cycle, self._given.initial
        assert not isinstance(self.model, Command)
        truth = self._given.truth or {name: loaded(own) for name, own in self._true_files().items()} or None
        if states is None:
            states, made = cycle.initial.make(config, self.model, cycle.start, bool(cycle.twin and not truth))
            truth = truth or made
        if cycle.twin and not truth:
            raise InputError(
                "cycle.twin.truth: these initial states bring no truth. Name its files, or give `truth=`."
            )
        return _checked(states, list(config.components), "cycle.initial"), truth

    def advance(self, states: States, end: datetime, folder: Path) -> States:
        return self._advance(self.model, states, end, folder)

    def advance_truth(self, states: States, end: datetime, folder: Path) -> States:
        twin = self._config.cycle.twin
        return self._advance(
            self._given.truth_model or (twin and twin.model) or self.model, states, end, folder
        )

    def _advance(self, model: Command | Advancing, states: States, end: datetime, folder: Path) -> States:
        if end == states.time:
            return states
        states.close()
        if isinstance(model, Command):
            assert isinstance(states, FileStates)
            return self._run_members(model, states, end, folder)
        assert isinstance(states, MemoryStates)
        # A model takes all members at once, and may be random, so one rank runs it for all.
        return self._config.world.once(lambda: self._call(model, states, end))

    def _run_members(self, model: Command, states: FileStates, end: datetime, folder: Path) -> FileStates:
        """Each rank runs its share of the members."""
        world, numbers = self._config.world, list(states.files[CARRIED])
        own = numbers[even_part(len(numbers), range(world.size), world.rank)]
        part = replace(states, files={name: {n: each[n] for n in own} for name, each in states.files.items()})
        try:
            part = model.advance(part, end, folder, self._config.thread_count, self._given.executor)
        except StoppedError:
            # The member that failed is another rank's, which has the message that matters.
            world.barrier()
            raise
        parts = world.allgather(part.files)
        files = {name: {n: paths for each in parts for n, paths in each[name].items()} for name in part.files}
        return replace(part, files=files)

    def _call(self, model: Advancing, states: MemoryStates, end: datetime) -> MemoryStates:
        # A model gets its own copy, in C order. It may then work in place, and sees the same strides (which
        # set the order of a sum) whether the states come from the last cycle or from a checkpoint.
        own = {name: _in_c_order(dataset) for name, dataset in states.datasets.items()}
        result = _checked(model.advance(own, states.time, end), list(own), "the model's `advance`")
        # And we take ours, as a model may use one buffer for the ensemble, the free run and the truth.
        result = {name: _in_c_order(dataset) for name, dataset in result.items()}
        return MemoryStates(datasets=result, time=end, single=states.single)

    def _true_files(self) -> dict[str, MemberFiles]:
        named = (self._config.cycle.twin and self._config.cycle.twin.truth) or {}
        # Whatever number its files have, the truth is the one member of its run.
        return {
            name: dict(enumerate(member_files(self._config, name, True, paths).values(), 1))
            for name, paths in named.items()
        }


def _in_c_order(dataset: xr.Dataset) -> xr.Dataset:
    values = {key: np.array(each.values, order="C") for key, each in dataset.data_vars.variables.items()}
    return dataset.copy(data=values)


def _checked(states: Any, names: list[str], source: str) -> Datasets:
    values = (
        list(states.values()) if hasattr(states, "values") and not isinstance(states, xr.Dataset) else [0]
    )
    if not all(isinstance(each, xr.Dataset) for each in values):
        raise InputError(f"{source} must give a mapping from each component's name to an xarray.Dataset.")
    for name in names:
        if name not in states:
            raise InputError(f'{source} gives no state for "{name}". {alternatives(name, states)}')
    return dict(states)
