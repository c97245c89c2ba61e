"""Times in observation files: spelled out in text, or counted from an epoch. All become UTC seconds."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.observations.formats.cells import BLANKS, Cells, bare
from coupledda.state.clock import ORDINARY_CALENDARS

TIME = "datetime64[s]"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_STEPS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/._: 年]+(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/._:, 月]+(?P<c>\d{1,4})日?"
    r"(?:[t_,: ]+(?P<hour>\d\d?)"
    r"(?:[:_.h]?(?P<minute>\d\d|(?<=:)\d)(?:[:_.]?(?P<second>\d\d?(?:[.,]\d+)?))?)?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?"
)
# Other centuries would let Unix times through: 1583020800 is not 8 February 1583.
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ ]?(?=\d\d|z|$)")
_REMEDY = (
    "Write it like 2020-03-01T06:00Z, or set a table's `format: {type: csv, time_format: ...}` to a pattern "
    'like "%d/%m/%Y", or to unix or excel.'
)


def _fields(text: str) -> re.Match[str] | None:
    text = " ".join(bare(text).strip("'").lower().split())
    if compact := _COMPACT.match(text):
        text = f"{'-'.join(compact.groups())} {text[compact.end() :]}".strip()
    return _SPELLED.fullmatch(text)


def _month(word: str) -> int:
    return int(word) if word.isdecimal() else [name.startswith(word) for name in _MONTHS].index(True) + 1


def parse_time(text: str, day_first: bool | None = None) -> datetime:
    """Read a time in any usual spelling. 01/02/2020 needs `day_first`."""
    if not (found := _fields(text)):
        raise ValueError(f"is not a time. {_REMEDY}")
    a, b, c = found["a"], found["b"], found["c"]
    if len(a) == 4 and a.isdecimal():
        year, month, day = a, b, c
    elif len(c) != 4:
        raise ValueError(f"has no four-digit year, so its order is unclear. {_REMEDY}")
    elif a.isalpha() or b.isalpha():
        year, month, day = (c, a, b) if a.isalpha() else (c, b, a)
    elif day_first is None and int(a) != int(b):
        raise ValueError(f"could have the day or the month first. {_REMEDY}")
    else:
        year, month, day = (c, b, a) if day_first else (c, a, b)
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    try:
        # "2020-03-01-06" is an hour to some and a time zone to others.
        if hour > 24 or minute > 59 or second >= 61 or (found["sign"] and not found["hour"]):
            raise ValueError
        if found["half"]:
            hour = hour % 12 + 12 * found["half"].startswith("p")
        east = int(found["east"] or 0) * 60 + int(found["east_minute"] or 0)
        minute += east if found["sign"] == "-" else -east
        clock = timedelta(hours=hour, minutes=minute, seconds=round(second))
        return datetime(int(year), _month(month), int(day)) + clock
    except (ValueError, OverflowError):
        raise ValueError(f"is not a possible time. {_REMEDY}") from None


def _day_first(cells: Cells) -> bool | None:
    """Whether the dates that can be read in only one way have the day first."""
    for text in dict.fromkeys(cells.texts):
        found = _fields(text)
        if found and len(found["a"]) <= 2 and (found["a"] + found["b"]).isdecimal():
            if max(int(found["a"]), int(found["b"])) > 12:
                return int(found["a"]) > 12
            if "." in found.string[:3]:  # Nobody writes month.day.year.
                return True
    return None


def plain_iso(texts: Array) -> Array | None:
    """The times at NumPy's speed if all are like 2020-03-01T06:00:00Z, else None."""
    if not len(texts) or not re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?Z?)?", texts[0], re.ASCII):
        return None
    codes = np.ascontiguousarray(texts).view(np.uint32).reshape(len(texts), -1)
    digits = (codes >= ord("0")) & (codes <= ord("9"))
    if not np.where(digits[0], digits, codes == codes[0]).all():
        return None
    try:
        # NumPy parses bytes several times faster than text.
        letters = codes[:, : len(texts[0].rstrip("Z"))].astype(np.uint8)
        return letters.view(f"S{letters.shape[1]}")[:, 0].astype(TIME)
    except ValueError:
        return None


def spelled_times(cells: Cells, pattern: str | None = None) -> Array:
    """The cells as times, NaT where blank. `pattern` is for `strptime`."""
    if pattern is None and (times := plain_iso(np.array(cells.texts, str))) is not None:
        return times
    day_first = None if pattern else _day_first(cells)

    def parse(text: str) -> datetime | None:
        if bare(text).lower() in BLANKS or re.fullmatch(r"-9{3,}(\.0*)?", bare(text)):
            return None
        if pattern is None:
            return parse_time(text, day_first)
        try:
            moment = datetime.strptime(bare(text), pattern)
        except (ValueError, re.error):
            raise ValueError(f'does not fit the time_format "{pattern}".') from None
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment

    return cells.each(parse, TIME)


def counted_times(counts: Array, units: str, calendar: str = "standard") -> Array:
    """Times from CF's "hours since 2020-03-01", NaT where a count is NaN."""
    step, _, origin = units.lower().strip().partition(" since ")
    seconds = next((size for start, size in _STEPS.items() if step.startswith(start)), None)
    try:
        epoch = parse_time(re.sub(r"^\d{1,3}(?=-)", lambda year: year[0].zfill(4), origin.strip()))
    except ValueError:
        seconds = None
    if seconds is None:
        raise InputError(
            f'the time units "{units}" are not understood. They go like "hours since 2020-03-01".'
        )
    if calendar.lower() not in ORDINARY_CALENDARS:
        raise InputError(f'the calendar "{calendar}" is not the real one, which observations must use.')
    start = np.datetime64(epoch, "s")
    if epoch < datetime(1582, 10, 15) and calendar.lower() != "proleptic_gregorian":
        # Before 1582 CF's standard calendar is the Julian one.
        year = epoch.year - (epoch.month < 3)
        start += np.timedelta64(year // 100 - year // 400 - 2, "D")
    offsets = np.rint(np.asarray(counts, float) * seconds)
    known = np.abs(offsets) < 1e12
    return np.where(known, start + np.where(known, offsets, 0).astype("timedelta64[s]"), np.datetime64("NaT"))
