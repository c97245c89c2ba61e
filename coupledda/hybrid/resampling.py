"""One ensemble, read on the grids and levels of another."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.observations.units import convert
from coupledda.state.ensemble import ALL, Ensemble, Field, View
from coupledda.state.grid import Grid
from coupledda.variational.regridding import (
    along_columns,
    column_weights,
    counterpart,
    level_weights,
    same_columns,
)

Weights: TypeAlias = dict[tuple[Grid, bytes], sparse.csr_array]


@dataclass(frozen=True, eq=False)
class _Route:
    theirs: Field
    levels: Array | None  # (our level, their level)
    columns: sparse.csr_array | None  # (our column, their column)


class Resampled(View):
    """The members and times of `source`, with the fields and units of `target`; NaN where it says nothing.

    Interpolation is linear, over the unmasked corners and levels. A block reads only what it needs.
    """

    def __init__(
        self, source: Ensemble, target: Ensemble, weights: Weights | None = None, differences: bool = False
    ) -> None:
        """Sources on one grid may share `weights`. `differences` are perturbations, not states."""
        super().__init__(source)
        self.fields, self.roles, self.default_variables = (
            target.fields,
            target.roles,
            target.default_variables,
        )
        self._source, self._target, self._differences = source, target, differences
        self._routes: dict[str, _Route] = {}
        self._weights = {} if weights is None else weights

    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        ours = self.field(name)
        route = self._routes.get(ours.name) or self._routes.setdefault(ours.name, self._route(ours))
        if route.columns is None:
            values = self._source.read(route.theirs.name, columns, members)
        else:
            matrix = route.columns[columns]
            used = matrix.indices[matrix.data != 0]
            span = slice(int(used.min()), int(used.max()) + 1) if len(used) else slice(0, 1)
            values = _weighted(matrix[:, span], self._source.read(route.theirs.name, span, members))
        if route.levels is not None:
            values = _weighted(sparse.csr_array(route.levels), values.swapaxes(2, 3)).swapaxes(2, 3)
        if route.theirs.units and ours.units:
            values = convert(values, route.theirs.units, ours.units, difference=self._differences)
        return values[:, :, levels]

    def _route(self, ours: Field) -> _Route:
        theirs = counterpart(self._source, self._target, ours.name)
        columns = None
        if not same_columns(theirs.grid, ours.grid):
            top = slice(theirs.surface, theirs.surface + 1)
            wet = np.isfinite(self._source.read(theirs.name, members=slice(1), levels=top)).any((0, 1, 2))
            key = ours.grid, np.stack([theirs.grid.x, theirs.grid.y, wet]).tobytes()
            if key not in self._weights:
                self._weights[key] = column_weights(theirs.grid, ours.grid, np.asarray(wet), self.source)
            columns = self._weights[key]
        # Perturbations of a coordinate say nothing of where their levels are.
        alike = self._differences and theirs.levels == ours.levels
        return _Route(
            theirs, None if alike else level_weights(self._source, theirs, self._target, ours), columns
        )


def _weighted(matrix: sparse.csr_array, values: Array) -> Array:
    known = np.isfinite(values)
    total = along_columns(matrix, np.where(known, values, 0).astype(float))
    weight = along_columns(matrix, known.astype(float))
    return np.asarray(np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0))


def matching_times(source: Ensemble, target: Ensemble, name: str) -> Array:
    """The records of `source` that are valid when those of `target` are. Undated ones go by position."""
    ours, theirs = target.fields[name].times, counterpart(source, target, name).times
    if len(source.times) and len(target.times):
        if missing := [str(each) for each in target.times if each not in source.times]:
            raise InputError(
                f"{source.source} is valid at {', '.join(map(str, source.times[:4]))}, but the members at "
                f"{missing[0]}. Give states of the same time."
            )
        if len(source.times) == theirs and len(target.times) == ours:
            return np.array([np.flatnonzero(source.times == each)[0] for each in target.times])
    if ours != theirs:
        raise InputError(
            f'"{name}" has {theirs} times in {source.source}, but {ours} in the members. Give both dates, '
            "or the same number of times."
        )
    return np.arange(ours)
