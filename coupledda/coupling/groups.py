"""Variables that share their local volumes, with the observations that update them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.links import Feed, feeds_into, member_order
from coupledda.localization.base import Localization, Places
from coupledda.localization.geometry import Plane
from coupledda.localization.selection import Selector, Source
from coupledda.observations.stream import Stream
from coupledda.solvers.base import Observed
from coupledda.state.ensemble import ALL, Field


@dataclass(frozen=True, eq=False)
class Intake:
    """The assimilated observations of some feeds, numbered as selections number them."""

    config: Config
    component: Component
    feeds: tuple[Feed, ...]
    streams: tuple[Stream, ...]

    @property
    def key(self) -> str:
        """Where the configuration sets its localization."""
        return self.feeds[0].localization_key if len(self.feeds) == 1 else self.component.key

    @property
    def localization(self) -> list[Localization]:
        return [entry for feed in self.feeds for entry in feed.localization]

    @property
    def level_coordinates(self) -> tuple[str, ...]:
        return tuple(sorted({name for entry in self.localization if (name := entry.level_coordinate())}))

    @cached_property
    def rows(self) -> list[Array]:
        """For each stream, the indices of its assimilated observations."""
        return [np.flatnonzero(stream.assimilated) for stream in self.streams]

    @cached_property
    def selector(self) -> Selector:
        sources = []
        for feed, stream, rows in zip(self.feeds, self.streams, self.rows, strict=True):
            with at_key(feed.localization_key):
                places = Places(stream.x, stream.y, self._attributes(feed, stream)).take(rows)
            sources.append(Source(feed.stream, places, feed.localization, feed.weight))
        return Selector(self.component.grid.geometry, sources)

    @cached_property
    def observed(self) -> Observed:
        parts = [self._part(*each) for each in zip(self.feeds, self.streams, self.rows, strict=True)]
        innovation, error, perturbations, modulated = (
            None if each[0] is None else each[0] if len(each) == 1 else np.concatenate(each, -1)
            for each in zip(*parts, strict=True)
        )
        assert innovation is not None and error is not None and perturbations is not None
        return Observed(innovation, error, perturbations, modulated, self.selector.correlation)

    def _attributes(self, feed: Feed, stream: Stream) -> dict[str, Array]:
        names = {name for entry in feed.localization for name in entry.observation_attributes()}
        attributes = {name: np.asarray(stream.metadata[name], float) for name in names - {"time"}}
        if "time" in names:
            assert stream.time is not None
            attributes["time"] = (stream.time - self._analysis_time()) / np.timedelta64(1, "s")
        return attributes

    def _analysis_time(self) -> np.datetime64:
        if self.config.window:
            return np.datetime64(self.config.window.middle)
        if len(times := self.component.ensemble.times):
            return np.datetime64(times[0] + (times[-1] - times[0]) / 2)
        raise InputError("the analysis time is not known. Give a `window`, whose middle it is.")

    def _part(self, feed: Feed, stream: Stream, rows: Array) -> tuple[Array, Array, Array, Array | None]:
        assert stream.hofx is not None
        component, taken = self.component, slice(None) if len(rows) == len(stream) else rows
        hofx = stream.hofx[:, taken]
        if feed.crosses:
            hofx = hofx[_matching_members(self.config, component, feed, stream)]
        mean = member_mean(hofx)
        perturbations, modulated = hofx - mean, None
        if feed.crosses and component.vectors:
            # Another component's observation acts on this one through the surface that they share.
            modulated = component.vectors.at_surface(stream.x[rows], stream.y[rows])[:, None] * perturbations
        elif not feed.crosses and stream.modulated is not None:
            modulated = stream.modulated[..., taken]
        return stream.value[rows] - mean, stream.error[rows], perturbations, modulated


@dataclass(frozen=True, eq=False)
class Group:
    """Fields with one grid, one intake and, where volumes are grid points, one vertical coordinate."""

    fields: tuple[Field, ...]
    intake: Intake
    columns: slice = field(default_factory=lambda: ALL)
    """Those that this rank solves. Under MPI the intake holds only the observations that they need."""


def group_variables(config: Config, component: Component, streams: Mapping[str, Stream]) -> list[Group]:
    """Collective. A variable that no observation reaches is in no group. `streams` may lack a partner's."""
    feeds = [feed for feed in feeds_into(config, component.name) if feed.stream in streams]
    reached = {feed: _updated_variables(feed, component) for feed in feeds}
    for feed in feeds:
        if feed.crosses:
            _matching_members(config, component, feed, streams[feed.stream])
    intakes: dict[tuple[Feed, ...], Intake] = {}
    members: dict[tuple[object, ...], tuple[Intake, list[Field]]] = {}
    for name in component.variables:
        taken = tuple(
            feed for feed in feeds if name in reached[feed] and streams[feed.stream].assimilated.any()
        )
        if not taken:
            continue
        intake = intakes.setdefault(
            taken, Intake(config, component, taken, tuple(streams[f.stream] for f in taken))
        )
        field = component.ensemble.fields[name]
        vertical = (field.levels, *field.coordinates.items()) if intake.level_coordinates else ()
        members.setdefault((field.grid, taken, vertical), (intake, []))[1].append(field)
    groups = [Group(tuple(fields), intake) for intake, fields in members.values()]
    if config.world.size == 1:
        return groups
    from coupledda.coupling.sharing import shared_out

    return shared_out(component, groups)


def _updated_variables(feed: Feed, component: Component) -> Sequence[str]:
    if feed.variables is None:
        return component.variables
    with at_key(f"{feed.key}.variables"):
        return [component.analysed(name) for name in feed.variables]


def _matching_members(config: Config, component: Component, feed: Feed, stream: Stream) -> list[int]:
    assert stream.members is not None
    owner = config.owner(feed.stream)
    with at_key(feed.key):
        if len(stream) and stream.planar != isinstance(component.grid.geometry, Plane):
            raise InputError(f"{owner} and {component.name} must both lie on the sphere, or both on a plane.")
        return member_order(stream.members, component.ensemble.labels, owner, component.name)
