"""Typed, frozen settings, and families of them that are chosen by `type`."""

import importlib
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar, cast, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    model_validator,
)

from coupledda.base.errors import InputError, alternatives

T = TypeVar("T")


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys, naming the nearest valid one."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        populate_by_name=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _screen_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = {entry.alias or name: entry for name, entry in cls.model_fields.items()}
        for key, value in given.items():
            entry = keys.get(key) or cls.model_fields.get(key)
            if entry is None:
                raise ValueError(f".{key}: unknown key. {alternatives(key, keys, 'The keys here are')}")
            # YAML reads `yes` as true, which pydantic would take for the number 1.
            if isinstance(value, bool) and not _admits_flag(entry.annotation):
                raise ValueError(f".{key}: {str(value).lower()} is not a valid value for this key.")
        for key, (name, entry) in zip(keys, cls.model_fields.items(), strict=True):
            if entry.is_required() and key not in given and name not in given:
                raise ValueError(f".{key}: this key is required. {entry.description or ''}".strip())
        return given


def _admits_flag(annotation: Any) -> bool:
    return annotation in (bool, Any) or any(map(_admits_flag, get_args(annotation)))


@dataclass(frozen=True)
class Family:
    """The types that one kind of setting can take.

    Built-in types are found in the modules of `packages`, and others in the entry-point group
    `coupledda.<name>`. Defining a subclass is all it takes to join.
    """

    name: str
    packages: tuple[str, ...]
    _classes: dict[str, type["Choice"]] = field(default_factory=dict)

    def add(self, name: str, choice: type["Choice"]) -> None:
        self._classes[name] = choice

    def find(self, name: str) -> type["Choice"]:
        for _ in self._imports():
            if found := self._classes.get(name) or self._classes.get(name.lower()):
                return found
        raise InputError(f'unknown type "{name}". {alternatives(name, self.classes(), "The types are")}')

    def classes(self) -> dict[str, type["Choice"]]:
        for _ in self._imports():
            pass
        return dict(sorted(self._classes.items()))

    def _imports(self) -> Iterator[None]:
        """Import one more module at each step, so that a search can stop at its first hit."""
        yield
        for package in self.packages:
            for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
                importlib.import_module(f"{package}.{module.name}")
                yield
        for entry in _entry_points(f"coupledda.{self.name}", tuple(sys.path)):
            entry.load()
            yield


@cache
def _entry_points(group: str, search_path: tuple[str, ...]) -> tuple[EntryPoint, ...]:
    """Scanning the installed packages opens hundreds of files, so it is done once for each `sys.path`."""
    return tuple(entry_points(group=group))


class Choice(Settings):
    """One of a family. A subclass names itself with `type: Literal["word"] = "word"`.

    A field annotated with the family's base class takes a bare word, a mapping with `type`, or an instance.
    """

    family: ClassVar[Family]
    type: str

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "type" in cls.__annotations__ and isinstance(name := cls.model_fields["type"].default, str):
            cls.family.add(name, cls)

    @model_validator(mode="wrap")
    @classmethod
    def _choose(cls, given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            given = {"type": given}
        if not cls.model_fields["type"].is_required():
            return handler(given)
        if not isinstance(given, Mapping) or not isinstance(given.get("type"), str):
            raise ValueError(f"needs a `type`, one of: {', '.join(cls.family.classes())}.")
        chosen = cls.family.find(given["type"])
        return chosen.model_validate(
            {**given, "type": chosen.model_fields["type"].default}, context=info.context
        )


def _anchor(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


def require_range(low: float | None, high: float | None) -> None:
    """For a validator of the keys `min` and `max`."""
    if low is None and high is None:
        raise ValueError("needs `min`, `max` or both.")
    if low is not None and high is not None and low > high:
        raise ValueError(f".min: {low:g} is above max, {high:g}. Raise max, or lower min.")


def as_list(given: Any) -> Any:
    """Let a single entry stand for a list of one."""
    return given if isinstance(given, list | tuple) else [given]


# Every setting that names a file has this type: it is anchored at the configuration's folder, and
# `paths_in` finds it.
FilePath = Annotated[Path, AfterValidator(_anchor)]
Several = Annotated[tuple[T, ...], BeforeValidator(as_list)]


def parse(kind: type[T], given: Any, key: str = "", folder: Path = Path()) -> T:
    """Validate `given`, found at `key` of a configuration in `folder`; raise InputError if it is wrong."""
    try:
        return cast(T, _adapter(cast(Any, kind)).validate_python(given, context={"folder": folder}))
    except ValidationError as error:
        raise InputError(_describe(error, key)) from None


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """Building one takes as long as analysing a thousand columns."""
    return TypeAdapter(kind)


def _describe(error: ValidationError, key: str) -> str:
    # Of the branches of a union, the one that got furthest says most.
    problem = max(error.errors(), key=lambda each: (each["type"] == "value_error", len(each["loc"])))
    for part in problem["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif "[" not in part and part not in ("str", "float", "int", "bool", "constrained-float"):
            key += f".{part}"
    if problem["type"] == "missing":
        message = "this key is required."
    elif problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    else:
        wanted = problem["msg"].removeprefix("Input ")
        if problem["type"] in ("model_type", "dict_type"):
            wanted = "should be a mapping of keys to values"
        message = f"{problem['input']!r:.80} is not valid: it {wanted[0].lower()}{wanted[1:]}."
    if message[:1] == "." and message[1:2] not in "./":
        return f"{key}{message}".lstrip(".")
    return f"{key.lstrip('.')}: {message}" if key else message


def plain(value: Any) -> Any:
    """Turn settings into mappings, lists and scalars that `parse` turns back into the same settings."""
    if isinstance(value, BaseModel):
        entries = type(value).model_fields
        return {
            entry.alias or name: plain(each)
            for name, entry in entries.items()
            if (each := getattr(value, name)) is not None or entry.default is not None
        }
    if isinstance(value, Mapping):
        return {plain(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime):
        return f"{value.isoformat()}Z"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.15g}s"
    return str(value) if isinstance(value, Path) else value


def paths_in(value: Any) -> Iterator[Path]:
    """Yield every file, folder or pattern that some settings name."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        yield from paths_in(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for each in value:
            yield from paths_in(each)
