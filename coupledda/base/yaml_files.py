"""YAML without surprises: only plain data, no duplicate keys, and bounded size.

Unquoted words follow YAML 1.2's core schema, less its octal and hexadecimal numbers. So `250e3` is a
number, while `no`, `007`, `12:30` and dates stay text until a typed setting says what they mean.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import yaml

from coupledda.base.errors import InputError
from coupledda.base.text import decode, read_bytes

MOST_CHARACTERS = 1_000_000
MOST_VALUES = 50_000
MOST_LEVELS = 40

_TAG = "tag:yaml.org,2002:"
_WORDS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+|\.(inf|Inf|INF))"
    r"|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
_RESOLVERS = [(_TAG + kind, re.compile(rf"(?:{pattern})\Z")) for kind, pattern in _WORDS.items()]
# Text pasted from a web page has these where YAML needs a space, and would become part of a key.
_ODD_SPACE = re.compile(
    r"^[ -]*[\xa0\u2000-\u200b\u202f\u3000]|^[ -]*[\w ]+:[\xa0\u202f\u3000]", re.MULTILINE
)


class _Extent(NamedTuple):
    """The size of a node once its aliases are expanded."""

    values: int
    characters: int
    levels: int


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {None: _RESOLVERS}  # type: ignore[misc]

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._extents: dict[yaml.Node, _Extent] = {}
        self._values = self._characters = self._level = 0
        self.repeats: list[yaml.MarkedYAMLError] = []

    def check_plain(self) -> bool:
        """Let a word start with a percent sign, as the member pattern `%mem%` does in JEDI's files."""
        return bool(self.peek() == "%" or super().check_plain())

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        self._level += 1
        self._enforce_limits(self._level, event.start_mark)
        values, characters = self._values, self._characters
        node = super().compose_node(parent, index)
        assert node is not None
        self._level -= 1
        if isinstance(event, yaml.AliasEvent):
            if node not in self._extents:
                raise _refusal(f"the alias *{event.anchor} is inside its own anchor", event.start_mark)
            self._values += self._extents[node].values
            self._characters += self._extents[node].characters
        else:
            self._values += 1
            self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
            levels = 1 + max((self._extents[child].levels for child in _children(node)), default=0)
            self._extents[node] = _Extent(self._values - values, self._characters - characters, levels)
            _check_tag(node)
            self.repeats += _repeats(node)
        self._enforce_limits(self._level + self._extents[node].levels, event.start_mark)
        return node

    def _enforce_limits(self, levels: int, mark: Any) -> None:
        for amount, most, what in (
            (levels, MOST_LEVELS, "levels of nesting"),
            (self._values, MOST_VALUES, "keys and values"),
            (self._characters, MOST_CHARACTERS, "characters"),
        ):
            if amount > most:
                raise _refusal(f"more than the limit of {most:,} {what}, with aliases expanded", mark)


def _children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [each for pair in node.value for each in pair]
    return list(node.value) if isinstance(node, yaml.SequenceNode) else []


def _check_tag(node: yaml.Node) -> None:
    kind = node.tag.removeprefix(_TAG)
    if kind in _WORDS:
        if not isinstance(node.value, str) or not re.fullmatch(f"{_WORDS[kind]}|{_WORDS['int']}", node.value):
            raise _refusal(f"this value is not a valid !!{kind}. Remove the tag", node.start_mark)
    elif kind not in ("str", "seq", "map"):
        raise _refusal(f'the tag "{kind}" is not supported. Remove it, or quote the value', node.start_mark)


def _repeats(node: yaml.Node) -> Iterator[yaml.MarkedYAMLError]:
    """A refusal for each key that a mapping has already."""
    lines: dict[str, int] = {}
    for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a key must be a word. Quote a value that starts with { or [", key.start_mark)
        if key.value in lines and key.tag != _TAG + "merge":
            problem = f'the key "{key.value}" is already on line {lines[key.value]}. Keep one of the two'
            yield _refusal(problem, key.start_mark)
        lines[key.value] = key.start_mark.line + 1


def load_yaml(path: Path) -> Any:
    """The data in a YAML file; None if it is empty."""
    return loads_yaml(_text(path), str(path))


def load_nodes(path: Path) -> yaml.Node | None:
    """A file as it is written: values are text with a line, and merges and repeated keys are left in."""
    with _loading(_text(path), str(path)) as loader:
        return loader.get_single_node()


def _text(path: Path) -> str:
    most_bytes = 4 * MOST_CHARACTERS
    data = read_bytes(path, most_bytes + 1)
    if len(data) > most_bytes:
        raise _too_long(str(path))
    return decode(data, str(path))


def _too_long(source: str) -> InputError:
    return InputError(f"{source} is longer than the limit of {MOST_CHARACTERS:,} characters for YAML.")


def loads_yaml(text: str, source: str) -> Any:
    """The data in `text`. Messages call it `source`."""
    with _loading(text, source) as loader:
        data = loader.get_single_data()
        if loader.repeats:
            raise loader.repeats[0]
        return data


@contextmanager
def _loading(text: str, source: str) -> Iterator[_Loader]:
    """A loader of `text`. What goes wrong in it becomes an InputError with a line."""
    if len(text) > MOST_CHARACTERS:
        raise _too_long(source)
    # PyYAML takes no tab for a space, even at the end of a line or after a key.
    text = "\n".join(line.rstrip(" \t\r") for line in text.split("\n"))
    text = re.sub(r"(?m)^([\w -]+:)\t+", r"\1 ", text)
    if odd := _ODD_SPACE.search(text):
        problem = f"U+{ord(odd[0][-1]):04X} looks like a space but is not one. Type a plain space"
        raise _located(source, text, text.count("\n", 0, odd.end()), problem)
    try:
        yield _Loader(text)
    except yaml.MarkedYAMLError as error:
        raise _marked(source, text, error) from None
    except yaml.reader.ReaderError as error:
        problem = f"the control character U+{error.character:04X} is not allowed. Delete it"
        raise _located(source, text, text.count("\n", 0, error.position), problem) from None
    except (ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"{source}: a tag or an escape does not fit its value ({error}). Remove it."
        ) from None


def _marked(source: str, text: str, error: yaml.MarkedYAMLError) -> InputError:
    return _located(source, text, error.problem_mark.line if error.problem_mark else 0, _word(error))


def _word(error: yaml.MarkedYAMLError) -> str:
    problem = error.problem or ""
    if "'\\t'" in problem:
        return "YAML does not allow a tab here. Use spaces"
    if "escape" in problem:
        return "a backslash in double quotes starts an escape. Use forward slashes, or single quotes"
    if "another document" in problem:
        return "a second document starts here. Remove the `---`"
    if error.context and error.context_mark:
        return f"{problem} ({error.context} from line {error.context_mark.line + 1})"
    return f"{problem}. Check the indentation and colons" if "not allowed here" in problem else problem


def _located(source: str, text: str, line: int, problem: str) -> InputError:
    shown = "".join(text.split("\n")[line : line + 1]).strip()
    return InputError(
        f"{source}, line {line + 1}: {problem}." + (f" The line is: {shown!r:.100}" * bool(shown))
    )


class _Dumper(yaml.SafeDumper):
    """Quotes every string that this module, or a YAML 1.1 reader, would take for something else."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        **yaml.SafeDumper.yaml_implicit_resolvers,
        None: _RESOLVERS,
    }

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # Escapes keep these out of the text, where loading would trim or refuse them.
        return self.represent_scalar(_TAG + "str", data, style=None if data.isprintable() else '"')


_Dumper.add_representer(str, _Dumper.represent_str)


def dump_yaml(value: Any) -> str:
    """Text that `loads_yaml` turns back into the same mappings, lists and scalars."""
    return yaml.dump(
        value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )
