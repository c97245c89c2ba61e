"""The tangent linear of any operator, as a sparse matrix, so that its adjoint is exactly its transpose.

An operator is a function of interpolated columns. Its Jacobian in those columns comes from centred
differences, and the interpolation is linear already.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.coupling.simulate import Plan
from coupledda.observations.units import convert, scale_between
from coupledda.state.ensemble import Ensemble
from coupledda.state.sampling import sample, time_weights
from coupledda.variational.space import Space

_STEP = 1e-5  # of a value: about where the errors of rounding and of curvature are equal
_LEAST = 1e-2  # a value counts as at least this share of its level's largest, so that 0 gets a step too
_CHUNK = 2_000_000  # values in the displaced columns of one chunk


def linearize(
    plan: Plan, rows: Array, state: Ensemble, space: Space, threads: int
) -> tuple[Array, sparse.csr_array]:
    """H (row,) and its Jacobian (row, space) at one state, for some rows of the stream, in its units.

    Where H is NaN the Jacobian is 0. Fields that are not analysed count as fixed.
    """
    needs = plan.simulator.needs
    levels = [1 if need.level is not None else state.fields[need.variable].levels for need in needs]
    length = max(1, _CHUNK // (2 * max(levels) * sum(levels)))
    sizes = {n.variable: _sizes(state.read(n.variable)[0]) for n in needs if n.variable in space.runs}
    order = np.argsort(plan.stencils[0].nearest[rows], kind="stable")
    chunks = [rows[order[start : start + length]] for start in range(0, len(rows), length)]
    with ThreadPoolExecutor(threads) as pool:
        values, matrices = zip(*pool.map(partial(_chunk, plan, state, space, sizes), chunks), strict=True)
    back = np.argsort(order)
    hofx, matrix = np.concatenate(values)[back], sparse.vstack(matrices, "csr")[back]
    units, wanted = plan.simulator.units, plan.stream.units
    if units and wanted:
        return convert(hofx, units, wanted), matrix * scale_between(units, wanted)
    return hofx, matrix


def _sizes(values: Array) -> Array:
    """(level,): the largest magnitude, or the whole field's where a level is all 0."""
    largest = np.fmax.reduce(np.abs(values), (0, 2), initial=0)
    return np.asarray(np.where(largest > 0, largest, largest.max() or 1.0))


def _chunk(
    plan: Plan, state: Ensemble, space: Space, sizes: dict[str, Array], rows: Array
) -> tuple[Array, sparse.csr_array]:
    needs, stencils = plan.simulator.needs, [each.take(rows) for each in plan.stencils]
    when = np.ones((len(rows), 1))
    if any(state.fields[need.variable].times > 1 for need in needs):
        assert plan.stream.time is not None
        when = time_weights(state.times, plan.stream.time[rows], plan.operator.time)
    times = [when if state.fields[need.variable].times > 1 else np.ones((len(rows), 1)) for need in needs]
    columns = [
        sample(state, n.variable, s, n.level, t) for n, s, t in zip(needs, stencils, times, strict=True)
    ]
    hofx = plan.simulator.simulate(columns, rows)[0]
    matrix = sparse.csr_array((len(rows), space.size))
    for index, (need, where, weights) in enumerate(zip(needs, stencils, times, strict=True)):
        if need.variable not in space.runs:
            continue
        levels = np.arange(state.fields[need.variable].levels)[
            slice(None) if need.level is None else [need.level]
        ]
        slopes = _slopes(plan, columns, rows, index, hofx, sizes[need.variable][levels])
        # One entry for each level and time that an observation depends on, and then for each corner.
        level, point, time = np.nonzero((slopes != 0)[..., None] & (weights > 0))
        at = (time[:, None], levels[level, None], where.index[point])
        share = where.weight[point] * np.isfinite(state.read(need.variable)[0][at])
        total = share.sum(1, keepdims=True)
        entries = (slopes[level, point] * weights[point, time])[:, None] * share / np.where(total, total, 1)
        place = space.runs[need.variable].start + np.ravel_multi_index(at, space.shapes[need.variable])
        matrix += sparse.csr_array(
            (entries.ravel(), (point.repeat(share.shape[1]), place.ravel())), matrix.shape
        )
    return hofx, matrix


def _slopes(
    plan: Plan, columns: Sequence[Array], rows: Array, index: int, hofx: Array, sizes: Array
) -> Array:
    """∂H/∂column (level, observation) for one need. Each displaced level passes for a member."""
    own = columns[index][0]
    count, diagonal = len(own), np.arange(len(own))
    step = _STEP * np.maximum(np.abs(own), _LEAST * sizes[:, None])
    displaced = np.repeat(own[None], 2 * count, 0)
    displaced[diagonal, diagonal] += step
    displaced[count + diagonal, diagonal] -= step
    members = [np.broadcast_to(each, (2 * count, *each.shape[1:])) for each in columns]
    members[index] = displaced
    above, below = np.split(plan.simulator.simulate(members, rows), 2)
    with np.errstate(invalid="ignore"):
        slopes = (above - below) / (2 * step)
        # At the edge of the operator's domain only one side has a value.
        for one_sided in ((above - hofx) / step, (hofx - below) / step, 0):
            slopes = np.where(np.isfinite(slopes), slopes, one_sided)
    return np.asarray(np.where(np.isfinite(hofx), slopes, 0))
