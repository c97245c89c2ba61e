"""Joining the members' files into one store, and checking that they are alike."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from coupledda.base.errors import InputError
from coupledda.base.paths import natural_key
from coupledda.state import clock
from coupledda.state.file_store import FileStore
from coupledda.state.members import Part
from coupledda.state.netcdf import NetcdfFile
from coupledda.state.store import FILE_TIME, MEMBER, TILE, Variable

_Table: TypeAlias = list[list[Part]]  # (time, tile): one state's files that hold the same variables


def _tables(parts: Sequence[Part]) -> list[_Table]:
    """Sort one state's files by what they hold, then by time, then by tile."""
    kinds: dict[tuple[frozenset[str], bool], dict[tuple[str, ...], list[Part]]] = {}
    for part in parts:
        kind = frozenset(part.file.variables), part.tile is None
        kinds.setdefault(kind, {}).setdefault(part.stamps, []).append(part)
    return [
        [
            sorted(by_time[stamps], key=lambda part: part.tile or 0)
            for stamps in sorted(by_time, key=lambda stamps: natural_key(" ".join(stamps)))
        ]
        for by_time in kinds.values()
    ]


def _nearest(table: _Table, among: Sequence[_Table]) -> int:
    """Which of another member's tables holds the same variables, or most nearly so."""
    names = set(table[0][0].file.variables)
    return int(np.argmin([len(names ^ set(each[0][0].file.variables)) for each in among]))


def _check_tiles(tables: Sequence[_Table]) -> None:
    rows = [row for table in tables for row in table if row[0].tile is not None]
    every = sorted({part.tile or 0 for row in rows for part in row})
    for row in rows:
        if (tiles := [part.tile for part in row]) != every:
            raise InputError(
                f"{row[0].file.path} comes with tiles {tiles}, but other files with tiles {every}. "
                "Give every tile once."
            )


def _check_alike(first: Sequence[_Table], other: Sequence[_Table]) -> None:
    """Check that two members have the same files, valid at the same times."""
    if [len(table) for table in first] != [len(table) for table in other]:
        held = ([str(row[0].file.path) for table in member for row in table] for member in (first, other))
        raise InputError(
            "the members do not have the same files: one has {}, another {}. Supply the missing file, or "
            "mark the member's number in `background` with {{member}}.".format(*map(", ".join, held))
        )
    for table, other_table in zip(first, other, strict=True):
        for row, other_row in zip(table, other_table, strict=True):
            _check_same_time(row[0], other_row[0], "To take states from several times as members, set "
                             "`member_dim` to the time dimension.")  # fmt: skip


def _check_same_time(one: Part, other: Part, remedy: str = "") -> None:
    if one.stamps and other.stamps and len(one.stamps) == len(other.stamps):
        for ours, theirs in zip(one.stamps, other.stamps, strict=True):
            if ours != theirs:
                raise InputError(
                    f"the files differ in valid time: {one.file.path} is at {ours}, but {other.file.path} at "
                    f"{theirs}. Use files of one time. {remedy}".strip()
                )


def _shared_stamps(tables: Sequence[_Table]) -> tuple[str, ...]:
    """The times of a state, on which its dated files must agree."""
    dated = [table for table in tables if len(clock.dates(table[0][0].stamps))]
    longest = max(dated or tables, key=lambda table: len(table) * len(table[0][0].stamps))
    for table in dated:
        if len(table) == len(longest):
            for row, other in zip(longest, table, strict=True):
                _check_same_time(row[0], other[0])
    return tuple(stamp for row in longest for stamp in row[0].stamps)


def _common(name: str, files: Sequence[NetcdfFile]) -> Variable | None:
    """The variable as all the files hold it; None if it is an extra that few of them have."""
    holders = [file for file in files if name in file.variables]
    first = holders[0].variables[name]
    if len(holders) < len(files):
        lacking = next(file for file in files if name not in file.variables)
        if first.dims and first.packing and 2 * len(holders) >= len(files):
            raise InputError(
                f'"{name}" is in {holders[0].path} but not in {lacking.path}. Members must hold the same '
                "variables. If each has several files, mark its number in `background` with {member}."
            )
        if first.dims:
            logging.getLogger("coupledda").warning(
                '"%s" is in %s but not in %s, so it is left as it is.', name, holders[0].path, lacking.path
            )
        return None
    for file in holders:
        other = file.variables[name]
        if first.packing is None or other.packing is None:
            return replace(first, packing=None)
        if (other.dims, other.shape) != (first.dims, first.shape):
            raise InputError(
                f'the files differ in shape: "{name}" is {_shape(first)} in {holders[0].path}, but '
                f"{_shape(other)} in {file.path}. All members must be on one grid."
            )
        units = first.text("units"), other.text("units")
        if all(units) and units[0].lower() != units[1].lower() and " since " not in units[0]:
            raise InputError(
                f'"{name}" is in "{units[0]}" in {holders[0].path}, but in "{units[1]}" in {file.path}. '
                "Give all members the same units."
            )
        if other.packing.dtype.itemsize > first.packing.dtype.itemsize:
            first = other
    return first


def _shape(variable: Variable) -> str:
    return f"({', '.join(f'{dim}: {size}' for dim, size in variable.sizes.items())})"


def assemble(members: Sequence[Sequence[Part]], source: str, grid: bool = False) -> FileStore:
    """Join the files of each member, checking that all members are alike. `grid` marks grid files."""
    tables = [_tables(parts) for parts in members]
    _check_tiles([table for member in tables for table in member])
    for other in tables[1:]:
        other.sort(key=lambda table: _nearest(table, tables[0]))
        _check_alike(tables[0], other)
    variables: dict[str, Variable] = {}
    by_origin = {}
    counts: Counter[str] = Counter()
    for kind, same in enumerate(zip(*tables, strict=True)):
        tiles = {len(row) for table in same for row in table}
        if len(tiles) > 1 or (same[0][0][0].tile is None and tiles != {1}):
            raise InputError(f"{same[0][0][0].file.path} is one of several files with the same variables.")
        files = np.array([[[part.file for part in row] for row in table] for table in same], object)
        outer = {
            dim: size for dim, size in zip((MEMBER, FILE_TIME, TILE), files.shape, strict=True) if size > 1
        }
        origin = -1 - kind if grid else kind
        by_origin[origin] = files.reshape(tuple(outer.values()))
        flat = list(files.flat)
        for name in dict.fromkeys(name for file in flat for name in file.variables):
            counts[name] += 1
            if name not in variables and (own := _common(name, flat)):
                dims, shape = (*outer, *own.dims), (*outer.values(), *own.shape)
                variables[name] = replace(own, dims=dims, shape=shape, origin=origin)
    repeated = frozenset(name for name, count in counts.items() if count > 1)
    return FileStore(source, variables, by_origin, () if grid else _shared_stamps(tables[0]), repeated)
