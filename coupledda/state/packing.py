"""From stored numbers to physical values and back: fill values, scale and offset (CF sections 2.5, 8.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupledda.base.arrays import Array

PACKING_ATTRIBUTES = frozenset(
    {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
    | {"valid_min", "valid_max", "valid_range"}
)


@dataclass(frozen=True)
class Packing:
    """value = stored × scale + offset, unless the stored number marks a missing value."""

    stored: np.dtype[Any]  # unsigned where `_Unsigned` says so
    dtype: np.dtype[Any]  # of the values: float32 or float64
    fills: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: tuple[int, int] | None = None  # of integers, where the attributes narrow it

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1.0, 0.0)

    def decode(self, raw: Array) -> Array:
        """Physical values, NaN where missing. Shares memory with `raw` if there is nothing to do."""
        raw = raw.astype(self.stored, copy=False)
        values = (raw * np.float64(self.scale) + self.offset if self.scaled else raw).astype(
            self.dtype, copy=False
        )
        gaps = [raw == fill for fill in self.fills]
        if self.valid:
            gaps.append((raw < self.valid[0]) | (raw > self.valid[1]))
        for gap in gaps:
            if gap.any():
                values = np.where(gap, np.nan, values)
        return values

    def merge(self, raw: Array, values: Array) -> tuple[Array | None, int]:
        """`raw` with `values` stored in it (None if that changes nothing), and how many were clipped.

        The stored bits stay wherever they mark a missing value, or the value is NaN or as it was read.
        """
        if self._is_plain(raw) and self._is_plain(values):
            if (new := values != raw).all():
                return values, 0
            return np.where(new, values, raw) if new.any() else None, 0
        old = self.decode(raw)
        new = (values != old) & np.isfinite(values) & np.isfinite(old)
        if not new.any():
            return None, 0
        encoded, clipped = self._encode(np.where(new, values, 0) if self.stored.kind != "f" else values)
        merged = np.where(new, encoded.astype(raw.dtype, copy=False), raw)
        changed = bool(((merged != raw) & new).any())
        return merged if changed else None, int(np.count_nonzero(clipped & new))

    def _is_plain(self, values: Array) -> bool:
        """Whether they are stored as they are, with none missing. That spares a dozen passes over them."""
        if self.scaled or self.stored.kind != "f" or values.dtype != self.stored or not values.size:
            return False
        low, high = values.min(), values.max()
        return bool(np.isfinite([low, high]).all()) and not any(low <= fill <= high for fill in self.fills)

    def _encode(self, values: Array) -> tuple[Array, Array]:
        exact = (values.astype(np.float64) - self.offset) / self.scale if self.scaled else values
        if self.stored.kind == "f":
            largest = np.finfo(self.stored).max
            clipped = np.abs(exact) > largest
            raw = (np.clip(exact, -largest, largest) if clipped.any() else exact).astype(self.stored)
            for fill in self.fills:
                raw[raw == fill] = np.nextafter(fill, self.stored.type(0 if fill else 1))
            return raw, clipped
        low, high = self._range()
        nearest = np.rint(exact, dtype=np.float64)
        whole = np.clip(nearest, low, high)
        for fill in map(int, self.fills):
            if low < fill < high:
                below, above = (self._usable(fill, step) for step in (-1, 1))
                whole = np.where(whole == fill, np.where(exact < fill, below, above), whole)
        return whole.astype(self.stored), (nearest < low) | (nearest > high)

    def _range(self) -> tuple[int, int]:
        """The least and greatest integers that stand for a value."""
        limits = np.iinfo(self.stored)
        low, high = self.valid or (limits.min, limits.max)
        if low < 0 and low + 1 in self.fills:
            low += 1  # readers may take a negative fill value, such as -32767, for the end of the range
        # Beyond 2^53 a float64 would round past the limit, and wrap.
        return self._usable(max(low, -(2**53)), 1), self._usable(min(high, 2**53), -1)

    def _usable(self, start: int, step: int) -> int:
        while start in map(int, self.fills):
            start += step
        return start


def packing_of(dtype: np.dtype[Any], attributes: Mapping[str, Any], default_fill: Any = None) -> Packing:
    """The packing of a numeric variable. `default_fill` is what its file holds where nothing was written."""
    declared = np.dtype("u1") if dtype.kind == "b" else dtype.newbyteorder("=")
    unsigned = declared.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    stored = np.dtype(f"u{declared.itemsize}") if unsigned else declared

    def numbers(key: str, default: Any = None) -> list[Any]:
        given = np.ravel(attributes.get(key, default))
        return [each for each in given if np.isfinite(each)] if given.dtype.kind in "fiu" else []

    def as_stored(given: list[Any]) -> list[Any]:
        limits = np.finfo(declared.name) if declared.kind == "f" else np.iinfo(declared.name)
        held = [each for each in given if float(limits.min) <= float(each) <= float(limits.max)]
        return list(np.array(held).astype(declared).astype(stored))

    if default_fill is None and PACKING_ATTRIBUTES.isdisjoint(attributes):
        return Packing(stored, np.dtype("f4" if stored.kind == "f" and stored.itemsize <= 4 else "f8"))
    fills = as_stored(numbers("_FillValue", default_fill) + numbers("missing_value"))
    scale, offset = numbers("scale_factor"), numbers("add_offset")
    if stored.kind == "f":
        single, valid = stored.itemsize <= 4, None
    else:
        single = stored.itemsize <= 2 and {each.dtype.name for each in scale + offset} == {"float32"}
        # A range in floating point is in physical units, against CF, and is too often wrong to mask by.
        low, high, both = (
            as_stored([each for each in numbers(key) if each.dtype.kind != "f"])
            for key in ("valid_min", "valid_max", "valid_range")
        )
        ends = (both[:1] or low or [np.iinfo(stored).min]) + (both[1:] or high or [np.iinfo(stored).max])
        valid = (int(ends[0]), int(ends[1])) if (low or high or both) and ends[0] < ends[1] else None
    return Packing(
        stored,
        np.dtype("f4" if single else "f8"),
        tuple(dict.fromkeys(fills)),
        float(scale[0]) if scale else 1.0,
        float(offset[0]) if offset else 0.0,
        valid,
    )
