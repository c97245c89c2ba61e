"""A component's solver made ready for one intake, with what acts around it: transforms and rotation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from weakref import WeakKeyDictionary, proxy

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.coupling.among import observation_keys, observation_places, observations_as_volumes
from coupledda.coupling.component import Component, ensemble_components
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group, Intake
from coupledda.coupling.links import feeds_into
from coupledda.coupling.transforming import transformed_observations, transformed_rows, transforms_of
from coupledda.solvers.base import LocalSolver, Rows, Update
from coupledda.solvers.rotation import random_rotation, rotate
from coupledda.solvers.variables import Transform, changed_back


@dataclass(frozen=True, eq=False)
class Method:
    key: str
    update: Update
    transforms: Mapping[str, Transform]
    rotation: Array | None

    def around(
        self,
        solve: Callable[[Sequence[Rows], Array], Array],
        names: Sequence[str],
        fields: Sequence[Rows],
        columns: Array,
    ) -> Array:
        """Transform these columns, `solve`, rotate and transform back. Returns what `solve` does."""
        if not self.transforms.keys() & names:
            found = solve(fields, columns)
            self.rotate(fields, columns)
            return found
        taken, changes, every = [_taken(rows, columns) for rows in fields], {}, np.arange(len(columns))
        for i, name in enumerate(names):
            if name in self.transforms:
                with at_key(f"{self.key}.transforms.{name}"):
                    changes[i], taken[i] = transformed_rows(self.transforms[name], taken[i])
        found = solve(taken, every)
        self.rotate(taken, every)
        for i, (rows, solved) in enumerate(zip(fields, taken, strict=True)):
            rows.analysis[..., columns] = (
                changed_back(changes[i], rows.background[..., columns], solved.background, solved.analysis)
                if i in changes
                else solved.analysis
            )
        return found

    def rotate(self, fields: Sequence[Rows], columns: Array) -> None:
        """Rotate the analysis in these columns, if that is asked for."""
        if self.rotation is not None:
            for rows in fields:
                rotate(self.rotation, rows.analysis, columns)


_METHODS: WeakKeyDictionary[Intake, Method] = WeakKeyDictionary()


def method_of(intake: Intake) -> Method:
    """Made on the first call, and kept for as long as the intake is."""
    if intake not in _METHODS:
        config, component, solver = intake.config, intake.component, intake.component.solver
        assert isinstance(solver, LocalSolver)
        with at_key(component.key):
            component.settings.require_fit(solver)
        transforms = transforms_of(component)
        observed = replace(
            transformed_observations(intake, transforms),
            keys=partial(observation_keys, proxy(intake)),
            as_volumes=partial(observations_as_volumes, proxy(intake)),
        )
        if solver.correlates_observations:
            borrowed = observation_places(intake).attributes
            observed = replace(observed, correlation=partial(intake.selector.correlation, borrowed=borrowed))
        update = solver.prepare(observed, component.precision(config.precision))
        _METHODS[intake] = Method(component.key, update, transforms, rotation_of(config, component))
    return _METHODS[intake]


def check_method(config: Config, component: Component, groups: Sequence[Group]) -> None:
    """Refuse, without solving, the transforms and rotation that an analysis would."""
    with at_key(component.key):
        component.settings.require_fit(component.solver)
    rotation_of(config, component)
    if transforms := transforms_of(component):
        for intake in dict.fromkeys(group.intake for group in groups):
            transformed_observations(intake, transforms)


def rotation_of(config: Config, component: Component) -> Array | None:
    """This analysis's rotation (member, member), if the component asks for one."""
    if (rotation := component.settings.rotation) is None:
        return None
    if left := _left_unrotated(config, component):
        raise InputError(
            f"{component.key}.rotation: the members that it mixes would no longer pair with those of "
            f"{', '.join(left)}. Remove it, and rotate everything with `cycle: {{steps: [rotation]}}`."
        )
    times = [np.datetime64(config.window.middle)] if config.window else list(component.ensemble.times)
    return random_rotation(len(component.ensemble.labels), rotation.seed, times[0] if times else None)


def _left_unrotated(config: Config, component: Component) -> list[str]:
    """The other ensembles, and the component's own fields that some analysis might not reach."""
    reached = set(component.variables)
    for feed in feeds_into(config, component.name):
        reached &= {component.ensemble.field(name).name for name in feed.variables or reached}
    fields = dict.fromkeys([*component.variables, *component.ensemble.default_variables])
    return [
        *(name for name in ensemble_components(config) if name != component.name),
        *(f'"{name}"' for name in fields if name not in reached and _differs(component, name)),
    ]


def _differs(component: Component, name: str) -> bool:
    """Whether the members differ at the surface. Those of a fixed field, such as terrain, do not."""
    level = component.ensemble.fields[name].surface
    values = component.ensemble.read(name, levels=slice(level, level + 1))
    return bool((np.abs(values - values[0]) > 0).any())


def _taken(rows: Rows, columns: Array) -> Rows:
    modulation, error = (
        each if each is None or each.shape[-1] == 1 else each[..., columns]
        for each in (rows.modulation, rows.background_error)
    )
    background = rows.background[..., columns]
    return Rows(background, np.empty_like(background), modulation, error)
