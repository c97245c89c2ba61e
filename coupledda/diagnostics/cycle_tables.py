"""The tables of cycling runs, for the report and the command line."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from coupledda.diagnostics.history import Run, labelled_subsets, observed_scores, variable_labels
from coupledda.diagnostics.tables import Table, cell_text, rejections_text, with_units
from coupledda.diagnostics.verification import SUBSETS, expected_departure

Scores = Mapping[str, Mapping[str, float]]


def rmse_table(scores: Scores, twin: bool, what: str = "RMSE", units: Mapping[str, str | None] = {}) -> Table:
    """A column for each run. Beside a run called `free`, the others also give their share of its error."""
    rows = []
    for name in dict.fromkeys(name for each in scores.values() for name in each):
        values, free = {run: each.get(name) for run, each in scores.items()}, scores.get("free", {}).get(name)
        cells = [
            f"{cell_text(value)} ({value / free:.0%})" if free and value and run != "free" else value
            for run, value in values.items()
        ]
        # A constant of the model has no error in any run.
        rows += [[with_units(name, units.get(name)), *cells]] if any(values.values()) else []
    title = f"{what} against the {'truth' if twin else 'observations'}"
    title += ", and its share of the free run's" if "free" in scores and len(scores) > 1 else ""
    return Table(title, ["variable" if twin else "stream", *scores], rows)


def score_tables(runs: Sequence[Run]) -> list[Table]:
    """Of one run, its stages; of several, each stage side by side."""
    if len(runs) == 1:
        return [rmse_table(runs[0].summary["scores"], runs[0].twin, units=_units(runs, runs[0].twin))]
    found = []
    for twin in (True, False):
        own = [run for run in runs if run.twin or not twin]
        for stage in ("forecast", "analysis"):
            scores = {label: each for run in own for label, each in _labelled(run, twin, stage).items()}
            # A twin's fit to the observations that it has assimilated says little beside its true error.
            if scores and (twin or stage == "forecast" or not all(run.twin for run in runs)):
                found.append(rmse_table(scores, twin, f"{stage.capitalize()} RMSE", _units(own, twin)))
    return found


def _labelled(run: Run, twin: bool, stage: str) -> Scores:
    scores = run.summary["scores"] if twin else observed_scores(run.summary["observations"])
    labels = {stage: run.name + " (members)" * run.has_control, f"control_{stage}": f"{run.name} (control)"}
    labels |= {"free": f"{run.name} (free run)"} if stage == "forecast" else {}
    return {label: scores[key] for key, label in labels.items() if key in scores}


def _units(runs: Sequence[Run], twin: bool) -> dict[str, str | None]:
    found: dict[str, str | None] = {}
    for run in runs:
        components, streams = run.summary["components"], run.summary["observations"]
        if twin:
            labels = variable_labels(components).items()
            found |= {label: components[name]["variables"][key]["units"] for label, (name, key) in labels}
        else:
            found |= {label: streams[name]["units"] for label, name, _ in labelled_subsets(streams)}
    return found


def cycle_counts_table(streams: Mapping[str, Any]) -> Table:
    rows = [
        [
            name,
            entry["count"],
            *(entry[subset]["count"] if entry[subset] else 0 for subset in SUBSETS),
            rejections_text(entry["rejected"]),
        ]
        for name, entry in streams.items()
    ]
    return Table("Observations", ["stream", "read", *SUBSETS, "rejected"], rows)


def cycle_departures_table(streams: Mapping[str, Any]) -> Table:
    keys = ("ombg_mean", "ombg_rmse", "oman_mean", "oman_rmse", "free_rmse", "crps")
    rows = [
        [label, streams[name]["units"], *map(streams[name][subset].get, keys)]
        for label, name, subset in labelled_subsets(streams)
    ]
    header = ["stream", "units", "O-B mean", "O-B RMS", "O-A mean", "O-A RMS", "free run RMS", "CRPS"]
    used = [index for index in range(len(header)) if any(row[index] is not None for row in rows)]
    return Table("Departures", [header[i] for i in used] or header, [[row[i] for i in used] for row in rows])


def consistency_table(streams: Mapping[str, Any]) -> Table:
    """What the filter assumes, beside what its departures say."""
    rows = []
    for name, entry in streams.items():
        if scores := entry["assimilated"]:
            variances = (scores.get(f"desroziers_{part}_variance") for part in ("background", "error"))
            spread, error = (math.sqrt(each) if each and each > 0 else None for each in variances)
            expected = expected_departure(scores)
            ratio = scores["ombg_rmse"] / expected if expected else None
            rows.append([name, scores["spread"], spread, scores["error"], error, ratio])
    header = ["stream", "spread", "Desroziers", "error", "Desroziers", "O-B RMS / √(spread² + error²)"]
    return Table("Consistency", header, rows)
