"""The local analysis of one block of columns: select and weigh, solve, inflate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.coupling.coarse import Coarse, coarse_grid
from coupledda.coupling.groups import Group, Intake
from coupledda.coupling.inflating import prior_inflation
from coupledda.coupling.method import method_of
from coupledda.coupling.volumes import column_places, level_coordinates, require_attributes
from coupledda.localization.base import Places, Selection
from coupledda.solvers.base import Rows, Volumes
from coupledda.solvers.inflation import relax
from coupledda.state.ensemble import Field

# What `update_block` finds for each column; where volumes are grid points, the largest over the levels.
DIAGNOSTICS = {
    "observation_count": {"long_name": "observations in the local volume", "units": "1"},
    "weight_sum": {"long_name": "sum of the localization weights", "units": "1"},
    "support": {"long_name": "largest horizontal support", "units": "m"},
    "degrees_of_freedom": {"long_name": "degrees of freedom for signal", "units": "1"},
}
# A batch has about this many pairs of a volume and an observation: enough to hide the interpreter's share,
# and few enough to stay in the cache. An ensemble solver's weights take room too, so its batches are shorter.
_PAIRS = 200_000
_LONGEST_BATCH = {"ensemble": 256, "deterministic": 4096}
_PROBES = 16


@dataclass(frozen=True, eq=False)
class Setting:
    """Where the local volumes of a group lie in one block."""

    places: Places
    levels: Mapping[str, Array]  # (level, column) by coordinate; empty where volumes are columns
    coarse: Coarse | None

    @classmethod
    def of(cls, group: Group, columns: slice) -> "Setting":
        intake, field = group.intake, group.fields[0]
        with at_key(intake.key):
            places = column_places(intake.component, intake.localization, field.grid, columns)
            levels = level_coordinates(intake.component, field, intake.level_coordinates, columns)
        return cls(places, levels, coarse_grid(intake, field.grid, columns))

    def selections(self, intake: Intake, batch: Array) -> Iterator[Selection]:
        """One selection for these columns, or one for each level."""
        places = self.places.take(batch)
        require_attributes(places, intake.component)
        if self.levels:
            yield from intake.selector.select_levels(places, {k: v[:, batch] for k, v in self.levels.items()})
        else:
            yield intake.selector.select(places)


def update_block(
    group: Group,
    columns: slice,
    setting: Setting,
    background: Mapping[str, Array],
    analysis: Mapping[str, Array],
    pool: Executor,
    advance: Callable[[int], None],
    bare: bool = False,
) -> Array:
    """Fill `analysis` for the group's fields; return DIAGNOSTICS as (diagnostic, column), NaN where masked.

    Fields are (member, time, level, column). A `bare` update leaves transforms and rotation to the caller.
    """
    intake, count = group.intake, columns.stop - columns.start
    fields = [
        _rows(intake, field, columns, background[field.name], analysis[field.name]) for field in group.fields
    ]
    diagnostics = np.full((len(DIAGNOSTICS), count), np.nan)
    valid = group.fields[0].grid.valid[columns]
    # Prepared here, once, and not by whichever threads ask first.
    method = method_of(intake)
    mult = prior_inflation(intake.component, group.fields[0].grid, columns)
    length = setting.coarse.batch_length if setting.coarse else _batch_length(intake, setting, valid)

    def run(start: int) -> int:
        span = slice(start, min(start + length, count))
        live = live_columns(valid[span], [rows.background[0, :, span] for rows in fields])
        if not live.all():
            for rows in fields:
                rows.analysis[..., span] = rows.background[..., span]
        if len(batch := start + np.flatnonzero(live)):
            solve = partial(
                _update_coarsely if setting.coarse else _update_batch, group, setting, batch, mult[batch]
            )
            names = [field.name for field in group.fields]
            diagnostics[:, batch] = (
                solve(fields, batch) if bare else method.around(solve, names, fields, batch)
            )
        return span.stop - start

    for done in pool.map(run, range(0, count, length)):
        advance(done)
    for field, rows in zip(group.fields, fields, strict=True):
        if not np.may_share_memory(rows.analysis, analysis[field.name]):
            analysis[field.name][...] = rows.analysis.reshape(analysis[field.name].shape)
    return diagnostics


def _batch_length(intake: Intake, setting: Setting, valid: Array) -> int:
    longest = _LONGEST_BATCH["deterministic" if intake.component.solver.deterministic else "ensemble"]
    if len(intake.observed.error) * min(longest, len(valid)) <= _PAIRS:
        return longest
    usable = np.flatnonzero(valid & setting.places.complete)
    if not len(probes := usable[:: len(usable) // _PROBES + 1]):
        return longest
    most = np.diff(next(setting.selections(intake, probes)).offsets).max()
    return int(np.clip(_PAIRS // max(most, 1), 8, longest))


def live_columns(valid: Array, states: Sequence[Array]) -> Array:
    """Where there is something to analyse, given one member's fields (..., column)."""
    return np.asarray(
        valid & np.any([np.isfinite(each).reshape(-1, len(valid)).any(0) for each in states], 0)
    )


def _rows(intake: Intake, field: Field, columns: slice, background: Array, analysis: Array) -> Rows:
    """Times and levels become rows, the level running fastest."""
    component, shape = intake.component, (len(background), field.times * field.levels, -1)
    modulation = deviations = None
    if component.vectors:
        vectors = component.vectors.of_field(field.name, field.grid.x[columns], field.grid.y[columns])
        modulation = np.tile(vectors, (1, field.times, 1))
    if component.deviations:
        deviations = component.deviations.in_block(field.name, columns)
    return Rows(background.reshape(shape), analysis.reshape(shape), modulation, deviations)


def _update_batch(
    group: Group, setting: Setting, batch: Array, mult: Array, fields: Sequence[Rows], columns: Array
) -> Array:
    """`batch` says where the volumes are in the block, and `columns` where in `fields`."""
    intake, inflation = group.intake, group.intake.component.settings.inflation
    update = method_of(intake).update
    found = np.zeros((len(DIAGNOSTICS), len(batch)))
    support = intake.selector.reach(setting.places.take(batch))
    for level, selection in enumerate(setting.selections(intake, batch)):
        parts = (
            [_one_level(rows, level, group.fields[0].levels) for rows in fields] if setting.levels else fields
        )
        volumes = Volumes(columns, selection, mult)
        freedom, counts = update(volumes, parts), volumes.counts
        for rows in parts:
            relax(inflation, rows, columns[counts > 0])
        found = np.maximum(found, [counts, volumes.weight_sums, support, freedom])
    return found


def _update_coarsely(
    group: Group, setting: Setting, batch: Array, mult: Array, fields: Sequence[Rows], columns: Array
) -> Array:
    """Interpolate weights where the coarse grid covers a column, and solve the other columns one by one."""
    assert setting.coarse
    require_attributes(setting.places.take(batch), group.intake.component)
    covered, found = setting.coarse.covered[batch], np.zeros((len(DIAGNOSTICS), len(batch)))
    found[:, covered] = setting.coarse.update(batch[covered], fields, columns[covered])
    others, length = np.flatnonzero(~covered), _LONGEST_BATCH["ensemble"]
    for part in (others[start : start + length] for start in range(0, len(others), length)):
        found[:, part] = _update_batch(group, setting, batch[part], mult[part], fields, columns[part])
    return found


def _one_level(rows: Rows, level: int, levels: int) -> Rows:
    """That level at every time."""
    taken, error = slice(level, None, levels), rows.background_error
    return replace(
        rows,
        background=rows.background[:, taken],
        analysis=rows.analysis[:, taken],
        modulation=None if rows.modulation is None else rows.modulation[:, taken],
        background_error=error if error is None or len(error) == 1 else error[taken],
    )
