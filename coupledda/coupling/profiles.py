"""Ensemble-mean fields and vertical coordinates at the columns of any grid of a component."""

from collections.abc import Iterable

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.moments import member_mean
from coupledda.state.ensemble import Ensemble, Field
from coupledda.state.grid import Grid
from coupledda.state.nearest import nearest_columns
from coupledda.state.sampling import sample_midway
from coupledda.state.stencil import Stencil, stencil

# Distances from the surface, and the coordinate that each is worked out from.
ABOVE_SURFACE = {"height_above_surface": "height", "pressure_above_surface": "pressure"}
_PROFILE_COLUMNS = 256


def mean_at(ensemble: Ensemble, name: str, where: Stencil, level: int | None = None) -> Array:
    """(level, point), at the middle time."""
    return member_mean(sample_midway(ensemble, name, where, level))


def mean_on(ensemble: Ensemble, name: str, grid: Grid, columns: slice) -> Array:
    """(level, column), at the middle time. A field on another grid is interpolated."""
    field = ensemble.fields[name]
    if field.grid is grid:
        return member_mean(ensemble.read(name, columns)[:, field.times // 2])
    return mean_at(ensemble, name, across(field.grid, grid.x[columns], grid.y[columns]))


def across(source: Grid, x: Array, y: Array) -> Stencil:
    """A stencil onto staggered points, of which the outermost lie just beyond `source`."""
    linear = stencil(source, x, y, "linear")
    beyond = ~linear.inside & np.isfinite(x + y)
    if beyond.any():
        x, y, closest = x.copy(), y.copy(), nearest_columns(source, x[beyond], y[beyond])
        x[beyond], y[beyond] = source.x[closest], source.y[closest]
        return stencil(source, x, y, "linear")
    return linear


def mean_profile(ensemble: Ensemble, name: str) -> Array:
    """(level,): the first member's mean over evenly spread columns."""
    field = ensemble.fields[name]
    profile = np.full(field.levels, np.nan)
    for level in range(field.levels):
        values = ensemble.read(name, members=slice(0, 1), levels=slice(level, level + 1))[0, 0, 0]
        values = values[np.isfinite(values) & field.grid.valid]
        if len(values):
            spread_out = values[:: max(1, len(values) // _PROFILE_COLUMNS)].astype(float)
            profile[level] = spread_out[0] + (spread_out - spread_out[0]).mean()
    return profile


def reference_field(ensemble: Ensemble, variables: Iterable[str], coordinate: str) -> Field:
    """The field whose levels stand for the component's: the analysed one with most that has `coordinate`."""
    analysed = [ensemble.fields[name] for name in variables]
    for fields in (analysed, ensemble.fields.values()):
        if able := [field for field in fields if coordinate == "level" or coordinate in field.coordinates]:
            break
    else:
        ensemble.coordinate(analysed[0], coordinate)  # raises
    able = [field for field in able if not field.flat] or able
    # Among fields on layers and on their interfaces, the layers are the model's levels.
    most = max(field.levels for field in able)
    layered = [field for field in able if field.levels == most - 1 > 1]
    return layered[0] if layered else max(able, key=lambda field: field.levels)


def surface_role(ensemble: Ensemble, role: str, purpose: str) -> str:
    if role not in ensemble.roles:
        raise InputError(
            f"{purpose} needs a field with the standard name {role}, and {ensemble.source} has none."
        )
    return ensemble.roles[role]
