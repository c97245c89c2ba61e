"""Hybrid cycling against a dense filter on a ring, in memory and through a program."""

import numpy as np
import pytest
import xarray as xr

from coupledda.cycling import cycle
from support.cycling import ERROR, SIZE, Drift, Persistence, copying, outcome, ring_case

STATIC = {"deviation": 0.7, "correlation": {"type": "gaspari_cohn", "support": 0.5}}
HYBRID = {"type": "var", "tolerance": 1e-12, "background_error": {"type": "hybrid", "static": STATIC}}


def step(**more):
    return {"type": "control", "components": {"ring": {"solver": HYBRID}}, **more}


def dense(members, observed, shift, count=3, recenter=True, control=None):
    """The members and the control after `count` cycles of an ETKF and a half-and-half hybrid."""
    control, n = members.mean(0) if control is None else control, len(members)
    for places, values in observed[:count]:
        members, control, h = np.roll(members, shift, 1), np.roll(control, shift), np.eye(SIZE)[places]
        b = 0.5 * np.cov(members.T) + 0.5 * 0.7**2 * np.eye(SIZE)
        control = control + b @ h.T @ np.linalg.solve(
            h @ b @ h.T + ERROR**2 * np.eye(3), values - h @ control
        )
        mean, x = members.mean(0), members - members.mean(0)
        y = x @ h.T / ERROR
        eigenvalues, v = np.linalg.eigh((n - 1) * np.eye(n) + y @ y.T)
        mean = mean + (v / eigenvalues) @ v.T @ y @ ((values - h @ mean) / ERROR) @ x
        members = (control if recenter else mean) + (v * np.sqrt((n - 1) / eigenvalues)) @ v.T @ x
    return members, control


def read(folder):
    return np.vstack([xr.load_dataset(path).q.values for path in sorted(folder.rglob("*.nc"))])


def last(output, command=False, recenter=True):
    """(members, control)."""
    folder = max((output / "cycles").iterdir())
    inner = "components/ring/analysis" if command else "components/ring"
    return read(folder / ("recentred" if command and recenter else inner)), read(folder / "control" / inner)[
        0
    ]


@pytest.mark.parametrize(("command", "recenter"), [(False, True), (False, False), (True, True)])
def test_the_control_and_the_members_are_those_of_a_dense_hybrid(tmp_path, command, recenter):
    model = {"model": copying()} if command else {}
    config, members, observed = ring_case(tmp_path, steps=[step(recenter=recenter)], **model)
    summary = cycle(config, model=None if command else Drift())
    shift = 0 if command else 4
    expected = dense(members, observed, shift, recenter=recenter)
    for found, wanted in zip(last(tmp_path / "out", command, recenter), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-9)
    controls = [dense(members, observed, shift, k, recenter)[1] for k in range(4)]
    for stage, states in (("forecast", np.roll(controls[:3], shift, 1)), ("analysis", controls[1:])):
        departures = [
            values - state[places] for state, (places, values) in zip(states, observed, strict=False)
        ]
        assert summary["scores"][f"control_{stage}"]["q"] == pytest.approx(
            np.sqrt(np.square(departures).mean())
        )


@pytest.mark.parametrize("command", [False, True])
def test_a_resumed_hybrid_has_the_bits_of_an_unbroken_one(tmp_path, command):
    model = {"model": copying()} if command else {}
    config, *_ = ring_case(tmp_path, 2, steps=[step(), {"type": "iau", "parts": 1}], **model)
    for output, counts in (("whole", [2]), ("broken", [1, 2])):
        for count in counts:
            changes = {"output": str(tmp_path / output), "cycle.count": count}
            cycle(config, changes, model=None if command else Drift())
    assert outcome(tmp_path / "whole")[:4] == outcome(tmp_path / "broken")[:4]


def test_with_iau_a_persistent_control_ends_where_it_does_without(tmp_path):
    config, members, observed = ring_case(tmp_path, steps=[step(), "iau"])
    cycle(config, model=Persistence())
    for found, wanted in zip(last(tmp_path / "out"), dense(members, observed, 0), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize(
    "solver", ["letkf", {"type": "getkf", "vertical": {"support": 4, "coordinate": "level"}}]
)
def test_in_an_aerosol_twin_the_control_is_scored_and_the_members_stay_positive(tmp_path, solver):
    config = {
        "cycle": {
            **{"start": "2020-01-15T00:00Z", "interval": "6h", "count": 2, "free_run": True},
            "model": {"type": "coupled", "components": ["atmosphere", "aerosol"], "spin_up": "1d"},
            "initial": {"type": "model", "members": 6},
            "twin": {"observations": {"dust": {"type": "grid", "every": 3, "vertical": {"level": [0]}}}},
            "steps": ["control"],
        },
        "components": {
            "aerosol": {
                "variables": ["dust1"],
                "solver": solver,
                "localization": {"type": "gaspari_cohn", "support": "1500 km"},
            }
        },
        "observations": {"dust": {"operator": {"type": "interpolate", "variable": "dust1"}, "error": 2}},
        **{"output": str(tmp_path), "threads": 1, "report": False},
    }
    scores = cycle(config)["scores"]
    assert scores["control_analysis"]["dust1"] < scores["control_forecast"]["dust1"]
    assert scores["control_analysis"]["dust1"] < scores["free"]["dust1"]
    assert xr.load_dataset(tmp_path / "cycles/000002/components/aerosol/analysis.nc").dust1.min() >= 0
