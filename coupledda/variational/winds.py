"""Winds from stream function and velocity potential, on any grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import Settings
from coupledda.coupling.component import Component
from coupledda.coupling.profiles import across
from coupledda.localization.geometry import Plane
from coupledda.state.area import cell_area
from coupledda.state.ensemble import Field
from coupledda.state.grid import Grid
from coupledda.state.stencil import stencil
from coupledda.variational.regridding import along_columns, stencil_matrix
from coupledda.variational.space import Fields

POTENTIALS = ("stream_function", "velocity_potential")


class Winds(Settings):
    """Two analysed variables whose errors are those of `stream_function` and `velocity_potential`."""

    u: str = "eastward_wind"
    """The eastward component, or that along x on a plane."""
    v: str = "northward_wind"
    """The northward component, or that along y."""


@dataclass(frozen=True, eq=False)
class WindTransform:
    """u = −∂ψ/∂y + ∂χ/∂x, v = ∂ψ/∂x + ∂χ/∂y."""

    u: Field
    v: Field
    grid: Grid  # of ψ and χ, which have values under its mask too
    matrix: sparse.csr_array  # (u and v columns, ψ and χ columns)

    @classmethod
    def of(cls, component: Component, winds: Winds) -> "WindTransform":
        u, v = component.ensemble.field(winds.u), component.ensemble.field(winds.v)
        if u is v or not {u.name, v.name} <= set(component.variables) or u.levels != v.levels:
            raise InputError(f'"{u.name}" and "{v.name}" must be two analysed variables on the same levels.')
        # With the other variables, so that these can be in balance with them.
        others = [name for name in component.variables if name not in (u.name, v.name)]
        grid = component.ensemble.fields[others[0]].grid if others else u.grid
        (ux, _), (uy, _), (vx, _), (vy, _) = (
            differences(grid, f.grid, axis) for f in (u, v) for axis in (0, 1)
        )
        return cls(u, v, grid, sparse.block_array([[-uy, ux], [vx, vy]], format="csr"))

    @property
    def potential(self) -> Field:
        """What ψ and χ are like."""
        return replace(self.u, grid=self.grid, units=None)

    def on_grid_of(self, field: Field, values: Array) -> Array:
        """Interpolate from the grid of ψ and χ."""
        where = across(self.grid, field.grid.x, field.grid.y)
        return along_columns(stencil_matrix(where, self.grid.size), values)

    def apply(self, fields: Fields) -> Fields:
        return _exchange(fields, POTENTIALS, (self.u.name, self.v.name), self.matrix, self.u.grid.size)

    def adjoint(self, fields: Fields) -> Fields:
        return _exchange(fields, (self.u.name, self.v.name), POTENTIALS, self.matrix.T, self.grid.size)


def _exchange(
    fields: Fields, old: tuple[str, str], new: tuple[str, str], matrix: sparse.sparray, first: int
) -> Fields:
    values = along_columns(matrix, np.concatenate([fields[name] for name in old], -1))
    kept = {name: each for name, each in fields.items() if name not in old}
    return kept | dict(zip(new, np.split(values, [first], -1), strict=True))


def differences(source: Grid, target: Grid, axis: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The derivative eastwards (axis 0) or northwards (1), and its change across a cell: (target, source).

    Values are interpolated half a cell to either side, which on a regular grid is the centred difference.
    Where one side lies outside the grid, the difference is one-sided.
    """
    step = np.nan_to_num(np.sqrt(cell_area(target)) / 2)
    centre = stencil_matrix(across(source, target.x, target.y), source.size)
    sides = [stencil(source, *_moved(target, axis, sign * step)) for sign in (1, -1)]
    ahead, behind = (
        stencil_matrix(s, source.size) - sparse.diags_array(1.0 * s.inside) @ centre for s in sides
    )
    length = step * sides[0].inside + step * sides[1].inside
    scale = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    both = sides[0].inside & sides[1].inside
    return sparse.diags_array(scale) @ (ahead - behind), sparse.diags_array(scale * both) @ (ahead + behind)


def _moved(grid: Grid, axis: int, distance: Array) -> tuple[Array, Array]:
    if isinstance(grid.geometry, Plane):
        return grid.x + distance * (axis == 0), grid.y + distance * (axis == 1)
    sphere, angle = grid.geometry, distance / grid.geometry.radius
    heading = sphere.points(grid.x, grid.y + 90) if axis else sphere.points(grid.x + 90, 0 * grid.y)
    here = sphere.points(grid.x, grid.y)
    lon, lat = sphere.positions(np.cos(angle)[:, None] * here + np.sin(angle)[:, None] * heading)
    if axis:
        return lon, lat
    # Away from the poles keep to the parallel, or the edge row of a regional grid would be left.
    polar = np.cos(np.radians(grid.y)) < 2 * np.abs(angle)
    along = grid.x + np.degrees(angle / np.cos(np.radians(grid.y)))
    return np.where(polar, lon, along), np.where(polar, lat, grid.y)
