"""Variables of netCDF files as plain arrays: unpacked, NaN where missing, text as text."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.classic import is_cut_short
from coupledda.state.netcdf import NETCDF_LOCK

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# JEDI and its converters write these whatever `_FillValue` says. Their missing floats exceed 1e36.
_MISSING_INTEGERS = (-2147483643, -2147483647, -9223372036854775801, -9223372036854775806)


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Open for reading. Damage, whether found now or while reading, is an InputError."""
    try:
        if is_cut_short(Path(path)):
            raise OSError("it is shorter than its header says")
        with NETCDF_LOCK, netCDF4.Dataset(path) as file:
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


def dimensions_of(variable: Any) -> tuple[str, ...]:
    """The dimensions of what `read_array` returns."""
    return tuple(variable.dimensions[:-1] if is_characters(variable) else variable.dimensions)


def read_array(variable: Any, valid_range: bool = True) -> Array:
    """The values. Integers become floats if any is missing; characters join along the last dimension.

    Without `valid_range`, only the fill value marks what is missing.
    """
    if is_characters(variable):
        return _trimmed(_joined(np.atleast_1d(read_characters(variable))))
    if variable.dtype is str:
        return _trimmed(np.asarray(variable[...], object).astype(str))
    masked = valid_range or not {"scale_factor", "add_offset"}.isdisjoint(variable.ncattrs())
    variable.set_auto_mask(masked)
    read = variable[...]
    values, missing = np.asarray(np.ma.getdata(read)), np.ma.getmask(read)
    if not masked and "_FillValue" in variable.ncattrs():
        missing = values == variable.getncattr("_FillValue")
    if values.dtype.kind == "f":
        missing = missing | ~(np.abs(values) < 1e36)
    elif values.dtype.kind == "i" and int(values.min(initial=0)) <= max(_MISSING_INTEGERS):
        missing = missing | np.isin(values, _MISSING_INTEGERS)
    return np.where(missing, np.nan, values) if np.any(missing) else values


def _joined(letters: Array) -> Array:
    if not letters.size:
        return np.zeros(letters.shape[:-1], str)
    codes, width = np.ascontiguousarray(letters).view(np.uint8), letters.shape[-1]
    if codes.max() < 128:
        return codes.astype(np.uint32).view(f"U{width}")[..., 0]
    return np.strings.decode(codes.view(f"S{width}")[..., 0], "utf-8", "replace")


def spread(values: Array, dimensions: Sequence[str], sizes: Mapping[str, int]) -> Array:
    """A view of `values` along the dimensions of `sizes`, repeated along those that it lacks."""
    order = [dimensions.index(name) for name in sizes if name in dimensions]
    shape = [size if name in dimensions else 1 for name, size in sizes.items()]
    return np.broadcast_to(values.transpose(order).reshape(shape), tuple(sizes.values()))


def _trimmed(texts: Array) -> Array:
    texts = np.strings.strip(texts)
    missing = np.strings.startswith(texts, "MISSING*")
    return np.asarray(np.where(missing, "", texts) if missing.any() else texts)
