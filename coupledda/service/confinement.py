"""Keeping every path of a submission under the root, and out of the service's own state.

Paths are found by their type, never by their key, so a new setting or a plug-in's is covered as it is.
"""

import os
import re
from collections.abc import Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from http import HTTPStatus
from pathlib import Path, PurePath
from typing import Any, get_args

from pydantic import BaseModel

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand, split_pattern
from coupledda.base.settings import parse
from coupledda.components.constraints.base import Constraint
from coupledda.components.layouts import find_layout
from coupledda.coupling.config import Config
from coupledda.observations.formats.ghcn import STATION_LISTS
from coupledda.observations.reading import FileSettings, stream_paths
from coupledda.service.protocol import STATE_FOLDER, Refusal
from coupledda.state.layout import Layout

_TEMPLATES = re.compile(r"(?:\*?\{[^{}/]*\}\*?)+")


def require_inside(root: Path, path: Path, key: str) -> Path:
    """Return `path` with its links resolved, if it never leaves `root` once it has entered it.

    `root` is resolved. A refusal names the path only up to where it leaves, so it tells nothing of outside.
    """
    if "\0" in str(path):
        raise InputError(f"{key}: a path cannot hold a zero byte. Remove it.")
    parts = path.absolute().parts
    real, entered, shown = Path(parts[0]), False, path
    for count, part in enumerate(parts, 1):
        if part == ".." and not entered:
            break
        real = Path(os.path.realpath(real / part))
        if STATE_FOLDER in map(str.casefold, (part, *real.parts)):
            raise _forbidden(f"{key}: {path} leads into the service's own state. Choose another path.")
        if entered and not real.is_relative_to(root):
            shown = path if part == ".." else Path(*parts[:count])
            break
        entered = real.is_relative_to(root)
    else:
        if entered:
            return real
    raise _forbidden(
        f"{key}: {shown} leads outside the root {root}. Keep every file and link under the root."
    )


def require_file(root: Path, path: Path, key: str) -> None:
    """For files that the server itself reads, where a named pipe would stall it."""
    if require_inside(root, path, key).exists() and not path.is_file():
        raise InputError(f"{key}: {path} is not a plain file. Name a YAML file.")


def confine(root: Path, config: Config) -> None:
    """Refuse a configuration that, with the files as they are now, would read or write outside `root`."""
    confine_settings(root, config.model_copy(update={"output": None}), "")
    output = require_inside(root, config.output, "output")
    if output == root:
        raise _forbidden(f"output: {config.output} is the root itself. Choose a folder under it.")
    for parent, folders, files in os.walk(output):
        for name in (*folders, *files):
            if (path := Path(parent, name)).is_symlink():
                require_inside(root, path, "output")


def confine_settings(root: Path, value: object, key: str, layouts: bool = False) -> None:
    """Check whatever `value`, found at `key`, names. With `layouts`, its words and files are layouts."""
    if isinstance(value, Layout) or (layouts and isinstance(value, str | Path)):
        _confine_layout(root, value, key)
    elif isinstance(value, PurePath):
        _confine_pattern(root, Path(value), key)
    elif isinstance(value, BaseModel):
        _confine_fields(root, value, key)
    elif is_dataclass(value):
        confine_settings(root, {each.name: getattr(value, each.name) for each in fields(value)}, key)
    elif isinstance(value, Mapping):
        for name, each in value.items():
            confine_settings(root, name, key)
            confine_settings(root, each, f"{key}.{name}", layouts)
    elif isinstance(value, list | tuple | Set):
        for index, each in enumerate(value):
            confine_settings(root, each, key if isinstance(each, Path) else f"{key}[{index}]", layouts)


def _confine_fields(root: Path, settings: BaseModel, key: str) -> None:
    entries = type(settings).model_fields
    for name, value in settings:
        layouts = name in entries and _takes_layout(entries[name].annotation)
        confine_settings(root, value, f"{key}.{name}".lstrip("."), layouts)
    if isinstance(settings, FileSettings):
        # Readers also take files that lie beside the one named: JEDI's numbered parts, and station lists.
        for path in stream_paths(settings):
            for each in (path, *map(path.with_name, STATION_LISTS)):
                require_inside(root, each, f"{key}.file")


def _takes_layout(annotation: Any) -> bool:
    return annotation is Layout or any(map(_takes_layout, get_args(annotation)))


def _confine_layout(root: Path, given: str | Path | Layout, key: str) -> None:
    """A layout's file, what it extends and its constraints are all read only when it is used."""
    if isinstance(given, Path):
        require_file(root, given, key)
    with at_key(key.removesuffix(".layout")):
        layout = find_layout(given)
    _confine_fields(root, layout, key)
    confine_settings(root, parse(list[Constraint], layout.constraints, f"{key}.constraints"), key)


def _confine_pattern(root: Path, pattern: Path, key: str) -> None:
    require_inside(root, pattern, key)
    for path in _matches(pattern, key):
        require_inside(root, path, key)


def _matches(pattern: Path, key: str) -> Iterator[Path]:
    """Every path that a pattern can stand for, as a glob or as a template."""
    folder, rest = split_pattern(pattern)
    if re.search(r"[*?\[{].*/\.\.(/|$)", rest):
        raise _forbidden(f'{key}: {pattern} has ".." after a wildcard, which can lead anywhere. Remove it.')
    try:
        for each in {rest, _TEMPLATES.sub("*", rest)}:
            yield from expand(folder / each)
    except ValueError as error:
        raise InputError(f"{key}: {pattern} is not a valid pattern ({error}). Correct it.") from None


def _forbidden(message: str) -> Refusal:
    return Refusal(HTTPStatus.FORBIDDEN, message)
