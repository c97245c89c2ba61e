"""A stream as an IODA v3 file, with the groups that JEDI writes."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from coupledda.base.arrays import Array
from coupledda.observations.formats.roles import STANDARD_UNITS
from coupledda.observations.stream import Stream
from coupledda.state.netcdf import NETCDF_LOCK

FORMAT_VERSION = 1
_VALUES_AT_ONCE = 2**20
DESCRIPTION = "coupledda_stream"  # the global attribute that holds what IODA has no place for

_IODA_NAMES = {
    "station": "stationIdentification",
    "elevation": "stationElevation",
    "channel": "sensorChannelNumber",
}
# JEDI's flag for the first of these words that a reason holds. Any other is its "rejected by a filter".
_JEDI_FLAGS = {
    **{
        "missing_hofx": 15,
        "missing": 10,
        "preqc": 11,
        "flag": 11,
        "bound": 12,
        "domain": 13,
        "outside": 13,
        "window": 13,
        "mask": 13,
    },
    **{"hofx": 15, "thin": 16, "elevation": 17, "background": 19, "buddy": 22, "superob": 31},
}
_JEDI_PASSIVE, _JEDI_OTHER = 1, 14


def write_ioda(
    path: Path, stream: Stream, analysis_hofx: Array | None = None, attributes: Mapping[str, str] = {}
) -> None:
    """Collective. Write the stream, and H(member) of the analysis if given. Missing floats are NaN."""
    share = stream.share
    with (
        share.lent(stream.hofx) as hofx,
        share.lent(stream.modulated) as modulated,
        share.lent(analysis_hofx) as after,
    ):
        if share.ranks.first:
            _write(path, replace(stream, hofx=hofx, modulated=modulated), after, attributes)


def _write(path: Path, stream: Stream, analysis_hofx: Array | None, attributes: Mapping[str, str]) -> None:
    variable = _legal(stream.quantity or stream.name)
    with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
        file.set_fill_off()
        file.createDimension("Location", len(stream))
        file.createVariable("Location", "i4", ("Location",))[:] = np.arange(len(stream))

        def put(group: str, values: Array, units: str | None = stream.units) -> Any:
            return _put(file, f"{group}/{variable}", values, units)

        places = _put_metadata(file, stream, variable)
        put("ObsValue", stream.value)
        put("ObsError", stream.error)
        # JEDI checks the analysis again, and its tools read both steps. Here the verdicts stay.
        for step in range(1 if analysis_hofx is None else 2):
            put(f"EffectiveError{step}", np.where(stream.accepted, stream.error, np.nan))
            put(f"EffectiveQC{step}", _jedi_flags(stream), None)
        put("Passive", stream.passive, None)
        put("RejectionReason", stream.status, None).setncatts(
            {
                "flag_values": np.arange(len(stream.reasons), dtype=np.uint8),
                "flag_meanings": " ".join(reason.replace(" ", "_") for reason in stream.reasons),
            }
        )
        if stream.merged_into is not None:
            put("MergedInto", stream.merged_into, None)
        for step, (hofx, departure) in enumerate([(stream.hofx, "ombg"), (analysis_hofx, "oman")]):
            if hofx is None:
                continue
            with np.errstate(invalid="ignore"):
                mean = np.zeros(len(stream))
                for member, row in enumerate(_rows(hofx)):
                    put(f"hofx{step}_{member + 1}", row)
                    mean += row
                mean /= len(hofx)
                put(f"hofx_y_mean_xb{step}", mean)
                put(departure, stream.value - mean)
            if step == 0 and stream.modulated is not None:
                _put_modulated(file, stream, stream.modulated, mean, variable)
        description = {
            **{
                key: getattr(stream, key)
                for key in ("name", "quantity", "units", "planar", "reasons", "members")
            },
            "variable": variable,
            "metadata": places,
            "rows": None if stream.hofx is None else len(stream.hofx),
            "attributes": dict(attributes),
        }
        file.setncatts({_legal(key): value for key, value in attributes.items()})
        file.setncatts({"_ioda_layout": "ObsGroup", "_ioda_layout_version": np.int32(0)})
        # Written last: a file without it is unfinished.
        file.setncatts({"format_version": np.int32(FORMAT_VERSION), DESCRIPTION: json.dumps(description)})


def _rows(hofx: Array) -> Iterator[Array]:
    """Taken a few at a time, as they may have to be fetched from other ranks."""
    count = max(1, _VALUES_AT_ONCE // max(hofx.shape[1], 1))
    for first in range(0, len(hofx), count):
        yield from hofx[first : first + count]


def _put_modulated(file: Any, stream: Stream, modulated: Array, mean: Array, variable: str) -> None:
    file.createDimension("Vector", modulated.shape[0])
    file.createDimension("Member", modulated.shape[1])
    # Adding the mean rounds, so the perturbations are also stored as they are.
    dimensions, nothing = ("Vector", "Member", "Location"), np.zeros(0, modulated.dtype)
    exact = _put(file, f"ModulatedPerturbation/{variable}", nothing, stream.units, dimensions)
    for vector, member in np.ndindex(modulated.shape[:2]):
        row = modulated[vector, member]
        _put(
            file, f"hofxm0_{vector + 1}_{member + 1}/{variable}", (row + mean).astype(row.dtype), stream.units
        )
        if len(row):
            exact[vector, member] = row


def _legal(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "_", name)[:200].strip("_") or "unnamed"


def position_names(planar: bool) -> tuple[str, str]:
    return ("x", "y") if planar else ("longitude", "latitude")


def _put_metadata(file: Any, stream: Stream, variable: str) -> dict[str, str]:
    """Write positions, times and metadata; return where each piece of metadata went."""
    units = ("m", "m") if stream.planar else ("degrees_east", "degrees_north")
    for name, values, unit in zip(position_names(stream.planar), (stream.x, stream.y), units, strict=True):
        _put(file, f"MetaData/{name}", values, unit)
    if stream.time is not None:
        _put(file, "MetaData/dateTime", stream.time)
    places = {}
    for key, values in stream.metadata.items():
        name = _legal(_IODA_NAMES.get(key, key))
        while name in (*file["MetaData"].variables, "dateTime", "Location"):
            name += "_"
        places[key] = f"PreQC/{variable}" if key == "preqc" else f"MetaData/{name}"
        _put(file, places[key], np.asarray(values), STANDARD_UNITS.get(key))
    return places


def _put(
    file: Any,
    place: str,
    values: Array,
    units: str | None = None,
    dimensions: tuple[str, ...] = ("Location",),
) -> Any:
    """Write one variable. A type that netCDF lacks is noted, so that it can be restored."""
    kind, stored = values.dtype.kind, values
    fill: float | None = None
    if kind in "USOT":
        stored = values.astype(str, copy=False).astype(object)
    elif kind == "M":
        stored, fill = values.astype("datetime64[s]").view(np.int64), np.iinfo(np.int64).min
        units = "seconds since 1970-01-01T00:00:00Z"
    elif kind == "b":
        stored = values.view(np.int8)
    elif kind == "f":
        fill = np.nan
    variable = file.createVariable(
        place, str if stored.dtype == object else stored.dtype, dimensions, fill_value=fill
    )
    variable.set_auto_maskandscale(False)
    if units:
        variable.units = units
    if stored is not values:
        variable.numpy_type = "O" if kind == "T" else values.dtype.str
    if values.size:
        variable[...] = stored
    return variable


def _jedi_flags(stream: Stream) -> Array:
    flags = [0] + [
        next(
            (flag for word, flag in _JEDI_FLAGS.items() if re.search(f"(?<![a-z]){word}", reason)),
            _JEDI_OTHER,
        )
        for reason in stream.reasons[1:]
    ]
    return np.where(stream.accepted & stream.passive, _JEDI_PASSIVE, np.array(flags, np.int32)[stream.status])
