"""Lengths, pressures, sizes, durations and times as people write them in a configuration."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from functools import partial
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    **dict.fromkeys(["metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["kilometre", "kilometres", "kilometer", "kilometers"], 1e3),
}
PASCALS = {"pa": 1.0, "hpa": 1e2, "kpa": 1e3, "mb": 1e2, "mbar": 1e2, "dbar": 1e4}
BYTES = {"b": 1.0, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "mib": 2.0**20, "gib": 2.0**30}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1.0),
    **dict.fromkeys(["min", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z]*)\s*")


def scaled(value: object, units: Mapping[str, float], example: str) -> float:
    """Convert a number, or a string of a number and one of `units`, to the unit whose factor is 1."""
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        number = float(match[1]) * (units.get(match[2].lower(), math.nan) if match[2] else 1.0)
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not understood. Write {example}.")
    return number


def _duration(value: object) -> timedelta:
    example = 'a duration with its unit, such as "6h", "30min", "2d" or "PT6H"'
    if isinstance(value, timedelta):
        return value
    text = str(value).strip()
    try:
        if text.upper().lstrip("-").startswith("P"):
            return TypeAdapter(timedelta).validate_python(text.upper())
        if text[-1:].isalpha():
            return timedelta(seconds=scaled(text, _SECONDS, example))
    except (ValidationError, OverflowError):
        pass
    raise ValueError(f"{value!r} is not understood. Write {example}.")


def _time(value: object) -> datetime:
    """Return UTC without a time zone, as NumPy and netCDF hold times."""
    try:
        text = value.isoformat() if isinstance(value, date) else str(value).strip().upper()
        moment = datetime.fromisoformat(text.removesuffix("UTC").strip())
    except ValueError:
        raise ValueError(f'{value!r} is not a time. Write it like "2020-03-01T06:00Z".') from None
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


Length = Annotated[
    float,
    BeforeValidator(partial(scaled, units=METRES, example='a number of metres, or a length like "800 km"')),
]
PositiveLength = Annotated[Length, Field(gt=0)]
Size = Annotated[
    float, BeforeValidator(partial(scaled, units=BYTES, example='a size like "2 GB"')), Field(gt=0)
]
Duration = Annotated[timedelta, BeforeValidator(_duration)]
PositiveDuration = Annotated[Duration, Field(gt=timedelta(0))]
Time = Annotated[datetime, BeforeValidator(_time)]
