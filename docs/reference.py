"""Write reference.md from the settings classes: python docs/reference.py"""

import inspect
import json
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from coupledda.base.settings import Choice, Settings, plain
from coupledda.cycling.config import CycleConfig

HEAD = """# Configuration reference

Every key, written by `python docs/reference.py` from the settings classes.
[configuration.md](configuration.md) says how values are written. Defaults are in SI units.
"""


def named_in(annotation: Any) -> list[type[Settings]]:
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, Settings):
        return [annotation]
    return [found for each in get_args(annotation) for found in named_in(each)]


def words_of(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{each}`" for each in get_args(annotation)]
    return [word for each in get_args(annotation) for word in words_of(each)]


def is_family(kind: type[Settings]) -> bool:
    return issubclass(kind, Choice) and kind.model_fields["type"].is_required()


def title(kind: type[Settings]) -> str:
    if is_family(kind):
        return kind.family.name.replace("_", " ").capitalize()
    return "Top level" if kind is CycleConfig else kind.__name__.lstrip("_").removesuffix("Settings")


def first_paragraph(kind: type[Settings]) -> str:
    return " ".join((inspect.getdoc(kind) or "").split("\n\n")[0].split())


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, Settings) or plain(default) in (None, [], {}):
        return ""
    if isinstance(default, float):
        return f"`{default:.10g}`"
    return "`" + json.dumps(plain(default)).replace('"', "") + "`"


def table(kind: type[Settings], pending: list[type[Settings]]) -> str:
    rows = []
    for name, field in kind.model_fields.items():
        if name == "type" and issubclass(kind, Choice):
            continue
        nested = list(dict.fromkeys(named_in(field.annotation)))
        pending += nested
        meaning = " ".join((field.description or "").split())
        if (words := words_of(field.annotation)) and not all(word in meaning for word in words):
            meaning += f" Words: {', '.join(words)}."
        meaning += "".join(
            f" See [{title(each)}](#{title(each).lower().replace(' ', '-')})." for each in nested
        )
        cells = [f"`{field.alias or name}`", default_of(field), meaning.strip()]
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(["", "| key | default | meaning |", "| --- | --- | --- |", *rows, ""]) if rows else ""


def reference() -> str:
    text, pending, done = HEAD, [CycleConfig], set()
    while pending:
        kind = pending.pop(0)
        if title(kind) in done:
            continue
        done.add(title(kind))
        text += f"\n## {title(kind)}\n"
        if not is_family(kind):
            text += f"\n{first_paragraph(kind)}\n{table(kind, pending)}"
            continue
        for name, choice in kind.family.classes().items():
            if choice.__module__.startswith("coupledda."):
                text += f"\n### `{name}`\n\n{first_paragraph(choice)}\n{table(choice, pending)}"
    return text


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(reference(), encoding="utf-8")
