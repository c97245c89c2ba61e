"""Moving members block by block: onto a control state, or apart by added perturbations."""

import logging
from collections.abc import Callable, Sequence
from typing import Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.moments import member_mean
from coupledda.base.settings import Settings
from coupledda.coupling.budget import plan_blocks
from coupledda.coupling.component import Component
from coupledda.coupling.volumes import level_coordinates
from coupledda.hybrid.resampling import Resampled, matching_times
from coupledda.localization.coordinates import logarithm
from coupledda.state.ensemble import Ensemble, Field, Sink

# (field, columns, members) -> new members, each (member, time, level, column).
Move: TypeAlias = Callable[[Field, slice, Array], Array]


class Blend(Settings):
    """Fades the members' perturbations out with height, or with depth."""

    coordinate: Literal["pressure", "height", "depth", "level"] = "pressure"
    """In Pa, metres or levels from 0. The share is linear in it, and in the logarithm of pressure."""
    full: float
    """Up to here the perturbations are whole."""
    zero: float
    """From here on there are none."""

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if self.full == self.zero:
            raise ValueError(f".zero: {self.zero:g} is also `full`. Leave a span between them.")
        if self.coordinate == "pressure" and min(self.full, self.zero) <= 0:
            raise ValueError("`full` and `zero` are pressures in Pa. Give numbers above 0.")
        return self

    def share(self, component: Component, field: Field, columns: slice) -> Array:
        """(level, column): 1 where the perturbations are whole."""
        with at_key(".blend.coordinate"):
            position = level_coordinates(component, field, [self.coordinate], columns)[self.coordinate]
        ends = np.array([self.zero, self.full])
        if self.coordinate == "pressure":
            position, ends = logarithm(position), logarithm(ends)
        return np.asarray(np.nan_to_num(np.clip((position - ends[0]) / (ends[1] - ends[0]), 0, 1), nan=1.0))


def move_members(component: Component, moves: Sequence[Move], memory: float, sink: Sink) -> None:
    """Apply `moves` in turn to the analysed variables, then the constraints. A NaN moves nothing."""
    ensemble = component.ensemble
    for block in plan_blocks(component, (), memory):
        before = {name: ensemble.read(name, block.columns) for name in block.names}
        after = dict(before)
        for name in filter(component.variables.__contains__, block.names):
            values = before[name]
            for move in moves:
                with np.errstate(invalid="ignore"):
                    moved = move(ensemble.fields[name], block.columns, values)
                values = np.where(np.isfinite(moved) & block.grid.valid[block.columns], moved, values)
            after[name] = values.astype(before[name].dtype)
        for rule in block.rules:
            after |= rule.apply({n: before[n] for n in rule.reads}, {n: after[n] for n in rule.reads}).values
        for name in component.written:
            if name in after and after[name] is not before[name]:
                sink.write(name, block.columns, after[name])


def onto(component: Component, control: Ensemble, blend: Blend | None = None, spread: bool = True) -> Move:
    """xₘ ← T c + s (xₘ − x̄), where T interpolates the mean c of `control`, and s is the blend's share.

    Without `spread` every member becomes T c.
    """
    centres = Resampled(control, component.ensemble)
    records = {name: matching_times(control, component.ensemble, name) for name in component.variables}
    warned: set[str] = set()

    def move(field: Field, columns: slice, members: Array) -> Array:
        centre, mean = (
            member_mean(centres.read(field.name, columns))[records[field.name]],
            member_mean(members),
        )
        if (
            field.name not in warned
            and (np.isnan(centre) & np.isfinite(mean) & field.grid.valid[columns]).any()
        ):
            warned.add(field.name)
            logging.getLogger("coupledda").warning(
                '%s: %s lacks "%s" at some points that have it here. They are not recentred.',
                *(component.key, control.source, field.name),
            )
        share = spread * (blend.share(component, field, columns) if blend else 1.0)
        return np.asarray(centre + share * (members - mean))

    return move
