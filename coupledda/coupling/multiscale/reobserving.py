"""A component's streams, simulated again from fields that are held in memory."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.coupling.component import Component
from coupledda.coupling.config import Config
from coupledda.coupling.simulate import plan_simulation, simulate
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import ALL, Ensemble, View


class _Overlay(View):
    """An ensemble with other values for some of its fields."""

    def __init__(self, under: Ensemble, values: Mapping[str, Array]) -> None:
        super().__init__(under)
        self._under, self._values = under, values

    def read(self, name: str, columns: slice = ALL, members: slice = ALL, levels: slice = ALL) -> Array:
        if name in self._values:
            return self._values[name][members, :, levels, columns]
        return self._under.read(name, columns, members, levels)


def reobserved(config: Config, component: Component, stream: Stream, values: Mapping[str, Array]) -> Stream:
    """With H(member) moved as far as `values` move it, and modulated if the solver asks for that.

    Another component's stream stays as it is.
    """
    assert stream.hofx is not None
    operator, hofx = config.observations[stream.name].operator, stream.hofx
    if config.owner(stream.name) != component.name or not (values or component.vectors):
        return stream
    if operator is None and not values and component.vectors:
        modulated = component.vectors.of_observations(stream)[:, None] * (hofx - member_mean(hofx))
        return replace(stream, modulated=modulated)
    if operator is None or operator.partners():
        raise InputError(
            f'{component.key}.solver: "{stream.name}" must be simulated again between the scales, which '
            "takes an `operator` that reads this component alone. Give it one, or use `letkf` "
            "without `align`."
        )
    with at_key(f"observations.{stream.name}"):
        before = {component.name: component.ensemble}
        plan = plan_simulation(stream, operator, component.name, before)
        now = simulate(plan, {component.name: _Overlay(component.ensemble, values)}, config, component)
        if values:
            # A difference keeps what quality control and superobbing have made of H.
            change = operator.adjust(now.hofx, stream) - operator.adjust(
                simulate(plan, before, config).hofx, stream
            )
            hofx = hofx + np.where(np.isfinite(change).all(0), change, 0)
    if not component.vectors:
        return replace(stream, hofx=hofx)
    return replace(stream, hofx=hofx, modulated=np.nan_to_num(now.variants - member_mean(now.hofx)))
