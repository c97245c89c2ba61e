"""Maps of an analysis: mean, increment, spread and diagnostics."""

from collections.abc import Mapping

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean, member_spread
from coupledda.coupling.component import Component
from coupledda.coupling.local import DIAGNOSTICS
from coupledda.state.grid import Grid
from coupledda.state.maps import MapVariable

MOMENTS = {
    "mean": "analysis ensemble mean",
    "increment": "analysis mean minus background mean",
    "spread": "analysis ensemble standard deviation (N-1); missing for a single state",
}


def mapped_variables(component: Component) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*component.variables, *component.written]))


def moment_variables(component: Component, moment: str) -> dict[str, MapVariable]:
    return {
        name: MapVariable(name, attributes={"comment": MOMENTS[moment]})
        for name in mapped_variables(component)
    }


def moments(background: Array, analysis: Array) -> dict[str, Array]:
    """MOMENTS and the background's spread, each (time, level, column)."""
    before, after = member_mean(background), member_mean(analysis)
    prior, spread = member_spread(background, before), member_spread(analysis, after)
    return {"mean": after, "increment": after - before, "spread": spread, "background_spread": prior}


def diagnostic_names(component: Component) -> dict[Grid, tuple[str, list[str]]]:
    """For each grid, a field on it and the names of its diagnostics. Later grids' end in the field's name."""
    names: dict[Grid, tuple[str, list[str]]] = {}
    for variable in component.variables:
        suffix = f"_{variable}" if names else ""
        names.setdefault(
            component.ensemble.fields[variable].grid, (variable, [d + suffix for d in DIAGNOSTICS])
        )
    return names


def diagnostic_variables(component: Component) -> dict[str, MapVariable]:
    return {
        name: MapVariable(like, flat=True, attributes=attributes)
        for like, names in diagnostic_names(component).values()
        for name, attributes in zip(names, DIAGNOSTICS.values(), strict=True)
    }


def named_diagnostics(component: Component, grid: Grid, values: Array) -> Mapping[str, Array]:
    """(diagnostic, column) as maps (1, 1, column) by name."""
    _, names = diagnostic_names(component).get(grid, ("", []))
    return {name: np.asarray(each)[None, None] for name, each in zip(names, values, strict=False)}
