"""Pressure at a station that is not at the height of the model's terrain."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.components.operators.columns import GAS_CONSTANT, VAPOUR_MASS_RATIO, to_kelvin
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import metadata, optional_field, required_field, scale_and_offset
from coupledda.observations.operators.vertical import at_position
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble
from coupledda.state.si import GRAVITY, HEIGHTS, spelling


class SurfacePressure(Operator):
    """The model's surface pressure, moved hydrostatically to each station's `elevation`.

    With a constant lapse rate γ, p = p_m (1 + γ (z_m − z) / T)^(g / R γ), where T is the virtual temperature
    at the model's surface.
    """

    type: Literal["surface_pressure"] = "surface_pressure"
    variable: str | None = None
    """The surface pressure. By default the field with the standard name surface_air_pressure."""
    elevation: str | None = None
    """The model's terrain height or surface geopotential. By default the grid's elevation."""
    temperature: str | Annotated[float, Field(gt=100)] | None = None
    """The air temperature field, or a constant in K. By default air_temperature."""
    humidity: str | None = None
    """The specific humidity. By default specific_humidity; where the model has none, the air is dry."""
    lapse_rate: float = Field(0.0065, gt=0, le=0.02)
    """In K/m."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        pressure = required_field(own, "variable", self.variable, "surface_air_pressure")
        terrain = required_field(own, "elevation", self.elevation, "surface_altitude")
        metres = HEIGHTS.get(spelling(terrain.units)) or scale_and_offset("elevation", terrain, "m")[0]
        pascals = scale_and_offset("variable", pressure, "Pa")[0]
        station = metadata(stream, ["elevation", "height"], "the correction to station height")
        needs = {"surface": Need(pressure.name, pressure.surface), "terrain": Need(terrain.name, 0)}
        kilograms = 0.0
        if isinstance(self.temperature, float):
            if self.humidity:
                raise InputError(".humidity: a constant `temperature` is taken as virtual. Remove this key.")
            kelvin = 0.0, self.temperature  # as a scale and an offset
        else:
            air = required_field(own, "temperature", self.temperature, "air_temperature")
            kelvin = to_kelvin("temperature", own, air)
            # On pressure levels, the lowest may lie underground and be masked.
            whole = "pressure" in air.coordinates
            needs["air"] = Need(air.name, None if whole else air.surface)
            if whole:
                needs["levels"] = Need(air.coordinates["pressure"])
            if vapour := optional_field(own, "humidity", self.humidity, "specific_humidity"):
                kilograms = scale_and_offset("humidity", vapour, "kg/kg")[0]
                alike = whole and vapour.levels == air.levels
                needs["vapour"] = Need(vapour.name, None if alike else vapour.surface)
        exponent = GAS_CONSTANT * self.lapse_rate / GRAVITY

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            model = dict(zip(needs, columns, strict=True))
            surface = model["surface"]
            virtual = model.get("air", surface) * kelvin[0] + kelvin[1]
            virtual = virtual * (1 + (1 / VAPOUR_MASS_RATIO - 1) * kilograms * model.get("vapour", 0))
            with np.errstate(invalid="ignore", divide="ignore"):
                if "levels" in model:
                    sigma, ground = model["levels"] / (pascals * surface), np.ones(len(rows))
                    lowered = virtual * sigma**-exponent
                    virtual = at_position(lowered, sigma, ground, "pressure", "nearest", "hold")[:, None]
                drop = metres * model["terrain"] - station[rows]
                return np.asarray(surface * (1 + self.lapse_rate * drop / virtual) ** (1 / exponent))[:, 0]

        usable = stream.reject(np.isnan(station), "missing_elevation")
        return Simulator(tuple(needs.values()), simulate, pressure.units or "Pa", stream=usable)
