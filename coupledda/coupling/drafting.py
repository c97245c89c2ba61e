"""`init`: a first configuration, drafted from the user's own files."""

import difflib
import json
import os
import re
from collections.abc import Sequence
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand
from coupledda.base.settings import parse
from coupledda.components.kinds import Kind
from coupledda.components.layouts import find_layout
from coupledda.localization.geometry import Plane, Sphere
from coupledda.observations.reading import FileSettings, read_stream
from coupledda.state.ensemble import Ensemble
from coupledda.state.grid import Grid
from coupledda.state.opening import open_files
from coupledda.state.settings import StateSettings

_SUPPORT_IN_SPACINGS = 8


def example(name: str) -> str:
    """A packaged configuration: `analysis`, or a kind's."""
    if name != "analysis":
        parse(Kind, name, "--kind")
    return (files("coupledda.configs") / f"{'analysis' if name == 'generic' else name}.yaml").read_text(
        "utf-8"
    )


def draft(
    given: Sequence[Path], observations: Sequence[Path], kind: str | None, layout: str, folder: Path
) -> str:
    """The general example, with the values that the files show. `folder` is where it will be saved."""
    found = [path for pattern in given for path in _matches(pattern)]
    members = [path for path in found if _holds_state(path)]
    streams = [path for path in found if path not in members] + [
        p for each in observations for p in _matches(each)
    ]
    if not members:
        raise InputError("none of these files holds a model state. Name your members' netCDF files too.")
    with at_key("init"):
        settings = StateSettings.model_validate({"background": members, "layout": layout})
        with closing(open_files(settings, find_layout(layout), Sphere(), deterministic=False)) as ensemble:
            variables = list(ensemble.default_variables)
            values = {
                "background": _as_pattern(members, folder),
                "layout": layout,
                "variables": variables,
                "localization": [
                    {"type": "gaspari_cohn", "support": _support(ensemble.fields[variables[0]].grid)}
                ],
            }
            entries = [_stream(path, index, ensemble, folder) for index, path in enumerate(streams, 1)]
    name = parse(Kind, kind, "--kind").type if kind else "model"
    text = example("analysis").replace("\n  atmosphere:\n", f"\n  {name}:\n")
    for key, value in values.items():
        text = _with_line(text, key, value)
    head, tail = text.split("\n  stations:\n")
    if not entries:
        operator = {"type": "interpolate", "variable": variables[0]}
        return f"{head}\n  stations:\n{_with_line(tail, 'operator', operator)}"
    return f"{head}\n{''.join(entries)}{tail[tail.index('    # qc:') :]}"


def _matches(pattern: Path) -> list[Path]:
    if not (paths := expand(pattern.absolute())):
        raise InputError(f"{pattern} matches no file.")
    return paths


def _holds_state(path: Path) -> bool:
    """netCDF, and not IODA."""
    import netCDF4

    with path.open("rb") as file:
        if not file.read(4).startswith((b"CDF", b"\x89HDF")):
            return False
    try:
        with netCDF4.Dataset(path) as dataset:
            return not any("ObsValue" in name for name in (*dataset.groups, *dataset.variables))
    except OSError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _yaml(value: Any) -> str:
    """Flow style, with quotes wherever a word could be read as something else."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(each)}" for key, each in value.items()) + "}"
    word = isinstance(value, str) and re.fullmatch(r"(\.\./)*[A-Za-z_][\w./*-]*|\d+ km", value)
    reserved = str(value).lower() in ("true", "false", "null", "yes", "no", "on", "off")
    return str(value) if word and not reserved else json.dumps(value)


def _with_line(text: str, key: str, value: Any) -> str:
    return re.sub(rf"(?m)^    {key}: .*$", lambda _: f"    {key}: {_yaml(value)}", text, count=1)


def _as_pattern(paths: Sequence[Path], folder: Path) -> str | list[str]:
    """A glob if one matches exactly these files, else the list."""
    names = [os.path.relpath(path, folder) for path in paths]
    parts = zip(*(re.split(r"(\d+)", name) for name in names), strict=False)
    pattern = "".join(each[0] if len(set(each)) == 1 else "*" for each in parts)
    exact = {path.resolve() for path in expand(Path(os.path.normpath(folder / pattern)))} == {
        path.resolve() for path in paths
    }
    return pattern if exact else names


def _support(grid: Grid) -> float | str:
    """A starting value: a few grid spacings."""
    from scipy.spatial import cKDTree

    points = np.unique(grid.geometry.points(grid.x[grid.valid], grid.y[grid.valid]).round(9), axis=0)
    probes = points[:: len(points) // 500 + 1]
    neighbours = points[cKDTree(points).query(probes, [min(len(points), 4)])[1][:, 0]]
    support = (
        float(f"{_SUPPORT_IN_SPACINGS * np.median(grid.geometry.distance(probes, neighbours)):.1g}") or 1e6
    )
    return support if isinstance(grid.geometry, Plane) or support < 1e3 else f"{support / 1e3:.0f} km"


def _stream(path: Path, index: int, ensemble: Ensemble, folder: Path) -> str:
    name = re.sub(r"\W+", "_", path.stem).strip("_")[:60] or "stream"
    lines = [
        f"  {_yaml(name if index == 1 else f'{name}_{index}')}:",
        f"    file: {_yaml(os.path.relpath(path, folder))}",
    ]
    variables, quantity, has_errors, has_levels = ensemble.default_variables, "", False, False
    try:
        stream = read_stream(name, FileSettings.model_validate({"file": path}))
        quantity, has_errors = stream.quantity or "", bool(np.isfinite(stream.error).any())
        has_levels = bool(stream.metadata.keys() & {"pressure", "depth", "height", "level"})
    except InputError as error:
        lines += [f"    # To do: {line}" for line in str(error).lstrip(".").splitlines()]
    variable = (
        difflib.get_close_matches(quantity, variables, 1)
        or difflib.get_close_matches(name, variables, 1)
        or variables
    )[0]
    operator = {"type": "interpolate", "variable": variable}
    if ensemble.fields[variable].levels > 1 and not has_levels:
        operator["level"] = "surface"
    lines.append(
        f"    operator: {_yaml(operator)}" + "    # a guess: check the variable" * (len(variables) > 1)
    )
    if not has_errors:
        lines.append("    error: 1.0    # To do: the file has no errors, so give their standard deviation")
    return "\n".join(lines) + "\n"
