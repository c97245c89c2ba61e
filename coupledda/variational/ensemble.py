"""The background error of an ensemble, localized."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.state.ensemble import Ensemble
from coupledda.state.grid import Grid
from coupledda.variational.correlation import Horizontal, horizontal_correlation
from coupledda.variational.covariance import Covariance, ErrorModel
from coupledda.variational.members import Members, Perturbations, read_perturbations
from coupledda.variational.shapes import Shape
from coupledda.variational.space import Fields, summed_over_time

# The localization takes about this many fields at once. Batches never depend on the number of threads.
_BATCH = 20
_TILE = 8192  # columns whose fields stay in the cache while the members pass, however large the grid


@dataclass(frozen=True, eq=False)
class EnsembleCovariance:
    """B = I (L ∘ X Xᵀ) Iᵀ, so that B v = I Σₘ xₘ ∘ L (xₘ ∘ Iᵀ v), where I interpolates to the background.

    L is the same between all variables and times. With perturbations at several times this is 4D-EnVar.
    """

    perturbations: Mapping[str, Perturbations]
    roots: Mapping[str, Array]  # (level, mode): of the vertical localization
    supports: Mapping[Grid, Array]
    resolution: float
    threads: int

    @cached_property
    def horizontal(self) -> Horizontal:
        points = [grid.geometry.points(grid.x, grid.y) for grid in self.supports]
        geometry = next(iter(self.supports)).geometry
        return horizontal_correlation(geometry, points, list(self.supports.values()), self.resolution)

    def apply(self, fields: Fields) -> Fields:
        coarse = {}
        for name, each in self.perturbations.items():
            values = fields[name] if each.values.shape[1] > 1 else summed_over_time(fields[name])[None]
            coarse[name] = each.regridding.adjoint(values) if each.regridding else values
        count, modes = len(each.values), self.roots[name].shape[1]
        length = max(1, _BATCH // modes)
        batches = [slice(start, start + length) for start in range(0, count, length)]
        total: dict[str, Array] = {}
        share = partial(self._share, self.horizontal, coarse)
        with ThreadPoolExecutor(self.threads) as pool:
            for part in pool.map(share, batches) if self.threads > 1 else map(share, batches):
                for name, values in part.items():
                    total[name] = np.add(total[name], values, out=total[name]) if name in total else values
        return self._on_background(total)

    def variance(self) -> Fields:
        squares = {
            name: np.einsum("mtlc,mtlc->tlc", each.values, each.values, dtype=float)
            for name, each in self.perturbations.items()
        }
        return self._on_background(squares)

    def _share(self, horizontal: Horizontal, fields: Fields, members: slice) -> Fields:
        """The terms of some members."""
        batch = {name: each.values[members] for name, each in self.perturbations.items()}
        by_grid: dict[Grid, Array] = {}
        for name, each in self.perturbations.items():
            by_grid[each.grid] = by_grid.get(each.grid, 0) + _project(
                batch[name], fields[name], self.roots[name]
            )
        localized = horizontal.apply([by_grid[grid].reshape(-1, grid.size).T for grid in self.supports])
        weights = {
            grid: np.ascontiguousarray(values.T).reshape(by_grid[grid].shape)
            for grid, values in zip(self.supports, localized, strict=True)
        }
        return {
            name: _combine(batch[name], weights[each.grid], self.roots[name])
            for name, each in self.perturbations.items()
        }

    def _on_background(self, fields: Fields) -> Fields:
        return {
            name: each.regridding.apply(fields[name]) if each.regridding else fields[name]
            for name, each in self.perturbations.items()
        }


def _project(members: Array, values: Array, root: Array) -> Array:
    """(member, mode, column): Vᵀ (xₘ ∘ v), summed over time. A single mode is all ones."""
    result = np.empty((len(members), root.shape[1], values.shape[-1]))
    for tile in _tiles(values.shape[-1]):
        if root.shape[1] == 1:
            np.einsum("mtlc,tlc->mc", members[..., tile], values[..., tile], out=result[:, 0, tile])
        else:
            result[..., tile] = root.T @ np.einsum("mtlc,tlc->mlc", members[..., tile], values[..., tile])
    return result


def _combine(members: Array, weights: Array, root: Array) -> Array:
    """The adjoint of `_project`."""
    result = np.empty(members.shape[1:])
    for tile in _tiles(weights.shape[-1]):
        if root.shape[1] == 1:
            np.einsum("mtlc,mc->tlc", members[..., tile], weights[:, 0, tile], out=result[..., tile])
        else:
            np.einsum("mtlc,mlc->tlc", members[..., tile], root @ weights[..., tile], out=result[..., tile])
    return result


def _tiles(columns: int) -> list[slice]:
    return [slice(start, start + _TILE) for start in range(0, columns, _TILE)]


class EnsembleError(ErrorModel):
    """The covariance of an ensemble, times the component's `localization`."""

    type: Literal["ensemble"] = "ensemble"
    uses_ensemble: ClassVar[bool] = True
    ensemble: Members | None = None
    """The members, on any grid. By default, the background's own."""
    times: Literal["all", "middle"] = "all"
    """Of members at several times: `all` is 4D-EnVar; with `middle` one increment serves all times."""

    def covariance(self, component: Component, computing: Computing) -> Covariance:
        own = component.ensemble
        fields = [own.fields[name] for name in component.variables]
        with at_key(".ensemble"):
            if self.ensemble is None and own.deterministic:
                raise InputError(
                    "the background is one state, so name the members that give its error, as in "
                    "`ensemble: ens/mem*.nc`."
                )
            precision, evolving = component.precision(computing.precision), self.times == "all"
            with self.ensemble.opened(component) if self.ensemble else nullcontext(own) as source:
                found = {f.name: read_perturbations(source, own, f.name, evolving, precision) for f in fields}
        with at_key(f"its ensemble takes {component.key}.localization"):
            if component.settings.localization is None:
                raise InputError("give one, such as [{type: gaspari_cohn, support: 1000 km}], or `none`.")
            shape = Shape.of(component.settings.localization)
            grids = {found[field.name].grid: field for field in fields}
            supports = {grid: shape.support(component, field, grid) for grid, field in grids.items()}
            roots = dict(zip(found, shape.roots(component, fields), strict=True))
        return EnsembleCovariance(found, roots, supports, self.resolution, computing.thread_count)

    def with_ensemble(self, ensemble: Ensemble | xr.Dataset) -> Self:
        return self.model_copy(update={"ensemble": (self.ensemble or Members()).holding(ensemble)})
