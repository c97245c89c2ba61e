"""The buddy check: does an observation agree with what its neighbours say of the background?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from coupledda.base.arrays import Array
from coupledda.base.quantities import PositiveDuration, PositiveLength
from coupledda.localization.geometry import Geometry, Sphere
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.checks.grouping import Grouped, best_of_each, flagged
from coupledda.observations.checks.variables import combine, seconds, simulated, spread, with_errors
from coupledda.observations.stream import Stream

_BATCH = 2048


@dataclass(frozen=True, eq=False)
class _Reports:
    """The observations under test."""

    points: Array  # (report, 3)
    time: Array  # seconds
    innovation: Array
    error: Array
    spread: Array
    geometry: Geometry


class Buddy(Grouped):
    """Rejects an observation whose innovation is too far from its optimal interpolation from neighbours.

    After Lorenc (1981). Innovations d have covariance S = σ_b σ_bᵀ ∘ C + diag(σ_o²), where
    C = (1 + r/scale) exp(-r/scale - (Δt/time_scale)²). With buddies B the score of observation a is
    |d_a - S_aB S_BB⁻¹ d_B| / √(S_aa - S_aB S_BB⁻¹ S_Ba). A gross error raises its neighbours' scores too, so
    only the worst of each neighbourhood is rejected at a time, and the others are scored again without it.
    """

    type: Literal["buddy"] = "buddy"
    radius: PositiveLength
    """How far away a buddy may be. An observation without any is kept."""
    scale: PositiveLength | None = None
    """The length scale of background errors; default: `radius`."""
    time_scale: PositiveDuration | None = None
    """The time scale of background errors; default: they persist through the window."""
    threshold: PositiveFloat = 4
    """The largest score kept, in standard deviations."""
    max_buddies: int = Field(8, ge=1, le=50)
    """How many of the nearest other positions give a buddy: each its report nearest in time."""
    background_error: PositiveFloat | None = None
    """A standard deviation in the observations' units; default: the spread."""

    def act(self, stream: Stream, chosen: Array, surroundings: Surroundings) -> Stream:
        stream = with_errors(stream, chosen)
        stream, rows, group = self.groups(stream, chosen, surroundings, self.time_scale is not None)
        if not len(rows):
            return stream
        # Passive observations are buddies only where nothing is assimilated.
        trusted = ~stream.passive[rows] | stream.passive[rows].all()
        timed = self.time_scale is not None or stream.time is not None
        reports = _Reports(
            surroundings.geometry.points(stream.x[rows], stream.y[rows]),
            np.nan_to_num(seconds(stream)[rows]) if timed else np.zeros(len(rows)),
            (stream.value - simulated(stream))[rows],
            stream.error[rows],
            np.full(len(rows), self.background_error) if self.background_error else spread(stream)[rows],
            surroundings.geometry,
        )
        buddies = self._find(reports, group, trusted)

        # Entry -1 of these two stands for "no buddy".
        standing, score = np.append(trusted, False), np.zeros(len(rows) + 1)
        suspects = np.flatnonzero(trusted)
        while len(suspects):
            score[suspects] = self._scores(reports, suspects, buddies, standing)
            suspects = suspects[score[suspects] > self.threshold]
            near = buddies[suspects]
            worst = score[suspects] >= np.where(standing[near], score[near], 0).max(1)
            standing[suspects[worst]] = False
            suspects = suspects[~worst]
        failed = trusted & ~standing[:-1]
        failed[~trusted] = self._scores(reports, np.flatnonzero(~trusted), buddies, standing) > self.threshold
        return stream.reject(flagged(rows[failed], len(stream)), "buddy")

    def _find(self, reports: _Reports, group: Array, trusted: Array) -> Array:
        """The buddies (report, max_buddies) among the trusted; -1 where there are fewer.

        Buddies come from other positions, lest a faulty station vouch for itself.
        """
        from scipy.spatial import KDTree

        geometry, reach, period = reports.geometry, self.radius, None
        if isinstance(geometry, Sphere):
            angle = self.radius / geometry.radius
            reach = angle if geometry.chord else 2 * np.sin(min(angle, np.pi) / 2)
        elif any(geometry.period):
            period = (*geometry.period, 0, 0)
        # A fourth coordinate puts the groups out of each other's reach.
        places = np.column_stack([reports.points, 2 * reach * group])
        site = combine(places.T, len(places))
        places = places[best_of_each(site)]
        donors = np.unique(site[trusted])
        _, found = KDTree(places[donors], boxsize=period).query(
            places, self.max_buddies + 1, distance_upper_bound=reach * (1 + 1e-12)
        )
        near = np.append(donors, -1)[found]
        own = near[:, :1] == np.arange(len(places))[:, None]
        near = np.where(own, near[:, 1:], near[:, :-1])[site]

        # Sorted by site and then time, a site's report nearest in time is next to where that time would go.
        time = reports.time - reports.time.min()
        span = 2 * time.max() + 1
        pool = np.flatnonzero(trusted)
        keys, first = np.unique(site[pool] * span + time[pool], return_index=True)
        wanted = near * span + time[:, None]
        after = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(np.abs(wanted - keys[before]) <= np.abs(keys[after] - wanted), before, after)
        return np.where(near >= 0, pool[first][nearest], -1)

    def _scores(self, reports: _Reports, which: Array, buddies: Array, standing: Array) -> Array:
        """The scores of some reports against those of their buddies that still stand; 0 without any."""
        scores = np.zeros(len(which))
        diagonal = np.arange(self.max_buddies + 1)
        for start in range(0, len(which), _BATCH):
            own = which[start : start + _BATCH]
            used = np.column_stack([np.ones(len(own), bool), standing[buddies[own]]])
            # A place without a buddy repeats the report itself, with no spread and hence no weight.
            party = np.where(used, np.column_stack([own, buddies[own]]), own[:, None])
            deviation, d = reports.spread[party] * used, reports.innovation[party]
            s = self._correlation(reports, party) * deviation[:, :, None] * deviation[:, None, :]
            s[:, diagonal, diagonal] += np.maximum(reports.error[party] ** 2, 1e-12 * deviation**2)
            weights = np.linalg.solve(s[:, 1:, 1:], s[:, 1:, :1])[..., 0]
            variance = np.maximum(s[:, 0, 0] - (weights * s[:, 0, 1:]).sum(1), reports.error[own] ** 2)
            misfit = np.abs(d[:, 0] - (weights * d[:, 1:]).sum(1))
            scores[start : start + _BATCH] = np.where(used[:, 1:].any(1), misfit / np.sqrt(variance), 0)
        return scores

    def _correlation(self, reports: _Reports, party: Array) -> Array:
        """C (batch, i, j) between the reports `party` (batch, i)."""
        size = party.shape[1]
        i, j = np.triu_indices(size, 1)
        points, time = reports.points[party], reports.time[party]
        r = reports.geometry.distance(points[:, i], points[:, j]) / (self.scale or self.radius)
        lag = (time[:, i] - time[:, j]) / self.time_scale.total_seconds() if self.time_scale else 0
        correlation = np.ones((len(party), size, size))
        correlation[:, i, j] = correlation[:, j, i] = (1 + r) * np.exp(-r - lag**2)
        return correlation
