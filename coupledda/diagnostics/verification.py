"""Scores of an ensemble against observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.moments import member_mean
from coupledda.observations.stream import Stream

SUBSETS = ("assimilated", "withheld")
# Figures that are roots of mean squares. The others are plain means.
_ROOTS = ("ombg_rmse", "oman_rmse", "free_rmse", "control_ombg_rmse", "control_oman_rmse", "spread", "error")


def crps(members: Array, observed: Array) -> Array:
    """The continuous ranked probability score of each observation: E|x − y| − ½ E|x − x′|.

    Over sorted members, ½ E|x − x′| = Σᵢ (2i − N − 1) xᵢ / N². For one state it is the absolute error.
    """
    count, errors = len(members), np.sort(members - observed, axis=0)
    weights = (2 * np.arange(1, count + 1) - count - 1) / count**2
    return np.asarray(np.abs(errors).mean(0) - (weights[:, None] * errors).sum(0))


def rank_histogram(members: Array, observed: Array, error: Array, random: np.random.Generator) -> Array:
    """How often 0, 1, ..., N members lie below the observation.

    The members get noise of the observation's error, or a reliable ensemble would look too narrow.
    """
    noisy = members + np.nan_to_num(error) * random.standard_normal(members.shape)
    ranks = (noisy < observed).sum(0) + random.integers((noisy == observed).sum(0) + 1)
    return np.bincount(ranks, minlength=len(members) + 1)


def stream_scores(
    stream: Stream,
    analysis: Array | None,
    free: Array | None,
    random: np.random.Generator,
    others: Mapping[str, Array] | None = None,
) -> dict[str, Any]:
    """Counts, and the scores of the assimilated and of the withheld observations.

    `analysis` and `free` are H(member) of the analysis and of a free run; `others` are further departures.
    Desroziers et al. (2005): if the assumed errors are right, the mean of (O−A)(O−B) is σₒ², and that of
    (A−B)(O−B) is the background's σ².
    """
    hofx = stream.hofx
    assert hofx is not None
    ombg = stream.value - member_mean(hofx)
    if (spread := stream.spread()) is None:
        spread = np.full(len(ombg), np.nan)
    each = {"ombg_mean": ombg, "ombg_rmse": ombg, "spread": spread, "error": stream.error}
    each["crps"] = crps(hofx, stream.value)
    each |= others or {}
    if free is not None:
        each["free_rmse"] = stream.value - member_mean(free)
    fitted = {}
    if analysis is not None:
        each["oman_mean"] = each["oman_rmse"] = oman = stream.value - member_mean(analysis)
        fitted = {
            "desroziers_error_variance": oman * ombg,
            "desroziers_background_variance": (ombg - oman) * ombg,
        }

    def scores(which: Array, values: Mapping[str, Array]) -> dict[str, Any] | None:
        if not which.any():
            return None
        found: dict[str, Any] = {key: _average(key, v[which]) for key, v in values.items()}
        if len(hofx) > 1:
            ranks = rank_histogram(hofx[:, which], stream.value[which], stream.error[which], random)
            found["ranks"] = ranks.tolist()
        return {"count": int(which.sum()), **found}

    return {
        "units": stream.units,
        "count": len(stream),
        "rejected": stream.rejections(),
        "assimilated": scores(stream.assimilated, each | fitted),
        "withheld": scores(stream.accepted & stream.passive, each),
    }


def _average(key: str, values: Array, weights: Array | None = None) -> float | None:
    known = np.isfinite(values)
    if not known.any():
        return None
    values = values[known] ** 2 if key in _ROOTS else values[known]
    mean = values.mean() if weights is None else np.average(values, weights=weights[known])
    return float(np.sqrt(mean) if key in _ROOTS else mean)


def pooled(parts: Sequence[Mapping[str, Any] | None]) -> dict[str, Any] | None:
    """The scores of several cycles, as if of all their observations together."""
    if not (found := [part for part in parts if part]):
        return None
    counts = np.array([part["count"] for part in found])
    result: dict[str, Any] = {"count": int(counts.sum())}
    for key in dict.fromkeys(key for part in found for key in part if key not in ("count", "ranks")):
        result[key] = _average(key, np.array([part.get(key) for part in found], float), counts)
    if "ranks" in found[0]:
        result["ranks"] = np.sum([part["ranks"] for part in found], 0).tolist()
    return result


def expected_departure(scores: Mapping[str, Any]) -> float | None:
    """√(spread² + error²): what the RMS of O−B is if both are right."""
    known = scores["spread"] is not None and scores["error"] is not None
    return float(np.hypot(scores["spread"], scores["error"])) if known else None
