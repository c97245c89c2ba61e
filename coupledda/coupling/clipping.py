"""The account of what constraints cut off."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.grid import Grid


@dataclass(frozen=True)
class Clipping:
    """What one rule cut off one field in one block."""

    variable: str
    count: int
    amount: float
    largest: float
    place: tuple[float, float, int]  # x, y and level of the largest cut
    warns: bool

    @classmethod
    def of(cls, variable: str, cut: Array, grid: Grid, columns: slice, warns: bool) -> list["Clipping"]:
        size = np.abs(np.nan_to_num(cut))
        if not (count := int(np.count_nonzero(size))):
            return []
        *_, level, column = np.unravel_index(size.argmax(), size.shape)
        place = float(grid.x[columns][column]), float(grid.y[columns][column]), int(level)
        return [cls(variable, count, float(size.sum(dtype=float)), float(size.max()), place, warns)]


def total_clipping(component: str, parts: Iterable[Clipping]) -> dict[str, dict[str, Any]]:
    """Add up by variable, and warn of the rules that ask for it."""
    by_variable: dict[str, list[Clipping]] = {}
    for part in parts:
        by_variable.setdefault(part.variable, []).append(part)
    totals = {}
    for variable, found in by_variable.items():
        worst = max(found, key=lambda part: part.largest)
        totals[variable] = {
            "count": sum(part.count for part in found),
            "amount": sum(part.amount for part in found),
            "largest": worst.largest,
            "place": dict(zip(("x", "y", "level"), worst.place, strict=True)),
        }
        if loud := [part for part in found if part.warns]:
            worst = max(loud, key=lambda part: part.largest)
            logging.getLogger("coupledda").warning(
                'components.%s: %d values of "%s" were capped, by up to %.4g at (%g, %g), level %d.',
                *(component, sum(part.count for part in loud), variable, worst.largest, *worst.place),
            )
    return totals
