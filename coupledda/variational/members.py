"""The ensemble that a background error is drawn from, and its perturbations."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import PositiveInt, PrivateAttr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean
from coupledda.base.settings import FilePath, Several
from coupledda.coupling.component import Component
from coupledda.coupling.other_files import OtherFiles
from coupledda.observations.units import scale_between
from coupledda.state.ensemble import Ensemble, Field
from coupledda.state.grid import Grid
from coupledda.state.opening import open_dataset, open_files
from coupledda.state.sampling import time_weights
from coupledda.variational.regridding import Regridding, counterpart, level_weights, same_columns


@dataclass(frozen=True, eq=False)
class _Held:
    """Compares by identity, where a Dataset would compare value by value."""

    members: Ensemble | xr.Dataset


class Members(OtherFiles):
    """Where an ensemble is. A bare pattern stands for `{files: pattern}`; Python also takes a Dataset."""

    files: Several[FilePath] | None = None
    """Files, globs or `{member:03d}` templates; or one file with a member dimension."""
    members: PositiveInt | tuple[int, ...] | None = None
    """Which members' files to take: a count, or a list of numbers. By default, all."""
    member_dim: str | None = None
    """The dimension that counts members."""
    _held: _Held | None = PrivateAttr(None)

    @classmethod
    def _spelled_out(cls, given: Any) -> Any:
        if isinstance(given, Ensemble | xr.Dataset):
            return cls().holding(given)
        return super()._spelled_out(given)

    def holding(self, members: Ensemble | xr.Dataset) -> Self:
        """With an ensemble that is already at hand in place of `files`."""
        copy = self.model_copy(update={"files": None, "members": None})
        copy._held = _Held(members)
        return copy

    @contextmanager
    def opened(self, component: Component) -> Iterator[Ensemble]:
        described = self.described(component, members=self.members, member_dim=self.member_dim)
        held = self._held.members if self._held else None
        if isinstance(held, Ensemble):
            yield held
            return
        if held is None and not self.files:
            raise InputError(".files: this key is required. Name the members' files, as in mem*.nc.")
        with ExitStack() as files:
            try:
                if held is None:
                    ensemble: Ensemble = files.enter_context(
                        closing(open_files(*described, deterministic=False))
                    )
                else:
                    ensemble = open_dataset(held, *described, deterministic=False)
                    ensemble.source = "the ensemble"
            except InputError as error:
                message = str(error).removeprefix(".background: ")
                raise InputError(message.replace("the background", "the ensemble")) from None
            yield ensemble


@dataclass(frozen=True, eq=False)
class Perturbations:
    """One variable, at the background's times and levels but on the ensemble's own grid."""

    values: Array  # (member, time or 1, level, column), over √(N − 1); 0 where any member is masked
    grid: Grid
    regridding: Regridding | None  # to the background's grid, where that is another


def read_perturbations(
    source: Ensemble, target: Ensemble, name: str, evolving: bool, precision: np.dtype[Any]
) -> Perturbations:
    """Unless they are `evolving`, the perturbations at the middle time stand for all times."""
    ours, theirs = target.fields[name], counterpart(source, target, name)
    times = _time_weights(source, theirs, target, ours, evolving)
    levels = level_weights(source, theirs, target, ours)
    scale = (len(source.labels) - 1) ** -0.5 * scale_between(theirs.units, ours.units)
    members = source.read(theirs.name)
    mean = member_mean(members)
    wet = np.isfinite(mean).all(0) & theirs.grid.valid
    values = np.empty((len(members), len(times), ours.levels, theirs.grid.size), precision)
    # Made once: on a large grid, new arrays for each member would cost more than the arithmetic.
    departure, timed = np.zeros(mean.shape), np.empty((len(times), *mean.shape[1:]))
    for member, out in zip(members, values, strict=True):
        np.subtract(member, mean, out=departure, where=wet)
        np.einsum("ts,slc->tlc", times * scale, departure, out=timed)
        out[...] = timed if levels is None else levels @ timed
    if not values.any():
        logging.getLogger("coupledda").warning('The members of %s agree on "%s".', source.source, theirs.name)
    if same_columns(theirs.grid, ours.grid):
        return Perturbations(values, theirs.grid, None)
    wet = wet if levels is None else levels @ wet > 0
    return Perturbations(values, theirs.grid, Regridding.between(theirs.grid, ours.grid, wet))


def _time_weights(source: Ensemble, theirs: Field, target: Ensemble, ours: Field, evolving: bool) -> Array:
    """(our time or 1, their time)."""
    given, wanted = source.times, target.times
    if len(given) and len(wanted) and (given.max() < wanted.min() or given.min() > wanted.max()):
        logging.getLogger("coupledda").warning(
            "The ensemble is valid at %s, but the background at %s. Check that it is the one you mean.",
            *(given[len(given) // 2], wanted[len(wanted) // 2]),
        )
    if theirs.times == 1:
        return np.ones((1, 1))
    if len(given) == theirs.times and len(wanted):
        middle = wanted.min() + (wanted.max() - wanted.min()) / 2
        return time_weights(given, wanted if evolving and ours.times > 1 else np.array([middle]))
    if evolving and ours.times > 1:
        raise InputError(f"{source.source} and the background have several times, so both need dates.")
    return np.eye(theirs.times)[[theirs.times // 2]]
