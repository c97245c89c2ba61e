"""CSV, TSV and other tables with a header."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import Several
from coupledda.base.text import read_text
from coupledda.observations.formats.base import Format, Glimpse, Request, no_observations
from coupledda.observations.formats.cells import BLANKS, Cells, bare, decimal_mark, numbers
from coupledda.observations.formats.roles import (
    ALIASES,
    STANDARD_UNITS,
    Column,
    assemble,
    find_roles,
    named,
    plain_name,
    split_units,
    stated_units,
)
from coupledda.observations.formats.table import Table, labelled, split_table
from coupledda.observations.formats.time_columns import (
    TIME_PARTS,
    implied_format,
    time_cells,
    times_of_counts,
)
from coupledda.observations.formats.times import spelled_times
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert, is_common_unit

_MEMBER = re.compile(r"(?:hofx0_|hofx[_ ]?|hx[_ ]?|member[_ ]?|mem[_ ]?)(\d{1,6})", re.IGNORECASE)
_NUMERIC = (*STANDARD_UNITS, "value", "error", "level", "channel")
_ROW_NUMBERS = re.compile(r"unnamed\d*|index|idx|row|no|nr|number")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d")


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
        text = read_text(path, self.encoding)
        table, delimiter = split_table(text, str(path), is_header, self.delimiter, self.comment)
        if not is_header(list(table)):
            find_roles(table, request.columns, path)
            raise InputError(
                f".columns: {path} has no header with lon and lat, or x and y. Add one, or name the columns "
                f"like `columns: {{lon: NAME, lat: NAME}}`. {alternatives('', table, 'Its widest line has')}"
            )
        table, units = _take_units_row(table)
        if not next(iter(table.values())).texts:
            return no_observations(request.name)
        table, quantity = _rows_of_quantity(table, request, path)
        members = _member_columns(table, request, path)
        labels = [label for label in table if label not in members.values()]
        roles = _roles(table, labels, request if quantity is None else replace(request, variable=None), path)
        numeric = [label for role, label in roles.items() if role in _NUMERIC] + list(members.values())
        decimal: str = self.decimal or "."
        grouped = True
        if self.decimal is None:
            angles = [roles[role] for role in ("lon", "lat") if role in roles]
            decimal, grouped = decimal_mark([table[label] for label in numeric], angles, delimiter == ";")

        def number(cells: Cells) -> Array:
            return self._unmarked(numbers(cells, decimal, grouped))

        others = [label for label in labels if label not in (*roles.values(), *ALIASES)]
        columns = {label: Column(_number_or_text(table[label], number)) for label in others}
        for role, label in roles.items():
            cells, stated = table[label], stated_units(role, request.columns) or units.get(label)
            if role in ("x", "y"):  # On a plane, -999 is a position like any other.
                columns[role] = Column(numbers(cells, decimal, grouped), stated)
            elif role in _NUMERIC:
                columns[role] = Column(number(cells), stated)
            elif role not in ("time", "date"):
                columns[role] = Column(_texts(cells) if role == "station" else _number_or_text(cells, number))
        if "x" in columns and request.columns.get("y", "") is None:
            columns["y"] = Column(np.zeros(len(columns["x"].values)))
        if (time := self._time(table, roles, units, request, decimal)) is not None:
            columns["time"] = Column(time)
        if quantity is None and plain_name(roles["value"]) not in ALIASES["value"]:
            quantity = split_units(roles["value"])[0]
        hofx = np.array([number(table[label]) for label in members.values()]) if members else None
        stream = assemble(
            request.name, columns, path, quantity=quantity, hofx=hofx, members=tuple(members) or None
        )
        return _in_one_unit(stream, table, path)

    def _time(
        self, table: Table, roles: Mapping[str, str], units: Mapping[str, str], request: Request, decimal: str
    ) -> Array | None:
        cells = None if request.columns.get("time", "") is None else time_cells(table, roles)
        if cells is None:
            if self.time_format:
                raise InputError(".format.time_format: no column holds times. Name it in `columns`.")
            return None
        stated = stated_units("time", request.columns) or units.get(cells.label)
        pattern = self.time_format or implied_format(cells, stated)
        if pattern is None or "%" in pattern:
            return spelled_times(cells, pattern)
        return times_of_counts(cells, self._unmarked(numbers(cells, decimal)), pattern)

    def _unmarked(self, values: Array) -> Array:
        return np.where(np.isin(values, self.missing) | (np.abs(values) >= 1e20), np.nan, values)


def _has_positions(labels: list[str], columns: Mapping[str, str | None]) -> bool:
    names = {plain_name(label) for label in labels}

    def has(role: str) -> bool:
        if role not in columns:
            return not names.isdisjoint(ALIASES[role])
        return role == "y" if (wanted := columns[role]) is None else bool(named(wanted, labels))

    return len(labels) > 1 and ((has("lon") and has("lat")) or (has("x") and has("y")))


def _texts(cells: Cells) -> Array:
    """macOS may store "ü" as two characters, which would then not match the name in a reject list."""
    return cells.each(lambda text: unicodedata.normalize("NFC", bare(text)), "str")


def _number_or_text(cells: Cells, number: Callable[[Cells], Array]) -> Array:
    """Codes such as 007, and those too long for a float, stay text."""
    if not re.search(r"(?m)^\s*(0\d|\d{16})", "\n".join(cells.texts)):
        with suppress(InputError):
            return number(cells)
    return _texts(cells)


def _roles(table: Table, labels: list[str], request: Request, path: Path) -> dict[str, str]:
    """The label for each role. With no other hint, the value is the only numeric column that is left."""
    wanted = dict(request.columns)
    if request.variable is not None:
        request.refuse_second_name_of_value()
        found = named(request.variable, labels)
        wanted["value"] = found[0] if len(found) == 1 else request.pick(labels, path)
    roles = find_roles(labels, wanted, path)
    if "value" not in roles:
        left = [
            label
            for label in labels
            if label not in roles.values() and plain_name(label) not in ("date", "time", *TIME_PARTS)
            if not _ROW_NUMBERS.fullmatch(plain_name(label))
        ]
        numeric = [label for label in left if any(map(_STARTS_AS_NUMBER.match, table[label].texts))]
        roles["value"] = request.pick(numeric or left or labels, path)
    return roles


def _keep(table: Table, rows: Array) -> Table:
    return {label: cells.take(rows.tolist()) for label, cells in table.items()}


def _take_units_row(table: Table) -> tuple[Table, dict[str, str]]:
    """Units by label, from the header and from a row of units below it (as ERDDAP writes)."""
    units = {label: stated for label in table if (stated := split_units(label)[1])}
    first = {label: bare(cells.texts[0]).strip("()[]") for label, cells in table.items() if cells.texts}
    spoken = [text for text in first.values() if text.lower() not in BLANKS and text != "1"]
    dashes_only = set(first.values()) - {""} == {"-"}
    if any(map(_STARTS_AS_NUMBER.match, spoken)) or not (dashes_only or sum(map(is_common_unit, spoken)) > 1):
        return table, units
    units |= {label: text for label, text in first.items() if text not in ("", "-")}
    return _keep(table, np.arange(1, len(next(iter(table.values())).texts))), units


def _rows_of_quantity(table: Table, request: Request, path: Path) -> tuple[Table, str | None]:
    """In a table whose rows name their quantity, keep those of the one that is wanted."""
    cells = labelled(table, "variable", "element", "parameter", "quantity")
    if cells is None or (request.variable and named(request.variable, table)):
        return table, None
    names = _texts(cells)
    quantity = request.pick(np.unique(names).tolist(), path)
    return _keep(table, np.flatnonzero(names == quantity)), quantity


def _member_columns(table: Table, request: Request, path: Path) -> dict[str, str]:
    """The labels of the columns of H(member), by member."""
    members: dict[int, str] = {}
    for label in table:
        found = None if label in request.columns.values() else _MEMBER.fullmatch(split_units(label)[0])
        if found and (other := members.setdefault(int(found[1]), label)) != label:
            raise InputError(f'{path}: "{other}" and "{label}" are the same member. Remove one.')
    return {str(member): members[member] for member in sorted(members)}


def _in_one_unit(stream: Stream, table: Table, path: Path) -> Stream:
    """Heed a column that gives each row's units: convert all rows to those of the first."""
    cells = labelled(table, "units", "unit")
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
