"""From a YAML file or a mapping, with overrides, to a configuration."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Settings, parse
from coupledda.base.yaml_files import load_yaml, loads_yaml
from coupledda.coupling.config import Config
from coupledda.coupling.unresolved import refuse_unresolved

C = TypeVar("C", bound=Settings)
ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """Paths are relative to the file, or to the working folder for a mapping."""
    return load_as(Config, source, overrides)


def load_as(kind: type[C], source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> C:
    if isinstance(source, Mapping):
        given, folder = source, Path()
    else:
        given, folder = load_yaml(Path(source)), Path(source).parent
        if not isinstance(given, Mapping):
            raise InputError(
                f"{source} holds no keys. `coupledda init` writes a configuration to start from."
            )
    for key, value in (overrides or {}).items():
        with at_key(f"--set {key}"):
            given = _with(given, re.sub(r"\[(\d+)\]", r".\1", key).split("."), value)
    refuse_unresolved(given)
    if "cycle" in given and kind is Config:
        raise InputError("cycle: this describes many analyses, not one. Run it with `coupledda cycle`.")
    return parse(kind, dict(given), folder=folder)


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Read `key.path=value` strings, whose values are YAML."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f'--set "{assignment}": write it as key.path=value.')
        overrides[key.strip()] = loads_yaml(text, f"--set {key}")
    return overrides


def _with(tree: Any, path: list[str], value: Any) -> Any:
    """A copy of `tree` with `value` at `path`. Copying keeps YAML aliases from changing in two places."""
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(tree, list | tuple):
        if not step.isdecimal() or int(step) >= len(tree):
            raise InputError(f'"{step}" is not an index into this list of {len(tree)}. Count from 0.')
        return [_with(each, rest, value) if i == int(step) else each for i, each in enumerate(tree)]
    if isinstance(tree, str):
        tree = {"type": tree}
    if tree is not None and not isinstance(tree, Mapping):
        raise InputError(f'{tree!r} has no key "{step}".')
    return {**(tree or {}), step: _with((tree or {}).get(step), rest, value)}
