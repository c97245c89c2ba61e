"""From `geometry` and `background` to a component's files, grid and variables."""

import glob
import re
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from coupledda.jedi.fv3 import Fv3
from coupledda.jedi.models import Lorenz95, Model, Mpas, Soca
from coupledda.jedi.source import Entry, NoCounterpart

_MOST_MEMBERS = 10_000


@dataclass(frozen=True)
class Background:
    model: Model
    name: str  # of the component, and its kind if there is such a kind
    settings: dict[str, Any]
    members: int
    timed: bool  # each member has states at several times


def translate_background(root: Entry) -> Background:
    background = root["background"].required()
    listed, template = background["members"], background["members from template"]
    if bool(listed.value) == bool(template):
        raise background.error("needs either `members` or `members from template`. Give one of the two.")
    members = listed.entries() or [template["template"].required()]
    states = [member["states"].entries() or [member] for member in members]
    every_state = [state for member in states for state in member]
    for each in (background, *members, *every_state):
        each.ignore(["date", "datetime"], "valid times are read from the state files")
    model = _recognise(root["geometry"], states[0][0])
    variables = _variables(root, model, [background, *every_state])
    name = model.kind(variables)
    numbers = _numbers(template) if template else list(range(1, len(members) + 1))
    settings: dict[str, Any] = {"layout": model.layout}
    try:
        files = [[path for state in member for path in model.files(state)] for member in states]
        if not all(files):
            raise NoCounterpart(background, "names no file.")
        patterns, chosen = (_templated(template, files[0]), numbers) if template else _folded(files)
        settings["background"] = patterns if len(patterns) > 1 else patterns[0]
        settings["members"] = len(chosen) if chosen and chosen == [*range(1, len(chosen) + 1)] else chosen
        if len(states[0]) > 1 and not all(map(model.is_dated, files[0])):
            why = "check that the files' times are in a CF time axis, or in names like 20200301.060000.*.nc."
            members[0]["states"].remark("unresolved", why)
    except NoCounterpart as failure:
        background.give_up(failure, "Name the members' netCDF files in `background`, and their `layout`.")
    settings["grid"] = model.grid(name, states[0][0]) or None
    for state in every_state[1:]:
        state.ignore(["filename_orog"], "the first member's serves for all")
    settings["variables"] = variables or None
    return Background(model, name, settings, len(numbers), len(states[0]) > 1)


def _recognise(geometry: Entry, state: Entry) -> Model:
    for keys in (geometry.mapping(), state.mapping()):
        for model in (Soca, Mpas, Fv3, Lorenz95):
            if keys.keys() & set(model.signs):
                return model(geometry)
    return Model(geometry)


def _variables(root: Entry, model: Model, states: list[Entry]) -> list[str]:
    """Our names for the variables that JEDI updates."""
    given = [state["state variables"] for state in states if state["state variables"]]
    for other in given[1:]:
        if set(other.texts()) != set(given[0].texts()):
            other.remark("unresolved", "differ from the first member's, which are used. Check `variables`.")
    entry = root["increment variables"]
    if entry and given:
        given[0].settle("no effect", "operators read whichever fields they need")
    elif given:
        entry = given[0]
    names = [model.variable(name) for name in entry.texts()]
    if fixed := [name for name in names if name in model.fixed]:
        entry.remark("differs", f"{', '.join(fixed)} describe the surface, and are not analysed.")
    if model.layout == "fv3" and "surface_air_pressure" in names:
        entry.remark("differs", "restarts hold no surface pressure, so the layers' thickness is analysed.")
        names[names.index("surface_air_pressure")] = "air_pressure_thickness"
    return [name for name in dict.fromkeys(names) if name not in fixed]


def _numbers(template: Entry) -> list[int]:
    skipped = set(template["except"].ranges())
    numbers = (each for each in count(template["start"].whole(1)) if each not in skipped)
    return list(islice(numbers, template["nmembers"].whole(least=1, most=_MOST_MEMBERS)))


def _field(width: int) -> str:
    return f"{{member:0{width}d}}" if width > 1 else "{member}"


def _templated(template: Entry, files: list[str]) -> list[str]:
    pattern = glob.escape(template["pattern"].text())
    member = _field(template["zero padding"].whole(0, most=20))
    for path in files:
        if not pattern or pattern not in path:
            raise NoCounterpart(
                template["pattern"], f"is not in {path}, so every member would share that file."
            )
    return [path.replace(pattern, member) for path in files]


def _folded(files: list[list[str]]) -> tuple[list[str], list[int] | None]:
    """Templates and the members' numbers, if they give the same files. Otherwise the files, in order."""
    pieces = [re.split(r"(\d{1,9})", "\0".join(member)) for member in files]
    differing = [i for i, column in enumerate(zip(*pieces, strict=False)) if len(set(column)) > 1]
    if differing and all(i % 2 for i in differing):
        digits = [member[differing[0]] for member in pieces]
        width, numbers = min(map(len, digits)), [int(each) for each in digits]
        text = "".join(_field(width) if i in differing else piece for i, piece in enumerate(pieces[0]))
        patterns = text.split("\0")
        filled = [[each.replace(_field(width), f"{n:0{width}d}") for each in patterns] for n in numbers]
        if (
            filled == files
            and len(set(numbers)) == len(numbers)
            and all(_field(width) in each for each in patterns)
        ):
            return patterns, numbers
    return [path for member in files for path in member], None
