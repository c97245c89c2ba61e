"""Variables of netCDF files as plain arrays: unpacked, NaN where missing, text as text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# JEDI and its converters write these whatever `_FillValue` says. Their missing floats exceed 1e36.
_MISSING_INTEGERS = (-2147483643, -2147483647, -9223372036854775801, -9223372036854775806)


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Open for reading. Damage, whether found now or while reading, is an InputError."""
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            # The library reads zeros beyond the end of a classic file.
            stored = sum(each.size * np.dtype(each.dtype).itemsize for each in file.variables.values())
            if file.data_model.startswith("NETCDF3") and Path(path).stat().st_size < stored:
                raise OSError("it is shorter than its variables")
            file.set_auto_chartostring(False)
            yield file
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is not netCDF, or is truncated or damaged ({reason}). Check the file."
        ) from None


def attribute(holder: Any, name: str) -> str | None:
    """An attribute of a variable or a file as text; None if it is absent or blank."""
    return (str(holder.getncattr(name)).strip() or None) if name in holder.ncattrs() else None


def units_of(variable: Any) -> str | None:
    units = attribute(variable, "units")
    return None if units is None or units.lower() in ("unknown", "n/a", "na", "not specified") else units


def is_characters(variable: Any) -> bool:
    return bool(variable.dtype == "S1")


def read_characters(variable: Any) -> Array:
    """A character array, one letter an element."""
    variable.set_auto_mask(False)
    return np.asarray(variable[...])


def read_array(variable: Any) -> Array:
    """The values. Integers become floats if any is missing; characters join along the last dimension."""
    if is_characters(variable):
        letters = np.ascontiguousarray(np.atleast_1d(read_characters(variable)))
        joined = (
            letters.view(f"S{letters.shape[-1]}")[..., 0]
            if letters.size
            else np.zeros(letters.shape[:-1], "S1")
        )
        ascii_only = letters.view(np.uint8).max(initial=0) < 128
        return _trimmed(joined.astype(str) if ascii_only else np.strings.decode(joined, "utf-8", "replace"))
    if variable.dtype is str:
        return _trimmed(np.asarray(variable[...], object).astype(str))
    read = variable[...]
    values, missing = np.asarray(np.ma.getdata(read)), np.ma.getmask(read)
    if values.dtype.kind == "f":
        missing = missing | ~(np.abs(values) < 1e36)
    elif values.dtype.kind == "i" and values.min(initial=0) <= max(_MISSING_INTEGERS):
        missing = missing | np.isin(values, _MISSING_INTEGERS)
    return np.where(missing, np.nan, values) if np.any(missing) else values


def _trimmed(texts: Array) -> Array:
    texts = np.strings.strip(texts)
    return np.where(np.strings.startswith(texts, "MISSING*"), "", texts)
