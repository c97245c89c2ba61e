"""Each rank's part of a component: a run of columns of equal work, and the observations that they need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.coupling.component import Component
from coupledda.coupling.groups import Group, Intake
from coupledda.coupling.whole import WholeSolver
from coupledda.coupling.workload import Survey, survey
from coupledda.localization.geometry import Sphere
from coupledda.localization.search import Search
from coupledda.observations.stream import Stream
from coupledda.parallel.ranks import even_part
from coupledda.state.grid import Grid

_SLACK = 0.015  # of a rank's work
_PROBES, _STRAYS = 256, 2  # observations that are tried, and how many of them may be out of reach


def shared_out(component: Component, groups: Sequence[Group]) -> list[Group]:
    """Collective. The groups as this rank solves them."""
    streams = {stream.name: stream for group in groups for stream in group.intake.streams}
    wanted = {name: np.zeros(len(stream), bool) for name, stream in streams.items()}
    columns = {}
    for grid in dict.fromkeys(group.fields[0].grid for group in groups):
        here = [group for group in groups if group.fields[0].grid is grid]
        columns[grid], reach = _own_columns(component, grid, here)
        for name, distance in reach.items():
            wanted[name] |= _halo(streams[name], grid, columns[grid], distance)
    halos = {}
    for name, stream in streams.items():
        everything = isinstance(component.solver, WholeSolver) and component.world.rank == component.team[0]
        # With one observation of each stream, a rank that none reaches still sees the same streams.
        wanted[name][stream.assimilated.argmax()] = True
        halos[name] = stream.subset(slice(None) if everything else np.flatnonzero(wanted[name]))
    intakes: dict[Intake, Intake] = {
        group.intake: replace(group.intake, streams=tuple(halos[each.name] for each in group.intake.streams))
        for group in groups
    }
    return [Group(group.fields, intakes[group.intake], columns[group.fields[0].grid]) for group in groups]


def _own_columns(component: Component, grid: Grid, groups: Sequence[Group]) -> tuple[slice, dict[str, float]]:
    """This rank's columns, and how far they reach for each stream."""
    world, team = component.world, component.team
    if isinstance(component.solver, WholeSolver):
        return even_part(grid.size, team[:1], world.rank), {}
    parts = [even_part(grid.size, team, rank) for rank in range(world.size)]
    surveys: list[Survey] = world.allgather(survey(component, groups, parts[world.rank]))
    if world.rank not in team:
        return slice(0, 0), {}
    cuts = _cuts(np.concatenate([each.work for each in surveys]), len(team), grid.row_length)
    own = slice(*cuts[team.index(world.rank) :][:2])
    reach: dict[str, float] = {}
    for part, each in zip(parts, surveys, strict=True):
        for name, distance in each.reach.items() if part.start < own.stop and own.start < part.stop else ():
            reach[name] = max(
                reach.get(name, 0), np.inf if component.solver.needs_all_observations else distance
            )
    return own, reach


def _cuts(work: Array, count: int, row: int) -> list[int]:
    """The ends of `count` runs of equal work. A cut near a row's end goes there, which reads faster."""
    before = np.concatenate([[0], np.cumsum(work, dtype=float)])
    targets = before[-1] * np.arange(count + 1) / count
    exact = np.minimum(np.searchsorted(before, targets), len(work))
    rounded = (exact + row // 2) // row * row
    cuts = np.where(np.abs(before[rounded] - targets) < _SLACK * targets[1], rounded, exact)
    return [*cuts[:-1].tolist(), len(work)]


def _halo(stream: Stream, grid: Grid, columns: slice, reach: float) -> Array:
    """bool (observation,): every assimilated one within reach of the columns, and at most a few beyond."""
    valid, geometry = grid.valid[columns], grid.geometry
    found: Array = stream.assimilated & valid.any()
    if not np.isfinite(reach) or not found.any():
        return found
    x, y = grid.x[columns][valid], grid.y[columns][valid]
    if isinstance(geometry, Sphere):
        # An arc is at most π/2 chords.
        margin = np.degrees(reach / geometry.radius) * (np.pi / 2 if geometry.chord else 1.001)
        found &= (stream.y >= y.min() - margin) & (stream.y <= y.max() + margin)
    search, rows = Search(geometry, geometry.points(x, y)), np.flatnonzero(found)

    def reached(rows: Array) -> Array:
        return search.reaches(geometry.points(stream.x[rows], stream.y[rows]), reach)

    # Whole rows of a global grid reach their whole band of latitudes, and a search would rule nothing out.
    if np.count_nonzero(~reached(rows[:: len(rows) // _PROBES + 1])) > _STRAYS:
        found[rows] = reached(rows)
    return found
