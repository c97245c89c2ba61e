"""Localization of observations in the vertical and in time."""

from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, ValidationInfo, field_validator, model_validator

from coupledda.base.arrays import Array
from coupledda.base.quantities import PositiveDuration
from coupledda.localization import tapers
from coupledda.localization.base import Localization, Pairs, Places
from coupledda.localization.coordinates import extent, logarithm


class _AlongAxis(Localization):
    """A taper of the separation along one axis."""

    function: Literal["gaspari_cohn", "boxcar", "soar"] = "gaspari_cohn"
    """The shape of the taper."""
    decay: PositiveFloat | None = None
    """For `soar`, the c of (1 + cΔ) exp(-cΔ), per SI unit of the separation Δ."""

    @model_validator(mode="after")
    def _decay_goes_with_soar(self) -> Self:
        if self.function == "soar" and self.decay is None:
            raise ValueError(".decay: `function: soar` needs this key.")
        if self.function != "soar" and self.decay is not None:
            raise ValueError(f".decay: {self.function} has no decay. Remove it, or set `function: soar`.")
        return self

    def _taper(self, separation: Array, support: float) -> Array:
        if self.decay is not None:
            return tapers.soar(separation, support, self.decay)
        return tapers.SHAPES[self.function](separation, support)


class Vertical(_AlongAxis):
    """A taper of the vertical separation. With it, each grid point is a local volume of its own."""

    type: Literal["vertical"] = "vertical"
    coordinate: Literal["pressure", "height", "depth", "level"]
    """The coordinate that the grid and the observations both have; `level` counts levels."""
    log: bool = False
    """Measure separation in the natural logarithm of the coordinate."""
    support: PositiveFloat
    """The separation beyond which the weight is 0: a number, or like "6 km" or "200 hPa"."""

    @field_validator("support", mode="before")
    @classmethod
    def _in_coordinate_units(cls, value: object, info: ValidationInfo) -> object:
        return extent(value, info.data.get("coordinate"), info.data.get("log", False))

    def level_coordinate(self) -> str:
        return self.coordinate

    def observation_attributes(self) -> tuple[str, ...]:
        return (self.coordinate,)

    def derived_attributes(self, observations: Places) -> dict[str, Array]:
        name = self.coordinate
        return {f"log {name}": logarithm(observations.attributes[name])} if self.log else {}

    def weights(self, pairs: Pairs) -> Array:
        own, name = pairs.volumes.attributes[self.coordinate], str(self.coordinate)
        if self.log:
            own, name = logarithm(own), f"log {name}"
        other = pairs.observations.attributes[name]
        return self._taper(tapers.separations(own, other, pairs.volume, pairs.observation), self.support)


class Time(_AlongAxis):
    """A taper of the time between an observation and the analysis."""

    type: Literal["time"] = "time"
    support: PositiveDuration
    """The time, before or after the analysis, beyond which the weight is 0."""

    def observation_attributes(self) -> tuple[str, ...]:
        return ("time",)

    def weights(self, pairs: Pairs) -> Array:
        # A volume is at the analysis time, unless it is an observation that stands for one.
        own = pairs.volumes.attributes.get("time", np.zeros(len(pairs.volumes)))
        separation = tapers.separations(
            own, pairs.observations.attributes["time"], pairs.volume, pairs.observation
        )
        return self._taper(separation, self.support.total_seconds())
