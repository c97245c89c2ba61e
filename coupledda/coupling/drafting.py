"""`init`: a first configuration, drafted from the user's own files."""

import difflib
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coupledda.base.errors import InputError, at_key
from coupledda.base.paths import expand
from coupledda.base.settings import parse
from coupledda.base.text import read_bytes
from coupledda.components.kinds import Kind
from coupledda.components.layouts import find_layout
from coupledda.localization.geometry import Plane, Sphere
from coupledda.observations.formats.netcdf import MAGIC, open_netcdf
from coupledda.observations.operators.base import Operator
from coupledda.observations.reading import FileSettings, read_stream
from coupledda.observations.stream import Stream
from coupledda.state.counting import holds_members
from coupledda.state.ensemble import Ensemble
from coupledda.state.files import FileEnsemble
from coupledda.state.grid import Grid
from coupledda.state.opening import open_files
from coupledda.state.settings import StateSettings

_SUPPORT_IN_SPACINGS = 8
_GRID_FILE = re.compile(r"oro_data|grid_?spec|mesh_mask|ocean_geometry|ocean_static|invariant|^grid\.", re.I)
# A kind's own localization is drafted where the grid has what it needs.
_NEEDS = {"ocean": "rossby_radius", "land": "elevation"}
# By kind, the operator that a stream's quantity or file name suggests.
_OPERATORS = {
    "atmosphere": {"surface_pressure": r"(station|surface).?pressure"},
    "ocean": {
        "sst": r"sst|sea.?surface.?temp",
        "adt": r"adt|dynamic.?topo",
        "ice_fraction": r"(?<![a-z])ice|seaice",
    },
    "land": {"snow_depth": r"snow|snwd|ghcn"},
    "aerosol": {"aod": r"aod|optical|aeronet"},
}


_OI = {"type": "letkf_oi", "background_error": 1.0}


class _Unsure(NamedTuple):
    """A value that the user has to look at."""

    value: Any
    to_do: str


def example(name: str) -> str:
    """A packaged configuration: `analysis`, or a kind's."""
    if name != "analysis":
        parse(Kind, name, "--kind")
    return (files("coupledda.configs") / f"{'analysis' if name == 'generic' else name}.yaml").read_text(
        "utf-8"
    )


def draft(
    given: Sequence[Path],
    observations: Sequence[Path],
    grids: Sequence[Path],
    kind: str | None,
    layout: str,
    folder: Path,
) -> str:
    """The general example, with the values that the files show. `folder` is where it will be saved."""
    found, defaults = _matches(given), parse(Kind, kind or "generic", "--kind")
    states = [path for path in found if _holds_state(path)]
    streams = [path for path in found if path not in states] + _matches(observations)
    members = [path for path in states if not _GRID_FILE.search(path.name)]
    grids = [path for path in states if path not in members] + _matches(grids)
    if not members:
        raise InputError("none of these files holds a model state. Name your members' netCDF files too.")
    named = {"background": members, "layout": layout, "grid": {"file": grids}}
    with at_key("init"), closing(_open(parse(StateSettings, named))) as ensemble:
        values: dict[str, Any] = {"background": _as_patterns(members, folder), "layout": layout}
        values |= {"grid": {"file": _as_patterns(grids, folder)}} if grids else {}
        values |= _analysis_settings(ensemble, defaults)
        variables = values["variables"]
        entries = [
            _stream(path, index, ensemble, variables, defaults, folder)
            for index, path in enumerate(streams, 1)
        ]
    name = defaults.type if kind else "model"
    text = example("analysis").replace("\n  atmosphere:\n", f"\n  {name}:\n")
    for key, value in values.items():
        text = _with_line(text, key, value)
    head, tail = text.split("\n  stations:\n")
    if not entries:
        operator = {"type": "interpolate", "variable": variables[0]}
        return f"{head}\n  stations:\n{_with_line(tail, 'operator', operator)}"
    return f"{head}\n{''.join(entries)}{tail[tail.index('    # qc:') :]}"


def _open(settings: StateSettings) -> FileEnsemble:
    layout = find_layout(settings.layout)
    return open_files(settings, layout, Sphere(), deterministic=not holds_members(settings, layout, None))


def _analysis_settings(ensemble: Ensemble, kind: Kind) -> dict[str, Any]:
    variables = list(kind.default_variables(ensemble, default_solver=ensemble.deterministic))
    if not variables:
        raise InputError(f"{ensemble.source} has no floating-point field on its grid.")
    first = ensemble.fields[variables[0]]
    values: dict[str, Any] = {"variables": variables, "localization": kind.default_localization()}
    if _NEEDS.get(kind.type) not in first.grid.attributes:
        values["localization"] = [{"type": "gaspari_cohn", "support": _support(first.grid)}]
    if ensemble.deterministic:
        solver = kind.default_solver(first.units)
        values["solver"] = (
            solver if isinstance(solver, Mapping) else _Unsure(_OI, "give the background's error")
        )
        values["inflation"] = {}
    return values


def _matches(patterns: Sequence[Path]) -> list[Path]:
    found: list[Path] = []
    for pattern in patterns:
        if not (paths := expand(pattern.absolute())):
            raise InputError(f"{pattern} matches no file.")
        found += paths
    return found


def _holds_state(path: Path) -> bool:
    """netCDF, and not IODA."""
    if not read_bytes(path, 4).startswith(MAGIC):
        return False
    with open_netcdf(path) as file:
        return not any("ObsValue" in name for name in (*file.groups, *file.variables))


def _yaml(value: Any) -> str:
    """Flow style, with quotes wherever a word could be read as something else."""
    if isinstance(value, _Unsure):
        return f"{_yaml(value.value)}    # To do: {value.to_do}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(each)}" for key, each in value.items()) + "}"
    word = isinstance(value, str) and re.fullmatch(r"(/|(\.\./)*)[A-Za-z_][\w./*-]*|\d+ km", value)
    reserved = str(value).lower() in ("true", "false", "null", "yes", "no", "on", "off")
    return str(value) if word and not reserved else json.dumps(value)


def _with_line(text: str, key: str, value: Any) -> str:
    return re.sub(rf"(?m)^    (# )?{key}: .*$", lambda _: f"    {key}: {_yaml(value)}", text, count=1)


def _as_patterns(paths: Sequence[Path], folder: Path) -> str | list[str]:
    """For each set of names that differ only in digits, a glob if it matches just those, else the names."""
    alike: dict[str, list[str]] = {}
    for name in (_relative(path, folder) for path in paths):
        alike.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    patterns = []
    for names in alike.values():
        parts = zip(*(re.split(r"(\d+)", name) for name in names), strict=True)
        pattern = "".join(each[0] if len(set(each)) == 1 else "*" for each in parts)
        matched = expand(Path(os.path.normpath(folder / pattern)))
        exact = {path.resolve() for path in matched} == {(folder / name).resolve() for name in names}
        patterns += [pattern] if exact else names
    return patterns[0] if len(patterns) == 1 else patterns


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


def _stream(
    path: Path, index: int, ensemble: Ensemble, variables: Sequence[str], kind: Kind, folder: Path
) -> str:
    name = re.sub(r"\W+", "_", path.stem).strip("_")[:60] or "stream"
    key = name if index == 1 else f"{name}_{index}"
    lines = [f"  {_yaml(key)}:", f"    file: {_yaml(_relative(path, folder))}"]
    operator: Any = _Unsure({"type": "interpolate", "variable": variables[0]}, "name the model's variable")
    has_errors = True
    try:
        stream = read_stream(name, FileSettings.model_validate({"file": path}))
        operator = _operator(stream, ensemble, variables, kind)
        has_errors = bool(np.isfinite(stream.error).any())
    except InputError as error:
        lines += [f"    # To do: {line}" for line in str(error).lstrip(".").splitlines()]
    lines.append(f"    operator: {_yaml(operator)}")
    if not has_errors:
        error_to_do = _Unsure(1.0, "the file has no errors, so give their standard deviation")
        lines.append(f"    error: {_yaml(error_to_do)}")
    return "\n".join(lines) + "\n"


def _operator(stream: Stream, ensemble: Ensemble, variables: Sequence[str], kind: Kind) -> Any:
    for word, hint in _OPERATORS.get(kind.type, {}).items():
        if re.search(hint, f"{stream.name} {stream.quantity or ''}", re.I):
            try:
                parse(Operator, word).bind(stream, ensemble, {})
            except InputError as error:
                return _Unsure({"type": word}, " ".join(str(error).lstrip(".").split()))
            return word
    names = [
        *difflib.get_close_matches(stream.quantity or "", variables, 1),
        *difflib.get_close_matches(stream.name, variables, 1),
        *variables,
    ]
    operator = {"type": "interpolate", "variable": names[0]}
    if ensemble.fields[names[0]].levels > 1 and not stream.metadata.keys() & {
        "pressure",
        "depth",
        "height",
        "level",
    }:
        operator["level"] = "surface"
    return _Unsure(operator, "check the variable") if len(variables) > 1 else operator


def _relative(path: Path, folder: Path) -> str:
    """Relative to the configuration, unless the two have only the root in common."""
    near = len(Path(os.path.commonpath([os.path.normpath(path), folder])).parts) > 1
    return os.path.relpath(path, folder) if near else os.path.normpath(path)
