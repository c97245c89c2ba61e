"""One simulated variable of an observer, and our names for what JEDI reads beside it."""

import re
from dataclasses import dataclass, field

from coupledda.jedi.background import Background
from coupledda.jedi.models import spellings
from coupledda.jedi.source import Entry, NoCounterpart
from coupledda.observations.formats.ioda import METADATA, common_name

_ROLES = {name: role for role, names in METADATA.items() for name in names}
_OWN_GROUPS = spellings(
    value="ObsValue DerivedObsValue",
    error="ObsErrorData",
    background="HofX",
    preqc="PreQC",
    ObsType="ObsType",
)
_RESERVED = ("value", "error", "time_offset", "background", "innovation", "spread")
_GRID = spellings(
    mask="sea_area_fraction",
    elevation="surface_altitude surface_geometric_height surface_geopotential_height filtered_orography "
    "height_above_mean_sea_level_at_surface geopotential_height_at_surface orog_filt",
)
_OCEAN_SURFACE = (
    "sea_surface_temperature",
    "sea_surface_salinity",
    "sea_ice_area_fraction",
    "distance_from_coast",
)


def reference(entry: Entry) -> tuple[Entry, str, str]:
    """The entry, group and name of `Group/name` or `name@Group`, bare or under `name`."""
    entry = entry["name"] if isinstance(entry.value, dict) else entry
    text = entry.text()
    if "@" in text:
        name, _, group = text.partition("@")
    else:
        group, _, name = text.rpartition("/")
    return entry, group, name


@dataclass(frozen=True)
class Draft:
    """A stream in the making. Operators, localizations and filters add the metadata that they need."""

    variable: str
    channels: list[int]
    background: Background
    window_begin: str
    columns: dict[str, str | None] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    sources: dict[str, str | None] = field(default_factory=dict)  # of every role that is in use

    def is_own(self, name: str) -> bool:
        return common_name(name) == common_name(self.variable)

    def take(self, role: str, entry: Entry, name: str | None, group: str = "MetaData") -> None:
        """Let a variable of the file play a role; with no name, hide the file's own."""
        usual = group == "MetaData" and _ROLES.get(name or "") == role
        source = role if usual else name and f"{group}/{name}"
        if self.sources.setdefault(role, source) != source:
            raise NoCounterpart(entry, f"is a second {role}, and a stream has only one.")
        if not usual:
            self.columns[role] = source

    def name_of(self, given: Entry) -> str:
        """What our checks call one of JEDI's variables."""
        entry, group, name = reference(given)
        if group == "GeoVaLs":
            return f"model.{self._model_field(entry, name)}"
        if group in _OWN_GROUPS and self.is_own(name):
            return _OWN_GROUPS[group]
        if group == "MetaData" and name in _ROLES:
            role = _ROLES[name]
            if self.sources.setdefault(role, role) == role:
                return role
        elif group == "MetaData":
            return f"metadata.{name}" if name in _RESERVED else name
        elif not re.fullmatch(r"ObsValue|ObsError|PreQC|ObsType|PreUseFlag|QualityMarker|Gsi\w+", group):
            raise NoCounterpart(entry, "is not a variable that our checks can read.")
        alias = f"{group}_{name}"
        self.columns[alias] = f"{group}/{name}"
        return alias

    def _model_field(self, entry: Entry, name: str) -> str:
        model = self.background.model
        if model.layout == "mom6" and name not in (*_GRID, *_OCEAN_SURFACE):
            raise NoCounterpart(entry, "is computed by SOCA, and is not in the model's files.")
        if name == "sea_area_fraction" and model.layout != "mom6":
            raise NoCounterpart(entry, "is known only for an ocean.")
        entry.remark("differs", "filters take a model value from the nearest column; JEDI interpolates it.")
        if name == "sea_ice_area_fraction":
            entry.remark("differs", "of an ice fraction in several categories, filters see the first.")
        return _GRID.get(name) or model.variable(name)
