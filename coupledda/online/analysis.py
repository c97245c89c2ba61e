"""One analysis of the states that the ranks of a model hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.components.layouts import find_layout
from coupledda.coupling.blocks import solve_blocks
from coupledda.coupling.component import Component, component_of, solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.groups import group_variables
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.observe import observe
from coupledda.coupling.posterior import analysis_hofx
from coupledda.coupling.tally import Tally
from coupledda.diagnostics.statistics import stream_statistics
from coupledda.observations.stream import Stream
from coupledda.online.decomposition import Decomposition, Piece, Subdomain
from coupledda.online.state import ModelEnsemble, ModelSink, ModelStore
from coupledda.state.discovery import Members, Structure, discover
from coupledda.state.opening import grid_files
from coupledda.state.store import Store


class Grids:
    """What is learnt of the model at the first analysis, and holds for all."""

    def __init__(self, member: int, members: int) -> None:
        self._member, self._members = member, members
        self._own: dict[str, Piece] = {}
        self._parts: dict[str, Decomposition] = {}
        self._found: dict[str, tuple[Structure, Store | None]] = {}

    def components(
        self, config: Config, states: Mapping[str, xr.Dataset], subdomain: Subdomain
    ) -> dict[str, Component]:
        """Collective. Every component, of which this rank holds parts of `states`."""
        dims = [str(dim) for state in states.values() for dim in state.dims]
        for dim in subdomain.keys() - set(dims):
            raise InputError(f'subdomain: the state has no dimension "{dim}". {alternatives(dim, dims)}')
        world = config.world
        own = {name: Piece.of(world.rank, self._member, state, subdomain) for name, state in states.items()}
        if not self._parts:
            self._learn(config, own)
        for name in (name for name, piece in own.items() if not piece.matches(self._own[name])):
            raise InputError(
                f"state: the variables or the subdomain of {name} on rank {world.rank} are not those of the "
                "first analysis. Keep them the same."
            )
        components = {}
        for name, parts in self._parts.items():
            arrays = _arrays(states[name], own[name]) if name in states else {}
            store = ModelStore(name, parts, arrays, world)
            if name not in self._found:
                with at_key(f"components.{name}"):
                    self._found[name] = self._discover(config, name, store)
            structure, grid = self._found[name]
            components[name] = component_of(config, name, ModelEnsemble(structure, store, grid))
        return components

    def _learn(self, config: Config, own: dict[str, Piece]) -> None:
        every, found = config.world.allgather(own), {}
        for name in config.components:
            with at_key(f"components.{name}"):
                found[name] = Decomposition([each[name] for each in every if name in each], self._members)
                config.world.once(found[name].check)
        self._own, self._parts = own, found

    def _discover(self, config: Config, name: str, store: Store) -> tuple[Structure, Store | None]:
        settings, solver = config.components[name], solver_of(config, name)
        layout = find_layout(settings.layout)
        single = solver.deterministic and not (solver.takes_members and self._members > 1)
        members = Members(None, (), tuple(range(1, self._members + 1)))
        grid = grid_files(settings, layout, store)
        return discover(store, grid, members, settings, layout, config.sphere, single, config.world), grid


def _arrays(state: xr.Dataset, piece: Piece) -> dict[str, Array]:
    arrays = {name: state[name].data for name, each in piece.variables.items() if not each.auxiliary}
    for name in (name for name, each in arrays.items() if not isinstance(each, np.ndarray)):
        raise InputError(
            f'state: "{name}" is not a NumPy array, so it cannot be changed in place. Make it one.'
        )
    return arrays


def analyse(
    config: Config, components: Mapping[str, Component], streams: Mapping[str, Stream], clock: Monitor
) -> tuple[list[ModelSink], dict[str, Any]]:
    """Collective. The analyses, not yet handed back, and their statistics."""
    with clock.stage("observe"):
        observations = {name: observe(config, stream, components) for name, stream in streams.items()}
    space = {name: observation.stream for name, observation in observations.items()}
    with clock.stage("link"):
        groups = {name: group_variables(config, each, space) for name, each in components.items()}
    with clock.stage("solve"):
        sinks, tallies = {}, {}
        for name, component in components.items():
            assert isinstance(component.ensemble, ModelEnsemble)
            sinks[name] = ModelSink(component.ensemble, component.written)
        for name, component in components.items():
            tally = tallies[name] = Tally(component, groups[name])
            tally.stop(solve_blocks(component, groups[name], sinks[name], tally.add, config, Monitor()))
        analyses = {name: sink.close() for name, sink in sinks.items()}
    with clock.stage("verify"):
        backgrounds, statistics = {name: each.ensemble for name, each in components.items()}, {}
        for name, observation in observations.items():
            owner = config.owner(name)
            after = analysis_hofx(config, observation, backgrounds, analyses, groups[owner])
            statistics[name] = {"component": owner, **stream_statistics(observation.stream, after)}
    solved = {name: tally.summary(config) for name, tally in tallies.items()}
    return list(sinks.values()), {"components": solved, "observations": statistics}
