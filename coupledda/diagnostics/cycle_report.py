"""The report of one cycling run, or of several side by side."""

from collections.abc import Sequence
from pathlib import Path

from coupledda.diagnostics import cycle_tables, tables
from coupledda.diagnostics.cycle_maps import compared_maps, own_maps
from coupledda.diagnostics.cycle_series import departure_series, stream_series, variable_series
from coupledda.diagnostics.history import Run, labelled_subsets
from coupledda.diagnostics.impact import impact_picture, impact_tables
from coupledda.diagnostics.page import Section, write_page


def write_cycle_report(runs: Sequence[Run], path: Path) -> None:
    title = "coupledda cycling" if len(runs) == 1 else "coupledda experiments"
    write_page(path, title, cycle_sections(runs))


def cycle_sections(runs: Sequence[Run], notes: Sequence[str] = ()) -> list[Section]:
    """A single run in full. Of several, the scores and maps side by side, then each one's streams."""
    sections = [Section("Overview", [*notes, *_facts(runs)], cycle_tables.score_tables(runs))]
    if warnings := [f"{run.name}: {line}".lstrip(": ") for run in runs for line in run.summary["warnings"]]:
        sections.append(Section("Warnings", warnings, alert=True))
    if pictures := list(filter(None, (variable_series(runs), departure_series(runs) if runs[1:] else None))):
        sections.append(Section("Over time", pictures=pictures))
    if pictures := list(compared_maps(runs) if runs[1:] else own_maps(runs[0])):
        sections.append(Section("Maps", ["At the surface level, over the scored cycles."], pictures=pictures))
    sections += [_impact(run) for run in runs if run.summary.get("impact")]
    assimilating = [run for run in runs if not run.free] or runs
    return [*sections, *(_streams(run, drawn=len(assimilating) <= 3) for run in assimilating)]


def _impact(run: Run) -> Section:
    impact, title = run.summary["impact"], "Observation impact" + f" in {run.name}" * bool(run.name)
    note = "Means over the scored cycles, in each variable's units squared. A fall in error is negative."
    return Section(title, [note], impact_tables(impact), list(filter(None, [impact_picture(impact)])))


def _facts(runs: Sequence[Run]) -> list[str]:
    facts: dict[str, list[str]] = {}
    for run in runs:
        cycle = run.summary["cycle"]
        text = f"{cycle['count']:,} cycles of {tables.hours_text(cycle['interval'])} from {cycle['start']}"
        text += f", scored after the first {cycle['spin_up']:,}." if cycle["spin_up"] else "."
        if cycle["simulated"]:
            text += f" Simulated from a truth run: {', '.join(cycle['simulated'])}."
        facts.setdefault(text, []).append(run.name)
    return [f"{', '.join(names)}: {text}" if len(facts) > 1 else text for text, names in facts.items()]


def _streams(run: Run, drawn: bool) -> Section:
    streams = run.summary["observations"]
    makers = (
        cycle_tables.cycle_counts_table,
        cycle_tables.cycle_departures_table,
        cycle_tables.consistency_table,
    )
    pictures = [stream_series(run, *each) for each in labelled_subsets(streams)] if drawn else []
    found = [*(make(streams) for make in makers), tables.links_table(run.summary["coupling"]["links"])]
    title = f"Observations of {run.name}" if run.name else "Observations"
    return Section(title, tables=[table for table in found if table.rows], pictures=pictures)
