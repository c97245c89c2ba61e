"""Interpolation within model columns."""

import math
from typing import Literal, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel

Coordinate: TypeAlias = Literal["pressure", "depth", "height", "level"]
Method: TypeAlias = Literal["linear", "log", "nearest"]
Beyond: TypeAlias = Literal["surface", "hold", "reject"]

# How far the end value holds towards lower and higher coordinates: 100 m, on the side of the surface.
_SURFACE_LAYER = {
    "pressure": (0.0, 1200.0),
    "depth": (100.0, 0.0),
    "height": (100.0, 0.0),
    "level": (0.0, 0.0),
}
_HIGHEST_DEPTH = -1.0  # Sensors at the surface report slightly negative depths; more is a wrong sign.
_ROUNDING = 2.0**-22  # Levels are often stored as float32.


def at_position(
    values: Array, levels: Array, position: Array, coordinate: Coordinate, method: Method, beyond: Beyond
) -> Array:
    """Interpolate columns (member, level, point), which lie at `levels`, to `position` (point,).

    Levels may come in any order and differ between members, and masked ones are passed over. The result
    (member, point) is NaN where `beyond` gives no value.
    """
    reach = {"surface": _SURFACE_LAYER[coordinate], "hold": (np.inf, np.inf), "reject": (0.0, 0.0)}[beyond]
    if coordinate == "depth" and beyond == "surface":
        position = np.where(position < _HIGHEST_DEPTH, np.nan, position)
    # A coordinate that is only repeated for each member or point is searched once.
    levels = np.broadcast_to(levels, values.shape)
    levels = levels[: None if levels.strides[0] else 1, :, : None if levels.strides[2] else 1]
    values, levels = (np.require(each.transpose(2, 0, 1), float, ["C", "W"]) for each in (values, levels))
    result = np.empty((values.shape[1], len(position)))
    _interpolate(
        values, levels, np.array(position, float), method == "log", method == "nearest", *reach, result
    )
    return result


@kernel
def _interpolate(
    values: Array,
    levels: Array,
    position: Array,
    log: bool,
    nearest: bool,
    reach_under: float,
    reach_over: float,
    result: Array,
) -> None:
    """`values` is (point, member, level). So is `levels`, but its first two axes may have length 1."""
    unmasked = np.zeros(values.shape[2])
    for point in range(len(values)):
        at, own = position[point], levels[min(point, len(levels) - 1)]
        under, over, share = -1, -1, np.nan
        for member in range(values.shape[1]):
            column, z = values[point, member], own[min(member, len(own) - 1)]
            if member < len(own):
                under, over, share = _bracket(z, unmasked, at, log, nearest, reach_under, reach_over)
            low, high, weight = under, over, share
            if np.isnan(column[low] + column[high]):
                low, high, weight = _bracket(z, column, at, log, nearest, reach_under, reach_over)
            result[member, point] = column[low] + weight * (column[high] - column[low])


@kernel
def _bracket(
    levels: Array, column: Array, at: float, log: bool, nearest: bool, reach_under: float, reach_over: float
) -> tuple[int, int, float]:
    """The unmasked levels on either side of `at`, and the weight of the second: NaN if it is out of reach."""
    low, high, under, over = -np.inf, np.inf, -1, -1
    for level in range(len(levels)):
        z = levels[level]
        if np.isnan(column[level]) or (log and z <= 0):
            continue
        if low < z <= at:
            low, under = z, level
        elif at < z < high:
            high, over = z, level
    slack = _ROUNDING * abs(at)
    if under < 0:
        return over, over, 0.0 if over >= 0 and high - at <= reach_under + slack else np.nan
    if over < 0:
        return under, under, 0.0 if at - low <= reach_over + slack else np.nan
    if nearest:
        level = under if at - low <= high - at else over
        return level, level, 0.0
    return under, over, math.log(at / low) / math.log(high / low) if log else (at - low) / (high - low)
