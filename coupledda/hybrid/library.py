"""Additive inflation from a library of perturbations."""

from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.base.quantities import PositiveDuration
from coupledda.base.settings import Several
from coupledda.coupling.component import Component
from coupledda.coupling.other_files import StateFiles, of_files
from coupledda.hybrid.recentring import Blend, Move
from coupledda.hybrid.resampling import Resampled, Weights
from coupledda.state import clock
from coupledda.state.ensemble import Field
from coupledda.state.members import find_members
from coupledda.state.netcdf import files_released
from coupledda.state.scratch import Scratch

_YEAR = 365.2425  # days


@dataclass(frozen=True)
class _Sample:
    paths: tuple[Path, ...]
    record: int | None  # along time, where its files hold several
    date: np.datetime64 | None


class Library(StateFiles):
    """Perturbations, such as forecast differences: one for each valid time of the files."""

    scale: PositiveFloat = 1.0
    """Multiplies them."""
    season: PositiveDuration | None = timedelta(days=45)
    """Only those this near to the analysis's day of the year are drawn, of any year. `null` takes all."""
    variables: Several[str] | None = None
    """The analysed variables that get them. By default, all."""
    blend: Blend | None = None
    """Where they fade out."""

    def drawn(self, component: Component, time: datetime | None, seed: int, files: ExitStack) -> Move:
        """xₘ ← xₘ + scale (pₘ − p̄): each member gets another sample, and the members' mean stays.

        The draw depends on the seed, the time and the samples' dates alone. Components whose libraries have
        the same dates therefore get perturbations that belong together.
        """
        count, names = len(component.ensemble.labels), self._variables(component)
        if count < 2:
            raise InputError("one state has no spread to add to. Give the component members.")
        samples = self._in_season(self._samples(component), time)
        if len(samples) < count:
            where = f" within {self.season.days} days of {time:%d %B}" if self.season else ""
            raise InputError(
                f".files: {len(samples)} perturbations{where} cannot serve {count} members. Add more"
                f"{', or widen `season`' if self.season else ''}."
            )
        random = np.random.default_rng([seed, (time - datetime.min) // timedelta(seconds=1) if time else 0])
        weights: Weights = {}
        views = []
        for index in random.choice(len(samples), count, replace=False):
            state = self.opened(
                component, files, background=samples[index].paths, time_index=samples[index].record
            )
            views.append(Resampled(state, component.ensemble, weights, differences=True))

        def move(field: Field, columns: slice, members: Array) -> Array:
            if field.name not in names:
                return members
            drawn = np.concatenate([each.read(field.name, columns) for each in views])
            share = self.blend.share(component, field, columns) if self.blend else 1.0
            return np.asarray(members + self.scale * share * (drawn - member_mean(drawn)))

        return move

    def _variables(self, component: Component) -> list[str]:
        with at_key(".variables"):
            return [component.analysed(name) for name in self.variables or component.variables]

    @files_released()
    def _samples(self, component: Component) -> list[_Sample]:
        settings, layout, _ = self.described(component)
        try:
            states, _ = find_members(settings, bool(layout.tiled), True, Scratch())
        except InputError as error:
            raise of_files(error) from None
        samples = []
        for parts in states.values():
            for stamps in dict.fromkeys(part.stamps for part in parts):
                paths, dates = tuple(p.file.path for p in parts if p.stamps == stamps), clock.dates(stamps)
                samples += [
                    _Sample(paths, record if len(stamps) > 1 else None, dates[record] if len(dates) else None)
                    for record in range(len(stamps) or 1)
                ]
        return sorted(samples, key=lambda each: str(each.date))

    def _in_season(self, samples: list[_Sample], time: datetime | None) -> list[_Sample]:
        if self.season is None:
            return samples
        undated = [str(each.paths[0]) for each in samples if each.date is None]
        for what in undated if time else ["the members"]:
            raise InputError(f".season: there is no date in {what}. Give one, or draw from all with `null`.")
        days = (np.array([each.date for each in samples]) - np.datetime64(time)) / np.timedelta64(1, "D")
        near = np.abs((days + _YEAR / 2) % _YEAR - _YEAR / 2) <= self.season / timedelta(days=1)
        return [each for each, taken in zip(samples, near, strict=True) if taken]
