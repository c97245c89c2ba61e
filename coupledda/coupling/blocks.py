"""A component's analysis, block by block: read, update, constrain, write."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.coupling.budget import Block, plan_blocks
from coupledda.coupling.clipping import Clipping
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.groups import Group
from coupledda.coupling.local import DIAGNOSTICS, Setting, update_block
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.whole import WholeAnalysis, WholeSolver
from coupledda.state.ensemble import Sink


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
