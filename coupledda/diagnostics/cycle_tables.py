"""The tables of cycling runs, for the report and the command line."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from coupledda.diagnostics.history import labelled_subsets
from coupledda.diagnostics.tables import Table, scores_table
from coupledda.diagnostics.verification import SUBSETS, expected_departure


def rmse_table(scores: Mapping[str, Mapping[str, float]], twin: bool, what: str = "RMSE") -> Table:
    return replace(scores_table(scores), title=f"{what} against the {'truth' if twin else 'observations'}")


def cycle_counts_table(streams: Mapping[str, Any]) -> Table:
    rows = [
        [
            name,
            entry["count"],
            *(entry[subset]["count"] if entry[subset] else 0 for subset in SUBSETS),
            ", ".join(f"{count:,} {reason}" for reason, count in entry["rejected"].items()) or "none",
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
    return Table("Departures", header, rows)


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
