"""A bulk snow-depth increment, shared among Noah-MP's snow layers."""

from collections.abc import Mapping
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.components.constraints.base import Constraint, Enforced, Rule, analysed_field, companion, cut
from coupledda.components.constraints.snow import TRACE, WATER_DENSITY, millimetres
from coupledda.state.ensemble import Ensemble

# Depths in mm and temperatures in K, as in NOAA's snow analysis for this model.
_NEGLIGIBLE, _NO_SNOW, _THINNEST_LAYER, _THICKEST_NEW_LAYER = 0.01, 1e-4, 25.0, 50.0
_FREEZING, _TOO_WARM = 273.15, 273.155
_LAYERS = 3
_CELL_MEANS = {"cell_depth": "depth", "cell_water_equivalent": "water_equivalent"}
_READ_ONLY = ("soil_temperature", "land_fraction")
_LEVELS = {
    **dict.fromkeys(["depth", "water_equivalent", "previous_water_equivalent", "layers"], 1),
    **dict.fromkeys(["ice", "liquid", "temperature"], _LAYERS),
    **dict.fromkeys(["interfaces", "soil_temperature"], None),
    **dict.fromkeys([*_CELL_MEANS, "land_fraction"], 1),
}


class NoahMP(Constraint):
    """Applies the depth increment to each member's own snow layers. Default names are FV3's."""

    type: Literal["noah_mp"] = "noah_mp"
    depth: str = "surface_snow_thickness"
    """The analysed bulk snow depth; in mm unless the file states its units."""
    water_equivalent: str = "surface_snow_amount"
    """The bulk water equivalent; in mm unless the file states its units."""
    previous_water_equivalent: str | None = "sneqvoxy"
    """The water equivalent at the last time step (mm), from which the model ages its snow."""
    layers: str = "snowxy"
    """Minus the number of snow layers."""
    interfaces: str = "zsnsoxy"
    """The bottoms of the three snow layers, then of the soil's, in m from the snow's top, negative down."""
    ice: str = "snicexy"
    """Each snow layer's ice (mm)."""
    liquid: str = "snliqxy"
    """Each snow layer's liquid water (mm)."""
    temperature: str = "tsnoxy"
    """Each snow layer's temperature (K)."""
    soil_temperature: str = "stc"
    """The soil temperature (K), top layer first."""
    land_fraction: str | None = None
    """On a fractional grid, the share of the cell that `depth` and `water_equivalent` refer to."""
    cell_depth: str | None = None
    """The whole cell's mean depth, which changes by `land_fraction` times the land's change."""
    cell_water_equivalent: str | None = None
    """The whole cell's mean water equivalent, likewise."""

    @model_validator(mode="after")
    def _cell_means_have_a_fraction(self) -> Self:
        if bool(self.land_fraction) != bool(self.cell_depth or self.cell_water_equivalent):
            raise ValueError("`land_fraction` goes together with `cell_depth` or `cell_water_equivalent`.")
        return self

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        depth = analysed_field(ensemble, analysed, self.depth, "depth")
        fields = {
            key: companion(ensemble, name, key, depth, levels, written=key not in _READ_ONLY)
            for key, levels in _LEVELS.items()
            if (name := getattr(self, key))
        }
        if fields["interfaces"].levels <= _LAYERS:
            raise InputError(
                f'.interfaces: "{self.interfaces}" must have the 3 snow layers and then the soil\'s.'
            )
        scales = dict.fromkeys(fields, 1.0)
        for key in fields.keys() & {*_CELL_MEANS, *_CELL_MEANS.values()}:
            with at_key(f".{key}"):
                scales[key] = millimetres(fields[key].units, water=key.endswith("equivalent"))
        names = {key: field.name for key, field in fields.items()}
        writes = tuple(name for key, name in names.items() if key not in _READ_ONLY)
        return (Rule(tuple(names.values()), writes, partial(_enforce, names, scales)),)


def _enforce(
    names: Mapping[str, str],
    scales: Mapping[str, float],
    background: Mapping[str, Array],
    analysis: Mapping[str, Array],
) -> Enforced:
    """`names` and `scales` (to mm) are by key. Whatever the solver did to other snow fields is dropped."""
    old = {key: background[name].astype(float) * scales[key] for key, name in names.items()}
    free = analysis[names["depth"]]
    asked = free.astype(float) * scales["depth"]
    soil = old["soil_temperature"][:, :, :1]
    moved = np.abs(asked - old["depth"]) > _NEGLIGIBLE

    # Snow too thin for a layer would melt at once on warm soil, and gains one layer at most.
    thin_and_growing = (old["layers"] > -0.5) & (asked > old["depth"])
    ceiling = np.maximum(old["depth"], np.where(soil <= _TOO_WARM, _THICKEST_NEW_LAYER, 0))
    depth = np.where(thin_and_growing, np.minimum(asked, ceiling), asked)
    depth = np.where(depth > _NO_SNOW, depth, 0)
    changed = moved & (depth != old["depth"])

    new = _repartition(old, depth, np.minimum(soil, _FREEZING))
    for mean, land in _CELL_MEANS.items():
        if mean in names:
            new[mean] = np.maximum(old[mean] + old["land_fraction"] * (new[land] - old[land]), 0)
    values = {}
    for key in new.keys() & names.keys():
        stored = background[names[key]]
        known = np.isfinite(stored) & np.isfinite(new[key])
        values[names[key]] = np.where(changed & known, new[key] / scales[key], stored).astype(stored.dtype)
    refused = np.where(moved & (depth != asked), cut(values[names["depth"]], free), 0)
    return Enforced(values, {names["depth"]: refused})


def _repartition(old: Mapping[str, Array], depth: Array, soil: Array) -> dict[str, Array]:
    """The snow pack at a new depth (mm). Arrays are (member, time, level, column)."""
    count = np.rint(old["layers"])
    slot = np.arange(-_LAYERS, 0)[:, None]
    active, lowest = slot >= count, slot == -1
    bottoms = np.where(active, old["interfaces"][:, :, :_LAYERS], 0)
    total = -1000 * bottoms[:, :, -1:]
    layered = total > 0

    # Every layer stretches by one factor at its own density. What is added is ice.
    factor = depth / np.where(layered, total, np.inf)
    ice, liquid = np.where(active, old["ice"], 0), np.where(active, old["liquid"], 0)
    ice, liquid = factor * ice + np.maximum(factor - 1, 0) * liquid, np.minimum(factor, 1) * liquid
    mass = ice + liquid

    # Without layers there is only the bulk, at its own density or at the model's for fresh snow.
    fresh = np.clip(67.92 + 51.25 * np.exp((soil - _FREEZING) / 2.59), 80, 120) / WATER_DENSITY
    before, held = np.maximum(old["depth"], 0), np.maximum(old["water_equivalent"], 0)
    known = (before >= TRACE) | (depth < before)
    density = np.where(known, held / np.where(before > 0, before, np.inf), fresh)
    bulk = np.where(depth > 0, np.maximum(held + density * (depth - before), 0), 0)
    water = np.where(layered, mass[:, :, :1] + mass[:, :, 1:2] + mass[:, :, 2:], bulk)

    stays = layered & (depth >= _THINNEST_LAYER)
    forms = ~layered & (depth > _THINNEST_LAYER) & (depth > before)

    def by_layer(kept: Array, first: Array | float) -> Array:
        return np.where(stays, kept, np.where(forms & lowest, first, 0))

    snow_bottoms = by_layer(factor * bottoms, -depth / 1000)
    soil_bottoms = old["interfaces"][:, :, _LAYERS:] - bottoms[:, :, -1:] + snow_bottoms[:, :, -1:]
    return {
        "depth": depth,
        "water_equivalent": water,
        "previous_water_equivalent": water,
        "layers": np.where(stays, count, np.where(forms, -1, 0)),
        "interfaces": np.concatenate([snow_bottoms, soil_bottoms], axis=2),
        "ice": by_layer(ice, water),
        "liquid": by_layer(liquid, 0),
        "temperature": by_layer(old["temperature"], soil),
    }
