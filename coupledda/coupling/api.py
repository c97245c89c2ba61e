"""The functions and classes that `import coupledda` offers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import parse
from coupledda.coupling.config import Computing, Config, StreamSettings
from coupledda.coupling.in_memory import assimilate
from coupledda.coupling.result import Result
from coupledda.observations.stream import Stream


class Observations:
    """A stream of observations, given as arrays.

    Positions are `lon` and `lat` in degrees, or `x` and `y` on a plane. `error` is a standard deviation.
    Give an `operator`, or `hofx` as (member, observation). `metadata` maps names such as `elevation`,
    `depth`, `pressure` (SI units), `level` and `station` to arrays. The other keywords are a stream's YAML
    settings: `component`, `localization`, `qc`, `units` and `passive`.
    """

    def __init__(
        self,
        name: str,
        *,
        value: ArrayLike,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        error: ArrayLike | None = None,
        operator: Any = None,
        hofx: ArrayLike | None = None,
        time: ArrayLike | None = None,
        metadata: Mapping[str, ArrayLike] | None = None,
        **settings: Any,
    ) -> None:
        self.name = name
        key = f"observations.{name}"
        self._settings = parse(StreamSettings, {"operator": operator, **settings}, key)
        with at_key(key):
            if "file" in settings:
                raise InputError(".file: these observations are arrays. `coupledda.run` reads files.")
            if (operator is None) == (hofx is None):
                raise InputError("give either `operator` or `hofx`.")
            planar = x is not None
            if (
                (lon is None or lat is None or y is not None)
                if not planar
                else (lon is not None or lat is not None)
            ):
                raise InputError("give `lon` and `lat`, or `x` and `y`.")
            values = np.atleast_1d(_numbers("value", value))
            if values.ndim > 1:
                raise InputError(
                    f".value: its shape is {values.shape}. Flatten it to one entry an observation."
                )
            count = len(values)
            first, second = (
                (("x", x), ("y", 0.0 if y is None else y)) if planar else (("lon", lon), ("lat", lat))
            )
            self._stream = Stream.of(
                name,
                _fitted(first[0], _numbers(*first), count),
                _fitted(second[0], _numbers(*second), count),
                values,
                _fitted("error", _numbers("error", np.nan if error is None else error), count),
                time=None if time is None else _fitted("time", _times(time), count),
                metadata={
                    k: _fitted(f"metadata.{k}", _column(v), count) for k, v in (metadata or {}).items()
                },
                hofx=None if hofx is None else _members(_numbers("hofx", hofx), count),
                planar=planar,
            )
            if error is not None and np.ndim(error) == 0 and not float(np.asarray(error)) > 0:
                raise InputError(f".error: {error!r} is not a standard deviation above 0.")

    def __len__(self) -> int:
        return len(self._stream)


def _numbers(key: str, given: Any) -> Array:
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(given, float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f".{key}: it must hold numbers ({error}).") from None


def _column(given: Any) -> Array:
    values = np.asarray(given)
    return _numbers("metadata", given) if values.dtype.kind in "fiu" and np.ma.is_masked(given) else values


def _times(given: Any) -> Array:
    import pandas as pd

    values = np.atleast_1d(np.asarray(given))
    if values.dtype.kind == "M":
        return values.astype("datetime64[s]")
    try:
        if values.dtype.kind in "fiu" and len(values):
            raise ValueError("they are numbers")
        parsed = pd.to_datetime(values, utc=True, format="ISO8601").tz_localize(None)
    except (TypeError, ValueError) as error:
        raise InputError(f".time: give datetime64 values, datetimes or ISO 8601 text ({error}).") from None
    return np.asarray(parsed, "datetime64[s]")


def _fitted(key: str, values: Array, count: int) -> Array:
    if values.shape not in ((), (1,), (count,)):
        raise InputError(f".{key}: its shape is {values.shape}, but there are {count} values.")
    return np.array(np.broadcast_to(values, count))


def _members(hofx: Array, count: int) -> Array:
    hofx = np.atleast_2d(hofx)
    if hofx.ndim > 2 or hofx.shape[1] != count:
        raise InputError(f".hofx: its shape is {hofx.shape}. It must be (member, observation): (N, {count}).")
    return hofx


def analyze(
    background: xr.Dataset, observations: Observations | Sequence[Observations], **settings: Any
) -> Result:
    """Analyse one ensemble. `background` has a `member` dimension, and is never modified.

    Keywords are a component's YAML settings (`solver`, `localization`, `inflation`, `variables`, `grid`,
    `kind`, ...) and `window`, `threads`, `memory`, `precision`, `earth_radius` and `distance`.
    """
    shared = {key: settings.pop(key) for key in ("window", *Computing.model_fields) if key in settings}
    streams = [observations] if isinstance(observations, Observations) else list(observations)
    name = next(
        (s._settings.component for s in streams if isinstance(s, Observations) and s._settings.component),
        None,
    )
    name = name or "state"
    try:
        return analyze_coupled({name: background}, streams, components={name: settings}, **shared)[name]
    except InputError as error:
        raise InputError(str(error).removeprefix(f"components.{name}").lstrip(".: ")) from None


def analyze_coupled(
    backgrounds: Mapping[str, xr.Dataset],
    observations: Sequence[Observations],
    *,
    components: Mapping[str, Any] | None = None,
    **settings: Any,
) -> dict[str, Result]:
    """Analyse several components that share one observation space.

    `components` holds each one's YAML settings. Other keywords are top-level keys, such as `coupling`.
    """
    config = configure(backgrounds, observations, components or {}, settings)
    assimilation = assimilate(config, backgrounds, [each._stream for each in observations])
    return {name: assimilation.result(name) for name in backgrounds}


def configure(
    backgrounds: Mapping[str, xr.Dataset],
    observations: Sequence[Observations],
    components: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Config:
    """The configuration that these arguments stand for."""
    for name, background in backgrounds.items():
        if not isinstance(background, xr.Dataset):
            kind = type(background).__name__
            raise InputError(f"components.{name}.background: it must be an xarray.Dataset, not {kind}.")
    for name in components.keys() - backgrounds.keys():
        raise InputError(
            f'components: "{name}" has no background. {alternatives(name, backgrounds, "There are")}'
        )
    if "output" in settings:
        raise InputError("output: this analysis stays in memory. `coupledda.run` writes files.")
    streams: dict[str, StreamSettings] = {}
    for each in observations:
        if not isinstance(each, Observations):
            raise InputError(
                f"observations: each must be a coupledda.Observations, not {type(each).__name__}."
            )
        if each.name in streams:
            raise InputError(f'observations: two streams are called "{each.name}". Rename one.')
        streams[each.name] = each._settings
    given = {name: components.get(name, {}) for name in backgrounds}
    return parse(Config, {**settings, "components": given, "observations": streams})
