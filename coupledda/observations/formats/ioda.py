"""JEDI's IODA files, versions 1 to 3, with H(member) where an observer has written it."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import field_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import as_list
from coupledda.observations.formats.base import Format, Glimpse, Request, no_observations
from coupledda.observations.formats.cells import Cells
from coupledda.observations.formats.netcdf import (
    attribute,
    dimensions_of,
    open_netcdf,
    read_array,
    spread,
    units_of,
)
from coupledda.observations.formats.roles import Column, assemble, simplified, split_units, stated_units
from coupledda.observations.formats.times import counted_times, plain_iso, spelled_times
from coupledda.observations.ioda_writer import DESCRIPTION
from coupledda.observations.stream import Stream

# Names in MetaData for each role, the preferred one first.
METADATA = {
    "lon": ("longitude",),
    "lat": ("latitude",),
    "x": ("x",),
    "y": ("y",),
    "time": ("dateTime", "datetime", "time"),
    "station": ("stationIdentification", "station_id"),
    "elevation": ("stationElevation", "station_elevation"),
    "pressure": ("pressure", "air_pressure"),
    "height": ("height",),
    "depth": ("depth", "depthBelowWaterSurface"),
    "wavelength": ("wavelength",),
    "channel": ("sensorChannelNumber", "sensor_channel"),
}
# Version 2's names that are not version 3's with underscores.
_RENAMED = {
    "seawatertemperature": "watertemperature",
    "seawatersalinity": "salinity",
    "seaiceareafraction": "seaicefraction",
    "eastwardwind": "windeastward",
    "northwardwind": "windnorthward",
    "surfacepressure": "stationpressure",
}
_JEDI_REASONS = {
    11: "preqc",
    12: "bounds",
    13: "domain",
    15: "hofx",
    16: "thinned",
    19: "background",
    22: "buddy",
}
_RESULTS = re.compile(
    r"hofx.*|omb?[ga]n?|Effective.*|(Derived)?(ObsValue|ObsError|MetaData)|PreQC|RejectionReason|Passive|MergedInto"
)


class Ioda(Format):
    """An IODA file. Each channel of each location is one observation."""

    type: Literal["ioda"] = "ioda"
    channels: tuple[int, ...] | None = None
    """The channel numbers to take, as a list or like "5-7,9"; default: all."""
    keep_rejected: bool = False
    """Whether to keep what the observer that wrote the file rejected."""

    maps_columns: ClassVar[bool] = True

    @field_validator("channels", mode="before")
    @classmethod
    def _ranges(cls, given: Any) -> Any:
        if given is None:
            return None
        numbers: list[int] = []
        for part in ",".join(map(str, as_list(given))).split(","):
            span = re.fullmatch(r"\s*(\d{1,5})\s*(?:-\s*(\d{1,5})\s*)?", part)
            if not span or int(span[2] or span[1]) < int(span[1]) or len(numbers) > 100_000:
                raise ValueError(f'{given!r:.60} is not a list of channels. Write it like "5-7,9".')
            numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
        return numbers

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return any(
            name.split("@")[-1] in ("ObsValue", "DerivedObsValue", "MetaData") for name in glimpse.names
        )

    def read(self, path: Path, request: Request) -> Stream:
        with open_netcdf(path) as file:
            groups = _groups(file)
            if not groups.get("ObsValue"):
                if any(len(file.dimensions.get(name, ())) for name in ("Location", "nlocs")) or not groups:
                    raise InputError(f"{path} has no ObsValue, so it is no IODA file of observations.")
                return no_observations(request.name)
            view = _View.of(groups, _quantity(groups["ObsValue"], request, path), path)
            if self.channels is not None:
                view = view.narrowed(self.channels)
            columns = _columns(view, file, request.columns)
            hofx, modulated = _simulated(view)
            described = json.loads(attribute(file, DESCRIPTION) or "{}")
            # JEDI's N is a member's place in its list, not its label.
            members = None if hofx is None else described.get("members")
            stream = assemble(
                request.name,
                columns,
                path,
                quantity=view.quantity,
                hofx=hofx,
                modulated=modulated,
                members=tuple(members) if members else None,
            )
            if self.keep_rejected:
                return stream
            if described:
                status, passive = view.observed("RejectionReason"), view.observed("Passive").astype(bool)
                return replace(stream, status=status, passive=passive, reasons=tuple(described["reasons"]))
            return _as_jedi_rejected(stream, view)


Groups = Mapping[str, Mapping[str, Any]]


def _groups(file: Any) -> Groups:
    """The variables by group and name, whichever version names them. Derived ones replace the plain ones."""
    groups = {name: dict(group.variables) for name, group in file.groups.items()}
    for label, variable in file.variables.items():
        name, _, group = label.partition("@")
        groups.setdefault(group, {})[name] = variable
    for name in [name for name in groups if name.startswith("Derived")]:
        groups.setdefault(name.removeprefix("Derived"), {}).update(groups.pop(name))
    return groups


def common_name(quantity: str) -> str:
    """What the names of a quantity in all versions have in common."""
    return _RENAMED.get(simplified(quantity), simplified(quantity))


def _quantity(values: Mapping[str, Any], request: Request, path: Path) -> str:
    """The file's name for the wanted quantity, without the channel suffix of version 1."""
    if request.variable and request.variable in values:
        return request.variable
    suffixed = {name for name, variable in values.items() if "@" in variable.name}
    names = dict.fromkeys(re.sub(r"_\d+$", "", name) if name in suffixed else name for name in values)
    alike = [
        name for name in names if request.variable and common_name(name) == common_name(request.variable)
    ]
    return alike[0] if len(alike) == 1 else request.pick(names, path)


@dataclass(frozen=True, eq=False)
class _View:
    """A file's variables as one value for each observation of a quantity."""

    groups: Groups
    path: Path
    quantity: str
    sizes: Mapping[str, int]  # of the quantity's dimensions
    suffixes: Sequence[int]  # the channels, where each is a variable of its own
    rows: Array | slice

    @classmethod
    def of(cls, groups: Groups, quantity: str, path: Path) -> "_View":
        values = groups["ObsValue"]
        found = (re.fullmatch(rf"{re.escape(quantity)}_(\d+)", name) for name in values)
        suffixes = [] if quantity in values else sorted(int(each[1]) for each in found if each)
        first = values[f"{quantity}_{suffixes[0]}" if suffixes else quantity]
        sizes = dict(zip(first.dimensions, first.shape, strict=True))
        return cls(
            groups, path, quantity, sizes | ({"@": len(suffixes)} if suffixes else {}), suffixes, slice(None)
        )

    def _flat(self, values: Array, dimensions: Sequence[str]) -> Array:
        return spread(values, dimensions, self.sizes).reshape(-1)[self.rows]

    def fits(self, variable: Any) -> bool:
        return set(dimensions_of(variable)) <= set(self.sizes)

    def each(self, variable: Any) -> Array:
        # JEDI does not heed `valid_range`, and converters state ranges that their longitudes exceed.
        return self._flat(read_array(variable, valid_range=False), dimensions_of(variable))

    def variables(self, group: str) -> list[Any]:
        """The quantity's variables in a group; none unless all are there."""
        names = [f"{self.quantity}_{suffix}" for suffix in self.suffixes] or [self.quantity]
        found = [self.groups.get(group, {}).get(name) for name in names]
        return found if all(each is not None and self.fits(each) for each in found) else []

    def observed(self, group: str) -> Array:
        if not (variables := self.variables(group)):
            raise InputError(f"{self.path} lacks {group}/{self.quantity}. Write the file again.")
        if not self.suffixes:
            return self.each(variables[0])
        stacked = np.stack([read_array(each, valid_range=False) for each in variables], axis=-1)
        return self._flat(stacked, list(self.sizes))

    def channels(self) -> Array | None:
        if self.suffixes:
            return self._flat(np.array(self.suffixes), ["@"])
        scales = [self.groups.get("", {}).get(name) for name in ("Channel", "nchans") if name in self.sizes]
        listed = [self.groups.get("MetaData", {}).get(name) for name in METADATA["channel"]]
        found = [self.each(each) for each in scales + listed if each is not None and self.fits(each)]
        # Some converters leave the dimension's own variable at zero.
        return next((numbers for numbers in found if np.any(numbers > 0)), None)

    def narrowed(self, wanted: Sequence[int]) -> "_View":
        if 0 in self.sizes.values():
            return self
        channels = self.channels()
        channels = np.array([]) if channels is None else channels
        if len(absent := np.setdiff1d(wanted, channels)):
            listing = alternatives("", (f"{each:g}" for each in np.unique(channels)))
            raise InputError(f".format.channels: {self.path} has no channel {absent[0]}. {listing}")
        return replace(self, rows=np.flatnonzero(np.isin(channels, wanted)))


def _columns(view: _View, file: Any, wanted: Mapping[str, str | None]) -> dict[str, Column]:
    """Values, errors, flags and metadata, by role or under the file's names."""
    metadata = {name: each for name, each in view.groups.get("MetaData", {}).items() if view.fits(each)}
    sources: dict[str, Any] = {"value": "ObsValue"}  # a group of the quantity, or a variable
    sources |= {
        role: group for role, group in (("error", "ObsError"), ("preqc", "PreQC")) if view.variables(group)
    }
    for role, names in METADATA.items():
        found = [metadata.pop(name) for name in names if name in metadata]
        if role in ("pressure", "height", "depth") and view.quantity not in names:
            # Radiosonde converters put the level among the values.
            found += [
                each for name, each in view.groups["ObsValue"].items() if name in names and view.fits(each)
            ]
        if found and role != "channel":
            sources[role] = found[0]
    others = {
        group: group for group in view.groups if view.variables(group) and not _RESULTS.fullmatch(group)
    }
    sources = {**metadata, **others, **sources}
    for role, label in wanted.items():
        sources.pop(role, None)
        if label is not None:
            sources[role] = _source(view, role, split_units(label)[0])
    columns = {}
    for role, source in sources.items():
        is_group = isinstance(source, str)
        variable = view.variables(source)[0] if is_group else source
        values = view.observed(source) if is_group else view.each(source)
        units = stated_units(role, wanted) or units_of(variable)
        if role == "time":
            with at_key(f"{view.path}, {variable.name}"):
                values = _times(values, units, attribute(file, "date_time"))
        columns[role] = Column(values, units)
    if "channel" not in wanted and (channels := view.channels()) is not None:
        columns["channel"] = Column(channels)
    return columns


def _source(view: _View, role: str, label: str) -> Any:
    """What `columns` names: a group, a variable of MetaData, or Group/variable."""
    places: dict[str, Any] = {group: group for group in view.groups if group and view.variables(group)}
    for group, variables in view.groups.items():
        places |= {f"{group}/{name}": each for name, each in variables.items() if group and view.fits(each)}
    for place in (label, f"MetaData/{label}", "/".join(reversed(label.split("@")))):
        if place in places:
            return places[place]
    raise InputError(f'.columns.{role}: "{label}" is not in {view.path}. {alternatives(label, places)}')


def _times(values: Array, units: str | None, reference: str | None) -> Array:
    if values.dtype.kind == "U":
        times = plain_iso(values)
        return spelled_times(Cells("", "time", values.tolist(), None)) if times is None else times
    if units and " since " in units:
        return counted_times(values, units)
    if reference is None:
        raise InputError('the times need units like "seconds since 1970-01-01", or the attribute date_time.')
    return counted_times(values, f"hours since {reference}")


def _simulated(view: _View) -> tuple[Array | None, Array | None]:
    """H(member) from the groups hofx0_N, and the modulated perturbations from hofxm0_K_N."""

    def stacked(pattern: str) -> Array | None:
        found = [re.fullmatch(pattern.replace("{}", r"([1-9]\d*)"), group) for group in view.groups]
        indices = [
            [int(index) for index in each.groups()] for each in found if each and view.variables(each[0])
        ]
        if not indices:
            return None
        shape = tuple(np.max(indices, axis=0))
        first = view.observed(pattern.format(*[1] * len(shape)))
        if np.prod(shape) > len(indices):
            raise InputError(f"{view.path} lacks some of the groups up to {pattern.format(*shape)}.")
        result = np.empty((*shape, len(first)), np.result_type(first, np.float32))
        for index in np.ndindex(shape):
            result[index] = view.observed(pattern.format(*np.add(index, 1))) if any(index) else first
        return result

    hofx, full = stacked("hofx0_{}"), stacked("hofxm0_{}_{}")
    if full is None:
        return hofx, None
    if hofx is None or full.shape[1] != len(hofx):
        raise InputError(f"{view.path}: hofxm0_K_N and hofx0_N do not have the same members N.")
    return hofx, full - hofx.mean(axis=0, dtype=float)


def _as_jedi_rejected(stream: Stream, view: _View) -> Stream:
    """An observer marks what it rejects by a missing ObsError. Its flags, where written, say why."""
    if stream.hofx is None or not view.variables("ObsError"):
        return stream
    rejected = np.isnan(view.observed("ObsError")) & np.isfinite(stream.value)
    if view.variables("EffectiveQC0"):
        flags = view.observed("EffectiveQC0")
        stream, rejected = replace(stream, passive=flags == 1), rejected & (flags != 1)
        for flag, reason in _JEDI_REASONS.items():
            stream = stream.reject(rejected & (flags == flag), f"jedi_{reason}")
    return stream.reject(rejected, "jedi_rejected")
