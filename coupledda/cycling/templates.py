"""Placeholders such as `{time:%Y%m%d}` in file names, arguments and a model's input files."""

import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from coupledda.base.errors import InputError, alternatives
from coupledda.base.paths import split_pattern

# A shell's ${name} is not ours, and doubled braces stand for single ones.
_PLACEHOLDER = re.compile(r"\{(\{\w+(?::[^{}]*)?\})\}|(?<!\$)\{([A-Za-z_]\w*)(?::([^{}]*))?\}")


def fill(template: str, values: Mapping[str, Any]) -> str:
    """Replace each `{name}` or `{name:format}`. A time with no format is written as in ISO 8601."""

    def replacement(found: re.Match[str]) -> str:
        literal, name, form = found.groups()
        if literal:
            return literal
        if name not in values:
            known = alternatives(name, values, "The placeholders are")
            raise InputError(f"{found[0]} is not a placeholder. {known} Double the braces to keep them.")
        value = values[name]
        try:
            return (
                value.isoformat() if isinstance(value, datetime) and not form else format(value, form or "")
            )
        except (TypeError, ValueError):
            raise InputError(f'{found[0]}: "{form}" is not a format for {value}.') from None

    return _PLACEHOLDER.sub(replacement, template)


def fill_path(template: Path, values: Mapping[str, Any]) -> Path:
    """As `fill`, but a folder that exists with braces in its name stays as it is."""
    folder, rest = split_pattern(template)
    return folder / fill(rest, values)


def is_template(path: Path) -> bool:
    return bool(_PLACEHOLDER.search(split_pattern(path)[1]))
