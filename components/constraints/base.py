"""What a constraint is: the last step of an analysis, applied to blocks of columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.base.settings import Choice, Family
from coupledda.state.ensemble import Ensemble, Field


@dataclass(frozen=True, eq=False)
class Enforced:
    """What a rule did to one block. Arrays are (member, time, level, column)."""

    values: Mapping[str, Array]  # the new analysis of the fields that it changed
    clipped: Mapping[str, Array] = field(default_factory=dict)
    """By field, new minus unconstrained values, where the user should hear how much was cut off."""


@dataclass(frozen=True, eq=False)
class Rule:
    """A constraint fitted to one model. All its fields lie on one grid, and columns are independent."""

    reads: tuple[str, ...]
    writes: tuple[str, ...]  # a subset of `reads`; may hold fields that are not analysed
    apply: Callable[[Mapping[str, Array], Mapping[str, Array]], Enforced]
    """(background, analysis) -> Enforced, changing neither. Where the two are equal, nothing may change."""
    warns: bool = False  # clipping is reported as a warning, with the place of the largest cut


class Constraint(Choice):
    """One entry of a component's `constraints`."""

    family: ClassVar[Family] = Family("constraints", ("coupledda.components.constraints",))

    def bind(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Rule, ...]:
        """Check that the model has what it needs. Messages start with the key: ".variable: ..."."""
        raise NotImplementedError


def analysed_field(ensemble: Ensemble, analysed: tuple[str, ...], name: str, key: str) -> Field:
    """The field that the setting `key` names, which must be one of those analysed."""
    with at_key(f".{key}"):
        found = ensemble.field(name)
        if found.name not in analysed:
            raise InputError(
                f'"{name}" is not analysed, so this constraint would do nothing. '
                f"Add it to `variables`, or name one of: {', '.join(analysed)}."
            )
    return found


def companion(
    ensemble: Ensemble, name: str, key: str, of: Field, levels: int | None = None, written: bool = True
) -> Field:
    """The field that the setting `key` names, which a rule uses column by column together with `of`."""
    with at_key(f".{key}"):
        found = ensemble.field(name)
        if found.grid is not of.grid:
            raise InputError(f'"{name}" is not on the grid of "{of.name}". Name a field that is.')
        if levels is not None and found.levels != levels:
            raise InputError(f'"{name}" has {found.levels} levels. Name a field with {levels}.')
        if written and not found.writable:
            raise InputError(f'"{name}" cannot be written. Name a field of the background files.')
    return found


def cut(constrained: Array, free: Array) -> Array:
    """What a constraint added to each value, for `Enforced.clipped`; 0 where masked."""
    return np.subtract(constrained, free, out=np.zeros_like(free), where=np.isfinite(free))
