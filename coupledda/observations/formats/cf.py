"""netCDF files that follow the CF conventions: points, time series, profiles, and grids taken as points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.observations.formats.base import Format, Glimpse, Request
from coupledda.observations.formats.cells import Cells
from coupledda.observations.formats.netcdf import (
    attribute,
    dimensions_of,
    is_characters,
    open_netcdf,
    read_array,
    spread,
    units_of,
)
from coupledda.observations.formats.roles import (
    ALIASES,
    Column,
    assemble,
    find_roles,
    simplified,
    stated_units,
)
from coupledda.observations.formats.times import counted_times, spelled_times
from coupledda.observations.stream import Stream

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "time": "time",
    "surface_altitude": "elevation",
    "height": "height",
    "depth": "depth",
    "air_pressure": "pressure",
    "radiation_wavelength": "wavelength",
    "platform_id": "station",
}
_ERROR_NAMES = ("{}_error", "{}_err", "err_{}", "{}_uncertainty", "analysis_error", "sses_standard_deviation")


class Points(Format):
    """CF's discrete sampling geometries, in any of their layouts. Each element is an observation."""

    type: Literal["cf"] = "cf"

    general: ClassVar[bool] = True
    maps_columns: ClassVar[bool] = True

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return glimpse.netcdf is not None

    def read(self, path: Path, request: Request) -> Stream:
        return _read(path, request, stride=None)


class Gridded(Format):
    """A gridded or swath product. Each cell that has a value is an observation."""

    type: Literal["gridded"] = "gridded"
    stride: PositiveInt = 1
    """Take only every so many cells along each horizontal dimension."""

    maps_columns: ClassVar[bool] = True

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        if glimpse.netcdf is None or (attribute(glimpse.netcdf, "featureType") or "grid").lower() != "grid":
            return False
        placing = [
            each
            for name, each in glimpse.netcdf.variables.items()
            if _declared_role(each) in ("lon", "lat") or simplified(name) in ALIASES["lon"] + ALIASES["lat"]
        ]
        return len({name for each in placing for name in each.dimensions}) > 1

    def read(self, path: Path, request: Request) -> Stream:
        return _read(path, request, self.stride)


def _declared_role(variable: Any) -> str | None:
    """The role that a variable's attributes give it."""
    units, positive = (units_of(variable) or "").lower(), (attribute(variable, "positive") or "").lower()
    if standard := _STANDARD_NAMES.get(attribute(variable, "standard_name") or ""):
        return standard
    if (attribute(variable, "cf_role") or "").endswith("_id"):
        return "station"
    if " since " in units and not attribute(variable, "standard_name"):
        return "time"
    if simplified(units).replace("degrees", "degree") in ("degreeeast", "degreee", "degreenorth", "degreen"):
        return "lon" if simplified(units).endswith(("e", "east")) else "lat"
    if variable.dimensions == (variable.name,) and units in ("pa", "hpa", "mb", "millibar", "millibars"):
        return "pressure"
    if units[:1] == "m" and simplified(variable.name) not in ALIASES["elevation"]:
        return {"down": "depth", "up": "height"}.get(positive)
    return None


def _parents(file: Any) -> dict[str, tuple[str, Array]]:
    """For the instance dimension of each ragged array: the sample dimension, and each sample's instance."""
    parents = {}
    for variable in file.variables.values():
        if sample := attribute(variable, "sample_dimension"):
            counts = np.nan_to_num(read_array(variable)).astype(int)
            parents[variable.dimensions[0]] = sample, np.repeat(np.arange(len(counts)), counts.clip(0))
        elif instance := attribute(variable, "instance_dimension"):
            parents[instance] = (
                variable.dimensions[0],
                np.nan_to_num(read_array(variable), nan=-1).astype(int),
            )
    for instance, (sample, index) in parents.items():
        fits = sample in file.dimensions and instance in file.dimensions
        if (
            not fits
            or len(index) != len(file.dimensions[sample])
            or (index < 0).any()
            or (index >= len(file.dimensions[instance])).any()
        ):
            raise InputError(
                f'{file.filepath()}: the counts or indices of "{instance}" do not fit "{sample}".'
            )
    return parents


def _sample_dimensions(variable: Any, parents: Mapping[str, tuple[str, Array]]) -> list[str]:
    dimensions = list(dimensions_of(variable))
    for _ in parents:
        dimensions = [parents[name][0] if name in parents else name for name in dimensions]
    return dimensions


def _per_sample(values: Array, dimensions: list[str], parents: Mapping[str, tuple[str, Array]]) -> Array:
    """Repeat what is stored once for a station or a profile for each of its samples."""
    for axis, name in enumerate(dimensions):
        for _ in parents:
            if name in parents:
                name, index = parents[name]
                values = values.take(index, axis)
    return values


def _is_text(variable: Any) -> bool:
    return variable.dtype is str or is_characters(variable)


def _quantity(file: Any, request: Request, path: Path) -> str:
    variables: Mapping[str, Any] = file.variables
    request.refuse_second_name_of_value()
    if wanted := request.columns.get("value"):
        return find_roles(variables, {**dict.fromkeys(ALIASES), "value": wanted}, path)["value"]
    numeric = [name for name, each in variables.items() if each.ndim and not _is_text(each)]
    if request.variable is not None:
        alike = [name for name in numeric if attribute(variables[name], "standard_name") == request.variable]
        return (
            alike[0] if len(alike) == 1 and request.variable not in numeric else request.pick(numeric, path)
        )
    if found := [name for name in numeric if simplified(name) == "value"]:
        return found[0]
    pointers = ("coordinates", "bounds", "edges", "ancillary_variables")
    serving = {
        name
        for each in variables.values()
        for key in pointers
        for name in (attribute(each, key) or "").split()
    }
    serving |= {*file.dimensions, *filter(None, request.columns.values())}
    serving |= {pattern.format(name) for name in numeric for pattern in _ERROR_NAMES}
    usual = {alias for role, aliases in ALIASES.items() if role != "value" for alias in aliases}
    data = [
        name
        for name in numeric
        if not (name in serving or simplified(name) in usual or _declared_role(variables[name]))
        and {"sample_dimension", "instance_dimension"}.isdisjoint(variables[name].ncattrs())
    ]
    return request.pick(data or numeric, path)


def _roles(value: Any, fitting: Mapping[str, Any], request: Request, path: Path) -> dict[str, str]:
    """The variable for each role: as configured, else as attributes declare, else by its name."""
    coordinates = [*(attribute(value, "coordinates") or "").split(), *value.dimensions]
    declared: dict[str, str | None] = {}
    for name in [name for name in coordinates if name in fitting] + list(fitting):
        if (role := _declared_role(fitting[name])) and name not in request.columns.values():
            declared.setdefault(role, name)
    if "lon" in declared and "lat" in declared:
        declared |= {"x": None, "y": None}
    for name in (attribute(value, "ancillary_variables") or "").split():
        modifier = (attribute(fitting[name], "standard_name") or "") if name in fitting else ""
        if modifier.endswith(("standard_error", "status_flag", "quality_flag")):
            declared.setdefault("error" if modifier.endswith("error") else "preqc", name)
    for pattern in _ERROR_NAMES:
        if pattern.format(value.name) in fitting:
            declared.setdefault("error", pattern.format(value.name))
    # In model-like files `sd` is a snow depth and `sigma` a level.
    if not any(simplified(name) in ("error", "obserror", "uncertainty") for name in fitting):
        declared.setdefault("error", None)
    return find_roles(fitting, {**declared, **request.columns, "value": None}, path)


def _read(path: Path, request: Request, stride: int | None) -> Stream:
    """Read points or, given a `stride`, a grid."""
    with open_netcdf(path) as file:
        value, parents = file[_quantity(file, request, path)], _parents(file)
        parents = {name: parent for name, parent in parents.items() if name not in value.dimensions}
        sizes = dict(zip(value.dimensions, value.shape, strict=True))
        fitting = {
            name: each
            for name, each in file.variables.items()
            if name != value.name and set(_sample_dimensions(each, parents)) <= set(sizes)
        }
        roles = _roles(value, fitting, request, path)
        # Text and a grid's other fields would take many times the memory of the observations.
        extras = {
            name: name
            for name, each in fitting.items()
            if name not in (*roles.values(), *ALIASES) and each.ndim and not _is_text(each)
            if stride is None or "flag_meanings" in each.ncattrs() or name in value.dimensions
        }
        values = read_array(value)
        kept: Any = ...
        if stride is not None:
            across = {
                name
                for role in ("lon", "lat", "x", "y")
                if role in roles
                for name in fitting[roles[role]].dimensions
            }
            steps = tuple(slice(None, None, stride if name in across else 1) for name in sizes)
            kept = np.zeros(values.shape, bool)
            kept[steps] = np.isfinite(values[steps])
        columns = {
            "value": Column(values[kept].ravel(), stated_units("value", request.columns) or units_of(value))
        }
        for role, name in (extras | roles).items():
            variable = fitting[name]
            units, array = stated_units(role, request.columns) or units_of(variable), read_array(variable)
            if role == "time":
                array = _times(array, units, variable, path)
            array = _per_sample(array, list(dimensions_of(variable)), parents)
            columns[role] = Column(
                spread(array, _sample_dimensions(variable, parents), sizes)[kept].ravel(), units
            )
        return assemble(request.name, columns, path, quantity=value.name)


def _times(values: Array, units: str | None, variable: Any, path: Path) -> Array:
    try:
        with at_key(f"{path}, {variable.name}"):
            if _is_text(variable):
                return spelled_times(Cells("", "time", values.ravel().tolist(), None)).reshape(values.shape)
            return counted_times(values, units or "", attribute(variable, "calendar") or "standard")
    except InputError as error:
        raise InputError(f"{error} To do without times, write `columns: {{time: null}}`.") from None
