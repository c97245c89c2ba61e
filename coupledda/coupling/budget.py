"""Cutting a rank's columns into blocks that fit the memory budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from coupledda.components.constraints.base import Rule
from coupledda.coupling.component import Component
from coupledda.coupling.groups import Group
from coupledda.coupling.whole import WholeSolver
from coupledda.parallel.ranks import even_part
from coupledda.state.grid import Grid

# While one block is solved, the next is read and the last is written: a background and an analysis of each,
# and the copies that constraints, files and messages make.
_COPIES_IN_FLIGHT = 8
_LARGEST_BLOCK = 256e6
# The program takes 0.3 GB, and over 0.4 GB in a run that compiles. The rest is for grids and positions.
PROGRAM_BYTES = 600e6
# Blocks get what the program and the observations leave of the budget, and never less than this part of it.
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
    observed = copies * sum(stream.hofx_bytes for stream in streams)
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
