"""What checks know of each observation, by the names that a configuration uses."""

from collections.abc import Callable, Iterable

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.base.moments import member_mean
from coupledda.observations.checks.base import Surroundings
from coupledda.observations.stream import Stream

_MODEL = "model."


def simulated(stream: Stream) -> Array:
    """The mean of H(member)."""
    if stream.moments:
        return stream.moments[0]
    if stream.hofx is None:
        raise InputError(f'"{stream.name}" has no H(x). Give it an `operator`.')
    return member_mean(stream.hofx)


def spread(stream: Stream) -> Array:
    """The spread of H(member), or a deterministic component's background error as observed."""
    if (found := stream.moments[1] if stream.moments else stream.spread()) is None:
        raise InputError(
            f'"{stream.name}" has no spread: that takes an ensemble, or a solver with a `background_error`.'
        )
    return found


def seconds(stream: Stream) -> Array:
    """Times in seconds since 1970; NaN where missing."""
    if stream.time is None:
        raise InputError(f'"{stream.name}" has no times, and this check needs them. Add a time column.')
    return np.asarray((stream.time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def _time_offset(stream: Stream, surroundings: Surroundings) -> Array:
    if surroundings.window is None:
        raise InputError("time_offset counts from the middle of the window. Add `window`.")
    return np.asarray(seconds(stream) - np.datetime64(surroundings.window.middle, "s").astype(float))


_BUILT_IN: dict[str, Callable[[Stream, Surroundings], Array]] = {
    "value": lambda stream, _: stream.value,
    "error": lambda stream, _: stream.error,
    "lon": lambda stream, _: (stream.x + 180) % 360 - 180,
    "lat": lambda stream, _: stream.y,
    "x": lambda stream, _: stream.x,
    "y": lambda stream, _: stream.y,
    "time_offset": _time_offset,
    "background": lambda stream, _: simulated(stream),
    "innovation": lambda stream, _: stream.value - simulated(stream),
    "spread": lambda stream, _: spread(stream),
}


def model_fields(names: Iterable[str | None]) -> tuple[str, ...]:
    """The model fields among some names, each once."""
    return tuple(
        dict.fromkeys(name.removeprefix(_MODEL) for name in names if name and name.startswith(_MODEL))
    )


def look_up(name: str, stream: Stream, surroundings: Surroundings) -> Array:
    """The values (observation,) of a built-in name, of `model.NAME`, or of metadata (`metadata.NAME` too)."""
    if name in _BUILT_IN:
        return _BUILT_IN[name](stream, surroundings)
    if name.startswith(_MODEL):
        found = surroundings.model.get(name.removeprefix(_MODEL))
    else:
        found = stream.metadata.get(name.removeprefix("metadata."))
    if found is None:
        known = alternatives(name, [*stream.metadata, *_BUILT_IN])
        raise InputError(f'"{stream.name}" has no "{name}". {known} A model field is written model.NAME.')
    return found


def is_numeric(values: Array) -> bool:
    return values.dtype.kind in "biuf"


def numbers(name: str, stream: Stream, surroundings: Surroundings) -> Array:
    """`look_up`, for a use that takes numbers."""
    values = look_up(name, stream, surroundings)
    if not is_numeric(values):
        raise InputError(f'"{name}" of "{stream.name}" does not hold numbers. Name a variable that does.')
    return values if values.dtype.kind == "f" else values.astype(float)


def labels(values: Array) -> tuple[Array, Array]:
    """Each value's index into the distinct values (-1 where missing or blank), and those, ascending."""
    import pandas as pd

    codes, distinct = pd.factorize(values, sort=is_numeric(values))
    if is_numeric(values):
        return codes, distinct
    if len(distinct) and isinstance(distinct[0], bytes):
        distinct = np.strings.decode(distinct.astype("S"), errors="replace")
    # The blank added at the end takes the code -1, and sorts first.
    distinct, ranks = np.unique(np.append(np.strings.strip(distinct.astype(str)), ""), return_inverse=True)
    return ranks[codes] - 1, distinct[1:]


def combine(keys: Iterable[Array], size: int) -> Array:
    """Number the distinct combinations of several keys (size,), from 0, in ascending order."""
    group = np.zeros(size, np.int64)
    for key in keys:
        codes, distinct = labels(key)
        group = labels(group * (len(distinct) + 1) + codes)[0]
    return group


def categories(names: Iterable[str], stream: Stream, surroundings: Surroundings) -> Array:
    """Number the combinations of some variables, in ascending order; -1 where one of them is missing."""
    codes = [labels(look_up(name, stream, surroundings))[0] for name in names]
    known = np.all([each >= 0 for each in codes], axis=0)
    return np.where(known, combine(codes, len(stream)), -1)


def with_errors(stream: Stream, chosen: Array) -> Stream:
    """Reject the chosen observations whose error is not known, for a check that measures by it."""
    missing = chosen & ~np.isfinite(stream.error)
    if missing.any() and not np.isfinite(stream.error).any():
        raise InputError(
            f'"{stream.name}" has no observation errors yet, and this check needs them. '
            "Set the stream's `error`, or put `assign_error` before this check."
        )
    if len(wrong := np.flatnonzero(chosen & (stream.error <= 0))):
        raise InputError(
            f'observation {wrong[0] + 1} of "{stream.name}" has error {stream.error[wrong[0]]:g}, '
            "but must have one above 0. Correct it, set the stream's `error`, or reject it before this check."
        )
    return stream.reject(missing, "missing_error")
