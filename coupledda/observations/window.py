"""The assimilation window."""

from datetime import datetime
from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.quantities import PositiveDuration, Time
from coupledda.base.settings import Settings


class Window(Settings):
    """The times whose observations are assimilated. The analysis time is the middle."""

    begin: Time
    """ISO 8601; UTC unless it has a zone."""
    length: PositiveDuration
    """Such as `6h`."""
    include: Literal["end", "begin"] = "end"
    """The bound that belongs to the window: (begin, end] or [begin, end)."""

    @property
    def end(self) -> datetime:
        return self.begin + self.length

    @property
    def middle(self) -> datetime:
        return self.begin + self.length / 2

    def contains(self, time: Array) -> Array:
        begin, end = np.datetime64(self.begin), np.datetime64(self.end)
        inside = (time > begin) & (time <= end) if self.include == "end" else (time >= begin) & (time < end)
        return np.asarray(inside)
