"""The report of one cycling run, or of several side by side."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coupledda.base.arrays import Array
from coupledda.components.layouts import find_layout
from coupledda.diagnostics import cycle_tables, tables
from coupledda.diagnostics.history import MAPS, Run, labelled_subsets, variable_labels
from coupledda.diagnostics.page import Picture, Section, drawing, write_page
from coupledda.diagnostics.plots import colour_scale, draw_field
from coupledda.localization.geometry import Sphere
from coupledda.state.opening import open_files
from coupledda.state.settings import StateSettings

_WIDTH, _ACROSS = 11.6, 3
_MOST_SERIES, _MOST_MAPPED, _MOST_MAPS = 12, 2, 6
_MOST_POINTS = 250
_GREY = "#777777"


def write_cycle_report(runs: Sequence[Run], path: Path) -> None:
    title = "coupledda cycling" if len(runs) == 1 else "coupledda experiments"
    write_page(path, title, cycle_sections(runs))


def cycle_sections(runs: Sequence[Run], notes: Sequence[str] = ()) -> list[Section]:
    """A single run in full. Of several, the scores and maps side by side, then each one's streams."""
    sections = [Section("Overview", [*notes, *_facts(runs)], _scores(runs))]
    if warnings := [f"{run.name}: {line}".lstrip(": ") for run in runs for line in run.summary["warnings"]]:
        sections.append(Section("Warnings", warnings, alert=True))
    if pictures := list(
        filter(None, (_variable_series(runs), _departure_series(runs) if runs[1:] else None))
    ):
        sections.append(Section("Over time", pictures=pictures))
    if pictures := list(_compared_maps(runs) if runs[1:] else _own_maps(runs[0])):
        sections.append(Section("Maps", ["At the surface level, over the scored cycles."], pictures=pictures))
    assimilating = [run for run in runs if not _is_free(run)] or runs
    return [*sections, *(_streams(run, drawn=len(assimilating) <= 3) for run in assimilating)]


def _is_free(run: Run) -> bool:
    return not any(entry["solver"] for entry in run.summary["components"].values())


def _facts(runs: Sequence[Run]) -> list[str]:
    facts: dict[str, list[str]] = {}
    for run in runs:
        cycle = run.summary["cycle"]
        text = (
            f"{cycle['count']:,} cycles of {float(cycle['interval'][:-1]) / 3600:g} h from {cycle['start']}"
        )
        text += f", scored after the first {cycle['spin_up']:,}." if cycle["spin_up"] else "."
        if cycle["simulated"]:
            text += f" Simulated from a truth run: {', '.join(cycle['simulated'])}."
        facts.setdefault(text, []).append(run.name)
    return [f"{', '.join(names)}: {text}" if len(facts) > 1 else text for text, names in facts.items()]


def _scores(runs: Sequence[Run]) -> list[tables.Table]:
    if len(runs) == 1:
        return [cycle_tables.rmse_table(runs[0].summary["scores"], runs[0].summary["cycle"]["twin"])]
    found = []
    for twin in (True, False):
        own = {run.name: run.summary["scores"] for run in runs if run.summary["cycle"]["twin"] == twin}
        free = {f"{name} (free run)": each["free"] for name, each in own.items() if "free" in each}
        for stage in ("forecast", "analysis"):
            scores = {name: each[stage] for name, each in own.items() if stage in each}
            control = f"control_{stage}"
            scores |= {f"{name} (control)": each[control] for name, each in own.items() if control in each}
            scores |= free if stage == "forecast" else {}
            found += [cycle_tables.rmse_table(scores, twin, f"{stage.capitalize()} RMSE")] if scores else []
    return found


def _series(run: Run, *keys: str) -> Array:
    def find(value: Any) -> Any:
        for key in keys:
            value = (value or {}).get(key)
        return value

    return np.array([find(record) for record in run.records], float)


def _plot(axes: Axes, run: Run, values: Array, label: str, colour: str, style: str = "-") -> None:
    """A long run is drawn as means over runs of cycles."""
    known = np.isfinite(values)
    if not known.any():
        return
    times = matplotlib.dates.date2num(np.array([r["time"][:-1] for r in run.records], "datetime64[s]"))  # type: ignore[no-untyped-call]
    bins = np.unique(np.flatnonzero(known) // -(-len(values) // _MOST_POINTS), return_inverse=True)[1]
    x, y = (np.bincount(bins, each[known]) / np.bincount(bins) for each in (times, values))
    axes.plot(x, y, style, color=colour, label=label, linewidth=1.2, marker="." if len(x) < 4 else "")
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, show_offset=True))  # type: ignore[no-untyped-call]


def _colour(runs: Sequence[Run], run: Run) -> str:
    return _GREY if _is_free(run) else f"C{[each for each in runs if not _is_free(each)].index(run) % 10}"


def _panels(figure: Figure, count: int) -> list[Axes]:
    across = min(count, 2 if count == 4 else _ACROSS)
    rows = -(-count // across)
    figure.set_size_inches(_WIDTH, 0.5 + 2.4 * rows)
    return [figure.add_subplot(rows, across, index + 1) for index in range(count)]


def _legend(figure: Figure) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    figure.legend(lines.values(), list(map(str, lines)), loc="outside upper center", ncols=6, frameon=False)
    for axes in figure.axes:
        axes.set_ylim(bottom=0)


def _with_units(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units and units != "1" else name


def _variables(runs: Sequence[Run], most: int) -> list[tuple[str, str, str]]:
    """(title, component, variable) of those that some run analyses, `most` for each component."""
    found: dict[str, dict[str, str]] = {}
    for run in runs:
        components = run.summary["components"]
        for label, (name, variable) in variable_labels(components).items():
            if variable in components[name]["analysed"]:
                title = _with_units(label, components[name]["variables"][variable]["units"])
                found.setdefault(name, {}).setdefault(variable, title)
    return [
        (title, name, variable) for name, own in found.items() for variable, title in [*own.items()][:most]
    ]


def _variable_series(runs: Sequence[Run]) -> Picture | None:
    shown = _variables(runs, max(1, _MOST_SERIES // len(runs[0].summary["components"])))
    twin = any(run.summary["cycle"]["twin"] for run in runs)
    if not shown or (runs[1:] and not twin):
        return None
    with drawing(_WIDTH, 1) as figure:
        for axes, (title, *keys) in zip(_panels(figure, len(shown)), shown, strict=True):
            axes.set_title(title)
            for run in runs:
                colour = _colour(runs, run)
                lines = [
                    ("free_rmse", "free run", _GREY, "-"),
                    ("forecast_rmse", run.name or "forecast", colour, "-"),
                ]
                if len(runs) == 1:
                    lines += [
                        ("analysis_rmse", "analysis", "C1", "-"),
                        ("control_forecast_rmse", "control forecast", "C4", "-"),
                        ("forecast_spread", "forecast spread", "C0", ":"),
                    ]
                    lines += [] if twin else [("rms_increment", "RMS increment", "C2", "-")]
                for key, *look in lines:
                    _plot(axes, run, _series(run, "components", *keys, key), *look)
        if not any(axes.get_lines() for axes in figure.axes):
            return None
        _legend(figure)
        what = "RMS error of the forecast's mean" if runs[1:] else "RMS error of the ensemble mean"
        return Picture.of(figure, f"{what} against the truth." if twin else "Spread and increments.")


def _departure_series(runs: Sequence[Run]) -> Picture | None:
    shown = {
        _with_units(label, run.summary["observations"][name]["units"]): (name, subset)
        for run in runs
        for label, name, subset in labelled_subsets(run.summary["observations"])
    }
    if not shown:
        return None
    with drawing(_WIDTH, 1) as figure:
        for axes, (title, keys) in zip(_panels(figure, len(shown)), shown.items(), strict=True):
            axes.set_title(title)
            for run in runs:
                _plot(
                    axes, run, _series(run, "observations", *keys, "ombg_rmse"), run.name, _colour(runs, run)
                )
        _legend(figure)
        return Picture.of(figure, "RMS of observation minus forecast.")


def _map(run: Run, name: str, variable: str, figure: str, title: str) -> list[tuple[Any, ...]]:
    grid = run.summary["components"].get(name, {}).get("maps", {}).get(key := f"{variable}_{figure}")
    if grid is None:
        return []
    settings = StateSettings.model_validate({"background": run.folder / "maps" / f"{name}.nc", "grid": grid})
    with closing(open_files(settings, find_layout("cf"), Sphere(), deterministic=True)) as file:
        return [(file.fields[key].grid, file.read(key)[0, 0, 0], title, figure)]


def _own_maps(run: Run) -> Iterator[Picture]:
    twin = run.summary["cycle"]["twin"]
    figures = [each for each in MAPS if each != "rms_increment" or not twin]
    for title, *keys in _variables([run], _MOST_MAPPED):
        if maps := [each for figure in figures for each in _map(run, keys[0], keys[1], figure, MAPS[figure])]:
            yield _drawn_maps(maps, f"The maps above are of {title}.")


def _compared_maps(runs: Sequence[Run]) -> Iterator[Picture]:
    figure = "forecast_rmse" if any(run.summary["cycle"]["twin"] for run in runs) else "rms_increment"
    for title, name, variable in _variables(runs, _MOST_MAPPED):
        if maps := [
            each for run in runs[:_MOST_MAPS] for each in _map(run, name, variable, figure, run.name)
        ]:
            yield _drawn_maps(maps, f"{MAPS[figure]}: {title}.")


def _drawn_maps(maps: Sequence[tuple[Any, ...]], caption: str) -> Picture:
    """All but a signed map share one scale."""
    sizes = np.concatenate([np.zeros(0), *(each[1] for each in maps if each[3] != "mean_increment")])
    with drawing(_WIDTH, 1) as figure:
        for axes, (grid, values, title, kind) in zip(_panels(figure, len(maps)), maps, strict=True):
            signed = kind == "mean_increment"
            draw_field(axes, grid, values, title, colour_scale(values if signed else sizes, signed, 99))
            if axes.get_lines() and not signed:
                axes.set_ylim(0, 1.05 * np.nanmax(sizes) or None)
        return Picture.of(figure, caption)


def _streams(run: Run, drawn: bool) -> Section:
    streams = run.summary["observations"]
    makers = (
        cycle_tables.cycle_counts_table,
        cycle_tables.cycle_departures_table,
        cycle_tables.consistency_table,
    )
    pictures = [_stream(run, *each) for each in labelled_subsets(streams)] if drawn else []
    found = [*(make(streams) for make in makers), tables.links_table(run.summary["coupling"]["links"])]
    title = f"Observations of {run.name}" if run.name else "Observations"
    return Section(title, tables=[table for table in found if table.rows], pictures=pictures)


def _stream(run: Run, label: str, name: str, subset: str) -> Picture:
    entry: Mapping[str, Any] = run.summary["observations"][name]
    ranks = entry[subset].get("ranks")

    def series(key: str) -> Array:
        return _series(run, "observations", name, subset, key)

    with drawing(_WIDTH, 2.7) as figure:
        sizes, biases, *rest = figure.subplots(1, 3 if ranks else 2)
        _plot(sizes, run, series("free_rmse"), "free run", _GREY)
        for axes, part in ((sizes, "rmse"), (biases, "mean")):
            _plot(axes, run, series(f"ombg_{part}"), "O-B", "C0")
            _plot(axes, run, series(f"oman_{part}"), "O-A", "C1")
        _plot(sizes, run, series("control_ombg_rmse"), "O-B of the control", "C4")
        _plot(sizes, run, np.hypot(series("spread"), series("error")), "√(spread² + error²)", "k", ":")
        sizes.set(title=_with_units(f"{label}: RMS", entry["units"]), ylim=(0, None))
        figure.legend(*sizes.get_legend_handles_labels(), loc="outside upper left", ncols=5, frameon=False)
        biases.axhline(0, color=_GREY, linewidth=0.6)
        biases.set_title("Mean")
        for axes in rest:
            axes.bar(range(len(ranks)), np.divide(ranks, np.mean(ranks)), width=0.9, color="#4878a8")
            axes.axhline(1, color="k", linewidth=0.8, linestyle=":")
            axes.set(title="Rank histogram", xlabel="members below the observation")
            axes.locator_params(axis="x", integer=True)
        return Picture.of(figure, f"{label}: departures in each cycle.")
