"""Localization by horizontal distance."""

from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from coupledda.base.arrays import Array
from coupledda.base.quantities import PositiveLength
from coupledda.localization import tapers
from coupledda.localization.base import Localization, Pairs, Places


class Horizontal(Localization):
    """A weight that is positive everywhere inside its reach, so the search itself can apply `max_obs`."""

    max_obs: PositiveInt | None = None
    """The most observations of one stream that a volume takes: the nearest, and the earlier in a tie."""

    def limit(self) -> int | None:
        return self.max_obs


class _FixedSupport(Horizontal):
    support: PositiveLength
    """The distance beyond which the weight is 0: the full support, not a half-width."""

    def reach(self, volumes: Places) -> float:
        return self.support


class GaspariCohn(_FixedSupport):
    """The fifth-order taper of Gaspari and Cohn (1999), which falls smoothly to 0 at the support."""

    type: Literal["gaspari_cohn"] = "gaspari_cohn"

    def weights(self, pairs: Pairs) -> Array:
        return tapers.gaspari_cohn(pairs.distance, self.support)


class Boxcar(_FixedSupport):
    """Weight 1 within the support."""

    type: Literal["boxcar"] = "boxcar"

    def weights(self, pairs: Pairs) -> Array:
        return tapers.boxcar(pairs.distance, self.support)


class Soar(_FixedSupport):
    """(1 + cd) exp(-cd) at distance d, cut off at the support."""

    type: Literal["soar"] = "soar"
    decay: PositiveFloat
    """c, per metre."""

    def weights(self, pairs: Pairs) -> Array:
        return tapers.soar(pairs.distance, self.support, self.decay)


class Brasnett(_FixedSupport):
    """SOAR in the horizontal times exp(-(Δz / height)²), for snow on terrain (Brasnett 1999)."""

    type: Literal["brasnett"] = "brasnett"
    decay: PositiveFloat = 1.8e-5
    """The c of SOAR, per metre."""
    height: PositiveLength = 800.0
    """The difference in `elevation` between grid and observation at which the weight falls by a factor e."""

    def volume_attributes(self) -> tuple[str, ...]:
        return ("elevation",)

    def observation_attributes(self) -> tuple[str, ...]:
        return ("elevation",)

    def weights(self, pairs: Pairs) -> Array:
        ground, station = pairs.volumes.attributes["elevation"], pairs.observations.attributes["elevation"]
        rise = tapers.separations(ground, station, pairs.volume, pairs.observation)
        return tapers.brasnett(pairs.distance, rise, self.support, self.decay, self.height)
