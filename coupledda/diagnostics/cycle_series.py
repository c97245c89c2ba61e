"""Figures of a cycling run's statistics over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from coupledda.base.arrays import Array
from coupledda.diagnostics.cycle_panels import analysed_variables, panels
from coupledda.diagnostics.history import Run, labelled_subsets
from coupledda.diagnostics.page import WIDTH, Picture, drawing
from coupledda.diagnostics.tables import with_units

_MOST_SERIES, _MOST_POINTS = 12, 250
_GREY = "#777777"
# Rivals often tie, and one line would hide the other.
_STYLES = ("-", "--", "-.", ":")
_LEGEND = 0.3  # inches


def variable_series(runs: Sequence[Run]) -> Picture | None:
    shown = analysed_variables(runs, max(1, _MOST_SERIES // len(runs[0].summary["components"])))
    twin = any(run.twin for run in runs)
    if not shown or (runs[1:] and not twin):
        return None
    with drawing(WIDTH, 1) as figure:
        for axes, (title, *keys) in zip(panels(figure, len(shown), _LEGEND), shown, strict=True):
            axes.set_title(title)
            for run in runs:
                lines = [("free_rmse", "free run", _GREY, "-")]
                if runs[1:]:
                    lines += [_rival(runs, run, "forecast_rmse")]
                else:
                    lines += [
                        ("forecast_rmse", run.name or "forecast", _GREY if run.free else "C0", "-"),
                        ("analysis_rmse", "analysis", "C1", "--"),
                        ("control_forecast_rmse", "control forecast", "C4", "-"),
                        ("forecast_spread", "forecast spread", "C0", ":"),
                    ]
                    lines += [] if twin else [("rms_increment", "RMS increment", "C2", "-")]
                for key, *look in lines:
                    _plot(axes, run, _series(run, "components", *keys, key), *look)
        if not any(axes.get_lines() for axes in figure.axes):
            return None
        what = "RMS error of the forecast's mean" if runs[1:] else "RMS error of the ensemble mean"
        return _finished(figure, runs, f"{what} against the truth." if twin else "Spread and increments.")


def departure_series(runs: Sequence[Run]) -> Picture | None:
    shown = {
        with_units(label, run.summary["observations"][name]["units"]): (name, subset)
        for run in runs
        for label, name, subset in labelled_subsets(run.summary["observations"])
    }
    if not shown:
        return None
    with drawing(WIDTH, 1) as figure:
        for axes, (title, keys) in zip(panels(figure, len(shown), _LEGEND), shown.items(), strict=True):
            axes.set_title(title)
            for run in runs:
                key, *look = _rival(runs, run, "ombg_rmse")
                _plot(axes, run, _series(run, "observations", *keys, key), *look)
        return _finished(figure, runs, "RMS of observation minus forecast.")


def stream_series(run: Run, label: str, name: str, subset: str) -> Picture:
    entry: Mapping[str, Any] = run.summary["observations"][name]
    ranks = entry[subset].get("ranks")

    def series(key: str) -> Array:
        return _series(run, "observations", name, subset, key)

    with drawing(WIDTH, 1) as figure:
        sizes, biases, *rest = panels(figure, 3 if ranks else 2, _LEGEND)
        _plot(sizes, run, series("free_rmse"), "free run", _GREY)
        for axes, part in ((sizes, "rmse"), (biases, "mean")):
            _plot(axes, run, series(f"ombg_{part}"), "O-B", "C0")
            _plot(axes, run, series(f"oman_{part}"), "O-A", "C1")
        _plot(sizes, run, series("control_ombg_rmse"), "O-B of the control", "C4")
        _plot(sizes, run, np.hypot(series("spread"), series("error")), "√(spread² + error²)", "k", ":")
        sizes.set_title(with_units(f"{label}: RMS", entry["units"]))
        _scale(sizes)
        figure.legend(*sizes.get_legend_handles_labels(), loc="upper left", ncols=5, frameon=False)
        biases.axhline(0, color=_GREY, linewidth=0.6)
        biases.set_title("Mean")
        for axes in rest:
            axes.bar(range(len(ranks)), np.divide(ranks, np.mean(ranks)), width=0.9, color="#4878a8")
            axes.axhline(1, color="k", linewidth=0.8, linestyle=":")
            axes.set(title="Rank histogram", xlabel="members below the observation")
            axes.locator_params(axis="x", integer=True)
        return Picture.of(figure, f"{label}: departures in each cycle.")


def _rival(runs: Sequence[Run], run: Run, key: str) -> tuple[str, str, str, str]:
    """The figure that stands for a run in a comparison, and its label, colour and style."""
    if run.free:
        return key, run.name, _GREY, "-"
    index = [each for each in runs if not each.free].index(run)
    key, label = (f"control_{key}", f"{run.name} (control)") if run.has_control else (key, run.name)
    return key, label, f"C{index % 10}", _STYLES[index % len(_STYLES)]


def _series(run: Run, *keys: str) -> Array:
    def find(value: Any) -> Any:
        for key in keys:
            value = (value or {}).get(key)
        return value

    return np.array([find(record) for record in run.records], float)


def _times(run: Run) -> Array:
    times = np.array([record["time"][:-1] for record in run.records], "datetime64[s]")
    return np.asarray(matplotlib.dates.date2num(times))  # type: ignore[no-untyped-call]


def _plot(axes: Axes, run: Run, values: Array, label: str, colour: str, style: str = "-") -> None:
    """A long run is drawn as means over runs of cycles."""
    known = np.isfinite(values)
    if not known.any():
        return
    bins = np.unique(np.flatnonzero(known) // -(-len(values) // _MOST_POINTS), return_inverse=True)[1]
    x, y = (np.bincount(bins, each[known]) / np.bincount(bins) for each in (_times(run), values))
    axes.plot(x, y, style, color=colour, label=label, linewidth=1.3, marker="." if len(x) < 4 else "")
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, show_offset=True))  # type: ignore[no-untyped-call]


def _scale(axes: Axes) -> None:
    """From zero; or logarithmic, where a free run would press all the others against the axis."""
    values = np.concatenate([np.zeros(0), *(np.asarray(line.get_ydata()) for line in axes.get_lines())])
    if len(values) and values.min() > 0 and 6 < values.max() / values.min() < 1e3:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    else:
        axes.set_ylim(bottom=0)


def _finished(figure: Figure, runs: Sequence[Run], caption: str) -> Picture:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    figure.legend(lines.values(), list(map(str, lines)), loc="upper center", ncols=6, frameon=False)
    unscored = {tuple(_times(run)[[0, run.summary["cycle"]["spin_up"]]]) for run in runs}
    (first, last), *others = unscored
    shaded = last > first and not others
    for axes in figure.axes:
        _scale(axes)
        if shaded:
            axes.axvspan(first, last, color="#f0f0f0", zorder=0)
    return Picture.of(figure, caption + " The shaded cycles are not scored." * bool(shaded))
