"""Superobbing: one mean observation in place of those in a cell."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.localization.geometry import Geometry, Plane, Sphere
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.grouping import Celled, best_of_each
from coupledda.observations.checks.variables import combine, seconds
from coupledda.observations.stream import Stream

_POSITIONS = ("elevation", "height", "depth", "pressure")


class Superob(Celled):
    """The observation nearest a cell's centre takes the cell's mean position, time, value and H(member).

    Its error is that of a mean of n errors with correlation ρ: σ² = (ρ (Σσ)² + (1 - ρ) Σσ²) / n².
    """

    type: Literal["superob"] = "superob"
    correlation: float = Field(1.0, ge=0, le=1)
    """Of the errors within a cell. With 1 the mean is no more accurate than its parts; 0 divides by √n."""

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        if stream.merged_into is not None:
            raise InputError(
                "a stream takes one `superob`. Remove the other, or use `by` to keep groups apart."
            )
        stream, rows, cell, distance = self.cells(stream, chosen, surroundings)
        # An error that is missing or not positive must neither spoil a mean nor hide in one.
        cell = combine([cell, np.sign(stream.error[rows])], len(rows))
        count = np.bincount(cell)[cell]
        survivor = rows[best_of_each(cell, distance)][cell]
        merged_into = np.full(len(stream), -1)
        merged_into[rows] = np.where(count > 1, survivor, -1)
        stream = replace(stream, merged_into=merged_into)
        survives = merged_into == np.arange(len(stream))

        error = stream.error.copy()
        mean, square = average_merged(stream, np.stack([error, error**2]))[:, survives]
        n = np.bincount(merged_into + 1, minlength=len(stream) + 1)[1:][survives]
        error[survives] = np.sign(mean) * np.sqrt(
            self.correlation * mean**2 + (1 - self.correlation) * square / n
        )
        x, y = _mean_position(stream, survives, surroundings.geometry)
        positions = {
            name: _mean_of_known(stream, stream.metadata[name], survives)
            for name in _POSITIONS
            if name in stream.metadata
        }
        time = stream.time
        if time is not None:
            moments = np.rint(_mean_of_known(stream, seconds(stream), survives))
            time = np.where(survives, moments.astype("datetime64[s]"), time)
        return replace(
            stream,
            x=x,
            y=y,
            time=time,
            error=error,
            metadata={**stream.metadata, **positions},
            value=average_merged(stream, stream.value),
            hofx=None if stream.hofx is None else average_merged(stream, stream.hofx),
            modulated=None if stream.modulated is None else average_merged(stream, stream.modulated),
        ).reject((merged_into >= 0) & ~survives, "superob")


def average_merged(stream: Stream, values: Array) -> Array:
    """Give each superobservation the mean of `values` (..., observation) over its parts; keep the rest.

    `values` must be those of the parts where they were observed, the survivor's own among them.
    """
    if stream.merged_into is None:
        return values
    parts = np.flatnonzero(stream.merged_into >= 0)
    survivors, cell, count = np.unique(stream.merged_into[parts], return_inverse=True, return_counts=True)
    averaged = values.copy()
    for index in np.ndindex(values.shape[:-1]):
        averaged[index][survivors] = np.bincount(cell, values[index][parts], len(survivors)) / count
    return averaged


def _mean_of_known(stream: Stream, values: Array, survives: Array) -> Array:
    known = np.isfinite(values)
    total, share = average_merged(stream, np.stack([np.where(known, values, 0), known]).astype(float))
    return np.where(survives, total / np.where(share > 0, share, np.nan), values)


def _mean_position(stream: Stream, survives: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Survivors move to the centroid of their parts, and keep their own convention for longitude."""
    x, y = stream.x.copy(), stream.y.copy()
    with np.errstate(invalid="ignore"):  # rejected observations may lie at infinity
        points = geometry.points(x, y).T
    centre = average_merged(stream, points)[:, survives]
    if isinstance(geometry, Sphere):
        lon, y[survives] = geometry.positions(centre.T)
        x[survives] += (lon - x[survives] + 180) % 360 - 180
    else:
        x[survives] += centre[0] - points[0, survives]
        y[survives] += centre[1] - points[1, survives]
    return x, y


def unmerged(stream: Stream, geometry: Geometry) -> Stream:
    """Put each superobservation back where it was observed, as the mean and the other parts imply."""
    if stream.merged_into is None:
        return stream
    survives = stream.merged_into == np.arange(len(stream))
    others = np.flatnonzero((stream.merged_into >= 0) & ~survives)
    into = stream.merged_into[others]

    def total(values: Array) -> Array:
        return np.bincount(into, np.nan_to_num(values), len(stream))

    def restored(values: Array) -> Array:
        return np.asarray(values - total(values[others] - values[into]))

    x, y = stream.x.copy(), stream.y.copy()
    if isinstance(geometry, Plane):
        for axis, period in zip((x, y), geometry.period, strict=True):
            gap = axis[others] - axis[into]
            axis -= total((gap + period / 2) % period - period / 2 if period else gap)
    else:
        # The unit vector p for which p + rest points to the centre.
        centre = geometry.points(x[survives], y[survives]).T
        rest = np.array([total(each)[survives] for each in geometry.points(x[others], y[others]).T])
        along = (centre * rest).sum(0)
        aside = rest - along * centre
        p = centre * np.sqrt(np.maximum(1 - (aside**2).sum(0), 0)) - aside
        x[survives], y[survives] = geometry.positions(p.T)
    time = stream.time
    if time is not None:
        time = time - total((time[others] - time[into]) / np.timedelta64(1, "s")).astype("timedelta64[s]")
    positions = {n: restored(stream.metadata[n]) for n in _POSITIONS if n in stream.metadata}
    return replace(stream, x=x, y=y, time=time, metadata={**stream.metadata, **positions})
