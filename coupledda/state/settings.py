"""The settings that say where a component's states are, and how to read them."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, NonNegativeInt, Tag, model_validator

from coupledda.base.quantities import Length
from coupledda.base.settings import FilePath, Settings, Several
from coupledda.state.layout import Layout


class MaskSettings(Settings):
    """A mask variable. A bare name stands for `{variable: name}`."""

    variable: str
    """The variable, on the grid with or without levels."""
    values: Several[float] | None = None
    """The values that mark the points to analyse. By default, all but zero."""


def _named(given: Any) -> Any:
    return {"variable": given} if isinstance(given, str) else given


class GridSettings(Settings):
    """Names for whatever the files' attributes and the layout do not identify."""

    file: Several[FilePath] = ()
    """Files, or globs, with the positions, masks and terrain that the background lacks."""
    lon: str | None = None
    """The longitude variable."""
    lat: str | None = None
    """The latitude variable."""
    radians: bool = False
    """Longitude and latitude are in radians, and have no `units` that say so."""
    x: str | None = None
    """On a plane or a line, the x variable; or a dimension, whose points are then 0, 1, 2, ..."""
    y: str | None = None
    """On a plane, the y variable or dimension."""
    period: Several[Annotated[Length, Field(ge=0)]] = Field((), max_length=2)
    """The length after which a plane wraps: one for every axis, or [x, y] with 0 for an open axis."""
    mask: Annotated[MaskSettings, BeforeValidator(_named)] | None = None
    """The mask variable, which is zero where nothing is analysed; or `{variable, values}`."""
    elevation: str | None = None
    """The terrain height, or the surface geopotential."""
    area: str | None = None
    """The cell area."""
    rossby_radius: str | None = None
    """The first baroclinic Rossby radius."""
    pressure: str | None = None
    """The axis or field that holds the pressure of the levels."""
    height: str | None = None
    """The axis or field that holds the height of the levels."""
    depth: str | None = None
    """The axis or field that holds the depth of the levels."""

    @model_validator(mode="after")
    def _one_surface(self) -> Self:
        if (self.lon is None) != (self.lat is None):
            raise ValueError("name both `lon` and `lat`, or neither.")
        if self.y and not self.x:
            raise ValueError(".y: name `x` as well. A line has only `x`.")
        if (self.lon or self.radians) and (self.x or self.period):
            raise ValueError(
                "`lon`, `lat` and `radians` are for a sphere; `x`, `y` and `period` for a plane."
            )
        return self


def _file_or_name(given: Any) -> Any:
    return Path(given) if isinstance(given, str) and given.lower().endswith((".yaml", ".yml")) else given


def _layout_form(given: Any) -> str:
    return "[name]" if isinstance(given, str) else "[file]" if isinstance(given, Path) else "[inline]"


LayoutChoice = Annotated[
    Annotated[str, Tag("[name]")] | Annotated[FilePath, Tag("[file]")] | Annotated[Layout, Tag("[inline]")],
    Discriminator(_layout_form),
    BeforeValidator(_file_or_name),
]


class StateSettings(Settings):
    """Where the states of one component are."""

    background: Several[FilePath] | None = None
    """Files, globs or `{member:03d}` templates; or one file with a member dimension."""
    members: Annotated[int, Field(ge=1, le=100_000)] | tuple[NonNegativeInt, ...] | None = None
    """Which members' files to take: a count N for 1 to N, or a list of numbers. By default, all."""
    member_dim: str | None = None
    """The dimension that counts members. By default `member`, `realization`, `number` or `ensemble`."""
    time_index: int | None = None
    """Analyse only this record of the time dimension, counted from 0 (-1 is the last)."""
    layout: LayoutChoice = "cf"
    """The description of the model's files: a name, a YAML file, or the description itself."""
    grid: GridSettings = Field(default_factory=GridSettings)
    """Names of the grid's variables, and the files that hold them."""
