"""Finding the files of an ensemble, and telling which belong to which member."""

import logging
import os
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand, natural_key, split_pattern
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.state import clock
from coupledda.state.netcdf import NetcdfFile
from coupledda.state.scratch import Scratch
from coupledda.state.settings import StateSettings

_TEMPLATE = re.compile(r"\{member(?::0?(\d*)d)?\}")
_NUMBERED = re.compile(r"(?<![a-z])(?:mem(?:ber)?|ens(?:emble)?|mbr)[._-]?(\d+)", re.IGNORECASE)
_TILE = re.compile(r"\.tile(\d+)")
_FMS_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)\.(\d\d)(\d\d)(\d\d)\.")


@dataclass(frozen=True, eq=False)
class Part:
    """One file, and its place in a state."""

    file: NetcdfFile
    tile: int | None
    stamps: tuple[str, ...] = ()
    number: int | None = None  # what `{member}` stands for in its name
    rank: int = 0  # its place among the matches of its pattern


def _matches(pattern: Path) -> list[tuple[Path, int | None]]:
    """The files of a glob or template, each with its member's number if the pattern is a template."""
    folder, rest = split_pattern(pattern)
    template = _TEMPLATE.search(rest)
    if template is None:
        found: list[tuple[Path, int | None]] = [(path, None) for path in expand(pattern)]
    else:
        found = []
        for path in expand(folder / re.sub(r"(?<!\*)\*?\0\*?", "*", _TEMPLATE.sub("\0", rest))):
            name = path.relative_to(folder)
            for digits in dict.fromkeys(re.findall(r"\d+", str(name))):
                if name.match(_filled(rest, int(digits))):
                    found.append((path, int(digits)))
                    break
    if not found:
        problem = "matches no file" if re.search(r"[*?\[{]", rest) else "does not exist"
        near = sorted((each.name for each in folder.iterdir()), key=natural_key) if folder.is_dir() else []
        raise InputError(f"{pattern} {problem}. {folder} holds: {', '.join(near[:8]) or 'nothing'}.")
    return found


def _filled(template: str, number: int) -> str:
    return _TEMPLATE.sub(lambda found: str(number).zfill(int(found[1] or 0)), template)


def find_parts(patterns: Sequence[Path], tiled: bool, scratch: Scratch, ranks: Ranks = SERIAL) -> list[Part]:
    """Collective. Read the header of every file that the patterns name, each on one rank."""
    found: dict[str, tuple[Path, int | None, int]] = {}
    for pattern in patterns:
        for rank, (path, number) in enumerate(_matches(pattern)):
            if (name := os.path.normpath(path)) in found:
                raise InputError(f"{path} is given twice. Name each file once.")
            found[name] = path, number, rank
    opened: dict[Path, NetcdfFile] = {}
    paths = [path for path, _, _ in found.values()]
    headers = ranks.map(lambda path: opened.setdefault(path, NetcdfFile(path, scratch)).variables, paths)
    parts = []
    for (path, number, rank), variables in zip(found.values(), headers, strict=True):
        tile = _TILE.search(path.name) if tiled else None
        file = opened.get(path) or NetcdfFile(path, scratch, variables)
        parts.append(Part(file, int(tile[1]) if tile else None, number=number, rank=rank))
    return parts


def common_folder(paths: Sequence[Path]) -> Path:
    """The deepest folder that holds all the files. What lies below it tells them apart."""
    return Path(os.path.commonpath([os.path.normpath(path.parent) for path in paths]))


def below(path: Path, folder: Path) -> Path:
    return Path(os.path.normpath(path)).relative_to(folder)


def _stamps(part: Part, member_dim: str | None, named: bool) -> tuple[str, ...]:
    if clock.counts_time(part.file.variables, member_dim):
        return ()
    labels = clock.stamps(part.file, member_dim, any_time=named)
    if not len(clock.dates(labels)) and len(labels) <= 1 and (date := _FMS_DATE.match(part.file.path.name)):
        labels = ("{}-{}-{}T{}:{}:{}".format(*date.groups()),)
    return labels


def _clash(parts: Sequence[Part]) -> tuple[Path, Path] | None:
    """Two files that cannot belong to one state, as they hold the same variables, place and time."""
    seen: dict[Hashable, Part] = {}
    for part in parts:
        other = seen.setdefault((frozenset(part.file.variables), part.tile, part.stamps), part)
        if other is not part:
            return other.file.path, part.file.path
    return None


def _keys(parts: Sequence[Part], names: Sequence[Path]) -> Iterator[Sequence[Hashable]]:
    """Ways to tell members apart, the surest first. Numbers are the members' own."""
    yield [int(found[-1]) if (found := _NUMBERED.findall(str(name))) else None for name in names]
    yield [name.parent for name in names]
    patterns = sum(part.rank == 0 for part in parts)
    if patterns > 1 and len(parts) == patterns * (parts[-1].rank + 1) and parts[0].tile is None:
        yield [(part.rank,) for part in parts]


def _grouped(parts: Sequence[Part], keys: Sequence[Hashable]) -> dict[Hashable, list[Part]]:
    groups: dict[Hashable, list[Part]] = {}
    for part, key in zip(parts, keys, strict=True):
        groups.setdefault(key, []).append(part)
    return groups


def _by_member(parts: Sequence[Part], one_state: bool) -> dict[Hashable, list[Part]]:
    if all(part.number is not None for part in parts):
        return _grouped(parts, [part.number for part in parts])
    if one_state and not _clash(parts):
        return {None: list(parts)}
    root = common_folder([part.file.path for part in parts])
    names = [below(part.file.path, root) for part in parts]
    for keys in _keys(parts, names):
        groups = _grouped(parts, keys)
        if None not in groups and len(groups) > 1 and not any(map(_clash, groups.values())):
            return groups
    if len({frozenset(part.file.variables) for part in parts}) > 1 and any(part.tile for part in parts):
        return {None: list(parts)}
    return _grouped(
        parts,
        [_TILE.sub("", str(name)) if part.tile else name for part, name in zip(parts, names, strict=True)],
    )


def _numbers(groups: dict[Hashable, list[Part]]) -> list[int]:
    """The members' numbers: the last number in their names that tells them all apart, else 1, 2, 3, ..."""
    if len(own := [key for key in groups if isinstance(key, int)]) == len(groups):
        return own
    in_names = [map(int, re.findall(r"\d+", str(parts[0].file.path))[::-1]) for parts in groups.values()]
    distinct = (list(each) for each in zip(*in_names, strict=False) if len(set(each)) == len(groups) > 1)
    return next(distinct, list(range(1, len(groups) + 1)))


def _chosen(members: dict[int, list[Part]], wanted: int | tuple[int, ...]) -> dict[int, list[Part]]:
    numbers = range(1, wanted + 1) if isinstance(wanted, int) else wanted
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f".members: {list(numbers)} is not valid. List each member once.")
    for number in numbers:
        if number not in members:
            raise InputError(
                f".members: no file of member {number} is found. `background` matches {len(members)} "
                f"members, numbered {min(members)} to {max(members)}."
            )
    return {number: members[number] for number in numbers}


def _check_distinct(members: dict[int, list[Part]]) -> None:
    seen: dict[Hashable, list[Part]] = {}
    for parts in members.values():
        if clash := _clash(parts):
            raise InputError(
                f"{clash[0]} and {clash[1]} hold the same variables at the same time, so they cannot both "
                "belong to one state. Narrow the pattern, or mark the member's number with {member}."
            )
        identity = frozenset((each.st_dev, each.st_ino) for each in (part.file.path.stat() for part in parts))
        if (other := seen.setdefault(identity, parts)) is not parts:
            raise InputError(
                f"{other[0].file.path} and {parts[0].file.path} are the same file. Give each member once."
            )


def find_members(
    settings: StateSettings, tiled: bool, deterministic: bool, scratch: Scratch, ranks: Ranks = SERIAL
) -> tuple[dict[int, list[Part]], str | None]:
    """The files of each member by its number, and the files' own member dimension if they have one."""
    if not settings.background:
        raise InputError(".background: this key is required. Name the members' files, as in mem*.nc.")
    with at_key(".background"):
        parts = find_parts(settings.background, tiled, scratch, ranks)
    variables = {name: each for part in parts[::-1] for name, each in part.file.variables.items()}
    member_dim = clock.find_member_dim(variables, settings.member_dim, parts[0].file.source)
    inside = any(each.sizes.get(member_dim or "", 1) > 1 for each in variables.values())
    if inside and settings.members is not None:
        raise InputError(
            f'.members: this key chooses files, but the members lie along "{member_dim}". Remove it.'
        )
    with at_key(".background"):
        named = settings.member_dim is not None
        stamps = ranks.map(lambda part: _stamps(part, member_dim, named), parts)
        parts = [replace(part, stamps=each) for part, each in zip(parts, stamps, strict=True)]
        groups = {None: parts} if inside else _by_member(parts, deterministic)
        members = dict(zip(_numbers(dict(groups.items())), groups.values(), strict=True))
    if settings.members is not None:
        members = _chosen(members, settings.members)
    elif len(members) < max(members) - min(members) + 1 < 2 * len(members):
        absent = ", ".join(str(each) for each in range(min(members), max(members)) if each not in members)
        logging.getLogger("coupledda").warning(
            "%s: no file is found for member %s; the other %d are used.",
            *(settings.background[0], absent, len(members)),
        )
    with at_key(".background"):
        _check_distinct(members)
    return members, member_dim
