"""A JEDI file as a tree that remembers what became of each key.

Reading a value accounts for it, and so does a remark on it or on a key above it. Whatever is left becomes an
unresolved mark, so a key that the translation does not know cannot vanish.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import yaml

from coupledda.base.errors import InputError
from coupledda.base.settings import parse
from coupledda.base.yaml_files import load_nodes

T = TypeVar("T")
Settings: TypeAlias = dict[str, Any]  # of ours, as YAML has them
Fate: TypeAlias = Literal["unresolved", "differs", "no effect"]
# Reasons for having no effect that several sections share, and under which they are listed together.
PARALLEL = "parallel layout is automatic"
FIXED_OUTPUT = "the output folder has a fixed layout"
_FLAGS = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
_MOST_IN_RANGES = 20_000


@dataclass(frozen=True)
class Remark:
    fate: Fate
    line: int
    subject: str
    why: str
    variable: str | None = None  # the one simulated variable that it concerns

    def __str__(self) -> str:
        return f"line {self.line}, {self.subject}: {self.why}"


class NoCounterpart(Exception):
    """A setting cannot be translated. Whoever catches this marks the piece that it belongs to."""

    def __init__(self, entry: "Entry", why: str) -> None:
        self.entry, self.why = entry, why


@dataclass(eq=False)
class Entry:
    """A key with its value. An absent or null one is false, and gives absent entries for any key."""

    source: str
    line: int
    key: str
    value: "str | list[Entry] | dict[str, Entry] | None"
    remarks: list[Remark] = field(default_factory=list)
    opened: bool = False  # looked at; of a scalar, read
    settled: bool = False  # accounted for, with all below it
    given_up: bool = False
    translated: bool = False  # for some stream, so giving it up for another accounts for none of its keys

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, keys: str | tuple[str, ...]) -> "Entry":
        """The entry under a key, or under the first of several spellings that is there."""
        keys = (keys,) if isinstance(keys, str) else keys
        children = self.mapping()
        found = next((children[key] for key in keys if key in children), None)
        if found is None:
            return Entry(self.source, self.line, keys[0], None)
        found.opened |= not found.value
        return found

    def mapping(self) -> Mapping[str, "Entry"]:
        if isinstance(self.value, str | list) and self.value:
            raise self.error("should hold keys and values. Check the indentation and dashes.")
        self.opened = True
        return self.value if isinstance(self.value, dict) else {}

    def entries(self) -> list["Entry"]:
        """A list's entries. Anything else is a list of one."""
        if not isinstance(self.value, list):
            self.opened |= not self.value
            return [self] if self.value else []
        self.opened = True
        return self.value

    def required(self) -> "Entry":
        if not self:
            raise self.error("is required here, and is missing or empty. Add it.")
        return self

    def text(self, default: str | None = None) -> str:
        if not self and default is not None:
            return default
        if not isinstance(self.required().value, str):
            raise self.error("should be one value, not a list or a mapping.")
        self.opened = True
        return str(self.value).strip()

    def texts(self) -> list[str]:
        return [each.text() for each in self.entries()]

    def number(self, default: float | None = None) -> float:
        if not self and default is not None:
            return default
        text = self.text()
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) or math.isinf(float(text)):
            raise self.error(f"{text!r:.80} is not a number. Write one, such as 250e3.")
        return tidy(float(text))

    def positive(self, default: float | None = None) -> float:
        if (number := self.number(default)) <= 0:
            raise self.error(f"{number:g} is not valid. It must be above 0.")
        return number

    def whole(self, default: int | None = None, least: int = 0, most: int = 2**63) -> int:
        number = self.number(default)
        if number != int(number) or not least <= number <= most:
            limits = f"from {least} to {most}" if most < 2**63 else f"of at least {least}"
            raise self.error(f"{number:g} is not valid. Write a whole number {limits}.")
        return int(number)

    def flag(self, default: bool = False) -> bool:
        text = self.text(str(default))
        if text.lower() not in _FLAGS:
            raise self.error(f"{text!r:.80} is not valid. Write true or false.")
        return _FLAGS[text.lower()]

    def ranges(self) -> list[int]:
        """Whole numbers, given as a list or like `1-5,9`."""
        numbers: list[int] = []
        for part in filter(str.strip, ",".join(self.texts()).split(",")):
            span = re.fullmatch(r"\s*(-?\d{1,18})\s*(?:-\s*(-?\d{1,18})\s*)?", part)
            if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < _MOST_IN_RANGES - len(numbers):
                raise self.error(f"{part!r:.80} is not valid. List up to 20,000 numbers, like 1-5,9.")
            numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
        return numbers

    def parsed(self, kind: Any) -> Any:
        """The value as one of our quantities, such as a time."""
        text = self.text()
        try:
            return parse(kind, text)
        except InputError as error:
            raise self.error(str(error)) from None

    def choice(self, options: Mapping[str, T], default: str | None = None) -> T:
        if (word := self.text(default)) not in options:
            raise NoCounterpart(self, f"has no counterpart. Those that have one are {', '.join(options)}.")
        return options[word]

    def checked(self, kind: Any, settings: T) -> T:
        """`settings`, which were translated from this entry, if our own class takes them."""
        try:
            parse(kind, settings)
        except InputError as error:
            raise NoCounterpart(self, f"has no valid counterpart ({error})") from None
        return settings

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}, `{self.key}`: {problem}")

    def remark(self, fate: Fate, why: str, variable: str | None = None) -> None:
        """Say something of this entry, and leave the keys below it to be accounted for."""
        named = self.key in ("name", "filter", "variable", "value", "reference") and isinstance(
            self.value, str
        )
        subject = f"{self.value!s:.80}" if named else self.key
        if fate == "unresolved" and isinstance(self.value, str):
            subject = f"`{self.key}: {self.value:.80}`"
        elif fate == "unresolved":
            subject = f"`{self.key}`"
        self.remarks.append(Remark(fate, self.line, subject, why, variable))

    def settle(self, fate: Fate, why: str, variable: str | None = None) -> None:
        """Account for this entry and all below it, if it is there."""
        if self:
            self.remark(fate, why, variable)
            self.settled = True

    def ignore(self, keys: Sequence[str], why: str) -> None:
        for key in keys:
            self[key].settle("no effect", why)

    def give_up(self, failure: NoCounterpart, remedy: str, variable: str | None = None) -> None:
        """Mark this piece as unresolved, at the line of the setting in it that failed."""
        failed = Entry(self.source, failure.entry.line, failure.entry.key, failure.entry.value)
        failed.remark("unresolved", f"{failure.why} {remedy}", variable)
        self.remarks += failed.remarks
        self.given_up = True

    def children(self) -> list["Entry"]:
        if isinstance(self.value, dict):
            return list(self.value.values())
        return self.value if isinstance(self.value, list) else []

    def walk(self) -> Iterator["Entry"]:
        yield self
        for child in self.children():
            yield from child.walk()

    def close(self) -> list[Remark]:
        """Mark what nothing has accounted for, and hand over the remarks at and below this entry."""
        self._mark_leftovers()
        remarks = [remark for entry in self.walk() for remark in entry.remarks]
        for entry in self.walk():
            entry.remarks = []
        return sorted(dict.fromkeys(remarks), key=lambda remark: remark.line)

    def _mark_leftovers(self) -> None:
        if self.settled or (self.given_up and not self.translated):
            return
        if self.opened:
            for child in self.children():
                child._mark_leftovers()
        elif self.key.startswith("_"):
            self.remark("no effect", "holds anchors")
        else:
            self.remark("unresolved", "is not known here, and may change the result. Check what it does.")
        self.settled = True


def tidy(number: float) -> float:
    """A number as a person would write it: 3, not 3.0."""
    return int(number) if number == int(number) and abs(number) < 1e15 else number


def without_none(settings: Settings) -> Settings:
    return {key: value for key, value in settings.items() if value is not None}


def kilometres(metres: float) -> str:
    return f"{metres / 1e3:.12g} km" if metres >= 1e3 else f"{metres:.12g} m"


def read_source(path: Path) -> Entry:
    node = load_nodes(path)
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{path} holds no keys. Name the YAML file of a JEDI LocalEnsembleDA run.")
    return _entry(str(path), "the file", node, node)


def _entry(source: str, key: str, at: yaml.Node, node: yaml.Node) -> Entry:
    entry = Entry(source, at.start_mark.line + 1, key, None)
    if isinstance(node, yaml.SequenceNode):
        entry.value = [_entry(source, key, each, each) for each in node.value]
    elif isinstance(node, yaml.MappingNode):
        entry.value = _children(entry, node)
    elif not node.tag.endswith(":null"):
        entry.value = node.value
    return entry


def _children(parent: Entry, node: yaml.MappingNode) -> dict[str, Entry]:
    own: dict[str, Entry] = {}
    merged: dict[str, Entry] = {}
    for key, value in node.value:
        child = _entry(parent.source, key.value, key, value)
        if key.tag.endswith(":merge"):
            for each in child.entries():
                merged = {**each.mapping(), **merged}
                parent.remarks += each.remarks
            continue
        if earlier := own.get(key.value):
            why = f"repeated on line {child.line}, and the last one counts"
            parent.remarks.append(Remark("no effect", earlier.line, earlier.key, why))
        own[key.value] = child
    return merged | own
