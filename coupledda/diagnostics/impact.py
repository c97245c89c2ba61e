"""The tables and the figure of observation impact in a cycling run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from coupledda.diagnostics.history import variable_labels
from coupledda.diagnostics.tables import Table, fit_table

if TYPE_CHECKING:
    from coupledda.diagnostics.page import Picture

_TITLES = {
    "increment": "Part in the mean square increment",
    "analysis": "Change in the analysis's mean square error",
    "forecast": "Change in the forecast's mean square error",
}
_MOST_PANELS = 8


def _entries(measure: Mapping[str, Any]) -> dict[str, Any]:
    labels = variable_labels({name: {"variables": each} for name, each in measure.items()})
    return {label: measure[name][variable] for label, (name, variable) in labels.items()}


def impact_tables(impact: Mapping[str, Any]) -> list[Table]:
    tables = [fit_table(impact["fit"])] if impact.get("fit") else []
    for measure in filter(impact.get, _TITLES):
        entries = _entries(impact[measure])
        streams = dict.fromkeys(stream for each in entries.values() for stream in each["streams"])
        rows = [[stream, *(each["streams"].get(stream) for each in entries.values())] for stream in streams]
        rows.append(["(sum)", *(sum(each["streams"].values(), 0.0) for each in entries.values())])
        rows.append(["(actual)", *(each["total"] for each in entries.values())])
        tables.append(Table(_TITLES[measure], ["stream", *entries], rows))
    return tables


def impact_picture(impact: Mapping[str, Any]) -> "Picture | None":
    """Of the measure that looks furthest ahead."""
    from coupledda.diagnostics.page import WIDTH, Picture, drawing

    measure = next(filter(impact.get, reversed(_TITLES)), "")
    shown = [each for each in _entries(impact.get(measure, {})).items() if each[1]["streams"]][:_MOST_PANELS]
    if not shown:
        return None
    across = min(len(shown), 4)
    rows, bars = -(-len(shown) // across), max(len(entry["streams"]) for _, entry in shown)
    with drawing(WIDTH, rows * (1.0 + 0.3 * bars)) as figure:
        for index, (label, entry) in enumerate(shown, 1):
            axes, values = figure.add_subplot(rows, across, index), list(entry["streams"].values())
            colours = ["#c8702a" if each > 0 and measure != "increment" else "#4878a8" for each in values]
            axes.barh(list(entry["streams"]), values, 0.7, color=colours)
            axes.axvline(0, color="#222222", linewidth=0.8)
            axes.set(title=label, ylim=(bars - 0.5, -0.5))
            axes.locator_params(axis="x", nbins=4)
        return Picture.of(figure, f"{_TITLES[measure]}, by stream.")
