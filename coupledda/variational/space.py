"""The analysed variables of a component as one vector, and the single state that they belong to."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.state.ensemble import ALL, Ensemble, View

# (time, level, column) by variable. An axis of length 1 stands for all times, levels or columns.
Fields: TypeAlias = Mapping[str, Array]


class Space:
    """Each variable is a run of the vector, in C order over (time, level, column)."""

    def __init__(self, ensemble: Ensemble, variables: tuple[str, ...]) -> None:
        fields = [ensemble.fields[name] for name in variables]
        self.shapes = {field.name: (field.times, field.levels, field.grid.size) for field in fields}
        ends = np.cumsum([0, *map(np.prod, self.shapes.values())]).tolist()
        self.runs = dict(zip(variables, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    def split(self, vector: Array) -> dict[str, Array]:
        """Views of `vector`."""
        return {name: vector[run].reshape(self.shapes[name]) for name, run in self.runs.items()}

    def join(self, fields: Fields) -> Array:
        vector = np.empty(self.size)
        for name, view in self.split(vector).items():
            view[...] = fields[name]
        return vector


class OneState(View):
    """An ensemble's mean, with other values in place of some fields."""

    def __init__(self, ensemble: Ensemble, values: Fields) -> None:
        super().__init__(ensemble)
        self.labels, self.deterministic = ("1",), True
        self._ensemble, self._values = ensemble, values

    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        if name in self._values:
            return self._values[name][None, :, levels, columns]
        return member_mean(self._ensemble.read(name, columns, ALL, levels))[None]


def control_state(ensemble: Ensemble, variables: tuple[str, ...]) -> dict[str, Array]:
    """The background, or its members' mean, in float64. It is NaN wherever it cannot change."""
    means = {name: member_mean(ensemble.read(name)) for name in variables}
    return {
        name: np.where(ensemble.fields[name].grid.valid & np.isfinite(mean), mean, np.nan)
        for name, mean in means.items()
    }


def summed_over_time(values: Array) -> Array:
    """(level, column); a view if there is one time."""
    return np.asarray(values[0] if len(values) == 1 else values.sum(0))
