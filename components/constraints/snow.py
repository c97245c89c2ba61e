"""Snow depth, and the water equivalent that follows it."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.quantities import METRES
from coupledda.components.constraints.base import Constraint, Enforced, Rule, analysed_field, companion, cut
from coupledda.state.ensemble import Ensemble

WATER_DENSITY = 1000.0  # kg/m³
TRACE = 1.0  # mm: thinner snow has no density worth keeping
_MASS_PER_AREA = ("kgm-2", "kg/m2")


def unstated(units: str | None) -> bool:
    """FV3 restarts write "none" for every unit."""
    return (units or "").strip().lower() in ("", "none", "unknown", "-")


def millimetres(units: str | None, water: bool = False) -> float:
    """The millimetres in one unit of a snow depth or, with `water`, of a water equivalent; 1 if unstated."""
    word = (units or "").strip().lower().removesuffix(" of water equivalent")
    if unstated(units) or (water and word.translate(str.maketrans("", "", " ^*.{}")) in _MASS_PER_AREA):
        return 1.0
    if word not in METRES:
        raise InputError(
            f'"{units}" is not a unit of snow {"water equivalent" if water else "depth"}. Use m, cm or mm.'
        )
    return METRES[word] * 1000


class Snow(Constraint):
    """Depth is never negative, and the water equivalent follows it at the background's density."""

    type: Literal["snow"] = "snow"
    depth: str = "surface_snow_thickness"
    """The analysed snow depth; in mm unless the file states its units."""
    water_equivalent: str = "surface_snow_amount"
    """The snow water equivalent; in mm (kg/m²) unless the file states its units."""
    density: float = Field(100.0, gt=0, le=917)
    """Of snow added where the background has under 1 mm, in kg/m³."""

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        depth = analysed_field(ensemble, analysed, self.depth, "depth")
        water = companion(ensemble, self.water_equivalent, "water_equivalent", depth, depth.levels)
        with at_key(".depth"):
            unit = millimetres(depth.units)
        with at_key(".water_equivalent"):
            fresh = self.density / WATER_DENSITY * unit / millimetres(water.units, water=True)
        names = (depth.name, water.name)
        return (Rule(names, names, partial(_follow, *names, TRACE / unit, fresh)),)


def _follow(
    depth: str,
    water: str,
    trace: float,
    fresh: float,
    background: Mapping[str, Array],
    analysis: Mapping[str, Array],
) -> Enforced:
    """`trace` is in the depth's units, and `fresh` is new snow's water equivalent per unit of depth."""
    old, free, held = background[depth], analysis[depth], background[water]
    moved = np.abs(free - old) > 0
    new = np.where(moved, np.maximum(free, 0), free)
    known = (held > 0) & (old > 0) & ((old >= trace) | (new < old))
    density = np.where(known, held.astype(float) / np.where(known, old, 1), fresh)
    amount = np.where(moved & np.isfinite(held), density * new, held).astype(held.dtype)
    return Enforced({depth: new, water: amount}, {depth: cut(new, free)})
