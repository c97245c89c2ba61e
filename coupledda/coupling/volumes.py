"""The attributes that localizations read from local volumes: terrain, Rossby radius, vertical position."""

from collections.abc import Iterable, Sequence

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.component import Component
from coupledda.coupling.profiles import ABOVE_SURFACE, mean_on, reference_field, surface_role
from coupledda.coupling.whereabouts import pascals
from coupledda.localization.base import Localization, Places
from coupledda.localization.geometry import Plane
from coupledda.localization.rossby import RadiusTable, Rossby, Stratification, baroclinic_radius
from coupledda.observations.units import convert
from coupledda.state.area import cell_area
from coupledda.state.ensemble import Field
from coupledda.state.grid import Grid
from coupledda.state.nearest import nearest_columns

_TEMPERATURES = ("sea_water_potential_temperature", "sea_water_temperature")


def column_places(
    component: Component, entries: Sequence[Localization], grid: Grid, columns: slice
) -> Places:
    """A block of columns, with every attribute that `entries` read. It may be NaN in masked columns."""
    names = dict.fromkeys(name for entry in entries for name in entry.volume_attributes())
    levelled = {entry.level_coordinate() for entry in entries}
    attributes = {}
    for name in names:
        if name == "rossby_radius":
            attributes[name] = _rossby_radius(component, entries, grid, columns)
        elif name == "mixed_layer_depth":
            attributes[name] = _mixed_layer(component, grid, columns)
        elif name == "area" and name not in grid.attributes:
            attributes[name] = cell_area(grid)[columns]
        elif name == "time":
            attributes[name] = np.zeros(columns.stop - columns.start)
        elif name not in levelled:
            attributes[name] = _named(component, name, grid, columns)
    return Places(grid.x[columns], grid.y[columns], attributes)


def require_attributes(places: Places, component: Component) -> None:
    """Refuse columns that hold state but lack an attribute."""
    for name, values in places.attributes.items():
        if len(missing := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f'{component.key}.localization needs "{name}", which is missing at '
                f"({places.x[missing[0]]:g}, {places.y[missing[0]]:g}) where the state has values. "
                "Fill it in, or mask that column."
            )


def level_coordinates(
    component: Component, field: Field, names: Iterable[str], columns: slice
) -> dict[str, Array]:
    """(level, column) for each name. A single-level field lies at the level nearest the surface."""
    return {name: _level_coordinate(component, field, name, columns) for name in names}


def _level_coordinate(component: Component, field: Field, name: str, columns: slice) -> Array:
    ensemble, coordinate = component.ensemble, ABOVE_SURFACE.get(name, name)
    shape = (field.levels, columns.stop - columns.start)
    if field.flat and coordinate not in field.coordinates:
        if name in ABOVE_SURFACE:
            return np.zeros(shape)
        holder = reference_field(ensemble, component.variables, coordinate)
        levels = slice(holder.surface, holder.surface + 1)
    else:
        holder, levels = field, slice(None)
    if coordinate == "level":
        return np.broadcast_to(np.arange(holder.levels, dtype=float)[levels, None], shape)
    position = mean_on(ensemble, ensemble.coordinate(holder, coordinate), field.grid, columns)[levels]
    position = np.broadcast_to(position, shape)
    if name == "pressure_above_surface":
        surface = surface_role(ensemble, "surface_air_pressure", "the distance from the surface in pressure")
        pressure: Array = mean_on(ensemble, surface, field.grid, columns) * pascals(component, surface)
        return np.asarray(np.maximum(pressure - position, 0))
    if name == "height_above_surface":
        return np.asarray(np.maximum(position - _named(component, "elevation", field.grid, columns), 0))
    return position


def _named(component: Component, name: str, grid: Grid, columns: slice) -> Array:
    """An attribute of the grid in SI units, or else a field; staggered grids borrow the main grid's."""
    ensemble, main = component.ensemble, component.grid
    if name in grid.attributes:
        return grid.attributes[name][columns]
    if name in main.attributes:
        x, y = np.nan_to_num(grid.x[columns]), np.nan_to_num(grid.y[columns])
        return np.asarray(main.attributes[name][nearest_columns(main, x, y)])
    if name in ensemble.fields:
        field = ensemble.fields[name]
        values = mean_on(ensemble, name, grid, columns)[field.surface]
        return convert(values, "km", "m") if field.units == "km" else values
    remedy = f"Name the variable that holds it with `grid: {{{name}: NAME}}`"
    if name == "rossby_radius":
        remedy += ", or set the localization's `radius` to `stratification` or `{table: FILE}`"
    raise InputError(f'"{name}" is not known for the grid of {ensemble.source}. {remedy}.')


def _rossby_radius(
    component: Component, entries: Sequence[Localization], grid: Grid, columns: slice
) -> Array:
    sources = [entry.radius_source() for entry in entries if isinstance(entry, Rossby)] or ["rossby_radius"]
    if any(each != sources[0] for each in sources):
        raise InputError("the Rossby localizations of one component must take `radius` from the same source.")
    source, x, y = sources[0], grid.x[columns], grid.y[columns]
    if isinstance(grid.geometry, Plane) and not isinstance(source, str):
        raise InputError(
            "this Rossby radius takes latitudes, and the grid is a plane. Name a variable that holds it."
        )
    if isinstance(source, RadiusTable):
        return source.radius_at(np.nan_to_num(x), np.nan_to_num(y))
    if not isinstance(source, Stratification):
        return _named(component, source, grid, columns)
    ensemble = component.ensemble
    salinity = source.salinity or surface_role(ensemble, "sea_water_salinity", "the stratification")
    temperature, depth = _temperature(component, source.temperature, grid, columns)
    return baroclinic_radius(
        temperature, mean_on(ensemble, ensemble.field(salinity).name, grid, columns), depth, x, y
    )


def _mixed_layer(component: Component, grid: Grid, columns: slice) -> Array:
    from coupledda.localization.interface import mixed_layer_depth

    return mixed_layer_depth(*_temperature(component, None, grid, columns))


def _temperature(component: Component, name: str | None, grid: Grid, columns: slice) -> tuple[Array, Array]:
    """The mean sea temperature in °C and its depths, each (level, column)."""
    ensemble = component.ensemble
    role = next((each for each in _TEMPERATURES if each in ensemble.roles), _TEMPERATURES[0])
    field = ensemble.field(name or surface_role(ensemble, role, "the stratification"))
    temperature = convert(mean_on(ensemble, field.name, grid, columns), field.units or "degC", "degC")
    return temperature, mean_on(ensemble, ensemble.coordinate(field, "depth"), grid, columns)
