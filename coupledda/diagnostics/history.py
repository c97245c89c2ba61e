"""The statistics of a cycling run over time, and what they add up to."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from coupledda.base.errors import InputError
from coupledda.diagnostics.verification import SUBSETS, expected_departure, pooled

STATISTICS = "statistics.jsonl"
MAPS = {
    "forecast_rmse": "RMS error of the forecast",
    "free_rmse": "RMS error of the free run",
    "forecast_spread": "RMS spread of the forecast",
    "mean_increment": "Mean increment",
    "rms_increment": "RMS increment",
}
DIVERGING = (
    "observations.%s: the filter seems to diverge. Over the cycles up to %d, %s. Raise the inflation or the "
    "errors, shorten the localization, or look for a bias."
)
_RECENT, _FEWEST = 10, 50  # cycles that are judged together, and the observations that this takes
_TOO_LARGE = 2.0
# What is scored, and the figure of a stream that does so.
_STAGES = {
    "free": "free_rmse",
    "forecast": "ombg_rmse",
    "analysis": "oman_rmse",
    "control_forecast": "control_ombg_rmse",
    "control_analysis": "control_oman_rmse",
}

Records: TypeAlias = Sequence[Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Run:
    """A finished cycling run."""

    name: str
    folder: Path
    summary: Mapping[str, Any]
    records: Records

    @property
    def free(self) -> bool:
        return not any(entry["solver"] for entry in self.summary["components"].values())

    @property
    def twin(self) -> bool:
        return bool(self.summary["cycle"]["twin"])

    @property
    def has_control(self) -> bool:
        return "control_forecast" in self.summary["scores"]


def read_records(folder: Path) -> list[Mapping[str, Any]]:
    try:
        return [json.loads(line) for line in (folder / STATISTICS).read_bytes().splitlines()]
    except (OSError, ValueError):
        raise InputError(f"{folder / STATISTICS} is missing or damaged. Restore it.") from None


def pooled_stream(records: Records, name: str) -> dict[str, Any]:
    parts = [record["observations"][name] for record in records]
    rejected: Counter[str] = Counter()
    for part in parts:
        rejected.update(part["rejected"])
    return {
        "units": next((part["units"] for part in parts if part["units"]), None),
        "count": sum(part["count"] for part in parts),
        "rejected": dict(rejected),
        **{subset: pooled([part[subset] for part in parts]) for subset in SUBSETS},
    }


def mean_figures(cycles: Sequence[Mapping[str, Mapping[str, float | None]]]) -> dict[str, dict[str, float]]:
    """Each subject's figures, averaged over the cycles that have them."""
    values: dict[str, dict[str, list[float]]] = {}
    for subjects in cycles:
        for subject, figures in subjects.items():
            own = values.setdefault(subject, {})
            for key, value in figures.items():
                if value is not None:
                    own.setdefault(key, []).append(value)
    return {name: {key: float(np.mean(each)) for key, each in own.items()} for name, own in values.items()}


def nested_means(cycles: Records) -> dict[str, Any]:
    """As `mean_figures`, to any depth."""
    means = {}
    for key in dict.fromkeys(key for each in cycles for key in each):
        if values := [each[key] for each in cycles if each.get(key) is not None]:
            means[key] = nested_means(values) if isinstance(values[0], Mapping) else np.mean(values).item()
    return means


def variable_labels(components: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """(component, variable) by the variable's name, or by `component.variable` where two share a name."""
    pairs = [(name, variable) for name, entry in components.items() for variable in entry["variables"]]
    counts = Counter(variable for _, variable in pairs)
    return {
        variable if counts[variable] == 1 else f"{name}.{variable}": (name, variable)
        for name, variable in pairs
    }


def truth_scores(components: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """`{stage: {variable: rmse}}`."""
    labelled = {label: components[c]["variables"][v] for label, (c, v) in variable_labels(components).items()}
    return _by_stage(labelled, {stage: f"{stage}_rmse" for stage in _STAGES})


def labelled_subsets(streams: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """(label, stream, subset) of each subset that has observations."""
    for name, entry in streams.items():
        for subset in filter(entry.get, SUBSETS):
            yield (name if subset == "assimilated" else f"{name} ({subset})"), name, subset


def observed_scores(streams: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """`{stage: {stream: rmse}}`, for a run that has no truth."""
    labelled = {label: streams[name][subset] for label, name, subset in labelled_subsets(streams)}
    return _by_stage(labelled, _STAGES)


def _by_stage(labelled: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, dict[str, float]]:
    scores = {
        stage: {label: figures[key] for label, figures in labelled.items() if figures.get(key) is not None}
        for stage, key in keys.items()
    }
    return {stage: each for stage, each in scores.items() if each}


def new_divergences(records: Records) -> Iterator[tuple[str, str]]:
    """(stream, symptom) for each stream that shows divergence in the last cycles, and did not before."""
    for name in records[-1]["observations"] if records else ():
        if (symptom := _symptom(records[-_RECENT:], name)) and not _symptom(records[-_RECENT - 1 : -1], name):
            yield name, symptom


def _symptom(records: Records, name: str) -> str | None:
    parts = [record["observations"][name] for record in records]
    used = [part["assimilated"] for part in parts if part["assimilated"]]
    count, refused = (
        sum(each["count"] for each in used),
        sum(p["rejected"].get("background", 0) for p in parts),
    )
    if len(records) < _RECENT or count + refused < _FEWEST:
        return None
    if refused > count:
        return f"the background check rejected {refused / (count + refused):.0%} of the observations"
    found = sum(each["count"] * each["ombg_rmse"] ** 2 for each in used)
    expected = sum(each["count"] * (expected_departure(each) or np.inf) ** 2 for each in used)
    ratio = np.sqrt(found / expected)
    return f"O-B was {ratio:.1f} times what spread and error explain" if ratio > _TOO_LARGE else None
