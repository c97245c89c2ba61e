"""What the figures of cycling runs share: which variables they show, and in what frames."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coupledda.diagnostics.history import Run, variable_labels
from coupledda.diagnostics.page import WIDTH
from coupledda.diagnostics.tables import with_units


def analysed_variables(runs: Sequence[Run], most: int) -> list[tuple[str, str, str]]:
    """(title, component, variable) of those that some run analyses, `most` for each shared component."""
    found: dict[str, dict[str, str]] = {}
    shared = set.intersection(*(set(run.summary["components"]) for run in runs))
    for run in runs:
        components = run.summary["components"]
        for label, (name, variable) in variable_labels(components).items():
            if variable in components[name]["analysed"] and (name in shared or not shared):
                title = with_units(label, components[name]["variables"][variable]["units"])
                found.setdefault(name, {}).setdefault(variable, title)
    return [
        (title, name, variable) for name, own in found.items() for variable, title in [*own.items()][:most]
    ]


def panels(figure: Figure, count: int, above: float = 0.0) -> list[Axes]:
    """Rows across the page, under `above` inches. Fitted margins would take longer than drawing."""
    across = count if count <= 4 else 4 if count in (7, 8) else 3
    rows = -(-count // across)
    height = above + 2.6 * rows
    figure.set_layout_engine("none")
    figure.set_size_inches(WIDTH, height)
    margins = {"left": 0.055, "right": 0.975, "bottom": 0.45 / height, "top": 1 - (above + 0.3) / height}
    grid = figure.add_gridspec(rows, across, wspace=0.075 * across, hspace=0.42, **margins)
    return [figure.add_subplot(grid[index]) for index in range(count)]
