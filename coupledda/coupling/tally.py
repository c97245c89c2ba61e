"""What the summary says of a component, added up over blocks and ranks."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.coupling.blocks import Solved
from coupledda.coupling.clipping import Clipping, total_clipping
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.maps import mapped_variables, moments
from coupledda.diagnostics.statistics import FieldStatistics


@dataclass
class _Sums:
    variables: dict[str, FieldStatistics]
    halo: int
    cuts: list[Clipping] = field(default_factory=list)
    reached: bool = False  # on any of its grids
    columns: int = 0
    updated: int = 0
    pairs: int = 0
    most: int = 0
    support: float = 0.0
    seconds: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)


class Tally:
    """Make it when this rank starts on the component, and `stop` it when the rank is done."""

    def __init__(self, component: Component, groups: Sequence[Group]) -> None:
        self._component, self._start = component, time.perf_counter()
        fields = component.ensemble.fields
        halo = {s.name: int(s.assimilated.sum()) for group in groups for s in group.intake.streams}
        variables = {name: FieldStatistics(fields[name]) for name in mapped_variables(component)}
        self._sums = _Sums(variables, sum(halo.values()))

    def add(self, solved: Solved) -> dict[str, dict[str, Array]]:
        """Count a block, and return the moments of its variables."""
        sums, by_variable = self._sums, {}
        for name in sums.variables.keys() & solved.analysis.keys():
            found = by_variable[name] = moments(solved.background[name], solved.analysis[name])
            if (np.isfinite(solved.background[name][0]) & np.isinf(found["mean"])).any():
                raise InputError(
                    f'{self._component.key}: the analysis of "{name}" overflows. Check the units.'
                )
            sums.variables[name].add(found["increment"], found["background_spread"], found["spread"])
        sums.cuts += solved.clipped
        counts, _, support, _ = solved.diagnostics
        sums.reached |= bool((counts > 0).any())
        if solved.block.grid is self._component.grid:
            counts = counts[np.isfinite(counts)].astype(np.int64)
            sums.columns += len(counts)
            sums.updated += int(np.count_nonzero(counts))
            sums.pairs += int(counts.sum())
            sums.most = max(sums.most, int(counts.max(initial=0)))
            sums.support = max(sums.support, float(np.nanmax(support, initial=0)))
        return by_variable

    def stop(self, details: Mapping[str, Any]) -> None:
        self._sums.seconds, self._sums.details = time.perf_counter() - self._start, details

    def summary(self, config: Config) -> dict[str, Any]:
        """Collective."""
        every = self._component.world.gather(self._sums)
        return self._component.world.once(lambda: self._summary(config, every))

    def _summary(self, config: Config, every: Sequence[_Sums]) -> dict[str, Any]:
        component, variables = self._component, every[0].variables
        for other in every[1:]:
            for name, statistics in variables.items():
                statistics.merge(other.variables[name])
        columns = sum(each.columns for each in every)
        if any(each.halo for each in every) and not any(each.reached for each in every):
            logging.getLogger("coupledda").warning(
                "%s: no observation reaches any column. Check the localization: a bare support is in metres.",
                component.key,
            )
        ranks = [
            {"rank": rank, "columns": each.columns, "observations": each.halo, "seconds": each.seconds}
            for rank, each in enumerate(every)
            if rank in component.team
        ]
        return {
            "solver": component.solver.type,
            "members": len(component.ensemble.labels),
            "precision": component.precision(config.precision).name,
            "columns": columns,
            "columns_updated": sum(each.updated for each in every),
            "observations_per_column": {
                "mean": sum(each.pairs for each in every) / max(columns, 1),
                "max": max(each.most for each in every),
            },
            "largest_support": max(each.support for each in every),
            "modulation_vectors": len(component.vectors) if component.vectors else None,
            "variables": {name: statistics.summary() for name, statistics in variables.items()},
            "clipped": total_clipping(component.name, [cut for each in every for cut in each.cuts]),
            "details": every[component.team[0]].details,
        } | ({"ranks": ranks} if len(every) > 1 else {})
