"""Learning a link's localization from an archive of coupled ensembles."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.quantities import PositiveLength
from coupledda.base.settings import parse
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.links import member_order
from coupledda.coupling.loading import ConfigSource, load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.space import sources_of
from coupledda.coupling.steps import observe_file, open_components
from coupledda.localization.learned import CorrelationTable
from coupledda.observations.stream import Stream
from coupledda.state.sampling import sample_midway
from coupledda.state.stencil import stencil

# From each ensemble: this many observations, each against this many columns, at every level.
_OBSERVATIONS, _COLUMNS = 200, 24


def learn_localization(
    archive: Sequence[ConfigSource],
    *,
    stream: str,
    to: str,
    variable: str,
    support: float | str,
    output: str | os.PathLike[str],
) -> Array:
    """Fit how `stream` correlates with `variable` of component `to`, for a `learned` localization.

    `archive` has a configuration for each past date. Writes `output`, and returns the mean squared
    correlation (level, distance), at even steps of distance from 0 to `support`.
    """
    reach: float = parse(PositiveLength, support, "support")
    path, random = Path(output), np.random.default_rng(0)
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"output: {path} exists, or its folder does not. Choose a new file.")
    samples: list[tuple[Array, Array]] = []
    for source in archive:
        config = _unlinked(load_config(source), stream, to)
        with ExitStack() as files:
            components = open_components(config, [to, *sources_of(config, stream)], files)
            observed = observe_file(config, stream, components, Monitor()).stream
            samples += _samples(observed, components[to], variable, reach, random)
    if not samples:
        raise InputError(f'no accepted observation of "{stream}" lies within `support` of the grid of {to}.')
    if len({len(squared) for _, squared in samples}) > 1:
        raise InputError(f'"{variable}" does not have the same levels throughout the archive.')
    distances, squared = (np.concatenate(each, -1) for each in zip(*samples, strict=True))
    level, pair = np.nonzero(np.isfinite(squared))
    if not len(pair):
        raise InputError(f'"{stream}" or "{variable}" has no spread anywhere, so there is nothing to learn.')
    table = CorrelationTable.fit(distances[pair], level, squared[level, pair], len(squared), reach)
    table.write(path, f"{stream} with {variable} of {to}, from {len(archive)} ensembles")
    return table.squared_correlation


def _unlinked(config: Config, stream: str, to: str) -> Config:
    """The configuration without its links, which may name the very file that is to be learned."""
    config.require_stream(stream, "stream")
    config.require_component(to, "to")
    passive = {name: each.model_copy(update={"passive": True}) for name, each in config.observations.items()}
    return config.model_copy(update={"observations": passive})


def _samples(
    stream: Stream, target: Component, variable: str, support: float, random: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield distances (pair,) and squared correlations (level, pair), less what chance alone gives."""
    assert stream.hofx is not None and stream.members is not None
    with at_key("variable"):
        field = target.ensemble.field(variable)
    grid, members = field.grid, len(target.ensemble.labels)
    order = member_order(stream.members, target.ensemble.labels, stream.name, target.name)
    if members < 3:
        raise InputError(f"{target.name} has {members} members; a correlation takes at least 3.")
    valid = np.flatnonzero(grid.valid)
    points = grid.geometry.points(grid.x[valid], grid.y[valid])
    rows, columns, distances = [], [], []
    for row in random.permutation(np.flatnonzero(stream.accepted))[:_OBSERVATIONS]:
        distance = grid.geometry.distance(points, grid.geometry.points(stream.x[row], stream.y[row]))
        if len(near := np.flatnonzero(distance <= support)):
            # Columns grow in number with distance; this draws about evenly over it.
            odds = 1 / (distance[near] + support / 100)
            chosen = random.choice(near, min(_COLUMNS, len(near)), replace=False, p=odds / odds.sum())
            rows += [row] * len(chosen)
            columns += list(valid[chosen])
            distances += list(distance[chosen])
    if rows:
        where = stencil(grid, grid.x[columns], grid.y[columns], "nearest")
        state, observed = sample_midway(target.ensemble, field.name, where), stream.hofx[order][:, None, rows]
        state, observed = state - state.mean(0), observed - observed.mean(0)
        with np.errstate(invalid="ignore", divide="ignore"):
            squared = (state * observed).sum(0) ** 2 / ((state**2).sum(0) * (observed**2).sum(0))
        chance = 1 / (members - 1)
        yield np.array(distances), (squared - chance) / (1 - chance)
