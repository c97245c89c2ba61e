"""Keeping every path of a submission under the root, and out of the service's own state."""

import os
import re
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand, split_pattern
from coupledda.base.settings import parse, paths_in
from coupledda.components.constraints.base import Constraint
from coupledda.components.layouts import find_layout
from coupledda.coupling.config import Config
from coupledda.observations.formats.ghcn import _STATION_LISTS
from coupledda.observations.reading import stream_paths
from coupledda.service.protocol import STATE_FOLDER, Refusal

_TEMPLATES = re.compile(r"(?:\*?\{member[^}]*\}\*?)+")


def require_inside(root: Path, path: Path, key: str) -> Path:
    """Return `path` with its links resolved, if it never leaves `root` once it has entered it.

    `root` is resolved. A refusal does not say where a link leads.
    """
    if "\0" in str(path):
        raise InputError(f"{key}: a path cannot hold a zero byte. Remove it.")
    real, entered = Path(path.anchor), False
    for part in path.parts:
        if part == ".." and not entered:
            break
        real = Path(os.path.realpath(real / part))
        if STATE_FOLDER in map(str.casefold, (part, *real.parts)):
            raise _forbidden(f"{key}: {path} leads into the service's own state. Choose another path.")
        if entered and not real.is_relative_to(root):
            break
        entered = real.is_relative_to(root)
    else:
        if entered:
            return real
    raise _forbidden(f"{key}: {path} leads outside the root {root}. Keep every file and link under the root.")


def require_file(root: Path, path: Path, key: str) -> None:
    """For files that the server itself reads, where a named pipe would stall it."""
    if require_inside(root, path, key).exists() and not path.is_file():
        raise InputError(f"{key}: {path} is not a plain file. Name a YAML file.")


def confine(root: Path, config: Config) -> None:
    """Refuse a configuration that, with the files as they are now, would read or write outside `root`."""
    for section, entries in (("components", config.components), ("observations", config.observations)):
        for name, settings in entries.items():
            for key, value in settings:
                _confine_patterns(root, value, f"{section}.{name}.{key}")
    for key, value in config:
        if key not in ("components", "observations", "output"):
            _confine_patterns(root, value, key)
    for name, stream in config.observations.items():
        # Readers also take files that lie beside the one named: JEDI's numbered parts, and station lists.
        for path in stream_paths(stream):
            for each in (path, *map(path.with_name, _STATION_LISTS)):
                require_inside(root, each, f"observations.{name}.file")
    for name, component in config.components.items():
        key = f"components.{name}"
        if isinstance(component.layout, Path):
            require_file(root, component.layout, f"{key}.layout")
        with at_key(key):
            layout = find_layout(component.layout)
            with at_key(".layout"):
                constraints = [parse(Constraint, entry) for entry in layout.constraints]
        _confine_patterns(root, [layout, constraints], f"{key}.layout")
    _confine_output(root, config.output)


def _confine_patterns(root: Path, settings: object, key: str) -> None:
    for pattern in paths_in(settings):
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


def _confine_output(root: Path, output: Path) -> None:
    real = require_inside(root, output, "output")
    if real == root:
        raise _forbidden(f"output: {output} is the root itself. Choose a folder under it.")
    for parent, folders, files in os.walk(real):
        for name in (*folders, *files):
            if (path := Path(parent, name)).is_symlink():
                require_inside(root, path, "output")


def _forbidden(message: str) -> Refusal:
    return Refusal(HTTPStatus.FORBIDDEN, message)
