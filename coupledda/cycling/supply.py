"""Each cycle's observations: from files named by time, from one long file, or from the truth."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from coupledda.base.errors import InputError, at_key
from coupledda.coupling.config import StreamSettings
from coupledda.coupling.steps import read_once
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.states import States
from coupledda.cycling.templates import fill_path, is_template
from coupledda.cycling.twin import simulated_stream
from coupledda.observations.reading import read_stream, stream_paths
from coupledda.observations.stream import Stream
from coupledda.parallel.ranks import Ranks


class Supply:
    """Gives the streams of any cycle. A file that is not named by time is read once."""

    def __init__(self, config: CycleConfig) -> None:
        self._config = config
        self._long = {
            name: _read_long(name, settings)
            for name, settings in config.observations.items()
            if config.world.first and settings.file and not any(map(is_template, settings.file))
        }
        for name in config.observations:
            self._settings(name, 1)

    def stream(self, name: str, number: int, truth: States | None) -> Stream:
        config, cycle = self._config.at(number), self._config.cycle
        if cycle.twin and truth and name in cycle.twin.observations:
            ensembles = {each: truth.ensemble(config, each) for each in config.components}
            return simulated_stream(config, cycle.twin, name, ensembles, number, cycle.time(number))
        return read_once(config.world, lambda: self._read(name, number))

    def streams(self, number: int, world: Ranks) -> dict[str, Stream]:
        """Collective. Those of a cycle without a twin."""
        return {
            name: read_once(world, partial(self._read, name, number)) for name in self._config.observations
        }

    def _read(self, name: str, number: int) -> Stream:
        cycle = self._config.cycle
        if name in self._long:
            whole = self._long[name]
            inside = np.zeros(0, bool) if whole.time is None else cycle.window_of(number).contains(whole.time)
            return whole.subset(np.flatnonzero(inside))
        settings = self._settings(name, number)
        with at_key(f"observations.{name}"):
            return read_stream(name, settings)

    def absent(self, name: str, first: int) -> list[Path]:
        """A file name for each cycle, from `first` on, that has no file."""
        every = (self._settings(name, number) for number in range(first, self._config.cycle.count + 1))
        templated = self._config.observations[name].file and name not in self._long
        return [each.file[0] for each in every if not stream_paths(each)] if templated else []

    def _settings(self, name: str, number: int) -> StreamSettings:
        settings, window = self._config.observations[name], self._config.cycle.window_of(number)
        values = {"time": self._config.cycle.time(number), "begin": window.begin, "end": window.end}
        with at_key(f"observations.{name}.file"):
            return settings.model_copy(update={"file": tuple(fill_path(f, values) for f in settings.file)})


def _read_long(name: str, settings: StreamSettings) -> Stream:
    with at_key(f"observations.{name}"):
        stream = read_stream(name, settings)
        if len(stream) and stream.time is None:
            raise InputError(
                f".file: {settings.file[0]} has no times, so every cycle would assimilate all of it. Give it "
                "times, or name a file for each cycle, as in obs_{time:%Y%m%d%H}.csv."
            )
    if stream.time is not None and (timeless := int(np.isnat(stream.time).sum())):
        logging.getLogger("coupledda").warning(
            "observations.%s: %d observations have no time, and belong to no cycle.", name, timeless
        )
    return stream
