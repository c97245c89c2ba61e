"""Satellite channels as weighted means of a column, without a radiative transfer model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.quantities import PASCALS, scaled
from coupledda.components.operators.columns import layer_edges, level_sum, to_kelvin
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import metadata, required_field
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble

Pressure = Annotated[
    float,
    BeforeValidator(
        partial(scaled, units=PASCALS, example='a number of pascals, or a pressure like "500 hPa"')
    ),
    Field(gt=0),
]
_COSMIC_BACKGROUND = 2.73  # K
_SURFACE_ROLES = (
    "surface_temperature",
    "sea_surface_temperature",
    "sea_water_potential_temperature",
    "sea_water_temperature",
    "soil_temperature",
)


def _log_edges(pressure: Array, values: Array) -> tuple[Array, Array]:
    """The top and bottom, in ln p, of the layers that have values."""
    return layer_edges(np.log(np.where(np.isnan(values) | (pressure <= 0), np.nan, pressure)))


class WeightingFunction(Operator):
    """A layer mean, ∫ W x d(ln p) / ∫ W d(ln p) over the column, with x constant in each model layer."""

    type: Literal["weighting_function"] = "weighting_function"
    variable: str | None = None
    """The field to average. By default the one with the standard name air_temperature."""
    width: float | None = Field(None, gt=0)
    """For a Gaussian W, its standard deviation in ln p."""
    peak: Pressure | None = None
    """Where the Gaussian peaks. By default at each observation's `pressure`."""
    layer: tuple[Pressure, Pressure] | None = None
    """For a W that is constant between two pressures."""
    weights: dict[Pressure, NonNegativeFloat] | None = Field(None, min_length=2)
    """W at some pressures: linear in ln p between them, and 0 beyond."""
    coverage: float = Field(0.4, gt=0, le=1)
    """An observation is rejected unless this much of W lies within the model's column."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(each is not None for each in (self.width, self.layer, self.weights)) != 1:
            raise ValueError("give the weighting function by one of `width`, `layer` and `weights`.")
        if self.peak and not self.width:
            raise ValueError(".peak: only a Gaussian has one. Give `width`, or remove this key.")
        if self.layer and self.layer[0] == self.layer[1]:
            raise ValueError(".layer: the two pressures are equal. Give the layer's top and bottom.")
        if self.weights and not any(self.weights.values()):
            raise ValueError(".weights: all are 0. Give at least one above 0.")
        return self

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = required_field(own, "variable", self.variable, "air_temperature")
        if field.levels == 1:
            raise InputError(f'.variable: "{field.name}" has one level. Name a field with a column to weigh.')
        peak = np.full(len(stream), self.peak or 1.0)
        if self.width and not self.peak:
            peak = metadata(stream, ["pressure"], "a weighting function without `peak`")
        centre = np.log(np.where(peak > 0, peak, np.nan))

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            values, pressure = columns
            top, bottom = _log_edges(pressure, values)
            share = self._above(bottom, centre[rows]) - self._above(top, centre[rows])
            covered = level_sum(share)
            return np.asarray(
                level_sum(share * values) / np.where(covered > self.coverage - 1e-9, covered, np.nan)
            )

        needs = (Need(field.name), Need(own.coordinate(field, "pressure")))
        return Simulator(
            needs, simulate, field.units, stream=stream.reject(np.isnan(centre), "missing_pressure")
        )

    def _above(self, log_pressure: Array, centre: Array) -> Array:
        """The share of W that lies above a level."""
        if self.width:
            from scipy.special import ndtr

            return np.asarray(ndtr((log_pressure - centre) / self.width))
        table = self.weights or dict.fromkeys(self.layer or (), 1.0)
        nodes, heights = np.log(sorted(table)), np.array([table[each] for each in sorted(table)])
        integral = np.append(0, np.cumsum(np.diff(nodes) * (heights[1:] + heights[:-1]) / 2))
        at = np.clip(log_pressure, nodes[0], nodes[-1])
        last = np.searchsorted(nodes, at, "right") - 1
        rest = (at - nodes[last]) * (heights[last] + np.interp(at, nodes, heights)) / 2
        return np.asarray((integral[last] + rest) / integral[-1])


class SurfaceChannel(Operator):
    """The brightness temperature of a channel that sees the air and, through it, the surface.

    Radiance is taken as linear in temperature, the air as not scattering, and the surface as a mirror:
    T_b = T_up + τ (ε T_s + (1 − ε) (T_down + 2.73 K τ)). From the level p to space the transmittance is
    τ^((p / p_s)^n), where p_s is the bottom of the model's lowest layer.
    """

    type: Literal["surface_channel"] = "surface_channel"
    variable: str | None = None
    """The air temperature of the stream's own component. By default air_temperature."""
    surface_component: str | None = None
    """The component that has the surface temperature. By default the stream's own."""
    surface_variable: str | None = None
    """Its skin, sea or soil temperature, read nearest the surface. By default the first that it has."""
    transmittance: float = Field(gt=0, le=1)
    """τ, of the whole atmosphere along the line of sight."""
    emissivity: float = Field(1.0, ge=0, le=1)
    """ε, of the surface."""
    exponent: float = Field(2.0, gt=0)
    """n: 2 for a well-mixed gas with pressure-broadened lines, and more for water vapour."""

    def partners(self) -> tuple[str, ...]:
        return (self.surface_component,) if self.surface_component else ()

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        below = partners[self.surface_component] if self.surface_component else own
        air = required_field(own, "variable", self.variable, "air_temperature")
        skin = required_field(below, "surface_variable", self.surface_variable, *_SURFACE_ROLES)
        air_scale, air_offset = to_kelvin("variable", own, air)
        skin_scale, skin_offset = to_kelvin("surface_variable", below, skin)
        needs = [Need(air.name), Need(skin.name, skin.surface, self.surface_component)]
        if air.levels > 1:
            needs.append(Need(own.coordinate(air, "pressure")))
        clear, emissivity = self.transmittance, self.emissivity

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            temperature = columns[0] * air_scale + air_offset
            top, bottom = self._to_space(columns[2], temperature) if air.levels > 1 else (1.0, clear)
            up = level_sum(temperature * (top - bottom))
            down = level_sum(temperature * (clear / bottom - clear / top)) + clear * _COSMIC_BACKGROUND
            surface = columns[1][:, 0] * skin_scale + skin_offset
            return np.asarray(up + clear * (emissivity * surface + (1 - emissivity) * down))

        return Simulator(tuple(needs), simulate, "K")

    def _to_space(self, pressure: Array, temperature: Array) -> tuple[Array, Array]:
        """The transmittance from each layer's top and bottom. The highest layer reaches to space."""
        top, bottom = _log_edges(pressure, temperature)
        top[top == np.fmin.reduce(top, 1, keepdims=True)] = -np.inf
        ground = np.fmax.reduce(bottom, 1, keepdims=True)
        upper, lower = (
            self.transmittance ** np.exp(self.exponent * (each - ground)) for each in (top, bottom)
        )
        return upper, lower
