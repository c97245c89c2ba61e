"""The value of one field at an observation's position."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, Self, get_args

import numpy as np
from pydantic import model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import metadata, optional_field
from coupledda.observations.operators.vertical import Beyond, Coordinate, Method, at_position
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble, Field


class Interpolate(Operator):
    """A field, interpolated to each observation's position, time and vertical coordinate."""

    type: Literal["interpolate"] = "interpolate"
    variable: str | None = None
    """A field's name or standard name. By default the observed quantity's, else the model's only field."""
    level: int | Literal["surface"] | None = None
    """One level for all observations: an index from 0 in the file's order (-1 is the last), or `surface`."""
    coordinate: Coordinate | None = None
    """The observations' metadata to interpolate by. By default the first that they and the field have."""
    vertical: Method | None = None
    """How to interpolate between levels. By default `log` in pressure, else `linear`."""
    beyond: Beyond = "surface"
    """Past a column's ends, the end value holds for 100 m towards the `surface`, always (`hold`) or never."""

    @model_validator(mode="after")
    def _one_vertical_position(self) -> Self:
        if self.level is not None and (self.coordinate or self.vertical or self.beyond != "surface"):
            raise ValueError(".level: one level leaves no use for `coordinate`, `vertical` or `beyond`.")
        return self

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = self._field(stream, own)
        if self.level is not None or (field.levels == 1 and self.coordinate is None):
            return at_level(field, self._level(field))
        coordinate = self.coordinate or _shared_coordinate(stream, field)
        position = metadata(stream, [coordinate], f"interpolation in {coordinate}")
        return in_column(stream, own, field, coordinate, position, self.vertical, self.beyond)

    def _field(self, stream: Stream, own: Ensemble) -> Field:
        quantity = stream.quantity or stream.name
        standard_name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", quantity).lower()
        only = own.default_variables if len(own.default_variables) == 1 else ()
        if field := optional_field(own, "variable", self.variable, quantity, standard_name, *only):
            return field
        raise InputError(
            f".variable: name the field in {own.source} to read. {alternatives(quantity, own.fields)}"
        )

    def _level(self, field: Field) -> int:
        if not isinstance(self.level, int):
            return field.surface
        if not -field.levels <= self.level < field.levels:
            raise InputError(
                f'.level: "{field.name}" has no level {self.level}. '
                f"Give 0 to {field.levels - 1}, or `surface`."
            )
        return self.level % field.levels


def at_level(field: Field, level: int) -> Simulator:
    return Simulator(
        (Need(field.name, level),), lambda columns, rows: columns[0][:, 0], field.units, "masked", direct=True
    )


def in_column(
    stream: Stream,
    ensemble: Ensemble,
    field: Field,
    coordinate: Coordinate,
    position: Array,
    method: Method | None,
    beyond: Beyond,
) -> Simulator:
    """Interpolate to `position` (observation,), with each member's own coordinate."""
    needs = [Need(field.name)]
    if coordinate != "level":
        needs.append(Need(ensemble.coordinate(field, coordinate)))
    chosen: Method = method or ("log" if coordinate == "pressure" else "linear")

    def simulate(columns: Sequence[Array], rows: Array) -> Array:
        levels = np.arange(field.levels)[:, None] if coordinate == "level" else columns[1]
        return at_position(columns[0], levels, position[rows], coordinate, chosen, beyond)

    usable = stream.reject(np.isnan(position), f"missing_{coordinate}")
    return Simulator(tuple(needs), simulate, field.units, stream=usable, direct=True)


def _shared_coordinate(stream: Stream, field: Field) -> Coordinate:
    usable: list[Coordinate] = [
        each for each in get_args(Coordinate) if each in (*field.coordinates, "level")
    ]
    if shared := [each for each in usable if each in stream.metadata]:
        return max(shared, key=lambda each: np.isfinite(metadata(stream, [each], "interpolation")).any())
    remedy = f"Set `level` (an index, or `surface`), or give each observation's {' or '.join(usable)}."
    for theirs in (each for each in get_args(Coordinate) if each in stream.metadata):
        remedy += f" To use their {theirs}, name the model's with the component's `grid: {{{theirs}: NAME}}`."
    raise InputError(
        f'.level: "{field.name}" has {field.levels} levels, and the observations have no vertical position '
        f"among them. {remedy}"
    )
