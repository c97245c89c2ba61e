"""The settings of a static background error, and the covariance that they stand for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
import pydantic
from pydantic import Discriminator, NonNegativeFloat, PositiveFloat, Tag, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import FilePath
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.deviations import resolve_deviations
from coupledda.localization.base import Localization, Localizations
from coupledda.localization.horizontal import GaspariCohn
from coupledda.observations.units import same_units
from coupledda.state.ensemble import Field
from coupledda.variational.balance import Regression, band_shares
from coupledda.variational.controls import Control, StaticCovariance, control_fields
from coupledda.variational.correlation import root_of
from coupledda.variational.covariance import Covariance, ErrorModel
from coupledda.variational.shapes import Shape
from coupledda.variational.statistics import Fitted, Statistics, read_statistics
from coupledda.variational.winds import POTENTIALS, Winds, WindTransform

T = TypeVar("T")


def _form(given: Any) -> str:
    return "[each]" if isinstance(given, Mapping) and "type" not in given else "[all]"


def _deviation_form(given: Any) -> str:
    return "[name]" if isinstance(given, str) else "[list]" if np.ndim(given) else "[number]"


# One setting for all variables, or a mapping with one for each.
ByVariable = Annotated[
    Annotated[T, Tag("[all]")] | Annotated[dict[str, T], Tag("[each]")], Discriminator(_form)
]
Deviation: TypeAlias = Annotated[
    Annotated[NonNegativeFloat, Tag("[number]")]
    | Annotated[tuple[NonNegativeFloat, ...], Tag("[list]")]
    | Annotated[str, Tag("[name]")],
    Discriminator(_deviation_form),
]
Coefficients: TypeAlias = float | tuple[float, ...] | tuple[tuple[float, ...], ...]


class StaticError(ErrorModel):
    """Standard deviations, correlations and balances that are the same on every day."""

    type: Literal["static"] = "static"
    file: FilePath | None = None
    """Statistics from `coupledda estimate-b`. The next three keys replace them, by variable."""
    deviation: ByVariable[Deviation] | None = None
    """A number, a list by level or the name of a field; or a mapping of variables to those."""
    correlation: ByVariable[Localizations] | None = None
    """Entries like a localization's: `gaspari_cohn` or `rossby`, and `vertical`; or those by variable."""
    balance: dict[str, dict[str, Coefficients]] = pydantic.Field(default_factory=dict)
    """`{variable: {predictor: coefficient}}`: a number, a list by level, or a matrix of their levels."""
    winds: Winds | None = None
    """Model these two variables by `stream_function` and `velocity_potential`."""
    deviation_factor: ByVariable[PositiveFloat] = 1.0
    """Multiplies the standard deviations: a number, or numbers by variable."""
    support_factor: ByVariable[PositiveFloat] = 1.0
    """Multiplies the horizontal supports: a number, or numbers by variable."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for key in ("deviation", "correlation"):
            if self.file is None and getattr(self, key) is None:
                raise ValueError(f".{key}: this key is required, unless a `file` holds the statistics.")
        return self

    def covariance(self, component: Component, computing: Computing) -> Covariance:
        with at_key(".file"):
            statistics = read_statistics(self.file) if self.file else None
        with at_key(".winds"):
            named = self.winds or (statistics.winds if statistics else None)
            winds = WindTransform.of(component, named) if named else None
        fields = control_fields(component, winds)
        given = {
            key: _by_variable(component, fields, key, getattr(self, key))
            for key in ("deviation", "correlation", "balance", "deviation_factor", "support_factor")
        }
        controls = {}
        for name in fields:
            own = {key: entries[name] for key, entries in given.items() if name in entries}
            controls[name] = _control(component, fields, name, own, statistics)
        return StaticCovariance(controls, winds, self.resolution)


def control_name(component: Component, fields: Mapping[str, Field], name: str) -> str:
    """The control variable that a name, or a standard name, stands for."""
    found = name if name in fields else component.ensemble.roles.get(name, name)
    if found not in fields:
        raise InputError(f'"{name}" is not a control variable. {alternatives(name, fields, "They are")}')
    return found


def _by_variable(component: Component, fields: Mapping[str, Field], key: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, dict):
        return {} if given is None else dict.fromkeys(fields, given)
    with at_key(f".{key}"):
        return {control_name(component, fields, name): entry for name, entry in given.items()}


def _control(
    component: Component,
    fields: Mapping[str, Field],
    name: str,
    given: Mapping[str, Any],
    statistics: Statistics | None,
) -> Control:
    field = fields[name]
    shares = band_shares(statistics.bands if statistics else np.zeros(1), field.grid)
    fitted = statistics.variables.get(name) if statistics else None
    with at_key(".file"):
        _require_fit(name, fields, fitted)
    for key in ("deviation", "correlation"):
        if key not in given and fitted is None:
            raise InputError(f'.{key}: "{name}" has no entry. Add one, or list `variables` without it.')
    with at_key(".deviation"):
        if fitted and "deviation" not in given:
            deviation = fitted.deviation.T @ shares
        else:
            deviation = _deviation(component, name, field, given["deviation"])
    with at_key(".correlation"):
        entries: tuple[Localization, ...]
        if fitted and "correlation" not in given:
            entries, root = (GaspariCohn(support=fitted.support),), root_of(fitted.vertical)
        else:
            entries = given["correlation"]
            [root] = Shape.of(entries).roots(component, [field])
        # A mask must not cut ψ and χ off, for a step in them is a jet.
        placed = replace(field.grid, valid=np.isfinite(field.grid.x + field.grid.y))
        support = Shape.of(entries).support(component, field, placed if name in POTENTIALS else field.grid)
    balance = {other: Regression(each, shares) for other, each in fitted.balance.items()} if fitted else {}
    if "balance" in given:
        with at_key(f".balance.{name}"):
            balance = dict(_regression(component, fields, name, *each) for each in given["balance"].items())
    deviation = np.broadcast_to(deviation * given.get("deviation_factor", 1), (field.levels, field.grid.size))
    return Control(field.grid, deviation, support * given.get("support_factor", 1), root, balance)


def _require_fit(name: str, fields: Mapping[str, Field], fitted: Fitted | None) -> None:
    if fitted is None:
        return
    field, remedy = fields[name], "Estimate it again, from states like the background."
    if len(fitted.vertical) != field.levels:
        raise InputError(f'"{name}" has {len(fitted.vertical)} levels there, not {field.levels}. {remedy}')
    if fitted.units and field.units and not same_units(fitted.units, field.units):
        raise InputError(f'"{name}" is in {fitted.units} there, not in {field.units}. {remedy}')
    for other in fitted.balance:
        if other not in fields or fields[other].grid is not field.grid:
            raise InputError(
                f'"{name}" is in balance with "{other}", which is not analysed on its grid. {remedy}'
            )


def _deviation(
    component: Component, name: str, field: Field, given: float | tuple[float, ...] | str
) -> Array:
    """(level, column), where either axis may have length 1."""
    if isinstance(given, str):
        if name not in component.variables:
            raise InputError(f'"{name}" takes a number or a list by level, not a field.')
        if component.ensemble.field(given).name in component.variables:
            raise InputError(f'"{given}" would be analysed itself. List `variables` without it.')
        values = resolve_deviations(given, component.ensemble, (name,)).in_block(
            name, slice(0, field.grid.size)
        )
        return np.asarray(values.reshape(field.times, field.levels, -1)[field.times // 2])
    if isinstance(given, tuple) and len(given) != field.levels:
        raise InputError(f'{len(given)} values are given for "{name}", which has {field.levels} levels.')
    return np.reshape(given, (-1, 1))


def _regression(
    component: Component, fields: Mapping[str, Field], name: str, predictor: str, given: Coefficients
) -> tuple[str, Regression]:
    other = predictor_name(component, fields, name, predictor)
    shape = (fields[name].levels, fields[other].levels)
    rows = given if isinstance(given, tuple) else (given,) * max(shape)
    matrix = np.array(rows) if len({np.shape(row) for row in rows}) == 1 else np.empty(0)
    if matrix.shape == (max(shape),) and (shape[0] == shape[1] or 1 in shape):
        matrix = np.diag(matrix) if shape[0] == shape[1] else matrix.reshape(shape)
    if matrix.shape != shape:
        raise InputError(
            f'"{name}" has {shape[0]} levels and "{other}" {shape[1]}. Give {shape[0]} rows of {shape[1]} '
            "coefficients; or, where their levels are the same or one has only one, a number or a list."
        )
    return other, Regression(matrix[None], np.ones((1, fields[name].grid.size)))


def predictor_name(component: Component, fields: Mapping[str, Field], name: str, predictor: str) -> str:
    other = control_name(component, fields, predictor)
    if other == name or fields[other].grid is not fields[name].grid:
        raise InputError(f'"{other}" cannot predict "{name}". Name another variable on the same grid.')
    return other
