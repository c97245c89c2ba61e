"""What several steps ask of the configuration."""

from coupledda.coupling.config import Config
from coupledda.cycling.config import CycleConfig, CycleSettings
from coupledda.cycling.steps.base import Cycle


def chosen_components(config: Config, given: tuple[str, ...] | None) -> tuple[str, ...]:
    """The components that a step names, or else all."""
    for name in given or ():
        config.require_component(name, ".components")
    return tuple(dict.fromkeys(config.components if given is None else given))


def settings_of(config: Config) -> CycleSettings:
    assert isinstance(config, CycleConfig)
    return config.cycle


def keeps_files(cycle: Cycle) -> bool:
    """Whether this cycle's folder is there at the end of the run, and this rank is the one to fill it."""
    return cycle.config.world.first and settings_of(cycle.config).keeps(cycle.number)
