"""Twin experiments: observations simulated from a truth run."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np
from pydantic import Field, NonNegativeInt

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.coupling.config import Config
from coupledda.coupling.simulate import plan_simulation, simulate
from coupledda.cycling.networks import Network, in_metres
from coupledda.localization.geometry import Plane
from coupledda.models.base import Model
from coupledda.observations.operators.base import Operator
from coupledda.observations.stream import Stream
from coupledda.observations.window import Window
from coupledda.state.ensemble import Ensemble
from coupledda.state.grid import Grid
from coupledda.state.stencil import stencil

_BISECTIONS = 70
_REACH = 40.0  # sinh of this bounds any observed value


class Twin(Settings):
    """A truth run, which is observed and which the forecasts are scored against."""

    observations: dict[str, Network] = Field(default_factory=dict)
    """Where each simulated stream observes. Its `operator` and `error` make the values."""
    seed: NonNegativeInt = 0
    """Seeds positions, clouds and noise."""
    truth: dict[str, Several[FilePath]] | None = None
    """The files of each component's true state at the start. By default it comes with `initial`."""
    model: Model | None = None
    """Runs the truth, for an experiment with model error. By default, the cycle's model."""


def simulated_stream(
    config: Config, twin: Twin, name: str, truth: Mapping[str, Ensemble], number: int, time: datetime
) -> Stream:
    """H(truth) plus Gaussian noise, at those of the network's positions where H exists."""
    settings, owner = config.observations[name], config.owner(name)
    assert settings.operator and settings.error and config.window
    own, seed = truth[owner], [twin.seed, zlib.crc32(name.encode())]
    grid = own.field((*(config.components[owner].variables or ()), *own.default_variables)[0]).grid
    random = np.random.default_rng([*seed, number])
    with at_key(f"cycle.twin.observations.{name}"):
        network = twin.observations[name]
        x, y, metadata = _places(network, grid, config.window, np.random.default_rng(seed), random)
    stream = Stream.of(
        name,
        x,
        y,
        np.zeros(len(x)),
        settings.error,
        time=np.full(len(x), np.datetime64(time, "s")),
        metadata={key: each for key, each in metadata.items() if key not in settings.metadata},
        units=settings.units,
        planar=isinstance(grid.geometry, Plane),
    )
    if not len(stream):
        return stream
    constants = {key: np.full(len(x), value) for key, value in settings.metadata.items()}
    with at_key(f"observations.{name}"):
        described = replace(stream, metadata={**stream.metadata, **constants})
        plan = plan_simulation(described, settings.operator, owner, truth)
        true = simulate(plan, truth, config).hofx[0]
    rows = np.flatnonzero(np.isfinite(true))
    stream = replace(stream.subset(rows), units=settings.units or plan.simulator.units)
    error = settings.operator.prepare(_unprepared(settings.operator, stream, true[rows])).error
    return _unprepared(settings.operator, stream, true[rows] + error * random.standard_normal(len(rows)))


def _places(
    network: Network, grid: Grid, window: Window, lasting: np.random.Generator, random: np.random.Generator
) -> tuple[Array, Array, dict[str, Array]]:
    sites = network.sites(grid, window, lasting)
    where = stencil(grid, sites.x, sites.y, "nearest")
    rows = np.flatnonzero(where.inside)
    if network.clouds:
        rows = rows[network.clouds.clear(in_metres(grid, sites.x[rows], sites.y[rows]), random)]
    metadata = {}
    for coordinate, positions in network.vertical.items():
        metadata[str(coordinate)], rows = np.tile(positions, len(rows)), np.repeat(rows, len(positions))
    if sites.fixed:
        metadata["station"] = rows + 1
    if "elevation" in grid.attributes:
        metadata["elevation"] = grid.attributes["elevation"][where.nearest[rows]]
    return sites.x[rows], sites.y[rows], metadata


def _unprepared(operator: Operator, stream: Stream, wanted: Array) -> Stream:
    """The stream whose values `operator.prepare` turns into `wanted`, which are in the space of H.

    A transform such as the logarithm never decreases, so bisection undoes it.
    """
    given = replace(stream, value=wanted)
    if operator.prepare(given) is given:
        return given

    def prepared(at: Array) -> Array:
        return operator.prepare(replace(stream, value=np.sinh(at))).value

    low, high = np.full(len(stream), -_REACH), np.full(len(stream), _REACH)
    wanted = np.fmax(wanted, prepared(low))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = prepared(middle) > wanted
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return replace(stream, value=np.sinh(low))
