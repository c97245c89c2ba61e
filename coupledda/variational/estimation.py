"""Estimating a static background error from an ensemble, or from forecast differences (the NMC method)."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import PositiveInt, model_validator

from coupledda.base.arrays import Array
from coupledda.base.durable import replacing
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.coupling.component import Component, open_component
from coupledda.coupling.config import Config
from coupledda.localization.geometry import Sphere
from coupledda.solvers.inflation import Inflation
from coupledda.state.ensemble import Field
from coupledda.state.files import FileEnsemble
from coupledda.variational.controls import control_fields
from coupledda.variational.ensemble import EnsembleError
from coupledda.variational.fitting import fit, potentials
from coupledda.variational.regridding import same_columns
from coupledda.variational.static import control_name, predictor_name
from coupledda.variational.statistics import Statistics, read_statistics, write_statistics
from coupledda.variational.var import Var
from coupledda.variational.winds import POTENTIALS, Winds, WindTransform

_BAND = 20.0  # degrees of latitude between the centres of bands, by default
_BALANCED_ROLES = ("air_temperature", "surface_air_pressure")


class Estimation(Settings):
    """What `coupledda estimate-b` is asked for."""

    ensemble: Several[FilePath] = ()
    """The members. By default, the component's background."""
    long: Several[FilePath] = ()
    """The longer forecast of each pair."""
    short: Several[FilePath] = ()
    """The shorter forecast of each pair, valid at the same time."""
    winds: Winds | None = None
    """Fit stream function and velocity potential in place of these variables."""
    balance: tuple[str, ...] = ()
    """`variable:predictor`. With winds, by default χ, temperature and surface pressure on ψ."""
    bands: PositiveInt | None = None
    """Bands of latitude, or of y. By default one every 20°, and one on a plane."""

    @model_validator(mode="after")
    def _one_kind_of_sample(self) -> Self:
        if bool(self.long) != bool(self.short) or (self.long and self.ensemble):
            raise ValueError("give both --long and --short, or else --ensemble.")
        return self


@dataclass(frozen=True)
class Estimate:
    statistics: Statistics
    balanced: Mapping[str, float]  # the share of each variable's variance that its predictors explain


def estimate_file(config: Config, name: str, estimation: Estimation, output: Path) -> Estimate:
    """Fit the variables that a component analyses, and write the statistics, whole or not at all."""
    if output.exists():
        with at_key("--output: only an earlier estimate is replaced"):
            read_statistics(output)
    patterns = {"--long": estimation.long, "--short": estimation.short}
    with ExitStack() as files:
        opened = [
            _opened(config, name, flag, given, files)
            for flag, given in (patterns if estimation.long else {"--ensemble": estimation.ensemble}).items()
        ]
        samples = _differences(*opened) if estimation.long else _perturbations(*opened)
        found = estimate(opened[0], dict(samples), estimation)
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as path:
        write_statistics(path, found.statistics)
    return found


def _opened(config: Config, name: str, flag: str, patterns: tuple[Path, ...], files: ExitStack) -> Component:
    """The component with other files, which may hold members or times or both."""
    changes = {"solver": Var(background_error=EnsembleError()), "inflation": Inflation(), "constraints": ()}
    source = {"background": patterns, "members": None, "time_index": None} if patterns else {}
    settings = config.components[name].model_copy(update=changes | source)
    try:
        component = open_component(config.model_copy(update={"components": {name: settings}}), name)
    except InputError as error:
        key = f"components.{name}.background"
        raise InputError(str(error).replace(key, flag if patterns else key, 1)) from None
    assert isinstance(component.ensemble, FileEnsemble)
    files.enter_context(closing(component.ensemble))
    return component


def _perturbations(component: Component) -> Iterator[tuple[str, Array]]:
    """About each time's own mean."""
    if component.ensemble.deterministic:
        raise InputError(
            f"{component.ensemble.source} is one state. Name members with --ensemble, or pairs of forecasts "
            "with --long and --short."
        )
    for name in component.variables:
        yield name, _centred(component.ensemble.read(name))


def _differences(long: Component, short: Component) -> Iterator[tuple[str, Array]]:
    """Parrish and Derber (1992), less the mean difference. Pairs match in valid time, else in order."""
    first, second = long.ensemble, short.ensemble
    if len(first.times) and len(second.times):
        for time in np.setxor1d(first.times, second.times)[:1]:
            raise InputError(f"only one of --long and --short has a forecast valid at {time}. Give pairs.")
    for name in long.variables:
        ours, theirs = first.fields[name], second.field(name)
        if ours.levels != theirs.levels or not same_columns(ours.grid, theirs.grid):
            raise InputError(f'--long and --short must have "{name}" on the same grid and levels.')
        a, b = (
            each.read(name)[:, np.argsort(each.times) if len(each.times) == field.times else slice(None)]
            for each, field in ((first, ours), (second, theirs))
        )
        a, b = (each.reshape(-1, 1, *each.shape[2:]) for each in (a, b))
        if len(a) != len(b) or len(a) < 2:
            raise InputError(f"--long has {len(a)} forecasts and --short {len(b)}. Give two pairs or more.")
        yield name, _centred(a.astype(float) - b)


def _centred(values: Array) -> Array:
    """(sample, level, column), scaled so that their mean square is the variance."""
    scale = np.sqrt(len(values) / (len(values) - 1))
    return np.asarray(scale * (values - member_mean(values)).reshape(-1, *values.shape[2:]))


def estimate(component: Component, samples: Mapping[str, Array], estimation: Estimation) -> Estimate:
    """From samples (sample, level, column) of the error of each analysed variable."""
    with at_key("--winds"):
        winds = WindTransform.of(component, estimation.winds) if estimation.winds else None
    fields = control_fields(component, winds)
    samples = {n: np.where(component.ensemble.fields[n].grid.valid, v, np.nan) for n, v in samples.items()}
    if winds:
        samples |= potentials(winds, samples[winds.u.name], samples[winds.v.name])
    with at_key("--balance"):
        predictors = _predictors(component, fields, estimation)
    bands, fitted, balanced = _bands(component, estimation.bands), {}, {}
    for name, others in predictors.items():
        if not (total := np.nansum(np.square(samples[name]).sum(0))):
            logging.getLogger("coupledda").warning('"%s" is the same in all samples, and is left out.', name)
            samples[name] = np.nan_to_num(samples[name])
            continue
        field, given = fields[name], {other: samples[other] for other in others if other in fitted}
        fitted[name], samples[name] = fit(samples[name], given, field.grid, bands, field.units or "")
        balanced[name] = float(1 - np.square(samples[name]).sum() / total) if given else 0.0
    named = Winds(u=winds.u.name, v=winds.v.name) if winds else None
    return Estimate(Statistics(bands, fitted, named, max(map(len, samples.values()))), balanced)


def _predictors(
    component: Component, fields: Mapping[str, Field], estimation: Estimation
) -> dict[str, list[str]]:
    """Each variable comes after its predictors."""
    found: dict[str, list[str]] = {name: [] for name in fields}
    for pair in dict.fromkeys(estimation.balance):
        variable, _, predictor = pair.partition(":")
        if not predictor:
            raise InputError(f'"{pair}" is not understood. Write variable:predictor, as in salt:temp.')
        name = control_name(component, fields, variable)
        found[name].append(predictor_name(component, fields, name, predictor))
    if estimation.winds and not estimation.balance:
        stream, potential = POTENTIALS
        for name in (potential, *(component.ensemble.roles.get(role, "") for role in _BALANCED_ROLES)):
            if name in fields and fields[name].grid is fields[stream].grid:
                found[name].append(stream)
    try:
        return {name: found[name] for name in TopologicalSorter(found).static_order()}
    except CycleError as error:
        raise InputError(f"{', '.join(error.args[1][1:])} predict each other. Remove one pair.") from None


def _bands(component: Component, count: int | None) -> Array:
    """Centres of equal bands that cover the grid."""
    grid = component.grid
    low, high = grid.y[grid.valid].min(), grid.y[grid.valid].max()
    count = count or (max(1, round((high - low) / _BAND)) if isinstance(grid.geometry, Sphere) else 1)
    return np.unique(np.linspace(low, high, 2 * count + 1)[1::2])
