"""Hybrid cycling against a dense filter on a ring, in memory and through a program."""

import numpy as np
import pytest
import xarray as xr

from coupledda import InputError, cycle
from support.cycling import ERROR, SIZE, Drift, Persistence, copying, outcome, ring, ring_case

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


@pytest.mark.parametrize("command", [False, True])
def test_a_replay_from_the_stored_ensemble_is_the_control_again(tmp_path, command):
    model = {"model": copying()} if command else {}
    config, *_ = ring_case(tmp_path, 2, steps=[step(store_ensemble=True)], **model)
    first = cycle(config, model=None if command else Drift())
    stored = str(tmp_path / "out/ensembles/{time:%Y%m%dT%H%M%S}/ring/**/*.nc")
    changes = {
        "cycle.steps": [{"type": "replay", "components": {"ring": stored}}],
        "components.ring.solver": HYBRID,
    }
    again = cycle(config, changes | {"output": str(tmp_path / "again")}, model=None if command else Drift())
    assert again["scores"]["analysis"] == first["scores"]["control_analysis"]
    inner = "cycles/000002/components/ring" + "/analysis" * command
    np.testing.assert_array_equal(read(tmp_path / "again" / inner)[0], last(tmp_path / "out", command)[1])


def test_the_filter_free_ensemble_is_the_control_plus_the_library(tmp_path):
    samples = np.random.default_rng(5).normal(size=(4, SIZE))
    for index, values in enumerate(samples):
        ring(values).to_netcdf(tmp_path / f"nmc{index}.nc")
    library = {"files": str(tmp_path / "nmc*.nc"), "season": None, "scale": 2}
    steps = [step(filter_free=True), {"type": "additive_inflation", "components": {"ring": library}}]
    config, members, observed = ring_case(tmp_path, 1, steps=steps)
    cycle(config, model=Drift())
    expected = dense(members, observed, 4, 1)[1] + 2 * (samples - samples.mean(0))
    np.testing.assert_allclose(np.sort(last(tmp_path / "out")[0], 0), np.sort(expected, 0), atol=1e-9)


def test_a_finer_control_with_a_model_of_its_own(tmp_path):
    x = np.arange(2 * SIZE) / 2
    ring(first := np.sin(x)).assign_coords(x=x).to_netcdf(tmp_path / "fine.nc")
    own = {"background": str(tmp_path / "fine.nc"), "solver": {"type": "var", "background_error": "ensemble"}}
    steps = [{"type": "control", "model": copying(), "components": {"ring": own}}]
    config, members, [(places, values), *_] = ring_case(tmp_path, 1, steps=steps)
    cycle(config, model=Persistence())
    b = np.cov(np.transpose([np.interp(x, range(SIZE), each, period=SIZE) for each in members]))[
        :, 2 * places
    ]
    expected = first + b @ np.linalg.solve(b[2 * places] + ERROR**2 * np.eye(3), values - first[2 * places])
    folder = tmp_path / "out/cycles/000001"
    np.testing.assert_allclose(read(folder / "control/components/ring/analysis")[0], expected, atol=1e-6)
    np.testing.assert_allclose(read(folder / "components").mean(0), expected[::2], atol=1e-6)


def test_a_control_without_a_solver_follows_the_members(tmp_path):
    config, *_ = ring_case(tmp_path, 2, steps=[{"type": "control", "components": {"ring": {"solver": None}}}])
    cycle(config, model=Drift())
    members, control = last(tmp_path / "out")
    np.testing.assert_allclose(control, members.mean(0), atol=1e-12)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["iau", "control"], r"steps\[1\]: `iau` would miss"),
        (
            [{"type": "control", "components": {"ring": {"localization": {"type": "boxcar", "support": 2}}}}],
            'components.ring.localization: "boxcar" is no correlation',
        ),
        (["control", "impact"], "List it before control"),
        ([step(filter_free=True)], "filter_free: the members would all be equal"),
        ([step(observations=["sst"])], r'steps\[0\].observations: there is no stream "sst"'),
        ([{"type": "control", "components": {"rign": {}}}], 'Did you mean "ring"'),
        ([{"type": "replay", "components": {"ring": "{time}.nc"}}], "its solver must be `var`"),
    ],
)
def test_steps_that_do_not_fit_are_refused_before_any_forecast(tmp_path, steps, message):
    with pytest.raises(InputError, match=message):
        cycle(ring_case(tmp_path, steps=steps)[0], model=Drift())
    assert not (tmp_path / "out").exists()
