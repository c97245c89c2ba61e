"""Snow depth at stations, and snow cover from satellites."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.moments import member_mean
from coupledda.components.constraints.snow import WATER_DENSITY, millimetres
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import optional_field, required_field
from coupledda.observations.operators.interpolate import at_level
from coupledda.observations.stream import Stream
from coupledda.observations.units import convert
from coupledda.state.ensemble import Ensemble
from coupledda.state.ensemble import Field as ModelField
from coupledda.state.sampling import sample, time_weights
from coupledda.state.stencil import stencil

# Noah-MP's s (mm) and m for the IGBP vegetation classes 1 to 20. Other classes count as grassland.
_SCALE = np.array([5, 5, 5, 5, 5, 8, 8, 10, 10, 10, 10, 7, 21, 13, 15, 8, 15, 15, 15, 15], float)
_MELT = np.array([1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 3, 2.5, 3, 3, 3, 3, 3])
_GRASSLAND = 10
_DENSITIES = (50.0, 650.0)  # kg/m³
_COVER = "depth_inferred_from_cover"  # metadata that keeps the observed cover
_FULL_COVER = 0.95
_DEEPEST_INFERRED = 300.0  # mm


def _depth_field(own: Ensemble, name: str | None) -> ModelField:
    field = required_field(own, "variable", name, "surface_snow_thickness")
    if field.levels > 1:
        raise InputError(
            f'.variable: "{field.name}" has {field.levels} levels. Name the whole pack\'s depth.'
        )
    return field


class SnowDepth(Operator):
    """The depth of the whole snow pack."""

    type: Literal["snow_depth"] = "snow_depth"
    variable: str | None = None
    """By default surface_snow_thickness. It is in mm unless it states its units."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = _depth_field(own, self.variable)
        return replace(at_level(field, 0), units=field.units or "mm")


class _Depletion(Operator):
    """Noah-MP's depletion curve: cover = tanh(depth / L), with L = s (density / 100 kg/m³)^m."""

    horizontal: Literal["linear", "nearest"] = "nearest"
    """How columns are interpolated. Vegetation classes allow only `nearest`."""
    variable: str | None = None
    """The snow depth. By default surface_snow_thickness. It is in mm unless it states its units."""
    water_equivalent: str | None = None
    """Gives the density. By default surface_snow_amount, if the model has it."""
    vegetation: str | None = None
    """The IGBP class, which sets s and m. By default `vtype` if the model has it, else grassland."""
    density: float = Field(100.0, ge=_DENSITIES[0], le=_DENSITIES[1])
    """In kg/m³, where the model gives none."""

    def _curve(
        self, own: Ensemble
    ) -> tuple[tuple[Need, ...], Callable[[Sequence[Array]], tuple[Array, Array]]]:
        """The fields, depth first, and a function from their columns to depth and L in mm."""
        fields = {"depth": _depth_field(own, self.variable)}
        with at_key(".variable"):
            depth_unit, water_unit = millimetres(fields["depth"].units), 0.0
        if water := optional_field(own, "water_equivalent", self.water_equivalent, "surface_snow_amount"):
            with at_key(".water_equivalent"):
                fields["water"], water_unit = water, millimetres(water.units, water=True)
        if vegetation := optional_field(own, "vegetation", self.vegetation, "vtype"):
            if self.horizontal != "nearest":
                raise InputError(
                    f'.horizontal: the classes in "{vegetation.name}" have no mean. Use nearest.'
                )
            fields["class"] = vegetation

        def curve(columns: Sequence[Array]) -> tuple[Array, Array]:
            model = {key: each[:, 0] for key, each in zip(fields, columns, strict=True)}
            depth = np.maximum(depth_unit * model["depth"], 0)
            mass = WATER_DENSITY * water_unit * model.get("water", depth)
            density = np.divide(
                mass, depth, out=np.full_like(depth, self.density), where=(depth > 0) & (mass > 0)
            )
            kind = np.round(model.get("class", _GRASSLAND))
            row = np.where((kind >= 1) & (kind <= len(_SCALE)), kind, _GRASSLAND).astype(int) - 1
            return depth, _SCALE[row] * (np.clip(density, *_DENSITIES) / 100) ** _MELT[row]

        return tuple(Need(field.name, field.surface) for field in fields.values()), curve


class SnowCover(_Depletion):
    """The fraction of the ground that the model's snow covers, by Noah-MP's depletion curve."""

    type: Literal["snow_cover"] = "snow_cover"

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        needs, curve = self._curve(own)
        return Simulator(needs, lambda columns, rows: np.tanh(np.divide(*curve(columns))), "1", "masked")


class DepthFromCover(_Depletion):
    """Turns observed snow cover into observed depth in mm, by the background's depletion curve.

    A cover below a half is no snow. More is the depth at which the model's cover reaches 0.95.
    """

    type: Literal["snow_depth_from_cover"] = "snow_depth_from_cover"

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        needs, curve = self._curve(own)
        field = own.fields[needs[0].variable]
        simulator = replace(at_level(field, 0), units=field.units or "mm")
        if _COVER in stream.metadata:
            return simulator
        depth, length = map(member_mean, curve([self._background(stream, own, need) for need in needs]))
        with at_key("the observed cover"):
            cover = convert(stream.value, stream.units or "1", "1")
        snowy, full = cover >= 0.5, length * np.arctanh(_FULL_COVER)
        inferred = replace(
            stream,
            value=np.where(snowy, full, 0 * cover),
            units="mm",
            quantity="totalSnowDepth",
            metadata={**stream.metadata, _COVER: cover},
        )
        inferred = inferred.reject((cover < 0) | (cover > 1), "not_a_fraction")
        # Full cover says only that there is at least this much snow.
        inferred = inferred.reject(snowy & (depth >= full), "already_covered")
        inferred = inferred.reject(snowy & (full > _DEEPEST_INFERRED), "too_deep_to_infer")
        return replace(simulator, stream=inferred)

    def _background(self, stream: Stream, own: Ensemble, need: Need) -> Array:
        field, when = own.fields[need.variable], None
        if field.times > 1:
            if stream.time is None or len(own.times) != field.times:
                raise InputError(f"the background has {field.times} times, so it and the cover need dates.")
            when = time_weights(own.times, stream.time, self.time)
        return sample(
            own, field.name, stencil(field.grid, stream.x, stream.y, self.horizontal), need.level, when
        )
