"""Multiplicative inflation that is estimated from the innovations, and carried from cycle to cycle."""

from contextlib import closing
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.settings import Several
from coupledda.coupling.component import Component, solver_of
from coupledda.coupling.config import Config
from coupledda.coupling.groups import Group
from coupledda.coupling.inflating import prior_inflation
from coupledda.coupling.local import Setting, live_columns
from coupledda.coupling.transforming import transformed_observations, transforms_of
from coupledda.cycling.steps.base import Cycle, Step
from coupledda.cycling.steps.choosing import chosen_components, keeps_files
from coupledda.solvers.adaptive import adapted, evidence, local_sums
from coupledda.solvers.inflation import VaryingInflation
from coupledda.state.maps import MapFile, MapVariable
from coupledda.state.stored import StoredEnsemble

_BLOCK, _BATCH = 16384, 256


class AdaptiveInflation(Step):
    """Gives each column its own `mult`, which starts as the component's and follows the innovations."""

    type: Literal["adaptive_inflation"] = "adaptive_inflation"
    takes_ranks: ClassVar[bool] = True
    deviation: PositiveFloat = 0.15
    """The standard deviation of the last estimate. A larger one adapts faster, and is noisier."""
    damping: float = Field(0.0, ge=0, le=1)
    """The share of its excess over 1 that a factor loses in each cycle."""
    min: PositiveFloat = 1.0
    """The least factor."""
    max: PositiveFloat = 10.0
    """The greatest factor."""
    components: Several[str] | None = None
    """By default, all."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.min > self.max:
            raise ValueError(f".min: {self.min:g} is more than `max`, {self.max:g}. Lower it.")
        return self

    def require_fit(self, config: Config) -> None:
        for name in chosen_components(config, self.components):
            if (solver := solver_of(config, name)).deterministic or not solver.analyses_volumes:
                raise InputError(
                    f"{self.type} needs a local ensemble filter, and {name} has {solver.type}. "
                    "List the step's `components` without it."
                )

    def next(self, factors: Array, sums: Array) -> Array:
        """The next cycle's factors, given this one's and the local sums of its evidence."""
        factors = adapted(factors, sums, self.deviation)
        return np.asarray(np.clip(factors - self.damping * (factors - 1), self.min, self.max))

    def before_analysis(self, cycle: Cycle) -> Cycle:
        settings = dict(cycle.config.components)
        for name in chosen_components(cycle.config, self.components):
            if (factors := cycle.kept.get(f"{self.type}/{name}")) is not None:
                inflation = VaryingInflation(**dict(settings[name].inflation), factors=factors)
                settings[name] = settings[name].model_copy(update={"inflation": inflation})
        return replace(cycle, config=cycle.config.model_copy(update={"components": settings}))

    def after_analysis(self, cycle: Cycle) -> Cycle:
        for name in chosen_components(cycle.config, self.components):
            component, grid = cycle.components[name], cycle.components[name].grid
            factors = prior_inflation(component, grid, slice(0, grid.size))
            sums = np.zeros((3, grid.size))
            if groups := [group for group in cycle.groups[name] if group.fields[0].grid is grid]:
                fullest = max(groups, key=lambda group: (len(group.intake.feeds), group.fields[0].levels))
                sums = _sums(fullest)
            factors = self.next(factors, sums)
            if keeps_files(cycle):
                _write(cycle, component, factors)
            valid = factors[grid.valid]
            figures = {f"{name} mean inflation": valid.mean(), f"{name} largest inflation": valid.max()}
            cycle = replace(cycle, figures={**cycle.figures, **figures}).keeping(
                {f"{self.type}/{name}": factors}
            )
        return cycle


def _sums(group: Group) -> Array:
    """Local sums of the evidence (3, column). Where volumes are grid points, their means over the levels."""
    intake, field = group.intake, group.fields[0]
    terms = evidence(transformed_observations(intake, transforms_of(intake.component)))
    own = range(field.grid.size)[group.columns]
    sums = np.zeros((len(terms), len(own)))
    for start in own[::_BLOCK]:
        columns = slice(start, min(start + _BLOCK, own.stop))
        setting = Setting.of(group, columns)
        member = intake.component.ensemble.read(field.name, columns, slice(0, 1))
        live = np.flatnonzero(live_columns(field.grid.valid[columns], [member]))
        for first in range(0, len(live), _BATCH):
            batch = live[first : first + _BATCH]
            levels = [local_sums(terms, selection) for selection in setting.selections(intake, batch)]
            sums[:, start - own.start + batch] = sum(levels) / len(levels)
    return np.concatenate(intake.config.world.allgather(sums), 1)


def _write(cycle: Cycle, component: Component, factors: Array) -> None:
    assert isinstance(component.ensemble, StoredEnsemble)
    folder = cycle.folder / "components" / component.name
    folder.mkdir(parents=True, exist_ok=True)
    attributes = {"long_name": "factor on the next prior covariance", "units": "1"}
    variables = {"inflation": MapVariable(component.variables[0], flat=True, attributes=attributes)}
    with closing(MapFile(folder / "inflation.nc", component.ensemble, variables)) as file:
        file.write(
            "inflation", slice(0, len(factors)), np.where(component.grid.valid, factors, np.nan)[None, None]
        )
