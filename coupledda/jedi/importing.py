"""A JEDI LocalEnsembleDA file as a configuration of ours."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coupledda.base.errors import InputError
from coupledda.coupling.unresolved import KEY
from coupledda.jedi.background import Background, translate_background
from coupledda.jedi.localizations import measures_chords
from coupledda.jedi.observers import Observers
from coupledda.jedi.solver import translate_driver, translate_solver, translate_window
from coupledda.jedi.source import Remark, read_source, without_none

_COMPONENT_KEYS = ("geometry", "background", "increment variables", "local ensemble DA")


@dataclass(frozen=True)
class Imported:
    source: Path
    settings: dict[str, Any]
    comments: dict[str, str]  # by the key that each stands beside
    remarks: list[Remark]


def translate(path: Path) -> Imported:
    root = read_source(path)
    if not (section := root["local ensemble DA"]):
        raise InputError(f"{path} has no `local ensemble DA`. Only a LocalEnsembleDA file can be imported.")
    window, from_disk = translate_window(root), translate_driver(root)
    background = translate_background(root)
    solver = translate_solver(section, background.model)
    root["geometry"].ignore(["iterator dimension"], "a vertical localization makes each grid point a volume")
    observers = Observers(root["observations"], background, window["begin"], from_disk)
    chord = not background.model.planar and measures_chords(observers.entries())
    streams, of_streams = observers.translate()
    of_component = [remark for key in _COMPONENT_KEYS for remark in root[key].close() if root[key]]
    others = root.close()
    component = {
        KEY: _marks(of_component),
        **background.settings,
        **solver,
        "localization": _hoisted(streams),
        "constraints": None if background.model.layout is None else [],
    }
    double = section["solver"].text() in ("LETKF", "Deterministic LETKF")
    settings = {
        KEY: _marks(others),
        "window": without_none(window),
        "components": {background.name: without_none(component)},
        "observations": {name: without_none(each) for name, each in streams.items()} or None,
        "distance": "chord" if chord else None,
        "precision": "float64" if double else None,
        "output": "out",
    }
    remarks = sorted([*of_component, *of_streams, *others], key=lambda remark: remark.line)
    return Imported(path, without_none(settings), _comments(background, solver["solver"]), remarks)


def _marks(remarks: list[Remark]) -> list[str] | None:
    return [str(each) for each in remarks if each.fate == "unresolved"] or None


def _hoisted(streams: dict[str, dict[str, Any]]) -> Any:
    """Move a localization that all the streams share to the component."""
    first, *others = [each["localization"] for each in streams.values()] or ["none"]
    if any(each != first for each in others):
        return None
    for each in streams.values():
        del each["localization"]
    return first


def _comments(background: Background, solver: Any) -> dict[str, str]:
    comments = {
        "constraints": "none, as in JEDI; delete this line for the kind's bounds",
        "units": "the model's, whatever the file says: JEDI converts nothing",
        "distance": "as JEDI's tree search measures it",
        "precision": "as JEDI's LETKF; `auto` is faster on float32 fields",
    }
    if (background.name, background.members, solver) == ("land", 2, "letkf"):
        comments["solver"] = "increment.nc is the product; `letkf_oi` gives it from one state"
    return comments
