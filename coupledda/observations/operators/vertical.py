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
    result = np.empty((len(values), len(position)))
    arrays = (
        np.require(each, float, "CW") for each in (values, np.broadcast_to(levels, values.shape), position)
    )
    _interpolate(*arrays, method == "log", method == "nearest", *reach, result)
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
    for member in range(values.shape[0]):
        for point in range(values.shape[2]):
            at = position[point]
            low, high, under, over = -np.inf, np.inf, np.nan, np.nan
            for level in range(values.shape[1]):
                z, value = levels[member, level, point], values[member, level, point]
                if np.isnan(value) or (log and z <= 0):
                    continue
                if low < z <= at:
                    low, under = z, value
                elif at < z < high:
                    high, over = z, value
            slack = _ROUNDING * abs(at)
            if np.isnan(under):
                value = over if high - at <= reach_under + slack else np.nan
            elif np.isnan(over):
                value = under if at - low <= reach_over + slack else np.nan
            elif nearest:
                value = under if at - low <= high - at else over
            else:
                share = math.log(at / low) / math.log(high / low) if log else (at - low) / (high - low)
                value = under + share * (over - under)
            result[member, point] = value
