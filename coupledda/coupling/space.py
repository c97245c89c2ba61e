"""The observation space on disk: one file a stream, which says what it was made from."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import paths_in, plain
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.links import wanted_attributes
from coupledda.observations.ioda_writer import write_ioda
from coupledda.observations.published import read_published
from coupledda.observations.stream import Stream
from coupledda.state.netcdf import NETCDF_LOCK
from coupledda.state.settings import StateSettings

_ORIGIN, _WARNINGS = "coupledda_origin", "coupledda_warnings"


@dataclass(frozen=True)
class Origin:
    """The settings that shaped a stream's H(member), and the size and date of each file that went into it.

    Paths are relative to the folder that holds them all, so that a run can be moved.
    """

    settings: Mapping[str, str]
    files: Mapping[str, list[int]]

    def text(self) -> str:
        return json.dumps({"settings": self.settings, "files": self.files}, sort_keys=True)

    def digest(self) -> str:
        return digest(self.text())


@dataclass(frozen=True, eq=False)
class Published:
    stream: Stream
    origin: Origin
    warnings: list[str]  # those of its observer


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def stream_file(stream: str) -> str:
    return f"observations/{stream}.nc"


def sources_of(config: Config, stream: str) -> tuple[str, ...]:
    """The components whose states a stream's H(member) comes from."""
    operator = config.observations[stream].operator
    return tuple(dict.fromkeys((config.owner(stream), *(operator.partners() if operator else ()))))


def origin_of(config: Config, stream: str, files: Iterable[Path] = ()) -> Origin:
    settings, root = _relevant(config, stream)
    digests = {key: digest(_relative(plain(value), str(root))) for key, value in settings.items()}
    return Origin(digests, {os.path.relpath(path, root): _stamp(path) for path in files})


def _relevant(config: Config, stream: str) -> tuple[dict[str, Any], Path]:
    owner = config.owner(stream)
    solver = solver_of(config, owner)
    settings: dict[str, Any] = {
        "window": config.window,
        "earth_radius and distance": [config.earth_radius, config.distance],
        f"observations.{stream}": config.observations[stream].model_copy(update={"localization": None}),
        "the metadata that localizations read": wanted_attributes(config, stream),
        # Only these solvers add to what is published.
        f"components.{owner}.solver": solver if solver.deterministic or hasattr(solver, "vertical") else None,
    }
    for name in sources_of(config, stream):
        settings[f"components.{name}"] = {
            k: getattr(config.components[name], k) for k in StateSettings.model_fields
        }
    return settings, Path(os.path.commonpath([path.parent for path in paths_in(settings)] or [Path.cwd()]))


def _relative(value: Any, root: str) -> Any:
    if isinstance(value, dict):
        return {str(key): _relative(each, root) for key, each in value.items()}
    if isinstance(value, list):
        return [_relative(each, root) for each in value]
    return value.removeprefix(root) if isinstance(value, str) else value


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def write_stream(
    path: Path,
    stream: Stream,
    origin: Origin,
    analysis_hofx: Array | None = None,
    warnings: Sequence[str] = (),
) -> None:
    path.parent.mkdir(exist_ok=True)
    write_ioda(path, stream, analysis_hofx, {_ORIGIN: origin.text(), _WARNINGS: json.dumps(list(warnings))})


def published_origin(config: Config, stream: str) -> Origin:
    with NETCDF_LOCK, netCDF4.Dataset(config.output / stream_file(stream)) as file:
        return Origin(**json.loads(file.getncattr(_ORIGIN)))


def load_stream(config: Config, stream: str) -> Published:
    """Read a published stream, refusing one that is missing, damaged, foreign or stale."""
    path = config.output / stream_file(stream)
    remedy = f"Run `coupledda observe --component {config.owner(stream)}`"
    if not path.exists():
        raise InputError(f'the observation space has no "{stream}" yet ({path}). {remedy} first.')
    try:
        published, attributes = read_published(path, config.world)
        origin = Origin(**json.loads(attributes[_ORIGIN]))
        warnings = json.loads(attributes[_WARNINGS])
    except (InputError, OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f'"{stream}" in {path} is partial, or not ours ({error}). {remedy} again.') from None
    expected = origin_of(config, stream).settings
    if changed := [key for key in expected if origin.settings.get(key) != expected[key]]:
        raise InputError(
            f'"{stream}" in {path} was made with other settings: {", ".join(changed)}. {remedy} again.'
        )
    root = _relevant(config, stream)[1]
    for name, stamp in origin.files.items():
        # A solver needs no other component's files, so their absence is no fault.
        if (root / name).exists() and _stamp(root / name) != stamp:
            raise InputError(
                f'"{stream}" in {path} is stale: {root / name} has changed since. {remedy} again.'
            )
    return Published(published, origin, warnings)
