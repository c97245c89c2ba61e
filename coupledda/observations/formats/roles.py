"""The roles that a file's columns play, their usual names, and the stream that they make."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert, is_common_unit

# Names as `simplified` leaves them. Each role's own name comes first.
ALIASES = {
    role: names.split()
    for role, names in {
        "lon": "lon longitude long lng lons sitelongitude stationlongitude decimallongitude londeg",
        "lat": "lat latitude lats sitelatitude stationlatitude decimallatitude latdeg",
        "x": "x easting",
        "y": "y northing",
        "value": "value obsvalue observation observed obs val observedvalue observationvalue datavalue",
        "error": "error obserror observationerror err obserr errorsd errorstd sigma sd std stddev stdev "
        "standarddeviation uncertainty",
        "time": "time datetime timestamp timeutc datetimeutc utc validtime valid obstime observationtime "
        "datestring unixtime epoch",
        "station": "station stationid stationidentification stid stn icao wmo wmoid siteid site "
        "stationname sitename platform id name",
        "elevation": "elevation stationelevation siteelevation elev surfacealtitude altitude alt",
        "height": "height",
        "depth": "depth depthbelowwatersurface",
        "pressure": "pressure airpressure pres plev",
        "level": "level lev",
        "preqc": "preqc qc qcflag qualityflag flag",
        "channel": "channel sensorchannelnumber",
        "wavelength": "wavelength",
    }.items()
}
STANDARD_UNITS = {
    **dict.fromkeys(["lon", "lat"], "degree"),
    **dict.fromkeys(["x", "y", "elevation", "height", "depth"], "m"),
    "pressure": "Pa",
    "wavelength": "nm",
}
# Two columns of these roles are normal (a station's code and its name), and the likelier name wins.
RANKED = ("time", "station", "preqc", "elevation")


@dataclass(frozen=True, eq=False)
class Column:
    values: Array
    units: str | None = None


def simplified(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def split_units(label: str) -> tuple[str, str | None]:
    """Split "depth (m)", "t [K]" or "pressure_hPa" into a name and units."""
    label = label.strip()
    if bracketed := re.fullmatch(r"(.+?)[(\[]([^()\[\]]+)[)\]]", label):
        # "[#5]" tells apart columns of the same name.
        return bracketed[1].strip(), None if bracketed[2].startswith("#") else bracketed[2].strip()
    suffixed = re.fullmatch(r"(.+)[_ ](\w+)", label)
    measured = [name for role in (*STANDARD_UNITS, "value", "error") for name in ALIASES[role]]
    if (
        suffixed
        and simplified(suffixed[1]) in measured
        and suffixed[2].isalpha()
        and is_common_unit(suffixed[2])
    ):
        return suffixed[1], suffixed[2]
    return label, None


def plain_name(label: str) -> str:
    """A label without its units, case, spaces or punctuation."""
    return simplified(split_units(label)[0])


def named(wanted: str, labels: Collection[str]) -> list[str]:
    """The labels that a user may mean by `wanted`: as written, else in any case, else without units."""
    return (
        [label for label in labels if label == wanted]
        or [label for label in labels if simplified(label) == simplified(wanted) != ""]
        or [label for label in labels if plain_name(label) == plain_name(wanted) != ""]
    )


def find_roles(labels: Collection[str], columns: Mapping[str, str | None], path: Path) -> dict[str, str]:
    """The label that plays each role: as `columns` says, else by the usual names."""
    roles = {}
    for role, wanted in columns.items():
        if wanted is not None:
            if len(found := named(wanted, labels)) != 1:
                problem = "names several columns of" if found else "is not in"
                raise InputError(
                    f'.columns.{role}: "{wanted}" {problem} {path}. {alternatives(wanted, labels)}'
                )
            roles[role] = found[0]
    free = {label: plain_name(label) for label in labels if label not in roles.values()}
    for role, aliases in ALIASES.items():
        positioned = role in ("x", "y") and "lon" in roles and "lat" in roles
        if role in columns or positioned or (role in ("lon", "lat") and "x" in columns):
            continue
        found = [label for alias in aliases for label, name in free.items() if name == alias]
        if len(found) > 1 and role not in RANKED and (free[found[0]] != role or free[found[1]] == role):
            both = f'both "{found[0]}" and "{found[1]}"'
            raise InputError(f".columns.{role}: in {path} {both} could be the {role}. Name one.")
        if found:
            roles[role] = found[0]
    return roles


def stated_units(role: str, columns: Mapping[str, str | None]) -> str | None:
    """The units that the configuration gives after a column's name: `pressure: p (hPa)`."""
    return split_units(columns.get(role) or "")[1]


def assemble(name: str, columns: Mapping[str, Column], path: Path, **rest: Any) -> Stream:
    """Make a stream of columns keyed by role, in standard units. The rest become metadata."""
    arrays = {role: _standardised(role, column, path) for role, column in columns.items()}
    planar = not ("lon" in arrays and "lat" in arrays)
    if planar and not ("x" in arrays and "y" in arrays):
        raise InputError(
            f".columns: the positions in {path} were not found. Name them as `lon` and `lat`, or `x` and `y`."
        )
    x, y = (arrays.pop(role) for role in (("x", "y") if planar else ("lon", "lat")))
    value, error, time = arrays.pop("value"), arrays.pop("error", np.nan), arrays.pop("time", None)
    units = columns["value"].units
    if units and "error" in columns and (error_units := columns["error"].units):
        with at_key(f"{path}, error"):
            if error_units == "%" != units:
                raise InputError("a relative error is not supported. Give a standard deviation.")
            error = convert(np.asarray(error, float), error_units, units, difference=True)
    return Stream.of(name, x, y, value, error, time=time, metadata=arrays, units=units, planar=planar, **rest)


def _standardised(role: str, column: Column, path: Path) -> Array:
    if role == "station":
        return as_text(column.values)
    if role not in STANDARD_UNITS:
        return column.values
    if column.values.dtype.kind not in "fiu":
        raise InputError(f".columns.{role}: the {role} in {path} is not numeric. Name another, or null.")
    values = np.asarray(column.values, float)
    if role in ("lon", "lat"):  # What follows their names is often a datum, not a unit.
        return np.degrees(values) if (column.units or "").lower().startswith("rad") else values
    if column.units and not (role in ("x", "y") and column.units == "1"):
        try:
            return convert(values, column.units, STANDARD_UNITS[role])
        except InputError:
            raise InputError(
                f'.columns.{role}: the {role} in {path} is in "{column.units}", which does not convert to '
                f"{STANDARD_UNITS[role]}. Write `{role}: NAME (UNITS)`, or `{role}: null` to do without it."
            ) from None
    if role == "pressure" and 100 <= np.fmax.reduce(values, initial=0) <= 1100:
        logging.getLogger("coupledda").warning(
            "%s: the pressure has no units, so it is taken as Pa, but it looks like hPa. "
            "If it is, write `columns: {pressure: NAME (hPa)}`.",
            path,
        )
    return values


def as_text(values: Array) -> Array:
    """Numbers as a person would write them: 10.0 is "10", and NaN is blank."""
    if values.dtype.kind != "f":
        return values.astype(str, copy=False)
    distinct, index = np.unique(values, return_inverse=True)
    return np.array(["" if np.isnan(each) else f"{each:.15g}" for each in distinct], str)[index]
