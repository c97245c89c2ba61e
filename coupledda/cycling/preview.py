"""`check` for a cycling configuration: all that can be known without running the model."""

import logging
from dataclasses import replace
from typing import Any

from coupledda.base.errors import InputError
from coupledda.coupling.groups import group_variables
from coupledda.coupling.method import check_method
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.summary import link_table
from coupledda.cycling.command import Command
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.folder import check_folder, cycle_folder
from coupledda.cycling.forecasting import Forecaster, Given
from coupledda.cycling.journal import Journal, identity
from coupledda.cycling.loop import begun, observed
from coupledda.cycling.states import FileStates
from coupledda.cycling.supply import Supply
from coupledda.diagnostics.statistics import stream_statistics


def preview_cycles(config: CycleConfig, monitor: Monitor) -> dict[str, Any]:
    """Compare the next cycle's observations with the states that it starts from."""
    links, settings = link_table(config), config.cycle
    check_folder(config)
    forecaster, supply = Forecaster(config, Given()), Supply(config)
    progress, _ = Journal(config, identity(config)).last()
    with monitor.stage("initial states"):
        states, truth = (progress.states, progress.truth) if progress else forecaster.first_states()
    done = progress.number if progress else 0
    number = min(done + 1, settings.count)
    time, folder = settings.time(number), cycle_folder(config, number)
    commands: tuple[tuple[str, ...], ...] = ()
    if isinstance(forecaster.model, Command) and isinstance(states, FileStates):
        commands = next(iter(forecaster.model.jobs(states, time, folder).values())).commands
    for name, stream in config.observations.items():
        if absent := supply.absent(name, number):
            problem = (
                f"observations.{name}.file: {len(absent)} cycles have no file; the first is {absent[0]}."
            )
            if not stream.optional:
                raise InputError(f"{problem} Correct the path, or set `optional: true`.")
            logging.getLogger("coupledda").warning("%s", problem)
    cycle = observed(replace(begun(config, number, forecaster, states), truth=truth), supply)
    space = {name: observation.stream for name, observation in cycle.observations.items()}
    for component in cycle.components.values():
        check_method(cycle.config, component, group_variables(cycle.config, component, space))
    states.close()
    return {
        "done": done,
        "commands": commands,
        "components": {
            name: {"solver": c.solver.type, "members": len(c.ensemble.labels), "variables": c.variables}
            for name, c in cycle.components.items()
        },
        "observations": {
            name: {"component": config.owner(name), **stream_statistics(stream, None)}
            for name, stream in space.items()
        },
        "links": links,
    }
