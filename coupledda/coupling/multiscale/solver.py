"""The multiscale analysis (Miyoshi and Kondo 2013), and its alignment of displaced features (Ying 2019)."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.moments import member_mean, member_spread
from coupledda.base.quantities import PositiveLength
from coupledda.base.settings import Settings
from coupledda.coupling.component import Component
from coupledda.coupling.groups import Group, Intake
from coupledda.coupling.local import Setting, update_block
from coupledda.coupling.method import rotation_of
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.multiscale.alignment import displaced, displacement
from coupledda.coupling.multiscale.reobserving import reobserved
from coupledda.coupling.multiscale.smoothing import Smoother
from coupledda.coupling.transforming import transforms_of
from coupledda.coupling.whole import WholeAnalysis, WholeSolver
from coupledda.localization.base import Localizations
from coupledda.solvers.base import LocalSolver, Solver
from coupledda.solvers.rotation import rotate
from coupledda.solvers.variables import changed_back
from coupledda.state.grid import Grid
from coupledda.state.nearest import nearest_columns

Fields = dict[str, Array]  # each (member, time, level, column)


class Scale(Settings):
    """One band of horizontal scales."""

    smoothing: PositiveLength | None = None
    """The standard deviation of the smoother that parts it from the finer ones. The last scale has none."""
    localization: Localizations = ()
    """Horizontal entries that multiply each stream's localization at this scale."""
    align: bool = False
    """Read this scale's increment as a displacement, and move the finer scales by it before their turn."""

    @model_validator(mode="after")
    def _check_entries(self) -> Self:
        for index, entry in enumerate(self.localization):
            if entry.level_coordinate() or entry.observation_attributes():
                raise ValueError(
                    f'.localization[{index}]: "{entry.type}" is not purely horizontal. Move it to the '
                    "component's localization, which holds at every scale."
                )
        return self


class Multiscale(WholeSolver):
    """Splits each field into bands of scales, and analyses each band with its own localization."""

    type: Literal["multiscale"] = "multiscale"
    analyses_volumes: ClassVar[bool] = True
    solver: Solver = Field("letkf", validate_default=True)
    """The local ensemble filter that analyses each band."""
    scales: tuple[Scale, ...]
    """At least two, from the largest to the finest."""

    @model_validator(mode="after")
    def _check_scales(self) -> Self:
        if not isinstance(self.solver, LocalSolver) or self.solver.deterministic:
            raise ValueError(
                f".solver: {self.solver.type} is not a local ensemble filter, whose members have scales to "
                "split. Choose one, such as letkf."
            )
        if len(self.scales) < 2:
            raise ValueError(".scales: give at least two, or use the solver by itself.")
        *coarse, last = self.scales
        if last.smoothing or last.align:
            key = f".scales[{len(coarse)}].{'smoothing' if last.smoothing else 'align'}"
            raise ValueError(f"{key}: the last scale is all that remains, with none finer. Remove this key.")
        lengths = [np.inf, *(scale.smoothing for scale in coarse)]
        for index, (larger, length) in enumerate(pairwise(lengths)):
            if not (length and larger and length < larger):
                raise ValueError(
                    f".scales[{index}].smoothing: give a length, shorter than the scale's before."
                )
        return self

    def analyse(self, component: Component, groups: Sequence[Group], monitor: Monitor) -> WholeAnalysis:
        config, inner = groups[0].intake.config, replace(component, solver=self.solver)
        grids = {field.name: field.grid for group in groups for field in group.fields}
        background = {name: component.ensemble.read(name) for name in grids}
        prior, changes = {name: values.astype(float) for name, values in background.items()}, {}
        for name, transform in transforms_of(component).items():
            if name in prior:
                with at_key(f"{component.key}.transforms.{name}"):
                    changes[name] = transform.fit(prior[name])
                    prior[name] = changes[name].forward(prior[name])
        state, rest = dict(prior), dict(prior)

        def in_own_terms() -> Fields:
            return state | {n: changed_back(c, background[n], prior[n], state[n]) for n, c in changes.items()}

        current, diagnostics, moves = _reobserved(inner, groups, {}), dict[Grid, Array](), []
        with ThreadPoolExecutor(config.thread_count) as pool:
            for number, scale in enumerate(self.scales, 1):
                length = scale.smoothing
                smoothers = {grid: Smoother(grid, length) for grid in set(grids.values())} if length else {}
                band = {name: smoothers[grids[name]](each) for name, each in rest.items()} if length else rest
                analysed, found = _analyse_band(current, scale, band, pool)
                diagnostics = {
                    grid: np.fmax(each, diagnostics.get(grid, each)) for grid, each in found.items()
                }
                state = {name: _moved(each, analysed[name] - band[name]) for name, each in state.items()}
                rest = {name: each - band[name] for name, each in rest.items()}
                if scale.align and length:
                    main = groups[0].fields[0].grid
                    on_main = [name for name in band if grids[name] is main]
                    q = _displacements(main, on_main, band, analysed, smoothers[main], length, pool)
                    q *= found[main][0] > 0
                    for name, finer in rest.items():
                        rest[name] = _displaced_members(grids[name], finer, main, q)
                        state[name] = _moved(state[name], rest[name] - finer)
                    moves.append(float(np.hypot(q[:, 0], q[:, 1]).max()))
                    current = _reobserved(inner, groups, in_own_terms())
                monitor.advanced(number / len(self.scales))
        if (rotation := rotation_of(config, component)) is not None:
            for name, each in state.items():
                rotate(rotation, each.reshape(len(each), -1, grids[name].size), np.arange(grids[name].size))
        return WholeAnalysis(in_own_terms(), diagnostics, {"largest_displacements": moves} if moves else {})


def _moved(values: Array, increment: Array) -> Array:
    """Adding 0 would change the bits of -0, and a masked point has no increment."""
    return np.ascontiguousarray(np.where(np.abs(increment) > 0, values + increment, values))


def _reobserved(component: Component, groups: Sequence[Group], values: Mapping[str, Array]) -> list[Group]:
    config = groups[0].intake.config
    given = {stream.name: stream for group in groups for stream in group.intake.streams}
    streams = {name: reobserved(config, component, stream, values) for name, stream in given.items()}
    intakes = {
        each: replace(each, component=component, streams=tuple(streams[s.name] for s in each.streams))
        for each in {group.intake for group in groups}
    }
    return [replace(group, intake=intakes[group.intake]) for group in groups]


def _analyse_band(
    groups: Sequence[Group], scale: Scale, band: Fields, pool: Executor
) -> tuple[Fields, dict[Grid, Array]]:
    """Its analysis, and the diagnostics of each grid."""
    analysed = {name: np.empty(values.shape) for name, values in band.items()}
    intakes = {each: _narrowed(each, scale) for each in {group.intake for group in groups}}
    diagnostics: dict[Grid, Array] = {}
    for group in (replace(each, intake=intakes[each.intake]) for each in groups):
        grid = group.fields[0].grid
        columns = slice(0, grid.size)
        setting = Setting.of(group, columns)
        found = update_block(group, columns, setting, band, analysed, pool, lambda _: None, bare=True)
        diagnostics[grid] = np.fmax(found, diagnostics.get(grid, found))
    return analysed, diagnostics


def _narrowed(intake: Intake, scale: Scale) -> Intake:
    feeds = (replace(feed, localization=feed.localization + scale.localization) for feed in intake.feeds)
    return replace(intake, feeds=tuple(feeds))


def _displacements(
    grid: Grid,
    names: Sequence[str],
    before: Fields,
    after: Fields,
    smooth: Smoother,
    length: float,
    pool: Executor,
) -> Array:
    """(member, 2, column), from all levels of these fields, each in units of its prior spread."""
    rows: list[list[Array]] = [[], []]
    for name in names:
        variance = np.square(member_spread(before[name], member_mean(before[name])))
        known = np.maximum(np.isfinite(variance).sum(-1, keepdims=True), 1)
        spread = np.sqrt(np.nansum(variance, -1, keepdims=True) / known)
        for scaled, values in zip(rows, (before[name], after[name]), strict=True):
            scaled.append((values / np.where(spread > 0, spread, np.nan)).reshape(len(values), -1, grid.size))
    old, new = (np.concatenate(each, 1) for each in rows)
    return np.stack(list(pool.map(lambda a, b: displacement(grid, a, b, smooth, length), old, new)))


def _displaced_members(grid: Grid, values: Array, main: Grid, q: Array) -> Array:
    """A staggered grid takes the displacement of the nearest column of the main one."""
    if grid is not main:
        q = q[..., nearest_columns(main, np.nan_to_num(grid.x), np.nan_to_num(grid.y))]
    return np.stack([displaced(grid, member, own) for member, own in zip(values, q, strict=True)])
