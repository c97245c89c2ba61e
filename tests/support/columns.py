"""An ensemble of a few simulated columns, and a way to run constraints on it."""

import numpy as np

from coupledda.base.settings import parse
from coupledda.components.constraints.base import Constraint
from coupledda.localization.geometry import Sphere
from coupledda.state.ensemble import ALL, Ensemble, Field
from coupledda.state.grid import Grid


def block(values, dtype=float):
    """(member, 1, level, column) from (column,), (level, column) or (member, level, column)."""
    return np.array(values, dtype, ndmin=3)[:, None]


class Columns(Ensemble):
    def __init__(self, values, units=None, roles=None, dtype=float):
        self.values = {name: block(each, dtype) for name, each in values.items()}
        members, _, _, size = next(iter(self.values.values())).shape
        grid = Grid(("point",), (size,), np.zeros(size), np.zeros(size), Sphere(), np.ones(size, bool))
        self.source, self.roles, self.labels = "the columns", roles or {}, tuple(map(str, range(members)))
        self.fields = {
            name: Field(name, grid, each.dtype, each.shape[2], units=(units or {}).get(name))
            for name, each in self.values.items()
        }
        self.default_variables = tuple(values)

    def read(self, name, columns=ALL, members=ALL, levels=ALL):
        return self.values[name][members, :, levels, columns]


def constrained(ensemble, analysis, *constraints):
    """Every field after the constraints, without its time axis and squeezed; and what was clipped."""
    state = ensemble.values | {
        name: block(each, ensemble.fields[name].dtype) for name, each in analysis.items()
    }
    clipped = {}
    for each in (*state.values(), *ensemble.values.values()):
        each.flags.writeable = False
    for constraint in constraints:
        for rule in parse(Constraint, constraint).bind(ensemble, tuple(analysis)):
            enforced = rule.apply(
                *({name: each[name] for name in rule.reads} for each in (ensemble.values, state))
            )
            assert set(enforced.values) <= set(rule.writes)
            for name, values in enforced.values.items():
                assert (values.shape, values.dtype) == (state[name].shape, state[name].dtype)
            state |= enforced.values
            clipped |= enforced.clipped
    return tuple({name: values.squeeze() for name, values in each.items()} for each in (state, clipped))
