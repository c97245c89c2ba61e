"""A component's analysis, block by block: read, update, constrain, write."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.components.constraints.base import Rule
from coupledda.coupling.clipping import Clipping
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.groups import Group
from coupledda.coupling.local import DIAGNOSTICS, Setting, update_block
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.whole import WholeAnalysis, WholeSolver
from coupledda.parallel.ranks import even_part
from coupledda.state.ensemble import Sink
from coupledda.state.grid import Grid

# While one block is solved, the next is read and the last is written: a background and an analysis of each,
# and the copies that constraints, files and messages make.
_COPIES_IN_FLIGHT = 8
_LARGEST_BLOCK = 256e6
# Blocks get what the program and the observations leave of the budget, and never less than this part of it.
PROGRAM_BYTES = 400e6
_LEAST_FOR_BLOCKS = 1 / 8


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive columns of one grid, and what happens in them."""

    grid: Grid
    columns: slice
    names: tuple[str, ...]  # the fields that are read
    groups: tuple[Group, ...]
    rules: tuple[Rule, ...]

    @property
    def size(self) -> int:
        return int(self.columns.stop - self.columns.start)


@dataclass(frozen=True, eq=False)
class Loaded:
    """All that a block needs of the state. Fields are (member, time, level, column)."""

    block: Block
    background: Mapping[str, Array]
    settings: tuple[Setting, ...]  # one for each group


@dataclass(frozen=True, eq=False)
class Solved:
    block: Block
    background: Mapping[str, Array]
    analysis: Mapping[str, Array]  # an unchanged field is its background, the same object
    diagnostics: Array  # (diagnostic, column)
    clipped: tuple[Clipping, ...]

    def changes(self, component: Component) -> dict[str, Array]:
        """The fields that have to be written."""
        names = (name for name in component.written if name in self.analysis)
        return {
            name: self.analysis[name] for name in names if self.analysis[name] is not self.background[name]
        }


def column_bytes(component: Component, names: Sequence[str]) -> int:
    fields, members = component.ensemble.fields, len(component.ensemble.labels)
    return sum(
        members * fields[name].times * fields[name].levels * fields[name].dtype.itemsize for name in names
    )


def own_columns(component: Component, groups: Sequence[Group], grid: Grid) -> range:
    """The columns of a grid that this rank analyses."""
    team = component.team[:1] if isinstance(component.solver, WholeSolver) else component.team
    shared = (group.columns for group in groups if group.fields[0].grid is grid)
    return range(grid.size)[next(shared, even_part(grid.size, team, component.world.rank))]


def _block_bytes(component: Component, groups: Sequence[Group], memory: float) -> float:
    streams = {stream.name: stream for group in groups for stream in group.intake.streams}.values()
    # H(member) is held as it is, as perturbations, and as the solver lays those out; under MPI also by share.
    copies = 3 if component.world.size == 1 else 4
    observed = sum(copies * a.nbytes for s in streams for a in (s.hofx, s.modulated) if a is not None)
    room = max(memory - PROGRAM_BYTES - observed, _LEAST_FOR_BLOCKS * memory)
    return min(room / _COPIES_IN_FLIGHT / component.ensemble.readers_per_keeper, _LARGEST_BLOCK)


def plan_blocks(component: Component, groups: Sequence[Group], memory: float) -> list[Block]:
    """This rank's blocks."""
    fields, blocks = component.ensemble.fields, []
    read = [*component.variables, *(name for rule in component.rules for name in rule.reads)]
    for grid in dict.fromkeys(fields[name].grid for name in read):
        names = tuple(dict.fromkeys(name for name in read if fields[name].grid is grid))
        length = max(1, int(_block_bytes(component, groups, memory) / column_bytes(component, names)))
        if length > grid.row_length:
            length -= length % grid.row_length
        here = tuple(group for group in groups if group.fields[0].grid is grid)
        rules = tuple(rule for rule in component.rules if rule.reads[0] in names)
        edges = _edges(own_columns(component, groups, grid), length, grid.row_length)
        blocks += [Block(grid, slice(*each), names, here, rules) for each in pairwise(edges)]
    return blocks


def _edges(columns: range, length: int, row: int) -> list[int]:
    """A broken row at either end is a block of its own, which spares the others a copy."""
    first = min(columns.start + -columns.start % row, columns.stop)
    last = max(columns.stop - columns.stop % row, first)
    runs = pairwise((columns.start, first, last, columns.stop))
    return [*(edge for start, stop in runs for edge in range(start, stop, length)), columns.stop]


def peak_block_bytes(component: Component, groups: Sequence[Group], memory: float) -> int:
    """An upper estimate of the state that is in memory at once."""
    sizes = [
        block.size * column_bytes(component, block.names) for block in plan_blocks(component, groups, memory)
    ]
    return min(_COPIES_IN_FLIGHT * max(sizes, default=0), 3 * sum(sizes))


def load_block(component: Component, block: Block) -> Loaded:
    background = {name: component.ensemble.read(name, block.columns) for name in block.names}
    local = () if isinstance(component.solver, WholeSolver) else block.groups
    return Loaded(block, background, tuple(Setting.of(group, block.columns) for group in local))


def solve_block(loaded: Loaded, sink: Sink, pool: Executor, advance: Callable[[int], None]) -> Solved:
    block, background = loaded.block, loaded.background
    analysis = dict(background)
    diagnostics = np.where(block.grid.valid[block.columns], np.zeros((len(DIAGNOSTICS), 1)), np.nan)
    for index, (group, setting) in enumerate(zip(block.groups, loaded.settings, strict=True)):
        for field in group.fields:
            values = background[field.name]
            analysis[field.name] = (
                sink.buffer(field, block.columns, len(values))
                if field.writable
                else np.empty(values.shape, values.dtype)
            )
        found = update_block(group, block.columns, setting, background, analysis, pool, advance)
        diagnostics = np.fmax(diagnostics, found) if index else found
    return _constrained(loaded, analysis, diagnostics)


def _cut_from(whole: WholeAnalysis, loaded: Loaded) -> Solved:
    block = loaded.block
    analysis = {
        name: whole.values[name][..., block.columns].astype(values.dtype) if name in whole.values else values
        for name, values in loaded.background.items()
    }
    unknown = np.broadcast_to(np.nan, (len(DIAGNOSTICS), block.grid.size))
    return _constrained(loaded, analysis, whole.diagnostics.get(block.grid, unknown)[:, block.columns])


def _constrained(loaded: Loaded, analysis: dict[str, Array], diagnostics: Array) -> Solved:
    block, background = loaded.block, loaded.background
    clipped: list[Clipping] = []
    for rule in block.rules if block.groups else ():
        enforced = rule.apply({n: background[n] for n in rule.reads}, {n: analysis[n] for n in rule.reads})
        analysis.update(enforced.values)
        for name, cut in enforced.clipped.items():
            clipped += Clipping.of(name, cut, block.grid, block.columns, rule.warns)
    return Solved(block, background, analysis, diagnostics, tuple(clipped))


def solve_blocks(
    component: Component,
    groups: Sequence[Group],
    sink: Sink,
    keep: Callable[[Solved], object],
    computing: Computing,
    monitor: Monitor,
) -> Mapping[str, Any]:
    """Analyse this rank's columns of a component into `sink`, and return what its solver has to tell.

    `keep` sees every block, in order, once it is written.
    """
    solver = component.solver
    blocks, whole = plan_blocks(component, groups, computing.memory), None
    if groups and blocks and isinstance(solver, WholeSolver):
        whole = solver.analyse(component, groups, monitor)
    total, done = sum(block.size * len(block.groups) for block in blocks), 0

    def advance(columns: int) -> None:
        nonlocal done
        component.world.check()
        done += columns
        monitor.advanced(done / total)

    def store(solved: Solved) -> None:
        for name, values in solved.changes(component).items():
            sink.write(name, solved.block.columns, values)
        keep(solved)

    with ThreadPoolExecutor(1) as files, ThreadPoolExecutor(computing.thread_count) as pool:
        writing: Future[None] | None = None
        for loaded in _read_ahead(component, blocks, files):
            solved = _cut_from(whole, loaded) if whole else solve_block(loaded, sink, pool, advance)
            if writing:
                writing.result()
            writing = files.submit(store, solved)
        if writing:
            writing.result()
    return whole.details if whole else {}


def _read_ahead(component: Component, blocks: Sequence[Block], files: Executor) -> Iterator[Loaded]:
    pending: list[Future[Loaded]] = []
    for block in blocks:
        pending.append(files.submit(load_block, component, block))
        if len(pending) > 1:
            yield pending.pop(0).result()
    for last in pending:
        yield last.result()
