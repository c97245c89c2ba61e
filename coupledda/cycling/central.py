"""A deterministic control's own settings, and its first state."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from coupledda.base.moments import member_mean
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.components.constraints.base import Constraint
from coupledda.coupling.component import Component, localization_of
from coupledda.coupling.config import ComponentSettings, Config
from coupledda.cycling.states import FileStates, MemoryStates, States
from coupledda.hybrid.recentring import Blend, onto
from coupledda.localization.base import Localizations
from coupledda.solvers.inflation import Inflation
from coupledda.state.settings import GridSettings, LayoutChoice
from coupledda.state.stored import StoredEnsemble
from coupledda.variational.ensemble import EnsembleError
from coupledda.variational.var import Var


class ControlComponent(Settings):
    """One component of the control. A key that is left out is the members'."""

    solver: Var | None = Var(background_error=EnsembleError())
    """A `var`; by default EnVar. With `null` the control takes the mean of the members' analysis."""
    localization: Localizations | None = None
    """Of the ensemble's covariance."""
    inflation: Inflation = Inflation()
    """`mult` scales the background error. The members' inflation does not apply."""
    variables: Several[str] | None = None
    """The fields that are updated."""
    constraints: Several[Constraint] | None = None
    """Bounds and consistency rules."""
    background: Several[FilePath] | None = None
    """Its first state, on any grid. By default, the mean of the first members."""
    layout: LayoutChoice | None = None
    """The description of its files."""
    grid: GridSettings | None = None
    """The names and files of its grid."""
    blend: Blend | None = None
    """Where the recentred members merge into the control."""

    def settings(self, config: Config, name: str, members: Component | None) -> ComponentSettings:
        """In place of the members' own. Once those are at hand, the solver draws on them."""
        theirs, solver = config.components[name], self.solver or Var(background_error=EnsembleError())
        inherited = localization_of(config, name) if solver.localizes() else None
        return ComponentSettings(
            background=self.background,
            time_index=theirs.time_index,
            layout=self.layout or theirs.layout,
            grid=self.grid or theirs.grid,
            kind=theirs.kind,
            variables=self.variables or (members.variables if members else theirs.variables),
            solver=solver.with_ensemble(members.ensemble) if members else solver,
            localization=inherited if self.localization is None else self.localization,
            inflation=self.inflation,
            constraints=theirs.constraints if self.constraints is None else self.constraints,
        )


def central_state(
    states: States, config: Config, single: Config, names: Iterable[str], folder: Path
) -> States:
    """The members' mean, and the first member in all that cannot be averaged.

    Of states in files only the components `names` are averaged. `single` reads the result.
    """
    ensembles = {name: states.ensemble(config, name) for name in names}
    if isinstance(states, MemoryStates):
        dims = {n: e.structure.axes.member for n, e in ensembles.items() if isinstance(e, StoredEnsemble)}
        means = {name: _mean(each, dims.get(name) or "member") for name, each in states.datasets.items()}
        return MemoryStates(datasets=means, time=states.time, single=True)
    assert isinstance(states, FileStates)
    files = {name: {1: next(iter(members.values()))} for name, members in states.files.items()}
    first = FileStates(files=files, time=states.time, single=True)
    for name, members in ensembles.items():
        whole = {"variables": members.default_variables, "constraints": ()}
        settings = {name: single.components[name].model_copy(update=whole)}
        component = first.component(single.model_copy(update={"components": settings}), name)
        first = first.moved(single, component, [onto(component, members)], folder)
    return first


def _mean(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    if dim not in dataset.dims:
        return dataset
    first = dataset.isel({dim: 0}, drop=True)
    values = {
        key: member_mean(each.transpose(dim, ...).values).astype(each.dtype)
        if dim in each.dims and each.dtype.kind == "f"
        else first[key].values
        for key, each in dataset.data_vars.variables.items()
    }
    return first.copy(data=values)
