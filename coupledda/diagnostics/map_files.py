"""Reading the maps that a run wrote."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from coupledda.base.arrays import Array
from coupledda.components.layouts import find_layout
from coupledda.localization.geometry import Sphere
from coupledda.state.files import FileEnsemble
from coupledda.state.grid import Grid
from coupledda.state.opening import open_files
from coupledda.state.settings import StateSettings


def open_maps(path: Path, grid: Mapping[str, Any] | None = None) -> FileEnsemble:
    """One of a component's map files."""
    settings = StateSettings.model_validate({"background": path, "grid": grid or {}})
    return open_files(settings, find_layout("cf"), Sphere(), deterministic=True)


def read_map(
    path: Path, name: str, level: int = 0, grid: Mapping[str, Any] | None = None
) -> tuple[Grid, Array]:
    """One level of a variable of a map file, at its middle time."""
    with closing(open_maps(path, grid)) as file:
        field = file.field(name)
        return field.grid, file.read(name, levels=slice(level, level + 1))[0, field.times // 2, 0]
