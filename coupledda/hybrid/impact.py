"""Each stream's part in an increment, and in the change of the forecast that starts from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.coupling.blocks import Solved, solve_blocks
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group, group_variables
from coupledda.coupling.monitor import Monitor
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Sink

# (time, level, column) by variable and stream. A stream that does not reach a variable has no entry.
Parts: TypeAlias = dict[str, dict[str, Array]]


class _Nowhere(Sink):
    def write(self, name: str, columns: slice, values: Array) -> None:
        """Only the mean increment is wanted."""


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

    If `component` holds the forecast of the background members that `streams` observed, the same weights
    give M K dₛ ≈ Xᶠ P̃ᵃ Yᵀ R⁻¹ dₛ. That is EFSOI in the background's ensemble space. Its usual form,
    Xᶠ Yᵃᵀ R⁻¹ dₛ / (N − 1) with analysis members, is equal in theory, but far too large after RTPS or RTPP.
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


def shares(parts: Mapping[str, Array], change: Array, direction: Array) -> tuple[float, dict[str, float]]:
    """The mean of `change` times `direction` over the grid points, and the same of each part of it.

    If `direction` is the sum of the errors before and after, that is the change in mean square error.
    """
    known = np.isfinite(change * direction)

    def along(values: Array) -> float:
        return float((np.nan_to_num(values[known]) * direction[known]).sum() / max(known.sum(), 1))

    return along(change), {name: along(each) for name, each in parts.items()}
