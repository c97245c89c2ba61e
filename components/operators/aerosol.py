"""Aerosol optical depth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.base.quantities import scaled
from coupledda.base.settings import FilePath, as_list
from coupledda.components.operators.columns import VAPOUR_MASS_RATIO, layer_edges, level_sum, to_kelvin
from coupledda.components.operators.optics import DEFAULT_SPECIES, Optics, computed_optics, read_optics
from coupledda.observations.operators.base import Need, Operator, Simulator
from coupledda.observations.operators.inputs import (
    check_levels,
    metadata,
    optional_field,
    required_field,
    scale_and_offset,
)
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble
from coupledda.state.ensemble import Field as ModelField
from coupledda.state.si import GRAVITY

_NANOMETRES = {"nm": 1.0, "um": 1e3}
_USUAL_WAVELENGTH = 550.0


def _nanometres(given: object) -> float:
    if (wavelength := scaled(given, _NANOMETRES, 'a wavelength like "550 nm"')) < 100:
        raise ValueError(f'{given!r} is too short: a plain number is in nm. Write it like "550 nm".')
    return wavelength


def _by_own_names(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {str(name): name for name in as_list(given)}


Wavelength = Annotated[float, BeforeValidator(_nanometres)]


@dataclass(frozen=True)
class _Derived:
    """A quantity (member, level, observation), as a function of the columns of some fields."""

    names: tuple[str, ...]
    compute: Callable[..., Any]

    def of(self, model: Mapping[str, Array]) -> Any:
        return self.compute(*(model[name] for name in self.names))


class OpticalDepth(Operator):
    """τ = Σ k(species, λ, humidity) q Δp / g, over species and layers."""

    type: Literal["aod"] = "aod"
    species: Annotated[dict[str, str], BeforeValidator(_by_own_names)] = {}  # noqa: RUF012
    """Fields of mixing ratio, or `{field: species in the table}`. By default those that the table names."""
    table: FilePath | None = None
    """A CSV file of k: species, wavelength (nm), relative_humidity (0 to 1), extinction (m²/g)."""
    species_units: str | None = None
    """The units of mixing ratios whose files state none, such as "ug/kg"."""
    thickness: str | None = None
    """The layers' Δp. By default air_pressure_thickness, else from the pressure of the levels."""
    humidity: str | Annotated[float, Field(ge=0, le=1)] | None = None
    """Relative humidity, a field or a number. By default relative_humidity, else from specific_humidity."""
    variable: str | None = None
    """The model's own optical depth, to use in place of species."""
    wavelength: Wavelength | None = None
    """Of observations that have no `wavelength` of their own. By default 550 nm."""
    reference: Wavelength | None = None
    """Work out τ at this wavelength, which is that of `variable`, and scale it by `angstrom`."""
    angstrom: float | str | None = None
    """α in τ ∝ λ^-α: a number, or the name of the observations' metadata that holds it."""
    log_offset: float | None = Field(None, gt=0)
    """Assimilate ln(τ + this) in place of τ."""
    error_is: Literal["optical_depth", "log"] = "optical_depth"
    """With `log_offset`: whether errors are of τ, and so divided by τ + offset, or of the logarithm."""

    @model_validator(mode="after")
    def _all_used(self) -> Self:
        if (self.reference is None) != (self.angstrom is None):
            raise ValueError("give both `reference` and `angstrom`, or neither.")
        if self.error_is == "log" and not self.log_offset:
            raise ValueError(".error_is: there is no logarithm without `log_offset`.")
        for key in ("species", "table", "species_units", "thickness", "humidity"):
            if self.variable and getattr(self, key) not in (None, {}):
                raise ValueError(f".{key}: `variable` is already an optical depth. Remove one of the two.")
        return self

    def bind(self, stream: Stream, own: Ensemble, partners: Mapping[str, Ensemble]) -> Simulator:
        wavelength = self._wavelengths(stream)
        stream = stream.reject(np.isnan(wavelength), "missing_wavelength")
        scaling = np.ones(len(stream))
        if self.reference:
            exponent = self.angstrom
            alpha = (
                metadata(stream, [exponent], "`angstrom`") if isinstance(exponent, str) else exponent or 0.0
            )
            stream = stream.reject(np.isnan(alpha * scaling), "missing_angstrom")
            scaling, wavelength = (wavelength / self.reference) ** -alpha, scaling * self.reference
        if self.variable:
            if len(np.unique(wavelength[stream.accepted])) > 1:
                raise InputError(
                    ".reference: the observations have several wavelengths. Give it and `angstrom`."
                )
            field = required_field(own, "variable", self.variable)
            plain = Simulator((Need(field.name),), lambda columns, rows: level_sum(columns[0]), stream=stream)
        else:
            plain = self._from_species(stream, own, wavelength)

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            depth = plain.simulate(columns, rows) * scaling[rows]
            return np.asarray(np.log(np.maximum(depth, 0) + self.log_offset) if self.log_offset else depth)

        return replace(plain, simulate=simulate, units="1", failure="masked")

    def prepare(self, stream: Stream) -> Stream:
        if not self.log_offset:
            return stream
        shifted = np.maximum(stream.value, 0) + self.log_offset  # Retrievals can be slightly negative.
        error = stream.error if self.error_is == "log" else stream.error / shifted
        return replace(stream, value=np.log(shifted), error=error, quantity="logAerosolOpticalDepth")

    def _wavelengths(self, stream: Stream) -> Array:
        if "wavelength" not in stream.metadata:
            return np.full(len(stream), self.wavelength or _USUAL_WAVELENGTH)
        given = metadata(stream, ["wavelength"], "optical depth")
        if self.wavelength and len(other := given[np.abs(given - self.wavelength) > 0.5]):
            raise InputError(
                f".wavelength: the observations have their own, {other[0]:g} nm. Remove this key."
            )
        return np.where(given > 0, given, self.wavelength or np.nan)

    def _from_species(self, stream: Stream, own: Ensemble, wavelength: Array) -> Simulator:
        optics = self._optics(own)
        first = next(iter(optics))
        grams = {field.name: self._grams(field, first) for field in optics}
        thickness = self._thickness(own, first)
        swelling = any(len(each.humidities) > 1 for each in optics.values())
        humidity = self._humidity(own, first) if swelling else _Derived((), lambda: 0.0)
        names = tuple(dict.fromkeys([*grams, *thickness.names, *humidity.names]))
        tables = {field.name: table for field, table in optics.items()}

        def simulate(columns: Sequence[Array], rows: Array) -> Array:
            model = dict(zip(names, columns, strict=True))
            wet = humidity.of(model)
            per_mass = sum(tables[n].at(wavelength[rows], wet) * grams[n] * model[n] for n in tables)
            return level_sum(per_mass * thickness.of(model) / GRAVITY)

        covered = np.all([each.covers(wavelength) for each in tables.values()], 0)
        return Simulator(tuple(map(Need, names)), simulate, stream=stream.reject(~covered, "outside_table"))

    def _optics(self, own: Ensemble) -> dict[ModelField, Optics]:
        given = read_optics(self.table) if self.table else None
        known = DEFAULT_SPECIES if given is None else given
        species = self.species or {name: name for name in own.fields if name.lower() in known}
        if not species:
            raise InputError(
                f".species: no field in {own.source} is named as in the table. Give {{field: species}}. "
                f"The table has: {', '.join(known)}."
            )
        optics = {}
        for name, kind in species.items():
            if (key := kind.lower()) not in known:
                raise InputError(f'.species: "{kind}" is not in the table. {alternatives(kind, known)}')
            table = computed_optics(DEFAULT_SPECIES[key]) if given is None else given[key]
            optics[required_field(own, "species", name)] = table
        return optics

    def _grams(self, field: ModelField, like: ModelField) -> float:
        """Grams in each kilogram of air, for one of the field's units."""
        check_levels("species", field, like)
        if not (field.units or self.species_units):
            raise InputError(f'.species_units: "{field.name}" states no units. Give them, such as "ug/kg".')
        return scale_and_offset("species", field, "g/kg", self.species_units)[0]

    def _thickness(self, own: Ensemble, like: ModelField) -> _Derived:
        if field := optional_field(own, "thickness", self.thickness, "air_pressure_thickness"):
            check_levels("thickness", field, like)
            pascals = scale_and_offset("thickness", field, "Pa")[0]
            return _Derived((field.name,), lambda thickness: pascals * thickness)
        if like.levels == 1:
            raise InputError(f'.thickness: "{like.name}" has one level. Name the field that holds its Δp.')

        def between_edges(pressure: Array) -> Array:
            top, bottom = layer_edges(pressure)
            return np.asarray(bottom - np.maximum(top, 0))

        return _Derived((own.coordinate(like, "pressure"),), between_edges)

    def _humidity(self, own: Ensemble, like: ModelField) -> _Derived:
        if isinstance(self.humidity, float):
            return _Derived((), lambda: self.humidity)
        if field := optional_field(own, "humidity", self.humidity, "relative_humidity"):
            check_levels("humidity", field, like)
            fraction = scale_and_offset("humidity", field, "1")[0]
            return _Derived((field.name,), lambda humidity: fraction * humidity)
        vapour, air = (
            optional_field(own, "humidity", None, r) for r in ("specific_humidity", "air_temperature")
        )
        if not (vapour and air and vapour.levels == air.levels == like.levels):
            raise InputError(
                f".humidity: {own.source} has no relative humidity, nor specific humidity and temperature "
                "to work it out. Name the field, or give a constant from 0 to 1."
            )
        kilograms, (scale, offset) = (
            scale_and_offset("humidity", vapour, "kg/kg")[0],
            to_kelvin("humidity", own, air),
        )
        names = (vapour.name, air.name, own.coordinate(like, "pressure"))
        return _Derived(names, lambda q, t, p: _relative_humidity(kilograms * q, scale * t + offset, p))


def _relative_humidity(specific: Array, kelvin: Array, pressure: Array) -> Array:
    """Over liquid water, whose saturation pressure is 611.2 Pa × exp(17.67 t / (t + 243.5)) at t °C."""
    vapour = specific * pressure / (VAPOUR_MASS_RATIO + (1 - VAPOUR_MASS_RATIO) * specific)
    return np.asarray(vapour / (611.2 * np.exp(17.67 * (kelvin - 273.15) / (kelvin - 29.65))))
