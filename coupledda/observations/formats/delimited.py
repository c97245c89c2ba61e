"""CSV, TSV and other tables with a header."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import Several
from coupledda.base.text import read_bytes, read_text
from coupledda.observations.formats.base import Format, Glimpse, Request
from coupledda.observations.formats.cells import Cells, bare, decimal_mark, numbers
from coupledda.observations.formats.roles import (
    ALIASES,
    STANDARD_UNITS,
    Column,
    assemble,
    find_roles,
    named,
    simplified,
    split_units,
    stated_units,
)
from coupledda.observations.formats.table import split_table
from coupledda.observations.formats.times import counted_times, spelled_times
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert, is_common_unit

_MEMBER = re.compile(r"(?:hofx0_|hofx[_ ]?|hx[_ ]?|member[_ ]?|mem[_ ]?)(\d{1,6})", re.IGNORECASE)
_NUMERIC = (*STANDARD_UNITS, "value", "error", "level", "channel")
_EPOCHS = {"unix": "seconds since 1970-01-01", "excel": "days since 1899-12-30"}

Table = dict[str, Cells]


class Delimited(Format):
    """A table with one observation a row. Whatever is not set is worked out from the file."""

    type: Literal["csv"] = "csv"
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The character between cells; a space stands for any run of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark may then group thousands."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as cp1251."""
    comment: str | None = None
    """What starts a comment line; "" if nothing does."""
    time_format: str | None = None
    """A strptime pattern, `unix`, `excel`, or units like "hours since 2020-03-01"."""
    missing: Several[float] = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
    """The numbers that mark a missing value."""

    general: ClassVar[bool] = True
    maps_columns: ClassVar[bool] = True

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return glimpse.text is not None

    def read(self, path: Path, request: Request) -> Stream:
        is_header = partial(_has_positions, columns=request.columns)
        table = split_table(
            read_text(path, self.encoding), str(path), is_header, self.delimiter, self.comment
        )
        if not is_header(list(table)):
            find_roles(table, request.columns, path)
            raise InputError(
                f".columns: {path} has no header with lon and lat, or x and y. Add one, or name the columns "
                f"like `columns: {{lon: NAME, lat: NAME}}`. {alternatives('', table, 'Its widest line has')}"
            )
        table, units = _take_units_row(table)
        table, quantity = _rows_of_quantity(table, request, path)
        members = _member_columns(table, request, path)
        roles = self._roles(table, members, request, quantity, path)
        numeric = [label for role, label in roles.items() if role in _NUMERIC] + list(members.values())
        decimal, grouped = self.decimal or ".", True
        if self.decimal is None:
            decimal, grouped = decimal_mark((table[label] for label in numeric), _has_semicolons(path))

        def number(label: str, markers: bool = True) -> Array:
            values = numbers(table[label], decimal, grouped)
            absent = np.isin(values, self.missing) | (np.abs(values) >= 1e20) if markers else False
            return np.where(absent, np.nan, values)

        def number_or_text(label: str) -> Array:
            try:
                if not any(re.match(r"\s*(0\d|\d{16})", text) for text in set(table[label].texts)):
                    return number(label)
            except InputError:
                pass
            return _texts(table[label])

        others = [label for label in table if label not in (*roles.values(), *members.values())]
        columns = {label: Column(number_or_text(label)) for label in others if label not in ALIASES}
        for role, label in roles.items():
            stated = stated_units(role, request.columns) or units.get(label)
            if role in _NUMERIC:
                columns[role] = Column(number(label, markers=role not in ("x", "y")), stated)
            elif role not in ("time", "date"):
                columns[role] = Column(_texts(table[label]) if role == "station" else number_or_text(label))
        if "x" in columns and request.columns.get("y", "") is None:
            columns["y"] = Column(np.zeros(len(columns["x"].values)))
        if (time := self._time(table, roles, units, request, decimal)) is not None:
            columns["time"] = Column(time)
        if quantity is None and simplified(name := split_units(roles["value"])[0]) not in ALIASES["value"]:
            quantity = name
        hofx = np.array([number(label) for label in members.values()]) if members else None
        stream = assemble(
            request.name, columns, path, quantity=quantity, hofx=hofx, members=tuple(members) or None
        )
        return _in_one_unit(stream, table, path)

    def _roles(
        self, table: Table, members: Mapping[str, str], request: Request, quantity: str | None, path: Path
    ) -> dict[str, str]:
        labels = [label for label in table if label not in members.values()]
        wanted = dict(request.columns)
        if request.variable is not None and quantity is None and not wanted.get("value"):
            found = named(request.variable, labels)
            wanted["value"] = found[0] if len(found) == 1 else request.pick(labels, path)
        roles = find_roles(labels, wanted, path)
        if "value" not in roles:
            rest = [label for label in labels if label not in roles.values() and not _is_time_part(label)]
            rest = [label for label in rest if _is_numeric(table[label])] or rest
            roles["value"] = request.pick(rest or labels, path)
        return roles

    def _time(
        self, table: Table, roles: Mapping[str, str], units: Mapping[str, str], request: Request, decimal: str
    ) -> Array | None:
        cells = None if request.columns.get("time", "") is None else _time_cells(table, roles)
        if cells is None:
            if self.time_format:
                raise InputError(
                    ".format.time_format: no column holds times. Name it: `columns: {time: NAME}`."
                )
            return None
        stated = stated_units("time", request.columns) or units.get(cells.label, "")
        pattern = self.time_format or (stated if " since " in stated else None)
        if pattern is None and simplified(cells.label) in ("unixtime", "epoch"):
            pattern = "unix"
        if pattern is None and stated and not re.search(r"(?i)^(utc|gmt|z|iso.*)$|yy|hh", stated):
            raise InputError(
                f'{cells.source}: the times of "{cells.label}" are in "{stated}". Give them in UTC or with an '
                "offset (+01:00), or say how they count with `format: {type: csv, time_format: ...}`."
            )
        if pattern is None or "%" in pattern:
            return spelled_times(cells, pattern)
        counts = numbers(cells, decimal)
        with at_key(".format.time_format"):
            return counted_times(
                np.where(np.isin(counts, self.missing), np.nan, counts), _EPOCHS.get(pattern, pattern)
            )


def _has_semicolons(path: Path) -> bool:
    start = read_bytes(path, 4096)
    return start.count(b";") > start.count(b"\n")


def _has_positions(labels: list[str], columns: Mapping[str, str | None]) -> bool:
    names = {simplified(split_units(label)[0]) for label in labels}

    def has(role: str) -> bool:
        if role not in columns:
            return not names.isdisjoint(ALIASES[role])
        return role == "y" if (wanted := columns[role]) is None else bool(named(wanted, labels))

    return len(labels) > 1 and ((has("lon") and has("lat")) or (has("x") and has("y")))


def _texts(cells: Cells) -> Array:
    return cells.each(bare, "str")


def _is_numeric(cells: Cells) -> bool:
    return any(re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", bare(text)) for text in cells.texts)


def _keep(table: Table, rows: Array) -> Table:
    return {label: cells.take(rows.tolist()) for label, cells in table.items()}


def _take_units_row(table: Table) -> tuple[Table, dict[str, str]]:
    """Units by label, from the header and from a row of units below it (as ERDDAP writes)."""
    units = {label: stated for label in table if (stated := split_units(label)[1])}
    first = {label: bare(cells.texts[0]).strip("()[]") for label, cells in table.items() if cells.texts}
    is_number = [re.match(r"[-+−]?[.,]?\d", text) and text != "1" for text in first.values()]
    if (
        any(is_number)
        or sum(len(text) > 0 and text != "1" and is_common_unit(text) for text in first.values()) < 2
    ):
        return table, units
    units |= {label: text for label, text in first.items() if text not in ("", "-")}
    return _keep(table, np.arange(1, len(next(iter(table.values())).texts))), units


def _labelled(table: Table, *names: str) -> Cells | None:
    return next((cells for label, cells in table.items() if simplified(split_units(label)[0]) in names), None)


def _rows_of_quantity(table: Table, request: Request, path: Path) -> tuple[Table, str | None]:
    """In a table whose rows name their quantity, keep those of the one that is wanted."""
    cells = _labelled(table, "variable", "element", "parameter", "quantity")
    if cells is None or not cells.texts or (request.variable and named(request.variable, table)):
        return table, None
    names = _texts(cells)
    quantity = request.pick(np.unique(names).tolist(), path)
    return _keep(table, np.flatnonzero(names == quantity)), quantity


def _member_columns(table: Table, request: Request, path: Path) -> dict[str, str]:
    """The labels of the columns of H(member), by member."""
    members: dict[int, str] = {}
    for label in table:
        if (found := _MEMBER.fullmatch(split_units(label)[0])) and label not in request.columns.values():
            if (other := members.setdefault(int(found[1]), label)) != label:
                raise InputError(f'{path}: "{other}" and "{label}" are the same member. Remove one.')
    return {str(member): members[member] for member in sorted(members)}


_TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _is_time_part(label: str) -> bool:
    return simplified(split_units(label)[0]) in ("date", *_TIME_PARTS)


def _time_cells(table: Table, roles: Mapping[str, str]) -> Cells | None:
    """The times as text: one column, a date and a time of day, or year, month, day and so on."""
    time = table[roles["time"]] if "time" in roles else None
    date = table[roles["date"]] if "date" in roles else _labelled(table, "date", "dateutc")
    year, month, day, *clock = (_labelled(table, part) for part in _TIME_PARTS)
    if time and any(len(bare(text)) >= 8 and not re.match(r"\s*\d\d?:", text) for text in time.texts):
        return time

    def joined(parts: list[Cells], mark: str, width: int = 2) -> Cells:
        rows = ([bare(text) for text in row] for row in zip(*(part.texts for part in parts), strict=True))
        texts = [mark.join(text.zfill(width) for text in row) if all(row) else "" for row in rows]
        return replace(parts[0], label=" and ".join(part.label for part in parts), texts=texts)

    if date is None and year and month and day:
        date = joined([year, month, day], "-")
    if date and time is None and clock[0]:
        time = joined([part for part in clock if part], ":")
    if date and time:
        for text in time.texts:
            if re.fullmatch(r"\d{3}|\d{5}|\d*[.,]\d+", bare(text)):
                raise time.refusal(text, "is not a clear time of day. Write it like 06:30.")
        return joined([date, time], " ")
    return date or time


def _in_one_unit(stream: Stream, table: Table, path: Path) -> Stream:
    """Heed a column that gives each row's units: convert all rows to those of the first."""
    cells = _labelled(table, "units", "unit")
    units = _texts(cells) if cells else np.array([], str)
    stated = [str(each) for each in dict.fromkeys(units) if each]
    if not stated:
        return stream
    target = stream.units or stated[0]
    value, error = stream.value.copy(), stream.error.copy()
    hofx = None if stream.hofx is None else stream.hofx.copy()
    for source in stated:
        rows = units == source
        with at_key(f"{path}, column of units"):
            value[rows] = convert(value[rows], source, target)
            error[rows] = convert(error[rows], source, target, difference=True)
            if hofx is not None:
                hofx[:, rows] = convert(hofx[:, rows], source, target)
    return replace(stream, value=value, error=error, hofx=hofx, units=target)
