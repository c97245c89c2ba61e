"""The times of a table's rows, from whichever columns hold them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.observations.formats.cells import Cells, bare
from coupledda.observations.formats.roles import plain_name
from coupledda.observations.formats.table import Table, labelled
from coupledda.observations.formats.times import counted_times

TIME_PARTS = ("year", "month", "day", "hour", "minute", "second")
_EPOCHS = {"unix": "seconds since 1970-01-01", "excel": "days since 1899-12-30"}


def time_cells(table: Table, roles: Mapping[str, str]) -> Cells | None:
    """The times as text: one column, a date and a time of day, or year, month, day and so on."""
    time = table[roles["time"]] if "time" in roles else None
    date = table[roles["date"]] if "date" in roles else labelled(table, "date", "dateutc")
    year, month, day, *clock = (labelled(table, part) for part in TIME_PARTS)
    if time and any(len(bare(text)) >= 8 and not re.match(r"\s*\d\d?:", text) for text in time.texts):
        return time

    def joined(parts: list[Cells], mark: str) -> Cells:
        rows = ([bare(text) for text in row] for row in zip(*(part.texts for part in parts), strict=True))
        texts = [mark.join(text.zfill(2) for text in row) if all(row) else "" for row in rows]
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


def implied_format(cells: Cells, units: str | None) -> str | None:
    """The `time_format` that a column's name or units give, if any."""
    if units and " since " in units:
        return units
    if plain_name(cells.label) in ("unixtime", "epoch") and units in (None, "s"):
        return "unix"
    if units and not re.search(r"(?i)^(utc|gmt|z|iso.*)$|yy|hh", units):
        raise InputError(
            f'{cells.source}: the times of "{cells.label}" are in "{units}". Give them in UTC or with an '
            "offset (+01:00), or say how they count with `format: {type: csv, time_format: ...}`."
        )
    return None


def times_of_counts(cells: Cells, counts: Array, time_format: str) -> Array:
    with at_key(".format.time_format"):
        times = counted_times(counts, _EPOCHS.get(time_format, time_format))
    for row in np.flatnonzero(np.isnat(times) & np.isfinite(counts)).tolist():
        raise cells.refusal(cells.texts[row], f'is no possible time as "{time_format}". Set `time_format`.')
    return times
