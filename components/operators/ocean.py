"""Sea-surface temperature, sea level, profiles of temperature and salinity, and ice cover."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.settings import Several
from coupledda.components.operators.columns import level_sum, temperature_units, to_kelvin
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import metadata, required_field, scale_and_offset
from coupledda.observations.operators.interpolate import at_level, in_column
from coupledda.observations.operators.vertical import Beyond
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble

TemperatureKind: TypeAlias = Literal["potential", "conservative", "in_situ"]
_TEMPERATURES: dict[str, TemperatureKind] = {
    "sea_water_potential_temperature": "potential",
    "sea_water_conservative_temperature": "conservative",
    "sea_water_temperature": "in_situ",
}
_SALINITIES = ("sea_water_salinity", "sea_water_practical_salinity")
_FREEZING = 273.15  # K
_DECIBAR = 1e4  # Pa


def _latitude(stream: Stream) -> Array:
    """For gravity, which on a plane is that of mid-latitudes."""
    return np.full(len(stream), 45.0) if stream.planar else stream.y


def _depth(stream: Stream) -> Array:
    """Each observation's `depth`, else the depth of its sea `pressure`."""
    given = metadata(stream, ["depth", "pressure"], "an ocean profile")
    if "depth" in stream.metadata:
        return given
    import gsw

    return np.asarray(-gsw.z_from_p(given / _DECIBAR, _latitude(stream)))


class SeaSurfaceTemperature(Operator):
    """The model's sea-surface temperature, else that of its uppermost level. There is no skin effect."""

    type: Literal["sst"] = "sst"
    variable: str | None = None
    """By default sea_surface_temperature, else the sea water's temperature."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = required_field(own, "variable", self.variable, "sea_surface_temperature", *_TEMPERATURES)
        return replace(at_level(field, field.surface), units=temperature_units(own, field))


class DynamicTopography(Operator):
    """Absolute dynamic topography: the sea-surface height, less its mean difference from the observations."""

    type: Literal["adt"] = "adt"
    variable: str | None = None
    """By default sea_surface_height_above_geoid."""
    remove_offset: bool = True
    """Remove each member's mean of H − y, as the model's sea level and the altimeter's differ in zero."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = required_field(own, "variable", self.variable, "sea_surface_height_above_geoid")
        return replace(at_level(field, field.surface), units=field.units or "m")

    def adjust(self, hofx: Array, stream: Stream) -> Array:
        # Withheld observations must not reach the analysis through the offset.
        used = stream.assimilated if stream.assimilated.any() else stream.accepted
        if not (self.remove_offset and used.any()):
            return hofx
        offsets = [np.mean(member[used] - stream.value[used]) for member in hofx]
        return np.asarray(hofx - np.array(offsets)[:, None])


class InSituTemperature(Operator):
    """Temperature and salinity are interpolated in depth, and then converted by TEOS-10."""

    type: Literal["insitu_temperature"] = "insitu_temperature"
    variable: str | None = None
    """The model's temperature. By default its potential, conservative or in-situ one, in this order."""
    variable_is: TemperatureKind | None = None
    """Which of these it is. By default what its standard name says, else `potential`."""
    salinity: str | None = None
    """The practical salinity. By default sea_water_salinity."""
    beyond: Beyond = "surface"
    """As for `interpolate`."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field, depth = required_field(own, "variable", self.variable, *_TEMPERATURES), _depth(stream)
        stated = (kind for role, kind in _TEMPERATURES.items() if own.roles.get(role) == field.name)
        kind = self.variable_is or next(stated, "potential")
        heat = in_column(stream, own, field, "depth", depth, "linear", self.beyond)
        heat = replace(heat, units=temperature_units(own, field))
        if kind == "in_situ":
            return heat
        import gsw

        salinity = required_field(own, "salinity", self.salinity, *_SALINITIES)
        salt = in_column(stream, own, salinity, "depth", depth, "linear", self.beyond)
        psu = scale_and_offset("salinity", salinity, "psu")[0]
        scale, offset = to_kelvin("variable", own, field)
        needs = tuple(dict.fromkeys(heat.needs + salt.needs))
        pressure = gsw.p_from_z(-np.maximum(depth, 0), _latitude(stream))

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            model, practical = (
                part.simulate([columns[needs.index(need)] for need in part.needs], rows)
                for part in (heat, salt)
            )
            celsius, practical = model * scale + (offset - _FREEZING), np.maximum(psu * practical, 0)
            if stream.planar:
                absolute = gsw.SR_from_SP(practical)
            else:
                absolute = gsw.SA_from_SP(practical, pressure[rows], stream.x[rows], stream.y[rows])
            conservative = celsius if kind == "conservative" else gsw.CT_from_pt(absolute, celsius)
            return np.asarray(
                model + (gsw.t_from_CT(absolute, conservative, pressure[rows]) - celsius) / scale
            )

        return replace(heat, needs=needs, simulate=simulate)


class Salinity(Operator):
    """Salinity, linear in depth."""

    type: Literal["salinity"] = "salinity"
    variable: str | None = None
    """By default sea_water_salinity."""
    beyond: Beyond = "surface"
    """As for `interpolate`."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = required_field(own, "variable", self.variable, *_SALINITIES)
        simulator = in_column(stream, own, field, "depth", _depth(stream), "linear", self.beyond)
        return replace(simulator, units=field.units or "psu")


class SeaSurfaceSalinity(Operator):
    """The model's sea-surface salinity, else that of its uppermost level."""

    type: Literal["sss"] = "sss"
    variable: str | None = None
    """By default sea_surface_salinity, else sea_water_salinity."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        field = required_field(own, "variable", self.variable, "sea_surface_salinity", *_SALINITIES)
        return replace(at_level(field, field.surface), units=field.units or "psu")


class IceFraction(Operator):
    """The sum of the sea-ice fractions of all thickness categories."""

    type: Literal["ice_fraction"] = "ice_fraction"
    variable: Several[str] = ()
    """A field whose levels are the categories, or one field for each. By default sea_ice_area_fraction."""

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        names: tuple[str | None, ...] = self.variable or (None,)
        fields = [required_field(own, "variable", name, "sea_ice_area_fraction") for name in names]
        scales = [scale_and_offset("variable", field, "1")[0] for field in fields]

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            return level_sum(np.hstack([scale * each for scale, each in zip(scales, columns, strict=True)]))

        return Simulator(tuple(Need(field.name) for field in fields), simulate, "1", "masked")
