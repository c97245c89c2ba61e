"""The tables that the report and the command line both show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def cells(self) -> list[list[str]]:
        return [[cell_text(cell) for cell in row] for row in self.rows]


def cell_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def hours_text(duration: str) -> str:
    """A summary's duration, such as "21600s", in hours."""
    return f"{float(duration[:-1]) / 3600:g} h"


def rejections_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items()) or "none"


def size_text(size: float) -> str:
    if size >= 1e9:
        return f"{size / 1e9:.2f} GB"
    return f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB"


def localization_text(entries: Sequence[Mapping[str, Any]]) -> str:
    return " × ".join(map(_settings_text, entries)) or "none"


def _settings_text(value: Any) -> str:
    if not isinstance(value, Mapping):
        return cell_text(value)
    options = ", ".join(f"{key} {_settings_text(each)}" for key, each in value.items() if key != "type")
    return " ".join(filter(None, [value.get("type"), options and f"({options})"]))


def links_table(links: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        [
            link["from"],
            link["to"],
            "across" if link["crosses"] else "own",
            "all" if link["variables"] is None else ", ".join(link["variables"]),
            link["weight"],
            localization_text(link["localization"]),
        ]
        for link in links
    ]
    return Table(
        "Who sees what", ["stream", "updates", "link", "variables", "weight", "localization (SI)"], rows
    )


def counts_table(streams: Mapping[str, Mapping[str, Any]]) -> Table:
    rows = [
        [
            name,
            *(entry[key] for key in ("component", "count", "assimilated", "passive")),
            rejections_text(entry["rejected"]),
        ]
        for name, entry in streams.items()
    ]
    return Table("Observations", ["stream", "component", "read", "assimilated", "passive", "rejected"], rows)


def departures_table(streams: Mapping[str, Mapping[str, Any]], analysed: bool = True) -> Table:
    kinds, rows = {"ombg": "O-B", "oman": "O-A"} if analysed else {"ombg": "O-B"}, []
    for name, entry in streams.items():
        for label, scores in ((name, entry), (f"{name} (passive)", entry["passive_scores"])):
            if scores and scores["ombg"]:
                departures = [(scores[key] or {}).get(part) for key in kinds for part in ("mean", "rmse")]
                rows.append([label, entry["units"], *departures, scores["spread"], scores["error"]])
    titles = [f"{kind} {part}" for kind in kinds.values() for part in ("mean", "RMS")]
    return Table("Departures", ["stream", "units", *titles, "spread", "error"], rows)


def fit_table(changes: Mapping[str, float | None]) -> Table:
    total = sum(filter(None, changes.values()))
    rows = [[name, each, f"{each / total:.0%}"] for name, each in changes.items() if each and total]
    return Table("Impact on the analysis", ["stream", "Σ ((O-A)² - (O-B)²) / error²", "share"], rows)


def variables_table(name: str, component: Mapping[str, Any]) -> Table:
    keys = ("units", "levels", "rms_increment", "largest_increment", "background_spread", "analysis_spread")
    rows = []
    for variable, entry in component["variables"].items():
        cut = component["clipped"].get(variable)
        clipped = f"{cut['count']:,} by {cell_text(cut['amount'])} in all" if cut else None
        rows.append([variable, *(entry[key] for key in keys), clipped])
    header = ["variable", "units", "levels", "RMS increment", "largest", "spread before", "after", "clipped"]
    return Table(name, header, rows)


def scores_table(scores: Mapping[str, Mapping[str, float]]) -> Table:
    variables = list(dict.fromkeys(variable for each in scores.values() for variable in each))
    if len(variables) > max(len(scores), 6):  # too wide for a terminal
        return Table(
            "RMSE", ["variable", *scores], [[v, *(s.get(v) for s in scores.values())] for v in variables]
        )
    rows = [[name, *(each.get(variable) for variable in variables)] for name, each in scores.items()]
    return Table("RMSE", ["experiment", *variables], rows)


def with_units(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units and units != "1" else name
