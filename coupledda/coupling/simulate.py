"""H(member): interpolate columns once, then apply an operator to them and to variants of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.deviations import Deviations
from coupledda.coupling.links import member_order
from coupledda.coupling.modulation import Vectors
from coupledda.observations.operators.base import Operator, Simulator
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert
from coupledda.parallel.ranks import Ranks
from coupledda.parallel.share import Share
from coupledda.state.ensemble import Ensemble
from coupledda.state.grid import Grid
from coupledda.state.read_ahead import ReadAhead
from coupledda.state.sampling import sample, time_weights
from coupledda.state.stencil import Stencil, stencil

_LARGEST_CHUNK = 64e6
_LARGEST_BAND = 32e6

# From the interpolated columns of some rows of the stream to other columns that H is wanted for.
Variants: TypeAlias = Callable[[Sequence[Array], Array], Iterator[Sequence[Array]]]


@dataclass(frozen=True, eq=False)
class Plan:
    """What simulating a stream takes, apart from the state. It serves background and analysis alike."""

    stream: Stream
    operator: Operator
    simulator: Simulator
    owner: str
    stencils: tuple[Stencil, ...]  # one for each need

    @property
    def inside(self) -> Array:
        return np.asarray(np.logical_and.reduce([each.inside for each in self.stencils]))

    def shared_by(self, ranks: Ranks) -> "Plan":
        """Each rank is to simulate the observations in one band of the grid."""
        if ranks.size == 1:
            return self
        share = Share.by_order(
            ranks, np.where(self.stream.accepted & self.inside, self.stencils[0].nearest, -1)
        )
        return replace(self, stream=replace(self.stream, hofx=None, modulated=None, share=share))


@dataclass(frozen=True, eq=False)
class Simulated:
    """For the observations of this rank's share."""

    hofx: Array  # (member, observation) in the stream's units; NaN where it is not simulated
    variants: Array  # (variant, member, observation)
    masked: Array  # bool (observation,): some field has no value at all there


def plan_simulation(
    stream: Stream, operator: Operator, owner: str, ensembles: Mapping[str, Ensemble]
) -> Plan:
    with at_key(".operator"):
        simulator = operator.bind(stream, ensembles[owner], {p: ensembles[p] for p in operator.partners()})
    if simulator.stream is not None:
        stream = simulator.stream
    stencils: dict[Grid, Stencil] = {}
    grids = [ensembles[need.component or owner].fields[need.variable].grid for need in simulator.needs]
    for grid in grids:
        if grid not in stencils:
            stencils[grid] = stencil(grid, stream.x, stream.y, operator.horizontal)
    return Plan(stream, operator, simulator, owner, tuple(stencils[grid] for grid in grids))


def simulate(
    plan: Plan, ensembles: Mapping[str, Ensemble], computing: Computing, component: Component | None = None
) -> Simulated:
    """With the owning `component`, also simulate the perturbations that its solver works with."""
    stream, needs, own = plan.stream, plan.simulator.needs, ensembles[plan.owner]
    sources = [ensembles[need.component or plan.owner] for need in needs]
    orders = [
        slice(None)
        if source is own
        else member_order(source.labels, own.labels, str(need.component), plan.owner)
        for need, source in zip(needs, sources, strict=True)
    ]
    band = min(_LARGEST_BAND, computing.memory / 16 / len(needs))
    readers = [ReadAhead(source, band) for source in sources]
    count, variants = _variants(plan, component)
    held = np.arange(len(stream))[stream.share.own]
    results = np.full((1 + count, len(own.labels), len(held)), np.nan)
    masked = np.zeros(len(held), bool)

    def run(places: Array) -> None:
        stream.share.ranks.check()
        rows = held[places]
        columns = [
            sample(
                source, need.variable, where.take(rows), need.level, _times(plan, source, need.variable, rows)
            )[order]
            for need, source, where, order in zip(needs, readers, plan.stencils, orders, strict=True)
        ]
        hofx = plan.simulator.simulate(columns, rows)
        results[0][:, places] = hofx
        failed = ~np.isfinite(hofx).all(0)
        for each in columns:
            masked[places[failed]] |= np.isnan(each[..., failed]).any(0).all(0)
        for index, varied in enumerate(variants(columns, rows), 1):
            results[index][:, places] = plan.simulator.simulate(varied, rows)

    levels = sum(1 if need.level is not None else source.fields[need.variable].levels
                 for need, source in zip(needs, sources, strict=True))  # fmt: skip
    # An operator and its variants hold several copies of their columns.
    budget = min(_LARGEST_CHUNK, computing.memory / 32 / computing.thread_count)
    length = max(1, int(budget / (8 * len(own.labels) * levels)))
    places = np.flatnonzero((stream.accepted & plan.inside)[held])
    # In the order of the grid, each chunk reads one band of it.
    places = places[np.argsort(plan.stencils[0].take(stream.share.own).nearest[places], kind="stable")]
    with ThreadPoolExecutor(computing.thread_count) as pool:
        list(pool.map(run, [places[start : start + length] for start in range(0, len(places), length)]))
    units = plan.simulator.units
    if units and stream.units:
        with at_key(".units"):
            results = convert(results, units, stream.units)
    return Simulated(results[0], results[1:], masked)


def _times(plan: Plan, ensemble: Ensemble, variable: str, rows: Array) -> Array | None:
    times = ensemble.fields[variable].times
    if times == 1:
        return None
    if len(ensemble.times) != times:
        raise InputError(
            f'"{variable}" in {ensemble.source} has {times} times but no usable dates. If they are the '
            "members, set `member_dim`."
        )
    if plan.stream.time is None:
        raise InputError(f"the background has {times} times, so the observations need times too.")
    return time_weights(ensemble.times, plan.stream.time[rows], plan.operator.time)


def _variants(plan: Plan, component: Component | None) -> tuple[int, Variants]:
    if component and (vectors := component.vectors):
        return len(vectors), lambda columns, rows: _modulated(plan, vectors, columns, rows)
    if component and (deviations := component.deviations):
        return 2, lambda columns, rows: _pseudo_members(plan, deviations, columns, rows)
    return 0, lambda columns, rows: iter(())


def _modulated(plan: Plan, vectors: Vectors, columns: Sequence[Array], rows: Array) -> Iterator[list[Array]]:
    """The mean plus each vector times the perturbations. A partner's fields count as at the surface."""
    x, y = plan.stream.x[rows], plan.stream.y[rows]
    factors = []
    for need in plan.simulator.needs:
        if need.component not in (None, plan.owner):
            factors.append(vectors.at_surface(x, y)[:, None])
        else:
            levels = slice(None) if need.level is None else [need.level]
            factors.append(vectors.of_field(need.variable, x, y)[:, levels])
    means = [member_mean(each) for each in columns]
    for k in range(len(vectors)):
        yield [
            mean + factor[k] * (each - mean)
            for each, mean, factor in zip(columns, means, factors, strict=True)
        ]


def _pseudo_members(
    plan: Plan, deviations: Deviations, columns: Sequence[Array], rows: Array
) -> Iterator[list[Array]]:
    """The state ± σ/√2, a pair whose spread is σ."""
    offsets = [
        deviations.at_points(need.variable, where.take(rows), need.level) / np.sqrt(2)
        for need, where in zip(plan.simulator.needs, plan.stencils, strict=True)
    ]
    for sign in (1, -1):
        yield [each + sign * offset for each, offset in zip(columns, offsets, strict=True)]
