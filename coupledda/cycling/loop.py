"""One cycle: forecast, observe, analyse and score."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import plain
from coupledda.coupling.component import Component
from coupledda.coupling.groups import group_variables
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import observe
from coupledda.coupling.space import stream_file
from coupledda.cycling.checkpoint import Progress
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.folder import cycle_folder
from coupledda.cycling.forecasting import Forecaster
from coupledda.cycling.scoring import observed_again, score_component, score_stream
from coupledda.cycling.states import FileStates, MemoryStates, States
from coupledda.cycling.steps.base import Cycle
from coupledda.cycling.supply import Supply
from coupledda.observations.ioda_writer import write_ioda
from coupledda.observations.stream import Stream
from coupledda.parallel.ranks import even_part


def next_cycle(
    config: CycleConfig, progress: Progress, forecaster: Forecaster, supply: Supply, clock: Monitor
) -> tuple[Progress, dict[str, Any]]:
    """The run one cycle later, and that cycle's statistics."""
    settings, number = config.cycle, progress.number + 1
    time, folder = settings.time(number), cycle_folder(config, number)
    with clock.stage("forecast"):
        truth = progress.truth and forecaster.advance_truth(progress.truth, time, folder / "truth")
        free = progress.free and forecaster.advance(progress.free, time, folder / "free")
        cycle = replace(begun(config, number, forecaster, progress.states), truth=truth, kept=progress.kept)
        for step in settings.steps:
            cycle = step.before_forecast(cycle)
        cycle = replace(cycle, states=forecaster.advance(cycle.states, time, folder / "forecast"))
    with clock.stage("observe"):
        for step in settings.steps:
            cycle = step.before_analysis(cycle)
        cycle, background = observed(cycle, supply), cycle.states
        check_states(cycle.components, time, "forecast")
    with clock.stage("solve"):
        if settings.assimilate:
            cycle = analysed(cycle)
        for step in settings.steps:
            cycle = step.after_analysis(cycle)
    with clock.stage("score"):
        after = {
            name: observed_again(cycle, name, cycle.states) if settings.assimilate else None
            for name in cycle.observations
        }
        scores = {name: score_component(cycle, name, free) for name in cycle.components}
        record = {
            "cycle": number,
            "time": plain(time),
            "observations": {name: score_stream(cycle, name, each, free) for name, each in after.items()},
            "components": {name: figures for name, (figures, _) in scores.items()},
            "steps": dict(cycle.figures),
            **({"accounts": cycle.accounts} if cycle.accounts else {}),
        }
        sums = dict(progress.sums)
        for _, maps in scores.values() if number > settings.spin_up else ():
            sums |= {key: sums.get(key, 0) + each for key, each in maps.items()}
    if settings.keeps(number) or isinstance(cycle.states, FileStates):
        with clock.stage("write"):
            _write_history(cycle, after)
    config.world.barrier()
    control = cycle.control.states if cycle.control else None
    for states in filter(None, (background, cycle.states, truth, free, control)):
        states.close()
    return Progress(number, cycle.restart or cycle.states, truth, free, cycle.kept, sums), record


def begun(config: CycleConfig, number: int, forecaster: Forecaster, states: States) -> Cycle:
    time, folder = config.cycle.time(number), cycle_folder(config, number)
    return Cycle(number, time, config.cycle.interval, config.at(number), folder, forecaster.advance, states)


def observed(cycle: Cycle, supply: Supply) -> Cycle:
    streams = [supply.stream(name, cycle.number, cycle.truth) for name in cycle.config.observations]
    return compared(cycle, streams)


def compared(cycle: Cycle, streams: Sequence[Stream]) -> Cycle:
    config = cycle.config
    components = {name: cycle.states.component(config, name) for name in config.components}
    observations = {stream.name: observe(config, stream, components) for stream in streams}
    return replace(cycle, components=components, observations=observations, streams=streams)


def check_states(components: Mapping[str, Component], time: datetime, what: str) -> None:
    """Warn of another valid time than `time`, and refuse a member that has blown up."""
    for name, component in components.items():
        ensemble, world = component.ensemble, component.world
        if len(ensemble.times) and np.datetime64(time, "s") not in ensemble.times:
            logging.getLogger("coupledda").warning(
                "components.%s: the %s says that it is valid at %s, but is taken for %s.",
                *(name, what, ensemble.times[-1], time.isoformat()),
            )
        # Masks make some values missing, so only a member with none at all has certainly blown up.
        for variable in component.variables:
            level = ensemble.fields[variable].surface
            own = even_part(ensemble.fields[variable].grid.size, range(world.size), world.rank)
            surface = ensemble.read(variable, own, levels=slice(level, level + 1))
            alive = np.any(world.allgather(np.isfinite(surface).any((1, 2, 3))), 0)
            if not alive.all() and (alive.any() or variable == component.variables[0]):
                raise InputError(
                    f"components.{name}: the {what} of member {ensemble.labels[alive.argmin()]} has no "
                    f'finite value of "{variable}". The model has blown up: cap the increments, or use `iau`.'
                )


def analysed(cycle: Cycle) -> Cycle:
    config, states = cycle.config, cycle.states
    space = {name: observation.stream for name, observation in cycle.observations.items()}
    groups = {
        name: group_variables(config, each, {} if name in cycle.idle else space)
        for name, each in cycle.components.items()
    }
    for name, component in cycle.components.items():
        states = states.analysed(config, component, groups[name], cycle.folder / "components")
    return replace(cycle, states=states, groups=groups)


def _write_history(cycle: Cycle, after: Mapping[str, Array | None]) -> None:
    for name, observation in cycle.observations.items():
        path = cycle.folder / stream_file(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_ioda(path, observation.stream, after[name])
    for label, states in {"analysis": cycle.states, "truth": cycle.truth}.items():
        if cycle.config.world.first and isinstance(states, MemoryStates):
            states.write(cycle.folder / "components", label)
