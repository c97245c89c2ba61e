"""Localization across the interface of two fluids, by the distance from it on each side."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, ValidationInfo, field_validator, model_validator

from coupledda.base.arrays import Array
from coupledda.base.settings import Settings
from coupledda.localization import tapers
from coupledda.localization.base import Localization, Pairs, Places
from coupledda.localization.coordinates import extent, from_the_top

_REFERENCE_DEPTH = 10.0  # metres: below the layer that warms by day


class Side(Settings):
    """A weight that is 1 from the interface to `plateau`, and tapers from there to 0 at `support`."""

    coordinate: Literal["depth", "mixed_layer", "height_above_surface", "pressure_above_surface"]
    """The distance from the interface; `mixed_layer` is depth as a multiple of the mixed layer's depth."""
    support: PositiveFloat
    """The distance beyond which the weight is 0: a number, or like "200 m" or "150 hPa"."""
    plateau: NonNegativeFloat = 0.0
    """The distance up to which the weight is 1. For `mixed_layer` it is 1 unless given."""
    function: Literal["gaspari_cohn", "boxcar"] = "gaspari_cohn"
    """The shape of the taper."""

    @model_validator(mode="before")
    @classmethod
    def _keep_the_mixed_layer(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("coordinate") == "mixed_layer":
            return given if given.get("function") == "boxcar" else {"plateau": 1.0, **given}
        return given

    @field_validator("support", "plateau", mode="before")
    @classmethod
    def _in_coordinate_units(cls, value: object, info: ValidationInfo) -> object:
        return extent(value, info.data.get("coordinate"))

    @model_validator(mode="after")
    def _has_room_to_taper(self) -> Self:
        if self.plateau >= self.support:
            raise ValueError(
                f".support: {self.support:g} must be more than `plateau`, which is {self.plateau:g}. "
                "For a sharp cut, use `function: boxcar` and no `plateau`."
            )
        return self

    def position(self) -> str:
        """The attribute that says how far a place is from the interface."""
        return "depth" if self.coordinate == "mixed_layer" else self.coordinate

    def scales(self) -> tuple[str, ...]:
        """The attribute that the position is a multiple of, if any."""
        return ("mixed_layer_depth",) if self.coordinate == "mixed_layer" else ()

    def weights(self, places: Places, index: Array) -> Array:
        distance = np.asarray(places.attributes[self.position()].take(index), float)
        for name in self.scales():
            distance = distance / np.maximum(places.attributes[name].take(index), 1e-6)
        return tapers.SHAPES[self.function](
            np.maximum(distance - self.plateau, 0), self.support - self.plateau
        )


class Interface(Localization):
    """The product of a taper of the volume's distance from the interface, and one of the observation's."""

    type: Literal["interface"] = "interface"
    volume: Side | None = None
    """The taper in the component that is updated. With it, each grid point is a local volume of its own."""
    observation: Side | None = None
    """The taper in the component that is observed."""

    @model_validator(mode="after")
    def _has_a_side(self) -> Self:
        if self.volume is None and self.observation is None:
            raise ValueError(
                "needs `volume`, `observation` or both, like {coordinate: depth, support: 200 m}."
            )
        return self

    def level_coordinate(self) -> str | None:
        return self.volume.position() if self.volume else None

    def volume_attributes(self) -> tuple[str, ...]:
        return self.volume.scales() if self.volume else ()

    def observation_attributes(self) -> tuple[str, ...]:
        return (self.observation.position(), *self.observation.scales()) if self.observation else ()

    def weights(self, pairs: Pairs) -> Array:
        weight = np.ones(len(pairs.distance))
        if self.volume:
            weight *= self.volume.weights(pairs.volumes, np.arange(len(pairs.volumes))).take(pairs.volume)
        if self.observation:
            weight *= self.observation.weights(pairs.observations, pairs.observation)
        return weight


def mixed_layer_depth(temperature: Array, depth: Array, threshold: float = 0.2) -> Array:
    """The depth (column,) where temperature (level, column) first differs by `threshold` from 10 m's.

    This is the criterion of de Boyer Montégut et al. (2004), with linear interpolation between levels.
    A column mixed throughout gets its deepest level's depth, and one with no level at all gets NaN.
    """
    z, t = from_the_top(depth, temperature)
    columns, last = np.arange(z.shape[1]), np.maximum(np.isfinite(z).sum(0) - 1, 0)

    def interpolate(target: Array | float, along: Array, values: Array, lower: Array) -> Array:
        """The values where `along` reaches the target, between level `lower` and the one above."""
        above, below = (np.maximum(lower - 1, 0), columns), (lower, columns)
        step = along[below] - along[above]
        share = np.clip((target - along[above]) / np.where(step == 0, np.inf, step), 0, 1)
        return np.asarray(values[above] + share * (values[below] - values[above]))

    change = t - interpolate(_REFERENCE_DEPTH, z, t, np.minimum((z < _REFERENCE_DEPTH).sum(0), last))
    beyond = (np.abs(change) > threshold) & (z > _REFERENCE_DEPTH)
    first = beyond.argmax(0)
    base = interpolate(np.copysign(threshold, change[first, columns]), change, z, first)
    return np.where(beyond.any(0), base, z[last, columns])
