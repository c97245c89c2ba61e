"""DART's observation sequences, in their ASCII form."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

import numpy as np

from coupledda.base.errors import InputError
from coupledda.base.text import read_bytes, read_text
from coupledda.observations.formats.base import Format, Glimpse, Request, no_observations
from coupledda.observations.formats.roles import Column, assemble
from coupledda.observations.formats.times import counted_times
from coupledda.observations.stream import Stream

_MISSING = -888888.0
_HEADER = re.compile(
    r"\s*obs_sequence\s+obs_(?:type|kind)_definitions\s+\d+(?P<types>.*?)num_copies:\s*(?P<copies>\d+)\s+"
    r"num_qc:\s*(?P<flags>\d+)\s+num_obs:\s*(?P<count>\d+)\s+max_num_obs:\s*\d+ *\n(?P<labels>.*?)\s*first:",
    re.DOTALL,
)
_VERTICALS = {-1: "elevation", 1: "level", 2: "pressure", 3: "height", 4: "scale_height"}
_REASONS = {4: "hofx", 5: "unused", 6: "preqc", 7: "outlier", 8: "vertical"}
_EVALUATED_ONLY = (1, 3)


@dataclass(frozen=True)
class _Record:
    copies: list[float]  # then the quality flags
    location: list[float]  # longitude and latitude in radians, level and its kind; or x alone
    type: str
    seconds: float  # since 1601
    variance: float


class Dart(Format):
    """`variable` names a type, or a pattern such as `*_TEMPERATURE`. The prior members are H(member)."""

    type: Literal["dart"] = "dart"
    vertical: Literal["height", "depth"] = "height"
    """What a vertical coordinate in metres is. DART's ocean models count it downwards."""
    keep_rejected: bool = False
    """Whether to keep what DART's own quality control rejected."""

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return "obs_sequence" in (glimpse.text or "")[:40]

    def read(self, path: Path, request: Request) -> Stream:
        labels, copies, records = _sequence(path)
        if not records:
            return no_observations(request.name)
        types = sorted({record.type for record in records})
        chosen = [name for name in types if fnmatchcase(name, (request.variable or "").upper())]
        chosen = chosen or [request.pick(types, path)]
        records = [record for record in records if record.type in chosen]
        table = np.array([record.copies for record in records]).T
        table[table == _MISSING] = np.nan
        observed = [row for row, label in enumerate(labels[:copies]) if "observation" in label]
        if not observed:
            raise InputError(
                f'{path} has no copy named "observation", as in an obs_seq.in. Give an obs_seq.out.'
            )
        variance = np.array([record.variance for record in records])
        seconds = np.array([record.seconds for record in records])
        columns = {
            "value": Column(table[observed[0]]),
            "error": Column(
                np.where(variance == _MISSING, np.nan, np.sign(variance) * np.sqrt(abs(variance)))
            ),
            "time": Column(counted_times(seconds, "seconds since 1601-01-01")),
            "type": Column(np.array([record.type for record in records])),
            **self._positions(records),
        }
        for label, flags in zip(labels[copies:], table[copies:], strict=True):
            columns.setdefault("dart_qc" if "dart quality" in label else "preqc", Column(flags))
        members = {
            label.split()[-1]: row for row, label in enumerate(labels) if "prior ensemble member" in label
        }
        stream = assemble(
            request.name,
            columns,
            path,
            quantity=chosen[0] if len(chosen) == 1 else request.variable,
            hofx=table[list(members.values())] if members else None,
            members=tuple(members) or None,
        )
        if self.keep_rejected or "dart_qc" not in columns:
            return stream
        stream = replace(stream, passive=np.isin(stream.metadata["dart_qc"], _EVALUATED_ONLY))
        for flag, reason in _REASONS.items():
            stream = stream.reject(stream.metadata["dart_qc"] == flag, f"dart_{reason}")
        return stream

    def _positions(self, records: list[_Record]) -> dict[str, Column]:
        location = np.array([record.location for record in records]).T
        if len(location) == 1:
            return {"x": Column(location[0]), "y": Column(np.zeros(len(records)))}
        # Radians in 16 digits can put a pole just beyond 90°.
        lon, lat = np.degrees(location[:2]).round(12)
        columns = {"lon": Column(lon), "lat": Column(lat)}
        for kind, name in (_VERTICALS | {3: self.vertical}).items():
            if (placed := (location[3] == kind) & (location[2] != _MISSING)).any():
                columns[name] = Column(np.where(placed, location[2], np.nan))
        return columns


def _sequence(path: Path) -> tuple[list[str], int, list[_Record]]:
    """The labels of the copies and flags, the number of copies, and the observations."""
    if b"\0" in read_bytes(path, 8):
        raise InputError(f"{path} is a binary obs_seq. Convert it to ASCII with DART's obs_sequence_tool.")
    text, *blocks = re.split(r"(?m)^ *OBS +\d+ *\n", read_text(path))
    if not (header := _HEADER.match(text)):
        raise InputError(f"{path} does not start like a DART obs_seq file. Check `format`.")
    labels = [line.strip().lower() for line in header["labels"].splitlines()]
    if len(blocks) != int(header["count"]) or len(labels) != int(header["copies"]) + int(header["flags"]):
        raise InputError(
            f"{path} is truncated or altered: its header announces {header['count']} observations "
            f"of {header['copies']} copies, and it holds {len(blocks)}."
        )
    types = dict(re.findall(r"(\d+)\s+(\S+)", header["types"]))
    records = []
    for number, block in enumerate(blocks, 1):
        try:
            records.append(_record(block, len(labels), types))
        except (ValueError, LookupError) as error:
            raise InputError(
                f"{path}: observation {number} is truncated or not understood ({error})."
            ) from None
    return labels, int(header["copies"]), records


def _record(block: str, width: int, types: dict[str, str]) -> _Record:
    """Between the type and the last two lines stands whatever else the type's operator needs."""
    copies, _, definition = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", block).partition("obdef")
    words = definition.split()
    at = words.index("kind")
    if (
        {"loc3d": 5, "loc1d": 2}.get(words[0]) != at
        or len(copies.split()) != width + 3
        or len(words) < at + 5
    ):
        raise ValueError("only whole records with loc3d or loc1d positions are read")
    kind = words[at + 1]
    (seconds, days), (variance,) = (line.split() for line in definition.strip().splitlines()[-2:])
    return _Record(
        copies=list(map(float, copies.split()[:width])),
        location=list(map(float, words[1:at])),
        type="IDENTITY" if kind.startswith("-") else types[kind],
        seconds=int(seconds) + 86400.0 * int(days),
        variance=float(variance),
    )
