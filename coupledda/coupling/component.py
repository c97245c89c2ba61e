"""A component ready for use: its ensemble open, and its kind's defaults filled in."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import parse
from coupledda.components.constraints.base import Constraint, Rule
from coupledda.components.kinds import Kind
from coupledda.components.layouts import find_layout
from coupledda.coupling.config import ComponentSettings, Config
from coupledda.coupling.deviations import Deviations, resolve_deviations
from coupledda.coupling.modulation import Vectors, find_vectors
from coupledda.localization.base import Localization, Localizations
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.solvers.base import LocalSolver, Solver
from coupledda.state.counting import holds_members
from coupledda.state.ensemble import Ensemble
from coupledda.state.grid import Grid
from coupledda.state.opening import open_dataset, open_files

if TYPE_CHECKING:
    import xarray as xr


@runtime_checkable
class ModelsCovariance(Protocol):
    """A solver with a covariance of the whole state. It localizes that, and weighs no observation."""

    def own_deviations(self, component: "Component") -> Deviations:
        """The standard deviations that its covariance implies."""
        ...


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    settings: ComponentSettings  # with every default written out
    ensemble: Ensemble
    variables: tuple[str, ...]
    solver: Solver
    rules: tuple[Rule, ...]
    world: Ranks = SERIAL
    team: range = range(1)  # the ranks that solve it

    @property
    def key(self) -> str:
        return f"components.{self.name}"

    @property
    def grid(self) -> Grid:
        """The grid of the first analysed variable."""
        names = (*self.variables, *self.ensemble.default_variables, *self.ensemble.fields)
        return self.ensemble.fields[names[0]].grid

    @property
    def written(self) -> tuple[str, ...]:
        """The stored fields that an analysis may change."""
        names = dict.fromkeys([*self.variables, *(name for rule in self.rules for name in rule.writes)])
        return tuple(name for name in names if self.ensemble.fields[name].writable)

    @cached_property
    def vectors(self) -> Vectors | None:
        """The modulation vectors, if the solver has any."""
        modulation = self.solver.modulation() if isinstance(self.solver, LocalSolver) else None
        with at_key(f"{self.key}.solver.vertical"):
            return find_vectors(modulation, self.ensemble, self.variables) if modulation else None

    @cached_property
    def deviations(self) -> Deviations | None:
        """The background error, if the solver is deterministic."""
        if isinstance(self.solver, ModelsCovariance) and self.ensemble.deterministic:
            return self.solver.own_deviations(self)
        given = self.solver.deviations() if isinstance(self.solver, LocalSolver) else None
        with at_key(f"{self.key}.solver.background_error"):
            return None if given is None else resolve_deviations(given, self.ensemble, self.variables)

    def analysed(self, name: str) -> str:
        """The analysed variable of that name or role."""
        if (name := self.ensemble.field(name).name) not in self.variables:
            known = alternatives(name, self.variables, "It analyses")
            raise InputError(f'{self.name} does not analyse "{name}". {known}')
        return name

    def precision(self, setting: str) -> np.dtype[Any]:
        if setting != "auto":
            return np.dtype(setting)
        return np.result_type(np.float32, *(self.ensemble.fields[name].dtype for name in self.variables))


def kind_of(config: Config, name: str) -> Kind:
    given = config.components[name].kind
    return given or parse(Kind, name if name in Kind.family.classes() else "generic")


def solver_of(config: Config, name: str) -> Solver:
    return config.components[name].solver or parse(Solver, kind_of(config, name).default_solver())


def ensemble_components(config: Config) -> list[str]:
    """Those whose solvers analyse members."""
    return [name for name in config.components if not solver_of(config, name).deterministic]


def localization_of(config: Config, name: str) -> tuple[Localization, ...] | None:
    given = config.components[name].localization
    default = kind_of(config, name).default_localization() if solver_of(config, name).localizes() else []
    return given if given is not None or default is None else parse(Localizations, default)


def open_component(config: Config, name: str, dataset: "xr.Dataset | None" = None) -> Component:
    """Collective. Open a component's files, or take its state from `dataset`."""
    settings, solver = config.components[name], solver_of(config, name)
    with at_key(f"components.{name}"):
        layout = find_layout(settings.layout)
        single = solver.deterministic and not (
            solver.takes_members and holds_members(settings, layout, dataset)
        )
        ensemble: Ensemble
        if dataset is None:
            ensemble = open_files(settings, layout, config.sphere, single, config.world, config.team(name))
        else:
            ensemble = open_dataset(dataset, settings, layout, config.sphere, single)
    return component_of(config, name, ensemble)


def component_of(config: Config, name: str, ensemble: Ensemble) -> Component:
    settings, kind, solver = config.components[name], kind_of(config, name), solver_of(config, name)
    with at_key(f"components.{name}"):
        layout = find_layout(settings.layout)
        with at_key(".variables"):
            variables = _analysed(settings, kind, ensemble)
        if settings.solver is None and variables:
            solver = parse(Solver, kind.default_solver(ensemble.fields[variables[0]].units))
        constraints = settings.constraints
        if constraints is None:
            constraints = kind.default_constraints(ensemble, variables)
        rules: list[Rule] = []
        for index, constraint in enumerate(constraints):
            with at_key(f".constraints[{index}]"):
                rules += constraint.bind(ensemble, variables)
        with at_key(".layout"):
            for entry in layout.constraints:
                rules += parse(Constraint, entry).bind(ensemble, variables)
        for variable in variables:
            if not ensemble.fields[variable].writable and not any(variable in rule.reads for rule in rules):
                raise InputError(
                    f'.variables: "{variable}" is not stored in the members, so it cannot change.'
                )
    effective = {
        "kind": kind,
        "variables": variables,
        "solver": solver,
        "localization": localization_of(config, name),
        "constraints": constraints,
    }
    settings = settings.model_copy(update=effective)
    return Component(
        name, settings, ensemble, variables, solver, tuple(rules), config.world, config.team(name)
    )


def _analysed(settings: ComponentSettings, kind: Kind, ensemble: Ensemble) -> tuple[str, ...]:
    if settings.variables is not None:
        return tuple(dict.fromkeys(ensemble.field(name).name for name in settings.variables))
    if not ensemble.default_variables:
        raise InputError(f"{ensemble.source} has no floating-point field on its grid. Name the variables.")
    return kind.default_variables(ensemble, default_solver=settings.solver is None)
