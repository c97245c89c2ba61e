"""A layout: what a model's files mean but do not say."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from coupledda.base.settings import Settings, Several
from coupledda.state.formula import FormulaText

Coordinate = Literal["pressure", "height", "depth"]


class Points(Settings):
    """Where some variables lie. Each key lists names to look for; the first that the files have is used."""

    lon: Several[str] = ()
    """Names of the longitude."""
    lat: Several[str] = ()
    """Names of the latitude, one for each name of the longitude."""
    mask: Several[str] = ()
    """Names of the mask, which is zero where nothing is analysed."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.lon) != len(self.lat):
            raise ValueError(".lat: give one name for each name in `lon`.")
        return self


class Staggered(Points):
    """Variables that do not lie at the cell centres."""

    variables: Several[str] = ()
    """The variables that lie here."""
    dims: Several[str] = ()
    """Any variable with one of these dimensions lies here too."""
    along: Literal["x", "y"] | None = None
    """Where the files give no positions, these lie between centres along the last axis (x) or the other."""


class Derived(Settings):
    """A field that is computed from others when it is read."""

    formula: Several[FormulaText] = Field(min_length=1)
    """Formulas in SI units. The first whose variables are all in the files is used."""
    units: str | None = None
    """The units of the result."""


class Layout(Points):
    """The description of one model's files."""

    extends: str = "cf"
    """The layout that gives whatever this one leaves out."""
    tiled: bool | None = None
    """Files whose names hold `.tile1`, `.tile2`, ... are the faces of one grid."""
    grid_hint: str | None = None
    """What to tell a user whose files hold no positions."""
    elevation: Several[str] = ()
    """Names of the terrain height, or of the surface geopotential."""
    area: Several[str] = ()
    """Names of the cell area."""
    rossby_radius: Several[str] = ()
    """Names of the Rossby radius."""
    staggered: tuple[Staggered, ...] = ()
    """The sets of variables that lie off the cell centres."""
    variables: tuple[Several[str], ...] = ()
    """Groups of default variables. The first group of which the files hold any is analysed."""
    roles: dict[str, Several[str]] = Field(default_factory=dict)
    """For each CF standard name, the names that the model gives to it."""
    units: dict[str, str] = Field(default_factory=dict)
    """Units of variables whose files state none."""
    derived: dict[str, Derived] = Field(default_factory=dict)
    """Fields that observation operators can read as if the files held them."""
    vertical: dict[Coordinate, Several[FormulaText]] = Field(default_factory=dict)
    """Formulas for pressure (Pa), height and depth (m). A field takes the first that has its levels."""
    surface: Literal["first", "last"] | None = None
    """The level nearest the surface, in fields that have no vertical coordinate."""
    soil: Several[str] = ()
    """Fields on soil or snow levels, which start at the surface and take none of `vertical`."""
    vanished: float | None = Field(None, ge=0)
    """Layers whose `cell_thickness` is no more than this many metres are masked."""
    constraints: tuple[dict[str, Any], ...] = ()
    """Constraints that keep the model's variables consistent with those analysed."""

    def over(self, base: "Layout") -> "Layout":
        """This layout, with whatever it leaves out taken from `base`. Mappings merge key by key."""
        merged = {}
        for key, value in self:
            if isinstance(value, dict):
                merged[key] = getattr(base, key) | value
            elif value is None or value == ():
                merged[key] = getattr(base, key)
        return self.model_copy(update=merged)
