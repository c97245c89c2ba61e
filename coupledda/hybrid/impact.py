"""Each stream's part in an increment, and in the change of the forecast that starts from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.coupling.blocks import Solved, plan_blocks, solve_blocks
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group, Intake, group_variables
from coupledda.coupling.links import member_order
from coupledda.coupling.local import Setting, live_columns
from coupledda.coupling.monitor import Monitor
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble, Sink

# (time, level, column) by variable and stream. A stream that does not reach a variable has no entry.
Parts: TypeAlias = dict[str, dict[str, Array]]
_BATCH = 256


class _Nowhere(Sink):
    def write(self, name: str, columns: slice, values: Array) -> None:
        """Only the mean increment is wanted."""

    def close(self) -> Ensemble:
        raise NotImplementedError


def _zeros(groups: Sequence[Group]) -> Parts:
    return {
        field.name: {
            feed.stream: np.zeros((field.times, field.levels, field.grid.size)) for feed in group.intake.feeds
        }
        for group in groups
        for field in group.fields
    }


def increment_parts(config: Config, component: Component, streams: Mapping[str, Stream]) -> Parts:
    """K dₛ, where dₛ is the innovation with 0 for all streams but s. The component's own solver applies K.

    The parts add up to the increment before constraints wherever that is linear in the innovation.
    """
    component = replace(component, rules=())
    parts = _zeros(group_variables(config, component, streams))
    silent = {
        name: replace(each, value=member_mean(each.hofx))
        for name, each in streams.items()
        if each.hofx is not None
    }
    for name in dict.fromkeys(stream for each in parts.values() for stream in each):

        def keep(solved: Solved, name: str = name) -> None:
            for variable, before in solved.background.items():
                if name in parts.get(variable, ()):
                    increment = member_mean(solved.analysis[variable]) - member_mean(before)
                    parts[variable][name][..., solved.block.columns] = increment

        groups = group_variables(config, component, silent | {name: streams[name]})
        solve_blocks(component, groups, _Nowhere(), keep, config, Monitor())
    return parts


def forecast_parts(
    component: Component,
    groups: Sequence[Group],
    fitted: Mapping[str, Array],
    forecast: Ensemble,
    memory: float,
) -> Parts:
    """M K dₛ ≈ (ρ ∘ Xᶠ Yᵃᵀ) R⁻¹ dₛ / (N − 1), after Kalnay et al. (2012).

    Xᶠ are the perturbations of `forecast`, which starts from the analysis; Yᵃ those of `fitted`, each
    stream's H(analysis member); and ρ is the analysis's localization, which does not move with the flow.
    """
    parts = _zeros(groups)
    for group in groups:
        intake, first = group.intake, group.fields[0]
        terms = _terms(intake, fitted)
        ends = np.cumsum([0, *map(len, terms)])
        for block in plan_blocks(replace(component, rules=()), (), memory):
            if block.grid is not first.grid:
                continue
            members = {field.name: forecast.read(field.name, block.columns) for field in group.fields}
            setting = Setting.of(group, block.columns)
            live = np.flatnonzero(
                live_columns(first.grid.valid[block.columns], [m[0] for m in members.values()])
            )
            for start in range(0, len(live), _BATCH):
                batch = live[start : start + _BATCH]
                deviations = {
                    name: each[..., batch] - member_mean(each[..., batch]) for name, each in members.items()
                }
                for level, chosen in enumerate(setting.selections(intake, batch)):
                    levels = slice(level, level + 1) if setting.levels else slice(None)
                    rho = sparse.csr_array(
                        (chosen.weight, chosen.index, chosen.offsets), (len(batch), ends[-1])
                    )
                    for feed, own, run in zip(intake.feeds, terms, map(slice, ends, ends[1:]), strict=True):
                        weights = rho[:, run] @ own
                        for name, each in deviations.items():
                            change = np.einsum("mtlc,cm->tlc", each[:, :, levels], weights)
                            parts[name][feed.stream][:, levels, block.columns.start + batch] = change
    return parts


def _terms(intake: Intake, fitted: Mapping[str, Array]) -> list[Array]:
    """For each stream (observation, member): Yᵃ R⁻¹ d / (N − 1), with members in the component's order."""
    labels, terms = intake.component.ensemble.labels, []
    for stream, rows in zip(intake.streams, intake.rows, strict=True):
        assert stream.hofx is not None and stream.members is not None
        after = fitted[stream.name][member_order(stream.members, labels, stream.name, intake.component.name)][
            :, rows
        ]
        innovation = (stream.value - member_mean(stream.hofx))[rows]
        weighted = (after - member_mean(after)) * innovation / stream.error[rows] ** 2 / (len(labels) - 1)
        terms.append(np.nan_to_num(weighted).T)
    return terms


def shares(parts: Mapping[str, Array], change: Array, direction: Array) -> tuple[float, dict[str, float]]:
    """The mean of `change` times `direction` over the grid points, and the same of each part of it.

    If `direction` is the sum of the errors before and after, that is the change in mean square error.
    """
    known = np.isfinite(change * direction)

    def along(values: Array) -> float:
        return float((np.nan_to_num(values[known]) * direction[known]).sum() / max(known.sum(), 1))

    return along(change), {name: along(each) for name, each in parts.items()}
