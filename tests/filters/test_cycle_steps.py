"""The smoother, adaptive inflation and rotation in cycling, and the Lorenz-96 demo."""

import json
from importlib.resources import files

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda import cycle
from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import packaged
from coupledda.demos.lorenz96 import EXPERIMENTS, Lorenz96Demo, write_climate
from coupledda.demos.lorenz96_loop import Nature, filter_means, variational_states
from coupledda.models.lorenz96 import Lorenz96
from coupledda.observations.published import read_published
from coupledda.solvers.adaptive import adapted
from support import dense

OWN = "components.lorenz96"
CYCLES = 5
START = Lorenz96().ensemble(8)["lorenz96"]
M = 0.8 * np.roll(np.eye(40), 1, 0) + 0.3 * np.eye(40)


class Linear:
    def advance(self, states, start, end):
        state = states["lorenz96"].drop_vars("time", errors="ignore")
        return {"lorenz96": state.assign(state=state.state.copy(data=state.state.values @ M.T))}


def run(folder, changes, **given):
    common = {"cycle.count": CYCLES, "cycle.spin_up": 0, "cycle.keep": "all", "report": False, "threads": 1}
    return cycle(files("coupledda.configs") / "lorenz96.yaml", common | changes | {"output": folder}, **given)


def from_start(folder, changes, members=7, **given):
    initial, truth = START.isel(member=slice(members)), START.isel(member=7, drop=True)
    return run(folder, changes, initial={"lorenz96": initial}, truth={"lorenz96": truth}, **given)


def saved(folder, number, path="components/lorenz96/analysis.nc", name="state"):
    return xr.load_dataset(sorted((folder / "cycles").iterdir())[number - 1] / path)[name].values


def observed(folder):
    paths = sorted(folder.glob("cycles/*/observations/state.nc"))
    return np.array([read_published(path)[0].value for path in paths])


@pytest.mark.parametrize(
    ("solver", "rotation", "before", "after"),
    [("letkf", {}, [], []), ("eakf", None, ["rotation"], []), ("estkf", None, [], ["rotation"])],
)
def test_without_localization_the_smoother_is_the_kalman_smoother(tmp_path, solver, rotation, before, after):
    own = {"solver": solver, "localization": "none", "inflation.mult": 1, "rotation": rotation}
    steps = [*before, {"type": "smoother", "lag": 2}, *after]
    changes = {f"{OWN}.{key}": value for key, value in own.items()} | {
        "cycle.steps": steps,
        "cycle.model": None,
    }
    from_start(tmp_path, changes, model=Linear())
    # With a linear model every state is a matrix times the first, so one Kalman update gives them all.
    powers, first = [np.linalg.matrix_power(M, n) for n in range(1, CYCLES + 1)], START.state.values[:7]
    values = observed(tmp_path).ravel()
    mean, covariance = dense.kalman(
        first.mean(0), np.cov(first.T), np.vstack(powers), values, np.ones(len(values))
    )
    for lag, path in enumerate(["components", "smoothed/lag1", "smoothed/lag2"]):
        found, power = saved(tmp_path, CYCLES, f"{path}/lorenz96/analysis.nc"), powers[-1 - lag]
        np.testing.assert_allclose(found.mean(0), power @ mean, 0, 1e-9)
        np.testing.assert_allclose(np.cov(found.T), power @ covariance @ power.T, 0, 1e-9)


def test_the_rotation_step_changes_the_members_and_not_their_moments(tmp_path):
    changes = {f"{OWN}.rotation": None, f"{OWN}.localization": "none", "cycle.model": None, "cycle.count": 2}
    for name, steps in (("plain", []), ("rotated", ["rotation"])):
        from_start(tmp_path / name, changes | {"cycle.steps": steps}, model=Linear())
    plain, rotated = (saved(tmp_path / name, 2) for name in ("plain", "rotated"))
    np.testing.assert_allclose(np.cov(rotated.T), np.cov(plain.T), 0, 1e-9)
    assert np.abs(rotated - plain).max() > 0.1


@pytest.mark.parametrize("name", ["letkf", "eakf", "estkf", "denkf", "enkf", "lnetf", "adaptive"])
def test_the_demos_loop_is_the_full_cycle(tmp_path, name):
    changes = EXPERIMENTS[name] | {"cycle.initial.members": 7}
    from_start(tmp_path, changes)
    truth = np.array([saved(tmp_path, n, "components/lorenz96/truth.nc") for n in range(1, CYCLES + 1)])
    means = filter_means(
        packaged("lorenz96", changes), Nature(truth, observed(tmp_path), 1.0, START.state.values), 7
    )
    # The LNETF takes roots of variances that are zero but for rounding.
    tolerance = 1e-6 if name == "lnetf" else 1e-9
    np.testing.assert_allclose(means["analysis"][-1], saved(tmp_path, CYCLES).mean(0), 0, tolerance)
    if name == "letkf":
        smoothed = saved(tmp_path, CYCLES, "smoothed/lag4/lorenz96/analysis.nc").mean(0)
        np.testing.assert_allclose(means["smoothed"][-1], smoothed, 0, 1e-9)
        steps = json.loads((tmp_path / "summary.json").read_text())["steps"]
        assert steps["lorenz96.state smoothed rmse"] == pytest.approx(
            np.sqrt(np.mean((smoothed - truth[0]) ** 2))
        )


def test_the_demos_3dvar_is_the_full_cycle(tmp_path):
    climate = Lorenz96().ensemble(60)["lorenz96"].state.values
    write_climate(tmp_path, climate)
    located = {f"{OWN}.solver.background_error.ensemble": str(tmp_path / "climate.nc")}
    first, truth = ({"lorenz96": START.isel(member=m, drop=True)} for m in (0, 7))
    run(tmp_path / "out", EXPERIMENTS["var"] | located, initial=first, truth=truth)
    nature = Nature(np.zeros((CYCLES, 40)), observed(tmp_path / "out"), 1.0, START.state.values)
    found = variational_states(packaged("lorenz96", EXPERIMENTS["var"]), nature, climate)
    np.testing.assert_allclose(found["analysis"][-1], saved(tmp_path / "out", CYCLES), 0, 1e-6)


def test_a_resumed_run_carries_the_inflation_field_and_the_past_states(tmp_path):
    changes = {"cycle.steps": ["adaptive_inflation", {"type": "smoother", "lag": 2}], f"{OWN}.solver": "enkf"}
    run(tmp_path / "whole", changes)
    run(tmp_path / "resumed", changes | {"cycle.count": CYCLES - 1})
    run(tmp_path / "resumed", changes)
    for path, name in (
        ("smoothed/lag2/lorenz96/analysis.nc", "state"),
        ("components/lorenz96/inflation.nc", "inflation"),
    ):
        whole, resumed = (saved(tmp_path / each, CYCLES, path, name) for each in ("whole", "resumed"))
        np.testing.assert_array_equal(whole, resumed)
    assert whole.std() > 0.01


def test_the_estimate_finds_the_factor_that_the_innovations_were_drawn_with():
    random, true, variance = np.random.default_rng(0), np.array([0.7, 1.0, 2.5]), 2.0
    mult, history = np.ones(3), []
    for _ in range(2000):
        squares = np.square(random.normal(0, np.sqrt(true * variance + 1), (20, 3))).sum(0)
        history.append(
            mult := adapted(mult, np.stack([np.full(3, 20), squares, np.full(3, 20 * variance)]), 0.1)
        )
    np.testing.assert_allclose(np.mean(history[500:], 0), true, 0.05)
    np.testing.assert_array_equal(adapted(mult, np.array([[0, 5, 5], [0, 9, 0], [0, 0, 0]]), 0.1), mult)


OI = {
    f"{OWN}.solver": {"type": "letkf_oi", "background_error": 1},
    f"{OWN}.rotation": None,
    "cycle.initial.members": 1,
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (OI | {"cycle.steps": ["adaptive_inflation"]}, "adaptive_inflation needs a local ensemble filter"),
        (OI | {"cycle.steps": [{"type": "smoother", "lag": 1}]}, "smoother needs a local ensemble filter"),
        (OI | {"cycle.steps": ["rotation"]}, "needs an ensemble"),
        ({"cycle.steps": ["rotation", "iau"]}, "with `iau`"),
        (
            {"cycle.steps": [{"type": "smoother", "lag": 1, "components": "lorenz"}]},
            'Did you mean "lorenz96"',
        ),
        ({"cycle.steps": [{"type": "adaptive_inflation", "min": 2, "max": 1.5}]}, "more than `max`"),
    ],
)
def test_a_step_refuses_what_it_cannot_do(tmp_path, changes, message):
    with pytest.raises(cda.InputError, match=message):
        run(tmp_path, changes)


def test_the_demo_meets_the_published_scores(tmp_path, monkeypatch):
    # Of the hand-set values that the whole demo runs, 1.07 is the best.
    judged = {name: EXPERIMENTS[name] for name in ("letkf", "letkf_mult_1.07", "eakf", "adaptive", "var")}
    monkeypatch.setattr("coupledda.demos.lorenz96.EXPERIMENTS", judged)
    summary = Lorenz96Demo().run(tmp_path / "demo", Monitor())
    scores = {name: each["state"] for name, each in summary["scores"].items()}
    for name, published in {"letkf": 0.22, "eakf": 0.23, "var": 0.41}.items():
        assert scores[name] == pytest.approx(published, abs=0.015)
    assert scores["adaptive"] < 1.1 * min(scores["letkf"], scores["letkf_mult_1.07"])
    assert scores["smoother"] < 0.85 * scores["letkf"]
