"""An ensemble's mean, spread and energy of spread, written block by block."""

from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean, member_spread
from coupledda.coupling.budget import plan_blocks
from coupledda.coupling.component import Component
from coupledda.hybrid.energy import column_mean
from coupledda.state.area import cell_area
from coupledda.state.ensemble import Field
from coupledda.state.files import FileEnsemble
from coupledda.state.maps import MapVariable

_ENERGY = {"long_name": "energy of the spread, averaged over the column", "units": "J kg-1"}


class MomentWriter:
    """Its files close with `files`. `factors` turn the variances of some variables into energy."""

    def __init__(
        self, component: Component, factors: Mapping[str, float], folder: Path, files: ExitStack
    ) -> None:
        members, names = component.ensemble, component.variables
        assert isinstance(members, FileEnsemble)
        contents = {
            "mean": {name: MapVariable(name, attributes={"comment": "ensemble mean"}) for name in names},
            "spread": {n: MapVariable(n, attributes={"comment": "standard deviation (N-1)"}) for n in names},
            "energy": {name: MapVariable(name, flat=True, attributes=_ENERGY) for name in factors},
        }
        self._component, self._factors, self._restart = component, factors, None
        self._maps = {
            key: files.enter_context(closing(members.map_file(folder / f"{key}.nc", each)))
            for key, each in contents.items()
            if each
        }
        if members.separate_members:
            first = members.sink(folder / "mean", component.written, slice(0, 1))
            self._restart = files.enter_context(closing(first))

    def write(self, memory: float) -> dict[str, dict[str, Any]]:
        """Returns each variable's figures, weighted by area and mass."""
        fields = self._component.ensemble.fields
        sums = {name: np.zeros(3) for name in self._component.variables}
        for block in plan_blocks(self._component, (), memory):
            for name in block.names:
                sums[name] += self._block(fields[name], block.columns)
        figures = {}
        for name, (area, *totals) in sums.items():
            mean, variance = (float(each / area) if area else np.nan for each in totals)
            energy = self._factors.get(name, np.nan) * variance
            figures[name] = {
                "units": fields[name].units,
                "mean": mean,
                "spread": variance**0.5,
                "energy": energy,
            }
        return figures

    def _block(self, field: Field, columns: slice) -> Array:
        """Its area, and the integrals over that of the mean and the variance."""
        component, name, grid = self._component, field.name, field.grid
        members = component.ensemble.read(name, columns)
        mean = member_mean(members)
        spread = member_spread(members, mean)
        self._maps["mean"].write(name, columns, mean)
        self._maps["spread"].write(name, columns, spread)
        if self._restart and field.writable:
            self._restart.write(name, columns, mean[None].astype(members.dtype))
        level, variance = (column_mean(component, field, columns, each) for each in (mean, spread**2))
        if name in self._factors:
            self._maps["energy"].write(name, columns, self._factors[name] * variance[None, None])
        area = (grid.attributes["area"] if "area" in grid.attributes else cell_area(grid))[columns]
        known = grid.valid[columns] & np.isfinite(variance + area)
        return np.array([(area * each)[known].sum() for each in (1, level, variance)])
