"""Thinning in space and in time."""

from typing import Literal

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.compiled import kernel
from coupledda.base.errors import at_key
from coupledda.base.quantities import PositiveDuration, Time
from coupledda.base.settings import Several
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.grouping import Celled, Grouped, best_of_each, flagged
from coupledda.observations.checks.variables import combine, numbers, seconds
from coupledda.observations.stream import Stream


class Thinning(Celled):
    """Keeps in each cell the observation of highest priority, then nearest the centre, then first listed."""

    type: Literal["thinning"] = "thinning"
    priority: str | None = None
    """A variable whose highest value wins; a missing one loses."""

    def variables(self) -> tuple[str | None, ...]:
        return (*super().variables(), self.priority)

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        stream, rows, cell, distance = self.cells(stream, chosen, surroundings)
        # A survivor without an error would be rejected later, and leave its cell empty.
        ranks = [~(stream.error[rows] > 0)]
        if self.priority is not None:
            with at_key(".priority"):
                ranks.append(np.nan_to_num(-numbers(self.priority, stream, surroundings)[rows], nan=np.inf))
        losers = np.delete(rows, best_of_each(cell, *ranks, distance))
        return stream.reject(flagged(losers, len(stream)), "thinning")


class TemporalThinning(Grouped):
    """Keeps each station's report nearest the seed time, and outwards from it those `spacing` apart."""

    type: Literal["temporal_thinning"] = "temporal_thinning"
    by: Several[str] = ("station",)
    """Variables that tell one series of reports from another."""
    spacing: PositiveDuration | None = None
    """The least time between kept reports; without it one report is kept."""
    seed_time: Time | None = None
    """Default: the middle of the window, or without a window each station's first report."""

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        stream, rows, group = self.groups(stream, chosen, surroundings, timed=True)
        series, time = combine([group, stream.passive[rows]], len(rows)), seconds(stream)[rows]
        order = np.lexsort((time, series))
        rows, series, time = rows[order], series[order], time[order]
        seed = self.seed_time or (surroundings.window.middle if surroundings.window else None)
        lateness = time if seed is None else np.abs(time - np.datetime64(seed, "s").astype(float))
        spacing = self.spacing.total_seconds() if self.spacing else np.inf
        kept = _walk(series, time, best_of_each(series, lateness), spacing)
        return stream.reject(flagged(rows[~kept], len(stream)), "temporal_thinning")


@kernel
def _walk(series: Array, time: Array, seeds: Array, spacing: float) -> Array:
    """Which reports, sorted by series and time, are kept on a walk both ways from each series' seed."""
    kept = np.zeros(len(time), np.bool_)
    for seed in seeds:
        kept[seed] = True
        for step in (-1, 1):
            last, i = time[seed], seed + step
            while 0 <= i < len(time) and series[i] == series[seed]:
                # Of reports at one time, the first listed stands for all, whichever way the walk goes.
                repeats = i > 0 and series[i - 1] == series[i] and time[i - 1] == time[i]
                if not repeats and abs(time[i] - last) >= spacing:
                    kept[i], last = True, time[i]
                i += step
    return kept
