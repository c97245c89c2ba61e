"""Statistics of streams and fields."""

from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Field


def root_mean_square(values: Array) -> float:
    """Over the finite values; NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite.astype(float) ** 2))) if finite.size else float("nan")


def _departures(values: Array) -> dict[str, float] | None:
    finite = values[np.isfinite(values)]
    return {"mean": float(finite.mean()), "rmse": root_mean_square(finite)} if len(finite) else None


def fit_change(stream: Stream, analysis_hofx: Array | None) -> float | None:
    """Collective. Σ ((O−A)² − (O−B)²) / σ² of the assimilated observations: their impact (Todling 2013)."""
    assert stream.hofx is not None
    if analysis_hofx is None:
        return None
    return _fit_change(stream, *(stream.share.joined(member_mean(h)) for h in (stream.hofx, analysis_hofx)))


def _fit_change(stream: Stream, background: Array, analysis: Array) -> float:
    used = stream.assimilated
    after, before = ((stream.value - mean)[used] for mean in (analysis, background))
    return float(np.nansum((after**2 - before**2) / stream.error[used] ** 2))


def stream_statistics(stream: Stream, analysis_hofx: Array | None) -> dict[str, Any]:
    """Collective. Counts, and O-B and O-A of the assimilated observations, and apart of the passive ones."""
    assert stream.hofx is not None
    mean, known = member_mean(stream.hofx), stream.spread()
    unknown = np.full(len(mean), np.nan)
    after = unknown if analysis_hofx is None else member_mean(analysis_hofx)
    mean, spread, after = stream.share.joined(np.stack([mean, unknown if known is None else known, after]))

    def scores(which: Array) -> dict[str, Any]:
        return {
            "ombg": _departures((stream.value - mean)[which]),
            "oman": _departures((stream.value - after)[which]),
            "spread": root_mean_square(spread[which]),
            "error": root_mean_square(stream.error[which]),
        }

    passive = stream.accepted & stream.passive
    return {
        "units": stream.units,
        "count": len(stream),
        "assimilated": int(stream.assimilated.sum()),
        "passive": int(passive.sum()),
        "rejected": stream.rejections(),
        **scores(stream.assimilated),
        "impact": None if analysis_hofx is None else _fit_change(stream, mean, after),
        "passive_scores": scores(passive) if passive.any() else None,
    }


class FieldStatistics:
    """Sums over the blocks of one variable, by level. Grid points count equally."""

    def __init__(self, field: Field) -> None:
        self._units = field.units
        self._count = np.zeros(field.levels)
        self._squares = np.zeros((3, field.levels))
        self._largest = 0.0

    def add(self, increment: Array, background_spread: Array, spread: Array) -> None:
        """Each is (time, level, column)."""
        self._count += np.isfinite(increment).sum((0, 2))
        self._squares += [np.nansum(each**2, (0, 2)) for each in (increment, background_spread, spread)]
        self._largest = max(self._largest, float(np.nanmax(np.abs(increment), initial=0)))

    def merge(self, other: "FieldStatistics") -> None:
        self._count += other._count
        self._squares += other._squares
        self._largest = max(self._largest, other._largest)

    def summary(self) -> dict[str, Any]:
        increment, before, after = np.sqrt(self._squares.sum(1) / max(self._count.sum(), 1)).tolist()
        return {
            "units": self._units,
            "levels": len(self._count),
            "rms_increment": increment,
            "largest_increment": self._largest,
            "level_of_largest_rms_increment": int(np.argmax(self._squares[0] / np.maximum(self._count, 1))),
            "background_spread": before or None,
            "analysis_spread": after or None,
        }
