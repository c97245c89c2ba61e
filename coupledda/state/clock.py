"""Which dimensions count time and members, and when states are valid."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.state.store import FILE_TIME, Store, Variable

ORDINARY_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_MEMBER_DIMS = (
    "member",
    "realization",
    "number",
    "ensemble",
    "ens",
    "members",
    "member_id",
    "ensemble_member",
)
_TIME_DIMS = {"time", "t", "times", "time_counter", "timestep", "valid_time", "ocean_time", "step", FILE_TIME}
_TEXT_CLOCKS = ("Times", "xtime")  # WRF's and MPAS's
_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")


def find_member_dim(variables: Mapping[str, Variable], named: str | None, source: str) -> str | None:
    """The dimension that counts members, if there is one."""
    sizes = {dim: size for variable in variables.values() for dim, size in variable.sizes.items()}
    # A scalar time, in files of one time each, counts members as a dimension of length 1 would.
    if named is not None and named not in sizes and not (named in variables and _is_dated(variables[named])):
        raise InputError(
            f'.member_dim: "{named}" is not a dimension of {source}. {alternatives(named, sizes)}'
        )
    usual = [dim for name in _MEMBER_DIMS for dim in sizes if dim.lower() == name]
    usual += [
        dim for dim in sizes if dim in variables and variables[dim].text("standard_name") == "realization"
    ]
    return named or max(usual, key=lambda dim: sizes[dim] > 1, default=None)


def _is_dated(variable: Variable) -> bool:
    return " since " in variable.text("units") or "dated" in variable.attributes


def time_dims(variables: Mapping[str, Variable]) -> frozenset[str]:
    return frozenset(
        dim
        for dim in {dim for variable in variables.values() for dim in variable.dims}
        if dim.lower() in _TIME_DIMS
        or ((axis := variables.get(dim)) and (_is_dated(axis) or axis.text("axis") == "T"))
    )


def counts_time(variables: Mapping[str, Variable], member_dim: str | None) -> bool:
    """Whether the members are states from several times, and so have no valid time."""
    clock = variables.get(member_dim or "")
    return member_dim in time_dims(variables) or (clock is not None and _is_dated(clock))


def stamps(store: Store, member_dim: str | None, any_time: bool) -> tuple[str, ...]:
    """One label for each record: an ISO date, or else the number on the time axis; none if there is no clock.

    Members along `member_dim` must be valid at the same times, unless `any_time`.
    """
    records = time_dims(store.variables)
    if counts_time(store.variables, member_dim):
        return ()
    for clock in _clocks(store.variables.values(), records, member_dim):
        labels = _labels(clock, store.read(clock, {}))
        if member_dim in clock.dims:
            by_member = np.moveaxis(labels, clock.dims.index(member_dim), 0)
            labels = by_member[0]
            if any_time and (by_member != labels).any():
                return ()
            if (by_member != labels).any():
                raise InputError(
                    f'the members of {store.source} differ in valid time ("{clock.name}" runs from '
                    f"{by_member.flat[0]} to {by_member.flat[-1]}). If that is meant, set "
                    f"`member_dim: {member_dim}`."
                )
        return tuple(map(str, np.ravel(labels)))
    return ()


def _clocks(variables: Iterable[Variable], records: frozenset[str], member_dim: str | None) -> list[Variable]:
    """The variables that may hold the valid time, the likeliest first."""
    ranked = []
    for variable in variables:
        standard, textual = variable.text("standard_name"), variable.name in _TEXT_CLOCKS
        if not textual and not set(variable.dims) <= records | {member_dim}:
            continue
        if textual or (_is_dated(variable) and (standard == "time" or variable.name == "valid_time")):
            ranked.append((0, variable))
        elif _is_dated(variable) and (variable.name in records or variable.name.lower() in _TIME_DIMS):
            ranked.append((1, variable))
        elif variable.name in records:
            ranked.append((2, variable))
    return [variable for _, variable in sorted(ranked, key=lambda each: each[0])]


def _labels(clock: Variable, values: Array) -> Array:
    if values.dtype.kind == "M":
        return np.asarray((values + np.timedelta64(500, "ms")).astype("datetime64[s]").astype(str))
    if values.dtype == "S1":
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    if clock.packing and _is_dated(clock) and np.isfinite(values).all():
        from netCDF4 import num2date

        try:
            calendar: Any = clock.text("calendar").lower() or "standard"
            values = np.asarray(num2date(values, clock.text("units"), calendar))
        except (ValueError, OverflowError):
            pass  # such as months since a date: the numbers can still be compared
    return np.array([_label(clock, each) for each in values.flat], str).reshape(values.shape)


def _label(clock: Variable, value: Any) -> str:
    if hasattr(value, "isoformat"):
        return str((value + timedelta(milliseconds=500)).isoformat()[:19])
    if isinstance(value, bytes | str):
        return (value.decode("latin-1") if isinstance(value, bytes) else value).strip().replace("_", "T")
    return f"{clock.name} = {value} {clock.text('units')}".strip()


def dates(labels: Sequence[str]) -> Array:
    """datetime64[s] (time,); empty unless every label is a date of the ordinary calendar."""
    try:
        return np.array(labels if all(map(_DATE.fullmatch, labels)) else [], "datetime64[s]")
    except ValueError:  # 30 February, in a 360-day year
        return np.array([], "datetime64[s]")
