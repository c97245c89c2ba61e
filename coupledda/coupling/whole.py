"""Solvers that need whole fields at once, and not one local volume at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from coupledda.base.arrays import Array
from coupledda.coupling.component import Component
from coupledda.coupling.groups import Group
from coupledda.coupling.monitor import Monitor
from coupledda.solvers.base import Solver
from coupledda.state.grid import Grid


@dataclass(frozen=True, eq=False)
class WholeAnalysis:
    values: Mapping[str, Array]
    """(member, time, level, column) of each field that changes, before constraints."""
    diagnostics: Mapping[Grid, Array] = field(default_factory=dict)
    """(diagnostic, column), as `local.DIAGNOSTICS` orders them, where the method has them."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """What the method has to tell, such as its iterations; it goes into the summary."""


class WholeSolver(Solver):
    """Holds the component's state in memory. Its analysis is constrained and written like any other."""

    def analyse(self, component: Component, groups: Sequence[Group], monitor: Monitor) -> WholeAnalysis:
        """`groups` is never empty. Each one's intake holds the configuration and its streams."""
        raise NotImplementedError
