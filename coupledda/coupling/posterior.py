"""H(analysis), for the O-A statistics."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.inflating import prior_inflation
from coupledda.coupling.local import Setting
from coupledda.coupling.method import method_of
from coupledda.coupling.observe import Observation
from coupledda.coupling.simulate import plan_simulation, simulate
from coupledda.coupling.whole_stream import adjusted
from coupledda.observations.stream import Stream
from coupledda.parallel.share import Share
from coupledda.solvers.base import LocalSolver, Rows, Volumes
from coupledda.solvers.inflation import relax
from coupledda.state.ensemble import Ensemble
from coupledda.state.nearest import nearest_columns

_BATCH = 256


def analysis_hofx(
    config: Config,
    observation: Observation,
    backgrounds: Mapping[str, Ensemble],
    analyses: Mapping[str, Ensemble],
    groups: Sequence[Group],
) -> Array | None:
    """Collective. (member, observation) of the stream's share; None if it takes an absent analysis."""
    stream, plan = observation.stream, observation.plan
    operator, owner = config.observations[stream.name].operator, config.owner(stream.name)
    assert stream.hofx is not None
    if not len(stream):
        return stream.hofx
    if operator is None:
        return _updated_in_place(config, stream, groups)
    if not analyses.keys() >= {owner, *operator.partners()}:
        return None
    with at_key(f"observations.{stream.name}"):
        if plan is None or stream.merged_into is not None:
            simulated = stream.share.joined(np.asarray(np.isfinite(stream.hofx).all(0)))
            plan = plan_simulation(
                replace(stream, status=np.asarray(~simulated, np.uint8)), operator, owner, backgrounds
            ).shared_by(stream.share.ranks)
        hofx = simulate(plan, analyses, config).hofx
        if stream.merged_into is not None:
            hofx = hofx - simulate(plan, backgrounds, config).hofx
    if plan.stream.share is not stream.share:
        hofx = plan.stream.share.fetch(hofx, stream.share.own)
    # A superobservation's H is a mean over its parts; it moves as H at their centre does.
    return adjusted(operator, hofx if stream.merged_into is None else stream.hofx + hofx, stream)


def _updated_in_place(config: Config, stream: Stream, groups: Sequence[Group]) -> Array | None:
    """With no operator, H(member) is updated as if it were part of the nearest column's state."""
    assert stream.hofx is not None
    if not groups:
        return stream.hofx
    group = max(groups, key=lambda each: len(each.intake.feeds))
    intake, grid = group.intake, group.fields[0].grid
    if (
        intake.level_coordinates
        or intake.component.vectors
        or intake.component.settings.transforms
        or not isinstance(intake.component.solver, LocalSolver)
    ):
        # These need the observation's variable and place in the column, which only an operator knows.
        return None
    share, nearest = stream.share, np.full(stream.hofx.shape[1], -1)
    x, y = stream.x[share.own], stream.y[share.own]
    known = np.isfinite(stream.hofx).all(0) & np.isfinite(x + y)
    nearest[known] = nearest_columns(grid, x[known], y[known])
    if share.is_whole:
        return _updated(config, stream, group, nearest)
    # An observation goes to the rank that solves its column, as that one has the column's halo.
    nearest, ends = share.joined(nearest), share.ranks.allgather(range(grid.size)[group.columns].stop)
    solvers = Share(share.ranks, np.searchsorted(np.maximum.accumulate(ends), nearest, "right"))
    updated = _updated(config, stream.held_as(solvers), group, nearest[solvers.own])
    return solvers.fetch(updated, share.own)


def _updated(config: Config, stream: Stream, group: Group, nearest: Array) -> Array:
    """`nearest` has the column of each observation that this rank holds, or -1."""
    assert stream.hofx is not None
    intake, grid = group.intake, group.fields[0].grid
    rows = np.flatnonzero(nearest >= 0)
    nearest = nearest[rows]
    order = np.argsort(nearest, kind="stable")
    rows = rows[order]
    columns, starts, counts = np.unique(nearest[order], return_index=True, return_counts=True)
    result, inflation = np.full(stream.hofx.shape, np.nan), intake.component.settings.inflation
    prior, deviation = stream.hofx, stream.modulated
    method, mult = method_of(intake), prior_inflation(intake.component, grid, slice(0, grid.size))

    def run(first: int) -> None:
        batch, count = columns[first : first + _BATCH], counts[first : first + _BATCH]
        places = Setting.of(group, slice(int(batch[0]), int(batch[-1]) + 1)).places.take(batch - batch[0])
        known = np.flatnonzero(np.isfinite(places.x) & places.complete)
        taken = rows[starts[first] : starts[first] + count.sum()]
        column = np.repeat(np.arange(len(batch)), count)
        row = np.arange(len(taken)) - np.repeat(np.cumsum(count) - count, count)
        background = np.zeros((len(prior), count.max(), len(batch)))
        background[:, row, column] = prior[:, taken]
        error = None
        if deviation is not None:
            error = np.zeros(background.shape[1:])
            error[row, column] = deviation[0, 0, taken]
        field = Rows(background, background.copy(), background_error=error)
        selection = intake.selector.select(places.take(known))
        method.update(Volumes(known, selection, mult[batch[known]]), [field])
        relax(inflation, field, known[np.diff(selection.offsets) > 0])
        method.rotate([field], known)
        result[:, taken] = field.analysis[:, row, column]

    with ThreadPoolExecutor(config.thread_count) as pool:
        list(pool.map(run, range(0, len(columns), _BATCH)))
    return result
