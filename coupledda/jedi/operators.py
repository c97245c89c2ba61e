"""From `obs operator` to an operator of ours."""

from collections.abc import Callable

from coupledda.jedi.models import spellings
from coupledda.jedi.source import Entry, NoCounterpart, Settings
from coupledda.jedi.streams import Draft, reference
from coupledda.observations.formats.ioda import common_name

# By the observed quantity: the operators that read the surface, and the standard names of fields.
_AT_SURFACE = {
    "seasurfacetemperature": "sst",
    "seasurfacesalinity": "sss",
    "seaicefraction": "ice_fraction",
    "totalsnowdepth": "snow_depth",
    "snowdepth": "snow_depth",
}
_FIELDS = {
    "airtemperature": "air_temperature",
    "windeastward": "eastward_wind",
    "windnorthward": "northward_wind",
    "specifichumidity": "specific_humidity",
    "stationpressure": "surface_air_pressure",
    "salinity": "sea_water_salinity",
    "waterpotentialtemperature": "sea_water_potential_temperature",
    "absolutedynamictopography": "sea_surface_height_above_geoid",
}
_COORDINATES = spellings(
    pressure="air_pressure",
    height="height geometric_height geopotential_height height_above_mean_sea_level",
    depth="depth sea_water_depth",
)
_METHODS = {"automatic": None, "linear": "linear", "log-linear": "log", "nearest-neighbor": "nearest"}
_SNOW_DEPTHS = ("snodl", "snwdph")


def _field(name: Entry, draft: Draft) -> str:
    model = draft.background.model
    if found := _FIELDS.get(common_name(draft.variable)):
        return found
    if (own := model.variable(draft.variable)) in (draft.background.settings["variables"] or ()):
        return own
    raise NoCounterpart(name, f"needs a field for {draft.variable}, and none is known.")


def _identity(entry: Entry, draft: Draft) -> Settings:
    entry.ignore(["level index 0 is closest to surface"], "the layout says which level is at the surface")
    if not (kind := _AT_SURFACE.get(common_name(draft.variable))):
        return {"type": "interpolate", "variable": _field(entry["name"], draft), "level": "surface"}
    analysed = [each for each in draft.background.settings["variables"] or () if each in _SNOW_DEPTHS]
    return {"type": kind, "variable": analysed[0] if analysed and kind == "snow_depth" else None}


def _vertical_interpolation(entry: Entry, draft: Draft) -> Settings:
    coordinate = entry["vertical coordinate"].choice(_COORDINATES, "air_pressure")
    if entry["vertical coordinate"].value == "geopotential_height":
        entry["vertical coordinate"].remark("differs", "the model's own height of each level is used.")
    theirs = entry["observation vertical coordinate"]
    group = entry["observation vertical coordinate group"].text("MetaData")
    draft.take(coordinate, theirs, theirs.text(coordinate), group)
    method = entry["interpolation method"].choice(_METHODS, "automatic")
    return {
        "type": "interpolate",
        "variable": _field(entry["name"], draft),
        "coordinate": coordinate,
        "vertical": None if method == ("log" if coordinate == "pressure" else "linear") else method,
        "beyond": "hold",
    }


def _marine_interpolation(entry: Entry, draft: Draft) -> Settings:
    variable = _field(entry["name"], draft)
    return {"type": "interpolate", "variable": variable, "coordinate": "depth", "beyond": "hold"}


def _dynamic_topography(entry: Entry, draft: Draft) -> Settings:
    entry["name"].remark("differs", "ADT's mean offset leaves out rejected observations; JEDI counts them.")
    return {"type": "adt"}


def _station_pressure(entry: Entry, draft: Draft) -> Settings:
    why = (
        "station pressure follows one lapse rate from the lowest level, whichever `da_psfc_scheme` is named."
    )
    entry["name"].remark("differs", why)
    entry.ignore(["da_psfc_scheme", "geovar_geomz", "geovar_sfc_geomz"], "station pressure has one scheme")
    draft.take("elevation", entry["station_altitude"], entry["station_altitude"].text("stationElevation"))
    return {"type": "surface_pressure"}


def _optical_depth(entry: Entry, draft: Draft) -> Settings:
    entry.ignore(["obs options", "Absorbers"], "JEDI's optics files are not read")
    entry["name"].remark(
        "unresolved",
        "JEDI's optics tables are not read. `aod` has a rough table, for 550 nm unless the observations give "
        "a `wavelength`. Give your own as `table`, or accept errors of tens of per cent.",
    )
    return {"type": "aod"}


_OPERATORS: dict[str, Callable[[Entry, Draft], Settings]] = {
    "Identity": _identity,
    "VertInterp": _vertical_interpolation,
    "MarineVertInterp": _marine_interpolation,
    "ADT": _dynamic_topography,
    "InsituTemperature": lambda entry, draft: {"type": "insitu_temperature", "beyond": "hold"},
    "SeaIceFraction": lambda entry, draft: {"type": "ice_fraction"},
    "SfcPCorrected": _station_pressure,
    "AodLUTs": _optical_depth,
    "AodCRTM": _optical_depth,
}


def _handles(entry: Entry, draft: Draft) -> bool:
    names = [reference(each)[2] for each in entry["variables"].entries()]
    return not names or any(map(draft.is_own, names))


def _chosen(entry: Entry, draft: Draft) -> Entry:
    """The operator, or the part of a composite one, that simulates the stream's variable."""
    why = "this file is not read. Observed quantities are matched to fields by their usual names."
    entry["observation alias file"].settle("differs", why)
    if not _handles(entry, draft):
        raise NoCounterpart(entry["variables"], f"leaves out {draft.variable}.")
    if entry["name"].text() != "Composite":
        return entry
    parts = []
    for part in entry["components"].required().entries():
        if part["name"].text().startswith("BackgroundError"):
            part.settle("no effect", "checks take the background error from the ensemble")
        elif _handles(part, draft):
            parts.append(part)
    if len(parts) != 1:
        raise NoCounterpart(entry["components"], f"has {len(parts)} operators for {draft.variable}, not one.")
    return _chosen(parts[0], draft)


def translate_operator(entry: Entry, draft: Draft) -> Settings | None:
    if draft.background.model.planar:
        entry.mapping()
        return {"type": "interpolate", "horizontal": "nearest"}
    part = entry
    try:
        part = _chosen(entry.required(), draft)
        if (name := part["name"].text()) not in _OPERATORS:
            raise NoCounterpart(part["name"], "there is no such operator here.")
        operator = _OPERATORS[name](part, draft)
    except NoCounterpart as failure:
        remedy = "Point `file` at the output of JEDI's observer, which brings H(member), or set `operator`."
        part.give_up(failure, remedy, draft.variable)
        return None
    entry.translated = part.translated = True
    return operator


def model_units(operator: Settings | None, draft: Draft) -> str | None:
    """JEDI converts no units, and these quantities' files often state K or m for values in °C or mm."""
    kind, layout = (operator or {}).get("type"), draft.background.model.layout
    if layout == "mom6" and kind in ("sst", "insitu_temperature"):
        return "degC"
    return "mm" if (layout, kind) == ("fv3", "snow_depth") else None
