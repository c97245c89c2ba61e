"""The report of one analysis, drawn from its output folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.diagnostics import tables
from coupledda.diagnostics.map_files import read_map
from coupledda.diagnostics.minimization import minimization_picture
from coupledda.diagnostics.page import Picture, Section, drawing, two_panels, write_page
from coupledda.diagnostics.plots import colour_scale, draw_field, draw_points, draw_profile, unbroken
from coupledda.observations.published import read_published
from coupledda.state.grid import Grid

_MOST_VARIABLES = 4


def write_report(folder: Path, summary: Mapping[str, Any], path: Path) -> None:
    write_page(path, summary.get("title", "coupledda analysis"), report_sections(folder, summary))


def report_sections(folder: Path, summary: Mapping[str, Any]) -> list[Section]:
    window, streams = summary["window"], summary["observations"]
    facts = [f"Coupling is {summary['coupling']['mode']}."]
    if window:
        facts.append(
            f"The window begins at {window['begin']} and lasts {tables.hours_text(window['length'])}."
        )
    scores = [tables.scores_table(summary["scores"])] if "scores" in summary else []
    overview = [*scores, tables.counts_table(streams), tables.departures_table(streams)]
    if (impact := tables.fit_table({name: each.get("impact") for name, each in streams.items()})).rows:
        overview.append(impact)
    sections = [Section("Overview", [*summary.get("notes", []), " ".join(facts)], overview)]
    if summary["warnings"]:
        sections.append(Section("Warnings", summary["warnings"], alert=True))
    sections.append(Section("Who sees what", tables=[tables.links_table(summary["coupling"]["links"])]))
    if "single_observation" in summary:
        sections.append(_profiles(summary["single_observation"]))
    sections += [_component(folder / name, name, entry) for name, entry in summary["components"].items()]
    pictures = [
        _stream(folder, name, entry) for name, entry in streams.items() if entry["ombg"] or entry["passive"]
    ]
    timings = tables.Table("", list(summary["timings"]), [[round(s, 2) for s in summary["timings"].values()]])
    return [
        *sections,
        Section("Observations", pictures=pictures),
        Section("Seconds by stage", tables=[timings]),
    ]


def _profiles(probe: Mapping[str, Any]) -> Section:
    facts = "One observation of {what} at ({lon:g}, {lat:g}): innovation {innovation:g}, error {error:g}."
    facts = facts.format(what=probe.get("stream") or probe["variable"], **probe)
    pictures = []
    for name, variables in probe["profiles"].items():
        shown = [
            each for each in variables.items() if len(each[1]["increment"]) > 1 and any(each[1]["increment"])
        ]
        if shown := shown[:_MOST_VARIABLES]:
            with drawing(2.9 * len(shown), 3.4) as figure:
                for axes, (variable, profile) in zip(
                    figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True
                ):
                    draw_profile(axes, profile, variable)
                pictures.append(
                    Picture.of(figure, f"{name}: the mean increment in the column nearest the observation.")
                )
    return Section("Profiles", [facts], pictures=pictures)


def _component(folder: Path, name: str, entry: Mapping[str, Any]) -> Section:
    per_column, details = entry["observations_per_column"], entry.get("details", {})
    facts = (
        f"Solver {entry['solver']}, ensemble size {entry['members']}, {entry['precision']}. "
        f"{entry['columns_updated']:,} of {entry['columns']:,} columns saw observations: "
        f"{per_column['mean']:.1f} on average, and {per_column['max']:,} at most."
    )
    if minimizations := details.get("minimizations"):
        verdict = "converged" if details["converged"] else "did not converge"
        facts = f"Solver {entry['solver']}, {details['background_error']} background error. It {verdict}."
    changed = [variable for variable, found in entry["variables"].items() if found["largest_increment"]]
    pictures = [
        _variable(folder, variable, entry["variables"][variable]) for variable in changed[:_MOST_VARIABLES]
    ]
    if minimizations:
        pictures += map(minimization_picture, minimizations)
    elif changed:
        panels = [
            ("observation_count", "Observations in each volume"),
            ("degrees_of_freedom", "Degrees of freedom for signal"),
        ]
        maps = [(*read_map(folder / "diagnostics.nc", variable), title, False) for variable, title in panels]
        pictures.append(_maps(maps, "How much each column learns from the observations."))
    rest = [f"The maps show the first {_MOST_VARIABLES} variables that changed."] * (
        len(changed) > _MOST_VARIABLES
    )
    return Section(name, [facts, *rest], [tables.variables_table(name, entry)], pictures)


def _variable(folder: Path, name: str, entry: Mapping[str, Any]) -> Picture:
    level, label = entry["level_of_largest_rms_increment"], tables.with_units(name, entry["units"])
    second = ("spread", "Analysis spread") if entry["analysis_spread"] else ("mean", "Analysis")
    signed = {"increment": True, "spread": False, "mean": None}
    maps = [
        (*read_map(folder / f"{file}.nc", name, level), f"{title} of {label}", signed[file])
        for file, title in (("increment", "Mean increment"), second)
    ]
    where = f"at level {level}, where the increment is largest" if entry["levels"] > 1 else "has one level"
    return _maps(maps, f"{name} {where}.")


def _maps(maps: Sequence[tuple[Grid, Array, str, bool | None]], caption: str) -> Picture:
    """A map that is neither signed nor unsigned is a state, whose scale spans its own values."""
    with two_panels() as (figure, *panels):
        for axes, (grid, values, title, signed) in zip(panels, maps, strict=True):
            scale = colour_scale(values, bool(signed))
            if signed is None and len(known := values[np.isfinite(values)]):
                scale["vmin"], scale["vmax"] = np.percentile(known, [0.5, 99.5])
            draw_field(axes, grid, values, title, scale)
        return Picture.of(figure, caption)


def _stream(folder: Path, name: str, entry: Mapping[str, Any]) -> Picture:
    stream, _ = read_published(folder / "observations" / f"{name}.nc")
    assert stream.hofx is not None
    departures = np.where(stream.accepted, stream.value - member_mean(stream.hofx), np.nan)
    x = stream.x if stream.planar else unbroken(stream.x)
    label = tables.with_units(name, entry["units"])
    reasons = np.array(stream.reasons)[stream.status]
    scale = colour_scale(departures, signed=True)
    with two_panels() as (figure, places, histogram):
        draw_points(places, x, stream.y, departures, f"O-B of {label}", scale, stream.planar)
        rejected = np.flatnonzero(~stream.accepted & (reasons != "outside_grid"))
        rejected = rejected[:: len(rejected) // 1000 + 1]
        places.plot(x[rejected], stream.y[rejected], "kx", markersize=3, markeredgewidth=0.5)
        histogram.hist(
            departures[stream.accepted], 40, range=(1.2 * scale["vmin"], 1.2 * scale["vmax"]), color="#4878a8"
        )
        histogram.set(title="Distribution of O-B", ylabel="observations")
        return Picture.of(
            figure, f"{name}: observation minus background." + " Crosses are rejected." * bool(len(rejected))
        )
