"""A weighted sum of a static and an ensemble's background error."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Several
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.coupling.profiles import reference_field
from coupledda.variational.covariance import Covariance
from coupledda.variational.ensemble import EnsembleError
from coupledda.variational.space import Fields
from coupledda.variational.static import StaticError


@dataclass(frozen=True, eq=False)
class HybridCovariance:
    """B = Σᵢ √wᵢ Bᵢ √wᵢ, which is symmetric however the weights vary (Hamill and Snyder 2000)."""

    parts: tuple[tuple[Fields, Covariance], ...]  # √w (level, 1) by variable, and B

    def apply(self, fields: Fields) -> Fields:
        total = {name: np.zeros(values.shape) for name, values in fields.items()}
        scaled = {name: np.empty(values.shape) for name, values in fields.items()}
        for roots, part in self.parts:
            for name, values in fields.items():
                np.multiply(roots[name], values, out=scaled[name])
            for name, values in part.apply(scaled).items():
                total[name] += np.multiply(roots[name], values, out=scaled[name])
        return total

    def variance(self) -> Fields:
        total: dict[str, Array] = {}
        for roots, part in self.parts:
            for name, values in part.variance().items():
                total[name] = total.get(name, 0) + roots[name] ** 2 * values
        return total


class HybridError(EnsembleError):
    """`static_weight` times a static covariance, plus `ensemble_weight` times a localized ensemble's."""

    type: Literal["hybrid"] = "hybrid"  # type: ignore[assignment]
    static: StaticError
    """The keys of the type `static`."""
    ensemble_weight: Several[NonNegativeFloat] = (0.5,)
    """A number, or one for each level in the file's order."""
    static_weight: Several[NonNegativeFloat] | None = None
    """Likewise. By default, 1 less `ensemble_weight`."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.static_weight is None and max(self.ensemble_weight, default=0) > 1:
            raise ValueError(".ensemble_weight: above 1 it leaves no default. Give `static_weight` too.")
        if not any(self.ensemble_weight) and self.static_weight is not None and not any(self.static_weight):
            raise ValueError("both weights are 0, so nothing could change. Raise one.")
        return self

    def covariance(self, component: Component, computing: Computing) -> Covariance:
        rest = tuple(1 - each for each in self.ensemble_weight)
        static = rest if self.static_weight is None else self.static_weight
        with at_key(".ensemble_weight"):
            ensemble_roots = _roots(component, self.ensemble_weight)
        with at_key(".static_weight"):
            static_roots = _roots(component, static)
        parts = []
        if any(static):
            with at_key(".static"):
                parts.append((static_roots, self.static.covariance(component, computing)))
        if any(self.ensemble_weight):
            parts.append((ensemble_roots, super().covariance(component, computing)))
        return HybridCovariance(tuple(parts))


def _roots(component: Component, weights: tuple[float, ...]) -> Fields:
    """A single-level field takes the surface's weight; one on other levels, the profile stretched."""
    reference = reference_field(component.ensemble, component.variables, "level")
    if len(weights) not in (1, reference.levels):
        raise InputError(
            f'{len(weights)} weights are given, but "{reference.name}" has {reference.levels} levels. '
            "Give one number, or one for each level."
        )
    profile, roots = np.broadcast_to(weights, reference.levels), {}
    for name in component.variables:
        levels = component.ensemble.fields[name].levels
        at = np.linspace(0, len(profile) - 1, levels) if levels > 1 else np.array([reference.surface])
        roots[name] = np.sqrt(np.interp(at, np.arange(len(profile)), profile))[:, None]
    return roots
