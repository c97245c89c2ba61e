"""A list of localizations, read as the horizontal and vertical factors of a correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.component import Component
from coupledda.coupling.volumes import column_places, level_coordinates
from coupledda.localization.base import Localization
from coupledda.localization.coordinates import logarithm
from coupledda.localization.horizontal import GaspariCohn
from coupledda.localization.rossby import Rossby
from coupledda.localization.search import Search
from coupledda.localization.vertical import Vertical
from coupledda.state.ensemble import Field
from coupledda.state.grid import Grid
from coupledda.variational.correlation import level_correlation, root_of


@dataclass(frozen=True)
class Shape:
    """Along an axis that has no entry, the correlation is 1."""

    horizontal: GaspariCohn | Rossby | None
    vertical: tuple[Vertical, ...]

    @classmethod
    def of(cls, entries: Sequence[Localization]) -> "Shape":
        across = [entry for entry in entries if isinstance(entry, GaspariCohn | Rossby)]
        upward = [e for e in entries if isinstance(e, Vertical) and e.function == "gaspari_cohn"]
        for entry in entries:
            if entry not in across and entry not in upward:
                raise InputError(
                    f'"{getattr(entry, "function", entry.type)}" is no correlation that `var` can use. Give '
                    "gaspari_cohn or rossby, and vertical with its default function."
                )
            if entry.limit():
                raise InputError("`var` takes all observations at once. Remove `max_obs`.")
        if len(across) > 1:
            raise InputError(f"`var` takes one horizontal entry, not {len(across)}. Keep one.")
        return cls(across[0] if across else None, tuple(upward))

    def support(self, component: Component, field: Field, grid: Grid) -> Array:
        """(column,) for `field` on `grid`, which may be another than its own; NaN where that is masked."""
        if self.horizontal is None:
            return np.where(grid.valid, np.inf, np.nan)
        own = field.grid
        places = column_places(component, [self.horizontal], own, slice(0, own.size))
        reach = self.horizontal.reach(places)
        if not isinstance(reach, np.ndarray):
            return np.where(grid.valid, reach, np.nan)
        known = np.flatnonzero(own.valid & (reach > 0))
        if not len(known):
            raise InputError(f'the Rossby radius is missing or 0 wherever "{field.name}" has values.')
        points = grid.geometry.points(grid.x[grid.valid], grid.y[grid.valid])
        search = Search(own.geometry, own.geometry.points(own.x[known], own.y[known]))
        support = np.full(grid.size, np.nan)
        support[grid.valid] = reach[known[search.near(points, np.full(len(points), np.inf), 1)[2]]]
        return support

    def roots(self, component: Component, fields: Sequence[Field]) -> list[Array]:
        """For each field V (level, mode), such that Vᵢ Vⱼᵀ correlates the levels of fields i and j."""
        if not self.vertical:
            return [np.ones((field.levels, 1)) for field in fields]
        positions = np.concatenate([self._positions(component, field) for field in fields])
        # Levels that are masked everywhere have no position, and never change.
        distinct, index = np.unique(np.nan_to_num(positions), axis=0, return_inverse=True)
        root = root_of(level_correlation(distinct))[index.ravel()]
        return np.split(root, np.cumsum([field.levels for field in fields])[:-1])

    def _positions(self, component: Component, field: Field) -> Array:
        """(level, entry): the mean over the domain, in units of the entry's support."""
        names = [entry.coordinate for entry in self.vertical]
        found = level_coordinates(component, field, names, slice(0, field.grid.size))
        positions = []
        for entry in self.vertical:
            values = np.ma.masked_invalid(found[entry.coordinate][:, field.grid.valid])
            profile = values.mean(1).filled(np.nan)
            positions.append((logarithm(profile) if entry.log else profile) / entry.support)
        return np.column_stack(positions)
