"""The whole analysis, from Datasets to Datasets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.coupling.blocks import Solved, solve_blocks
from coupledda.coupling.clipping import Clipping, total_clipping
from coupledda.coupling.component import Component, open_component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group, group_variables
from coupledda.coupling.maps import named_diagnostics
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import Observation, observe
from coupledda.coupling.posterior import analysis_hofx
from coupledda.coupling.result import Outcome, Result
from coupledda.observations.stream import Stream
from coupledda.state.memory import MemoryEnsemble


@dataclass(frozen=True, eq=False)
class Assimilation:
    """Everything about one analysis, by component or stream name."""

    config: Config
    components: Mapping[str, Component]
    observations: Mapping[str, Observation]
    groups: Mapping[str, Sequence[Group]]
    outcomes: Mapping[str, Outcome]

    def analysis_hofx(self, stream: str) -> Array | None:
        backgrounds = {name: component.ensemble for name, component in self.components.items()}
        analyses = {name: outcome.analysis for name, outcome in self.outcomes.items()}
        groups = self.groups[self.config.owner(stream)]
        return analysis_hofx(self.config, self.observations[stream], backgrounds, analyses, groups)

    def result(self, name: str) -> Result:
        streams = {stream: self.observations[stream].stream for stream in self.config.streams_of(name)}
        return Result(self.components[name], self.outcomes[name], streams, self.analysis_hofx)


def assimilate(
    config: Config, backgrounds: Mapping[str, xr.Dataset], streams: Sequence[Stream]
) -> Assimilation:
    """`backgrounds` and `streams` stand in for the files of the configuration's components and streams."""
    components = {name: open_component(config, name, backgrounds[name]) for name in config.components}
    observations = {stream.name: observe(config, stream, components) for stream in streams}
    return solve_in_memory(config, components, observations)


def solve_in_memory(
    config: Config, components: Mapping[str, Component], observations: Mapping[str, Observation]
) -> Assimilation:
    space = {name: observation.stream for name, observation in observations.items()}
    groups = {name: group_variables(config, component, space) for name, component in components.items()}
    outcomes = {name: solve_dataset(config, each, groups[name]) for name, each in components.items()}
    return Assimilation(config, components, observations, groups, outcomes)


def solve_dataset(config: Config, component: Component, groups: Sequence[Group]) -> Outcome:
    """Collective. Under MPI every rank has the whole Dataset, and gets the others' parts of the analysis."""
    assert isinstance(component.ensemble, MemoryEnsemble)
    world, sink = config.world, component.ensemble.sink(component.written)
    diagnostics: list[Mapping[str, Array]] = []
    cuts: list[Clipping] = []
    changed: list[tuple[str, slice, Array]] = []

    def keep(solved: Solved) -> None:
        cuts.extend(solved.clipped)
        diagnostics.append(named_diagnostics(component, solved.block.grid, solved.diagnostics))
        if world.size > 1:
            changed.extend((name, solved.block.columns, v) for name, v in solved.changes(component).items())

    details = solve_blocks(component, groups, sink, keep, config, Monitor())
    changes, maps, clipped, told = zip(*world.allgather((changed, diagnostics, cuts, details)), strict=True)
    for change in chain(*changes[: world.rank], *changes[world.rank + 1 :]):
        sink.write(*change)
    analysis = sink.close()
    assert isinstance(analysis, MemoryEnsemble)
    blocks = list(chain(*maps))
    joined = {
        name: np.concatenate([each[name] for each in blocks if name in each], -1)
        for name in dict.fromkeys(chain(*blocks))
    }
    return Outcome(analysis, joined, total_clipping(component.name, chain(*clipped)), told[component.team[0]])
