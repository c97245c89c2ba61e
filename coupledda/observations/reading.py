"""From a stream's file settings to one Stream."""

import difflib
import glob
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.base.text import marked_encoding, read_bytes
from coupledda.observations.formats.base import Format, Glimpse, Request, no_observations
from coupledda.observations.formats.netcdf import MAGIC, open_netcdf
from coupledda.observations.formats.roles import ALIASES, RANKED, as_text, simplified
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert

_GLIMPSED_BYTES = 16384


class FileSettings(Settings):
    """Where a stream's observations are, and how to read them."""

    file: Annotated[Several[FilePath], Field(min_length=1)]
    """A file, a glob, or a list of them. Their observations follow each other."""
    format: Format | None = None
    """The format and its options; detected from the content of each file if absent."""
    variable: str | None = None
    """The quantity to take from a file that holds several."""
    columns: Mapping[str, str | None] = {}
    """The file's name for each role (`lon`, `value`, `depth`, ...), with optional units: `p (hPa)`."""
    optional: bool = False
    """Whether to go on, with a warning, when a file is absent."""

    @field_validator("columns")
    @classmethod
    def _standard_roles(cls, columns: Mapping[str, str | None]) -> Mapping[str, str | None]:
        """Keep `longitude` or a mistyped role from becoming one more piece of metadata."""
        roles = {alias: role for role in ALIASES for alias in ALIASES[role][: 1 if role in RANKED else None]}
        standard = {roles.get(simplified(key), key): label for key, label in columns.items()}
        for key, label in standard.items():
            near = difflib.get_close_matches(key.lower(), ALIASES, n=1, cutoff=0.8)
            if near and key not in (*ALIASES, label):
                raise ValueError(f'.{key}: this is not a role. Did you mean "{near[0]}"?')
        if len(standard) < len(columns):
            raise ValueError(f"two of {', '.join(columns)} are the same role. Keep one.")
        return standard


def _matches(pattern: Path) -> list[Path]:
    """The files of a pattern. JEDI writes obs.nc as obs_0000.nc, obs_0001.nc, ..., one for each process."""
    per_process = f"{glob.escape(pattern.stem)}_{'[0-9]' * 4}{glob.escape(pattern.suffix)}"
    return expand(pattern) or sorted(pattern.parent.glob(per_process))


def stream_paths(settings: FileSettings) -> list[Path]:
    """The files that exist, each once, in the order in which they are read."""
    found = [path for pattern in settings.file for path in _matches(pattern)]
    return list({path.resolve(): path for path in found}.values())


def read_stream(name: str, settings: FileSettings) -> Stream:
    """Read every observation of the stream's files. Only what a file itself marks as bad is rejected."""
    log = logging.getLogger("coupledda")
    for pattern in settings.file:
        if not _matches(pattern):
            if not settings.optional:
                raise InputError(f".file: there is no {pattern}. Correct the path, or set `optional: true`.")
            log.warning("%s: there is no %s. The stream is optional, so the run goes on.", name, pattern)
    request = Request(name, settings.variable, settings.columns)
    parts = {path: _read_file(path, settings.format, request) for path in stream_paths(settings)}
    for path, part in parts.items():
        if not len(part):
            log.warning("%s: %s holds no observations.", name, path)
    filled = {path: part for path, part in parts.items() if len(part)}
    if len(filled) > 1:
        return _joined(filled, check_quantity=settings.variable is None)
    return next(iter((filled or parts).values()), no_observations(name))


def _read_file(path: Path, chosen: Format | None, request: Request) -> Stream:
    with _glimpse(path) as glimpse:
        if not (glimpse.names or glimpse.text):
            return no_observations(request.name)
        reader = chosen or _detect(glimpse)
    if request.columns and not reader.maps_columns:
        raise InputError(
            f".columns: {path} has the format {reader.type}, whose names are fixed. Remove this key."
        )
    return reader.read(path, request)


@contextmanager
def _glimpse(path: Path) -> Iterator[Glimpse]:
    start = read_bytes(path, _GLIMPSED_BYTES)
    if start.startswith(MAGIC):
        with open_netcdf(path) as file:
            yield Glimpse(netcdf=file)
    elif start.startswith((b"BUFR", b"GRIB")):
        raise InputError(f"{path} is {start[:4].decode()}, which is not read. Convert it to IODA or netCDF.")
    else:
        text = start.decode(marked_encoding(start) or "utf-8", errors="replace").lstrip("\ufeff")
        yield Glimpse(text if len(start) == _GLIMPSED_BYTES else text.rstrip())


def _detect(glimpse: Glimpse) -> Format:
    candidates = [each for each in Format.family.classes().values() if issubclass(each, Format)]
    found = min((each for each in candidates if each.recognises(glimpse)), key=lambda each: each.general)
    return found.model_validate({})


def _joined(parts: Mapping[Path, Stream], check_quantity: bool) -> Stream:
    """The files' streams one after another, in the first units that any of them states."""
    first_path, first = next(iter(parts.items()))
    units = next((part.units for part in parts.values() if part.units), None)
    streams = []
    for path, part in parts.items():
        ours, theirs = _traits(first, check_quantity), _traits(part, check_quantity)
        for trait in ours:
            if ours[trait] != theirs[trait]:
                raise InputError(
                    f".file: {first_path} and {path} differ in their {trait}: {ours[trait]} against "
                    f"{theirs[trait]}. Make them separate streams."
                )
        if units and not part.units:
            logging.getLogger("coupledda").warning("%s states no units; taking the others', %s.", path, units)
        with at_key(str(path)):
            streams.append(_converted(part, units) if units else part)
    reasons = tuple(dict.fromkeys(reason for each in streams for reason in each.reasons))
    codes = [np.array([reasons.index(reason) for reason in each.reasons], np.uint8) for each in streams]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in streams], axis=-1)
        for name in ("x", "y", "value", "error", "passive", "time", "hofx", "modulated")
        if getattr(first, name) is not None
    }
    names = dict.fromkeys(name for each in streams for name in each.metadata)
    return replace(
        streams[0],
        status=np.concatenate([code[each.status] for code, each in zip(codes, streams, strict=True)]),
        reasons=reasons,
        metadata={name: _joined_metadata(name, streams) for name in names},
        **arrays,
    )


def _traits(stream: Stream, with_quantity: bool) -> dict[str, str]:
    """What the files of one stream must share."""
    unnamed = "none" if stream.hofx is None else f"{len(stream.hofx)} in order"
    return {
        "quantity": simplified(stream.quantity or "value") if with_quantity else "",
        "positions": "x and y" if stream.planar else "lon and lat",
        "times": "none" if stream.time is None else "given",
        "members of H(member)": ", ".join(stream.members or [unnamed]),
        "modulation vectors": str(0 if stream.modulated is None else len(stream.modulated)),
    }


def _converted(stream: Stream, units: str) -> Stream:
    differences = {"value": False, "hofx": False, "error": True, "modulated": True}
    arrays: dict[str, Any] = {
        name: convert(values, stream.units or units, units, difference)
        for name, difference in differences.items()
        if (values := getattr(stream, name)) is not None
    }
    return replace(stream, units=units, **arrays)


def _joined_metadata(name: str, streams: Sequence[Stream]) -> Array:
    kinds = {each.metadata[name].dtype.kind for each in streams if name in each.metadata}
    blank = "" if "U" in kinds else np.datetime64("NaT", "s") if "M" in kinds else np.nan
    parts = [each.metadata[name] if name in each.metadata else np.full(len(each), blank) for each in streams]
    return np.concatenate([as_text(part) for part in parts] if "U" in kinds else parts)
