"""Vertical coordinates: their units, and their logarithm."""

from collections.abc import Mapping

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.quantities import METRES, PASCALS, scaled

_LENGTH = (METRES, 'a number of metres, or a length like "6 km"')
_PRESSURE = (PASCALS, 'a number of pascals, or a pressure like "200 hPa"')
_UNITS: dict[str, tuple[Mapping[str, float], str]] = {
    "height": _LENGTH,
    "depth": _LENGTH,
    "height_above_surface": _LENGTH,
    "pressure": _PRESSURE,
    "pressure_above_surface": _PRESSURE,
    "level": ({}, "a plain number of levels"),
    "log_pressure": ({}, "a plain number, a difference of natural logarithms"),
    "mixed_layer": ({}, "a plain number, a multiple of the mixed layer's depth"),
}


def extent(value: object, coordinate: str | None, log: bool = False) -> object:
    """A user's distance along a coordinate, in that coordinate's SI unit."""
    if coordinate is None:
        return 1.0  # The coordinate is wrong or absent, and its own message should be the only one.
    if value is None:
        return None
    units, example = _UNITS["log_pressure" if log else coordinate]
    return scaled(value, units, f"{example}, as the coordinate is {'the log of ' * log}{coordinate}")


def logarithm(coordinate: Array) -> Array:
    """The natural log. Values from 0 down count as 1.19e-7, as 0 does in JEDI, and NaN stays NaN."""
    return np.asarray(np.log(np.maximum(np.asarray(coordinate, float), 2.0**-23)))


def from_the_top(depth: Array, *fields: Array) -> list[Array]:
    """Sort depth and fields (level, column) downwards. Levels that any of them lacks go last, as NaN."""
    arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in (depth, *fields)))
    known = np.logical_and.reduce([np.isfinite(each) for each in arrays])
    order = np.argsort(np.where(known, arrays[0], np.inf), 0, kind="stable")
    return [np.take_along_axis(np.where(known, each, np.nan), order, 0) for each in arrays]
