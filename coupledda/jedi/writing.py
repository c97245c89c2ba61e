"""An imported configuration as YAML for people to read, with its remarks."""

import sys
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from coupledda.base.text import printable
from coupledda.base.yaml_files import dump_yaml
from coupledda.coupling.unresolved import KEY
from coupledda.jedi.importing import Imported
from coupledda.jedi.source import Fate, Remark

_WIDTH = 110
_HEADINGS: dict[Fate, str] = {
    "unresolved": "Unresolved, and marked so in the configuration:",
    "differs": "What differs from JEDI:",
    "no effect": "What has no effect here:",
}


def render(imported: Imported) -> str:
    intro = (
        f"Imported from {imported.source.name}, whose line numbers are cited below. Relative paths are "
        "JEDI's own, so keep this file in the folder where JEDI runs."
    )
    lines = [f"# {line}" for line in _wrapped(intro, 0)]
    apart = True
    for key, value in imported.settings.items():
        lines += [""] * apart + list(_block(key, value, 0, imported.comments))
        apart = not isinstance(value, str)
    for fate in ("differs", "no effect"):
        if listed := listing(imported.remarks, fate):
            lines += ["", *(f"# {line}" for line in listed)]
    return "\n".join(lines) + "\n"


def listing(remarks: list[Remark], fate: Fate) -> list[str]:
    """The lines that list one kind of remark, each reason once."""
    reasons: dict[str, dict[str, dict[int, None]]] = {}
    for each in remarks:
        if each.fate == fate:
            reasons.setdefault(each.why, {}).setdefault(each.subject, {})[each.line] = None
    lines = []
    for why, subjects in reasons.items():
        places = ", ".join(
            f"{subject} (line{'s' * (len(at) > 1)} {', '.join(map(str, at))})"
            for subject, at in subjects.items()
        )
        first, *rest = _wrapped(f"{places}: {why}", 2)
        lines += [f"- {first}", *(f"  {line}" for line in rest)]
    return [_HEADINGS[fate], *lines] if lines else []


def _wrapped(text: str, indent: int) -> list[str]:
    """Lines in which nothing from the source can end a comment or steer a terminal."""
    plain = printable(text).replace("\n", "\\n")
    return textwrap.wrap(plain, _WIDTH - 2 - indent, break_long_words=False, break_on_hyphens=False)


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    listed = dump_yaml([value]).strip()
    if listed.startswith("[") and listed.isprintable():
        return listed[1:-1]
    return yaml.safe_dump(value, default_style='"', width=sys.maxsize).strip()


def _block(key: str, value: Any, depth: int, comments: Mapping[str, str]) -> Iterator[str]:
    indent = "  " * depth
    head, line = f"{indent}{_flow(key)}:", f"{indent}{_flow(key)}: {_flow(value)}"
    # Components and streams are named by the user, at depth 1.
    comment = f"  # {comments[key]}" if key in comments and depth != 1 else ""
    if key == KEY and depth != 1:
        yield head
        for mark in value:
            yield f"{indent}  - >-"
            yield from (f"{indent}    {each}" for each in _wrapped(mark, len(indent) + 2))
    elif isinstance(value, Mapping) and (
        len(line) > _WIDTH or depth == 1 or key in ("components", "observations")
    ):
        yield head
        for index, (name, each) in enumerate(value.items()):
            yield from [""] * (depth == 0 and index > 0)
            yield from _block(name, each, depth + 1, comments)
    elif (
        isinstance(value, list)
        and len(line) > _WIDTH
        and (widest := max(len(_flow(each)) for each in value)) < 25
    ):
        yield f"{head} ["
        step = (_WIDTH - len(indent) - 2) // (widest + 2) or 1
        yield from (f"{indent}  {_flow(value[i : i + step])[1:-1]}," for i in range(0, len(value), step))
        yield f"{indent}]"
    elif (
        isinstance(value, list)
        and value
        and (len(line) > _WIDTH or (isinstance(value[0], Mapping) and len(value) > 1))
    ):
        yield head
        for each in value:
            yield from _item(each, depth + 1)
    else:
        yield line + comment


def _item(value: Any, depth: int) -> Iterator[str]:
    line = f"{'  ' * depth}- {_flow(value)}"
    if len(line) <= _WIDTH or not isinstance(value, Mapping):
        yield line
        return
    first, *rest = (line for key, each in value.items() for line in _block(key, each, depth + 1, {}))
    yield f"{'  ' * depth}- {first.lstrip()}"
    yield from rest
