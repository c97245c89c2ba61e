"""Sea ice by thickness category."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.settings import Several
from coupledda.components.constraints.base import Constraint, Enforced, Rule, analysed_field, companion, cut
from coupledda.state.ensemble import Ensemble


class SeaIce(Constraint):
    """No category's fraction is negative, their sum is at most 1, and volumes follow the fractions.

    Ice keeps its thickness. Where a member gains ice in a category that it lacked, that ice is like the other
    members' there; if none has any, and volumes or tracers would have to be made up, no ice is made.
    """

    type: Literal["sea_ice"] = "sea_ice"
    fraction: str = "sea_ice_area_fraction"
    """The analysed ice fraction, whose levels are the categories."""
    ice_volume: str | None = None
    """The volume of ice per unit area of the cell, by category."""
    snow_volume: str | None = None
    """The volume of snow per unit area of the cell, by category."""
    tracers: Several[str] = ()
    """Properties by category, such as enthalpy and salinity, that new ice takes from the other members."""

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        fraction = analysed_field(ensemble, analysed, self.fraction, "fraction")

        def named(name: str, key: str) -> str:
            return companion(ensemble, name, key, fraction, fraction.levels).name

        pack = _Pack(
            fraction.name,
            100.0 if (fraction.units or "").strip().lower() in ("%", "percent") else 1.0,
            {named(name, key): key for key in ("ice_volume", "snow_volume") if (name := getattr(self, key))},
            tuple(named(name, "tracers") for name in self.tracers),
            analysed,
        )
        names = (pack.fraction, *pack.volumes, *pack.tracers)
        return (Rule(names, names, pack.enforce),)


@dataclass(frozen=True)
class _Pack:
    fraction: str
    full: float  # complete cover, in the fraction's units
    volumes: Mapping[str, str]  # the key that names each
    tracers: tuple[str, ...]
    analysed: tuple[str, ...]

    def enforce(self, background: Mapping[str, Array], analysis: Mapping[str, Array]) -> Enforced:
        before, free = background[self.fraction], analysis[self.fraction]
        moved = [np.abs(analysis[name] - background[name]) > 0 for name in (self.fraction, *self.volumes)]
        touched = np.any(moved, axis=0).any(2, keepdims=True) & np.isfinite(free)
        old = np.where(before > 0, before, 0).astype(float)
        pooled = _total(old, 0)

        area = np.where(free > 0, free, 0).astype(float)
        if self.volumes or self.tracers:
            area *= pooled > 0
        cover = _total(area, 2)
        # The margin keeps the sum within bounds after rounding, in whatever order the model adds it up.
        most = self.full * (1 - (free.shape[2] - 1) * float(np.finfo(free.dtype).eps))
        area = np.where(cover > self.full, _ratio(area, cover) * most, area)
        area = np.where(touched, area, free).astype(free.dtype)
        values, clipped = {self.fraction: area}, {self.fraction: cut(area, free)}

        for name, key in self.volumes.items():
            volume, held = analysis[name], np.where(old > 0, np.maximum(background[name], 0), 0)
            thickness = np.where(old > 0, _ratio(held, old), _ratio(_total(held, 0), pooled))
            if name in self.analysed:
                # Ice without snow is possible, but not ice without thickness.
                usable = (free > 0) & ((volume > 0) | (key == "snow_volume"))
                thickness = np.where(usable, _ratio(np.maximum(volume, 0), free), thickness)
                settled = usable & (volume >= 0) & (area == free)
            else:
                settled = area == before
            kept = settled | ~touched | np.isnan(volume)
            values[name] = np.where(kept, volume, thickness * area).astype(volume.dtype)
            if name in self.analysed:
                clipped[name] = cut(values[name], volume)
        for name in self.tracers:
            typical = _ratio(_total(np.where(old > 0, background[name], 0) * old, 0), pooled)
            new = touched & (area > 0) & (old == 0)
            values[name] = np.where(new, typical, analysis[name]).astype(analysis[name].dtype)
        return Enforced(values, clipped)


def _total(values: Array, axis: int) -> Array:
    """A sum in a fixed order: NumPy's own changes its order, and so its bits, with the shape of the block."""
    return np.expand_dims(reduce(np.add, np.moveaxis(values, axis, 0).astype(float)), axis)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
