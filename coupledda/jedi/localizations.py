"""From `obs localizations` to a stream's localization."""

import math
from collections.abc import Iterable

from coupledda.jedi.source import Entry, NoCounterpart, Settings, kilometres, without_none
from coupledda.jedi.streams import Draft
from coupledda.localization.base import Localization
from coupledda.localization.geometry import EARTH_RADIUS

_HORIZONTAL = {
    **dict.fromkeys(["Horizontal Gaspari-Cohn", "Gaspari-Cohn"], "gaspari_cohn"),
    **dict.fromkeys(["Horizontal Box car", "Box car"], "boxcar"),
    **dict.fromkeys(["Horizontal SOAR", "SOAR"], "soar"),
    "Rossby": "rossby",
}
_METHODS = _HORIZONTAL | {"Vertical Brasnett": "brasnett", "Vertical localization": "vertical"}
_FUNCTIONS = {"Gaspari Cohn": None, "Box Car": "boxcar", "SOAR": "soar"}
_COORDINATES = {"pressure": "pressure", "air_pressure": "pressure", "height": "height", "depth": "depth"}
_ROSSBY_LENGTHS = {"base value": "base", "min value": "min", "max value": "max"}


def localization_entries(observer: Entry) -> list[Entry]:
    listed = observer["obs localizations", "obs localization"] or observer["obs error"]["localization"]
    return listed.entries()


def _method(entry: Entry) -> str:
    return entry["localization method"].text()


def _effective(entries: list[Entry]) -> list[Entry]:
    """In JEDI a horizontal entry replaces the weights of all entries before it."""
    last = max((i for i, each in enumerate(entries) if _method(each) in _HORIZONTAL), default=0)
    for each in entries[:last]:
        each.settle("no effect", "in JEDI a later horizontal localization replaces it")
    return entries[last:]


def measures_chords(observers: Iterable[Entry]) -> bool:
    """Whether `distance: chord` is the closer match: JEDI cuts off by the arc, but tapers by the chord."""
    entries = [each for observer in observers for each in _effective(localization_entries(observer))]
    horizontal = [each for each in entries if _method(each) in _HORIZONTAL]
    by_tree = {each: each["search method"].text("kd_tree") == "kd_tree" for each in horizontal}
    if not any(by_tree[each] and _HORIZONTAL[_method(each)] != "boxcar" for each in horizontal):
        return False
    for each in horizontal:
        if not by_tree[each]:
            each["search method"].remark("differs", "distance is the chord, as for the other observers.")
        elif _HORIZONTAL[_method(each)] in ("boxcar", "soar"):
            length = each["lengthscale"].positive()
            arc = 2 * EARTH_RADIUS * math.asin(min(length / (2 * EARTH_RADIUS), 1))
            if arc > 1.001 * length:
                why = f"it cuts at this chord, which is {arc / 1e3:.0f} km over the ground."
                each["lengthscale"].remark("differs", why)
    return True


def translate_localization(observer: Entry, draft: Draft) -> list[Settings] | str:
    factors: list[Settings] = []
    for entry in _effective(localization_entries(observer)):
        try:
            kind = entry["localization method"].choice(_METHODS)
            if kind == "brasnett":
                factors = _with_brasnett(factors, entry, draft)
            else:
                factor = _vertical(entry, draft) if kind == "vertical" else _horizontal(kind, entry, draft)
                factors.append(entry.checked(Localization, without_none(factor)))
        except NoCounterpart as failure:
            entry.give_up(failure, "It is left out of `localization`.")
    return factors or "none"


def _horizontal(kind: str, entry: Entry, draft: Draft) -> Settings:
    entry["search method"].choice(dict.fromkeys(["kd_tree", "brute_force"]), "kd_tree")
    entry["distance type"].choice({"geodesic": None}, "geodesic")
    factor: Settings = {"type": kind}
    if kind == "rossby":
        entry.ignore(["lengthscale"], "Rossby localization does not use it")
        factor |= {"mult": entry["rossby mult"].number(1), "grid_mult": entry["min grid mult"].number(1)}
        factor |= {
            ours: kilometres(entry[key].number()) for key, ours in _ROSSBY_LENGTHS.items() if entry[key]
        }
    else:
        length = entry["lengthscale"].positive()
        factor["support"] = length if draft.background.model.planar else kilometres(length)
    if kind == "soar":
        factor["decay"] = entry["soar horizontal decay"].positive()
    if limit := entry["max nobs", "max_nobs"]:
        # JEDI counts locations, and each of their channels is an observation here.
        factor["max_obs"] = limit.whole(least=1) * max(len(draft.channels), 1)
        why = "`max_obs` counts only observations that passed QC and have weight, each channel as one."
        limit.remark("differs", f"{why} JEDI counts locations, rejected ones too.")
    return factor


def _with_brasnett(factors: list[Settings], entry: Entry, draft: Draft) -> list[Settings]:
    """JEDI's entry is the factor in height alone, and ours includes SOAR."""
    height = kilometres(entry["vertical lengthscale"].positive(800))
    why = (
        "Brasnett's height is MetaData/stationElevation. For older files add `columns: {elevation: height}`."
    )
    if "time invariant state fields" in draft.background.model.geometry.mapping():
        entry["localization method"].remark("differs", why)
    if factors and factors[0]["type"] == "soar":
        return [{**factors[0], "type": "brasnett", "height": height}, *factors[1:]]
    # With this decay SOAR is 1 to within 1e-15 over the whole globe.
    return [*factors, {"type": "brasnett", "support": "20100 km", "decay": 1e-15, "height": height}]


def _vertical(entry: Entry, draft: Draft) -> Settings:
    model = draft.background.model
    if model.geometry["iterator dimension"].whole(2) != 3:
        why = "selects nothing in JEDI unless the geometry has `iterator dimension: 3`."
        raise NoCounterpart(entry["localization method"], why)
    theirs = entry["ioda vertical coordinate"]
    coordinate = _COORDINATES.get(theirs.text("")) or model.coordinate
    if coordinate is None:
        raise NoCounterpart(theirs, "is not pressure, height or depth.")
    if model.coordinate not in (None, coordinate):
        theirs.remark(
            "differs", f"it is compared with the grid's {coordinate}; JEDI takes its {model.coordinate}."
        )
    elif model.layout == "fv3":
        theirs.remark(
            "differs", "grid points have their own pressure, not that at a nominal surface pressure."
        )
    group, constant = (
        entry["ioda vertical coordinate group"].text("MetaData"),
        entry["constant vertical coordinate value"],
    )
    if entry["assign constant vertical coordinate to obs"].flag():
        draft.take(coordinate, constant, None)
        draft.constants[coordinate] = constant.number()
    else:
        constant.settle("no effect", "the observations' own coordinate is used")
        draft.take(coordinate, theirs, theirs.text(), group)
    entry["max nobs"].settle(
        "unresolved", "ranks by vertical distance, and `max_obs` by horizontal. Set that, or neither."
    )
    function = entry["localization function"].choice(_FUNCTIONS, "Box Car")
    if function != "soar":
        entry.ignore(["soar decay"], "the function is not SOAR")
    return {
        "type": "vertical",
        "coordinate": coordinate,
        "log": entry["apply log transformation"].flag() or None,
        "support": entry["vertical lengthscale"].positive(),
        "function": function,
        "decay": entry["soar decay"].positive() if function == "soar" else None,
    }
