"""Maps of a cycling run's errors, spread and increments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coupledda.base.arrays import Array
from coupledda.diagnostics.cycle_panels import analysed_variables, panels
from coupledda.diagnostics.history import MAPS, Run
from coupledda.diagnostics.map_files import read_map
from coupledda.diagnostics.page import WIDTH, Picture, drawing
from coupledda.diagnostics.plots import colour_scale, draw_field
from coupledda.state.grid import Grid

_MOST_RUNS = 6


@dataclass(frozen=True, eq=False)
class _Map:
    grid: Grid
    values: Array
    title: str
    scale: str  # maps with the same word share their colours


def own_maps(run: Run) -> Iterator[Picture]:
    figures = [each for each in MAPS if each != "rms_increment" or not run.twin]
    for title, name, variable in _mapped([run]):
        if maps := [each for figure in figures for each in _map(run, name, variable, figure, MAPS[figure])]:
            yield _drawn(maps, title, f"Error, spread and increments of {title}.")


def compared_maps(runs: Sequence[Run]) -> Iterator[Picture]:
    figure = "forecast_rmse" if any(run.twin for run in runs) else "rms_increment"
    for title, name, variable in _mapped(runs):
        maps = [
            each
            for run in runs[:_MOST_RUNS]
            for each in _map(run, name, variable, figure, run.name + " (members)" * run.has_control)
        ]
        if maps:
            yield _drawn(maps, title, f"{MAPS[figure]}: {title}.")


def _mapped(runs: Sequence[Run]) -> list[tuple[str, str, str]]:
    return analysed_variables(runs, 2 if len(runs[0].summary["components"]) <= 2 else 1)


def _map(run: Run, name: str, variable: str, figure: str, title: str) -> list[_Map]:
    grid = run.summary["components"].get(name, {}).get("maps", {}).get(key := f"{variable}_{figure}")
    if grid is None:
        return []
    # On a free run's scale, the differences between the others could not be seen.
    scale = "signed" if figure == "mean_increment" else "free" if figure == "free_rmse" or run.free else ""
    return [_Map(*read_map(run.folder / "maps" / f"{name}.nc", key, grid=grid), title, scale)]


def _drawn(maps: Sequence[_Map], heading: str, caption: str) -> Picture:
    with drawing(WIDTH, 1) as figure:
        for axes, each in zip(panels(figure, len(maps), above=0.25), maps, strict=True):
            alike = np.concatenate([other.values for other in maps if other.scale == each.scale])
            signed = each.scale == "signed"
            draw_field(axes, each.grid, each.values, each.title, colour_scale(alike, signed, 99))
            if axes.get_lines() and not signed:
                axes.set_ylim(0, 1.05 * np.nanmax(alike) or None)
        figure.suptitle(heading, x=0.005, y=1, ha="left", fontweight="bold")
        apart = {"free", ""} <= {each.scale for each in maps}
        return Picture.of(figure, caption + " The free run has a scale of its own." * apart)
