"""Descriptions of model files, one YAML file each."""

from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from coupledda.base.errors import InputError, alternatives, at_key
from coupledda.base.settings import parse
from coupledda.base.yaml_files import load_yaml
from coupledda.state.layout import Layout

_FOLDER = Path(__file__).parent
_GROUP = "coupledda.layouts"


def layout_names() -> list[str]:
    """The built-in layouts, and those that other packages add through the entry point `coupledda.layouts`."""
    return sorted({path.stem for path in _FOLDER.glob("*.yaml")} | entry_points(group=_GROUP).names)


def find_layout(layout: str | Path | Layout) -> Layout:
    """The whole layout of a name, a YAML file or a description, with what it extends filled in."""
    with at_key(".layout"):
        return _named(layout) if isinstance(layout, str) else _completed(_described(layout), ())


def _described(given: object) -> Layout:
    if isinstance(given, Path):
        content = load_yaml(given)
        with at_key(str(given)):
            return parse(Layout, content)
    return parse(Layout, given)


def _completed(layout: Layout, extending: tuple[str, ...]) -> Layout:
    return layout.over(_named(layout.extends, extending))


@cache
def _named(name: str, extending: tuple[str, ...] = ()) -> Layout:
    if name in extending:
        raise InputError(
            f'"{name}" extends itself, through {", ".join(extending)}. Let one of them extend cf.'
        )
    if name in {path.stem for path in _FOLDER.glob("*.yaml")}:
        layout = _described(_FOLDER / f"{name}.yaml")
    elif found := entry_points(group=_GROUP, name=name):
        layout = _described(found[name].load())
    else:
        remedy = alternatives(name, layout_names(), "The layouts are")
        raise InputError(f'unknown layout "{name}". {remedy} A layout of your own is a .yaml file.')
    return layout if name == "cf" else _completed(layout, (*extending, name))
