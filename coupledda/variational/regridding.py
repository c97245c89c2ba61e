"""Interpolation between the grids and levels of two ensembles, with its adjoint."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.profiles import mean_profile
from coupledda.localization.coordinates import logarithm
from coupledda.state.area import cell_area
from coupledda.state.ensemble import Ensemble, Field
from coupledda.state.grid import Grid
from coupledda.state.nearest import nearest_columns
from coupledda.state.stencil import Stencil, stencil

_FARTHEST = 2.0  # cell widths over which the nearest column stands in, at coasts and edges


def stencil_matrix(where: Stencil, columns: int) -> sparse.csr_array:
    """(point, column)."""
    count, corners = where.index.shape
    offsets = np.arange(count + 1) * corners
    return sparse.csr_array((where.weight.ravel(), where.index.ravel(), offsets), (count, columns))


def column_weights(source: Grid, target: Grid, wet: Array, title: str) -> sparse.csr_array:
    """(target column, source column): linear, from the columns that are valid and `wet`."""
    linear, usable = stencil(source, target.x, target.y), replace(source, valid=source.valid & wet)
    index, weight = linear.index, linear.weight * usable.valid[linear.index]
    if usable.valid.any() and len(stranded := np.flatnonzero(target.valid & ~weight.any(1))):
        x, y, geometry = target.x[stranded], target.y[stranded], source.geometry
        near = nearest_columns(usable, x, y)
        gap = geometry.distance(geometry.points(x, y), geometry.points(source.x[near], source.y[near]))
        close = gap <= _FARTHEST * np.sqrt(cell_area(source)[near])
        index[stranded, 0], weight[stranded, 0] = near, close
        if not close.all():
            logging.getLogger("coupledda").warning(
                "%s does not reach %d of the background's columns, such as (%g, %g), and adds nothing there.",
                *(title, (~close).sum(), x[~close][0], y[~close][0]),
            )
    return stencil_matrix(Stencil(index, weight, linear.inside), source.size)


def counterpart(source: Ensemble, target: Ensemble, name: str) -> Field:
    """The field of `source` that has the name, or else the role, of one of `target`."""
    roles = [role for role, field in target.roles.items() if field == name and role in source.roles]
    theirs = source.field(name if name in source.fields or not roles else roles[0])
    if theirs.grid.geometry != target.fields[name].grid.geometry:
        raise InputError(f"{source.source} must lie on the same sphere or plane as the background.")
    return theirs


@dataclass(frozen=True, eq=False)
class Regridding:
    """Linear interpolation of (time, level, column), renormalised over each level's unmasked corners."""

    matrix: sparse.csr_array  # (target column, source column)
    wet: Array  # bool (level, source column)
    scale: Array  # (level, target column); 0 where the source says nothing

    @classmethod
    def between(cls, source: Grid, target: Grid, wet: Array) -> "Regridding":
        matrix = column_weights(source, target, np.asarray(wet.any(0)), "The ensemble")
        total = along_columns(matrix, wet.astype(float))
        return cls(matrix, wet, np.divide(1, total, out=np.zeros_like(total), where=total > 0))

    def apply(self, values: Array) -> Array:
        return np.asarray(self.scale * along_columns(self.matrix, self.wet * values))

    def adjoint(self, values: Array) -> Array:
        return np.asarray(self.wet * along_columns(self.matrix.T, self.scale * values))


def along_columns(matrix: sparse.sparray, values: Array) -> Array:
    """Apply a matrix to the last axis."""
    return np.asarray((matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1))


def same_columns(a: Grid, b: Grid) -> bool:
    return a is b or (np.array_equal(a.x, b.x, True) and np.array_equal(a.y, b.y, True))


def level_weights(source: Ensemble, theirs: Field, target: Ensemble, ours: Field) -> Array | None:
    """(our level, their level), linear in a coordinate's mean profile; None where the levels are the same."""
    shared = [name for name in ours.coordinates if name in theirs.coordinates]
    if theirs.levels == ours.levels and (ours.levels == 1 or not shared):
        return None
    if not shared:
        raise InputError(
            f'"{ours.name}" has {ours.levels} levels, but {theirs.levels} in {source.source}, and they share '
            "no vertical coordinate. Name one for both, as in `grid: {pressure: NAME}`."
        )
    given = mean_profile(source, theirs.coordinates[shared[0]])
    wanted = mean_profile(target, ours.coordinates[shared[0]])
    if shared[0] == "pressure":
        given, wanted = logarithm(given), logarithm(wanted)
    known = np.argsort(given)[: np.isfinite(given).sum()]
    unit = np.eye(theirs.levels)[known]
    weights = np.nan_to_num(np.column_stack([np.interp(wanted, given[known], each) for each in unit.T]))
    # The same model levels lie at slightly different mean heights on another grid.
    matched = (weights.argmax(1) == np.arange(ours.levels)) | np.isnan(wanted)
    return None if theirs.levels == ours.levels and matched.all() else weights
