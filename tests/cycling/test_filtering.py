"""Cycling against the Kalman filter, and the ways in which states and observations arrive."""

import json
from dataclasses import replace
from typing import Literal

import numpy as np
import pytest
import xarray as xr

from coupledda import InputError, cycle, run
from coupledda.cycling import sample_ensemble
from coupledda.cycling.steps.base import Step
from support.cycling import (
    ERROR,
    HOURS,
    SIZE,
    START,
    Drift,
    Persistence,
    copying,
    last_analysis,
    ring,
    ring_case,
)
from support.layouts import contents, make_fv3


def kalman(members, observed, shift):
    """The dense filter's last mean and covariance, and each cycle's innovations."""
    mean, covariance, innovations = members.mean(0), np.cov(members.T), []
    for places, values in observed:
        mean, covariance = np.roll(mean, shift), np.roll(covariance, (shift, shift), (0, 1))
        h = np.eye(SIZE)[places]
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + ERROR**2 * np.eye(len(h)))
        innovations.append(values - h @ mean)
        mean, covariance = mean + gain @ innovations[-1], covariance - gain @ h @ covariance
    return mean, covariance, innovations


def test_cycling_a_linear_model_is_the_kalman_filter_and_the_free_run_is_left_alone(tmp_path):
    config, members, observed = ring_case(tmp_path, 5, free_run=True, spin_up=1)
    summary = cycle(config, model=Drift())
    mean, covariance, innovations = kalman(members, observed[:5], 4)
    analysis = last_analysis(tmp_path / "out")
    np.testing.assert_allclose(analysis.mean(0), mean, atol=1e-9)
    np.testing.assert_allclose(np.cov(analysis.T), covariance, atol=1e-9)
    free = [y - np.roll(members.mean(0), 4 * k)[x] for k, (x, y) in enumerate(observed[:5], 1)]
    assert summary["scores"]["forecast"]["q"] == pytest.approx(np.sqrt(np.mean(np.square(innovations[1:]))))
    assert summary["scores"]["free"]["q"] == pytest.approx(np.sqrt(np.mean(np.square(free[1:]))))
    unaided = cycle(
        config, {"output": tmp_path / "b", "cycle.free_run": False, "cycle.assimilate": False}, model=Drift()
    )
    assert unaided["scores"] == {"forecast": summary["scores"]["free"]}


@pytest.mark.parametrize("steps", [[], [{"type": "iau", "parts": 2}]])
def test_a_program_gives_the_bits_of_the_same_model_in_memory(tmp_path, steps):
    config, *_ = ring_case(tmp_path, 2, steps=steps)
    cycle(config, model=Persistence())
    cycle(config, {"output": tmp_path / "files", "cycle.model": copying()})
    np.testing.assert_array_equal(last_analysis(tmp_path / "files"), last_analysis(tmp_path / "out"))


@pytest.mark.parametrize(
    ("centred", "hours", "shares"),
    [(True, [2, 3, 4, 5, 6], [1, 2, 3, 4, 4]), (False, [4, 5, 6, 7], [1, 2, 3, 4])],
)
def test_iau_adds_the_increment_in_equal_parts_over_its_span(tmp_path, centred, hours, shares):
    config, members, observed = ring_case(tmp_path, 2, steps={"type": "iau", "centred": centred})
    seen = []

    class Watched:
        def advance(self, states, start, end):
            seen.append(((start - START) / HOURS, states["ring"]["q"].values.mean(0)))
            return states

    cycle(config, model=Watched())
    increment = kalman(members, observed[:1], 0)[0] - members.mean(0)
    starts, means = zip(*seen[-len(hours) :], strict=True)
    assert list(starts) == hours
    np.testing.assert_allclose(means, members.mean(0) + np.outer(shares, increment) / 4, atol=1e-9)
    np.testing.assert_allclose(
        last_analysis(tmp_path / "out").mean(0), kalman(members, observed[:2], 0)[0], atol=1e-9
    )


def test_files_named_by_time_equal_one_long_file_and_only_optional_ones_may_be_absent(tmp_path):
    config, *_ = ring_case(tmp_path)
    header, *lines = (tmp_path / "long.csv").read_text().split("\n")
    for number in (1, 2, 3):
        (tmp_path / f"at{4 * number:02d}.csv").write_text(
            "\n".join([header, *lines[3 * number - 3 : 3 * number]])
        )
    named = {"output": tmp_path / "named", "observations.q.file": tmp_path / "at{time:%H}.csv"}
    assert cycle(config, named, model=Drift())["observations"] == cycle(config, model=Drift())["observations"]
    with pytest.raises(InputError, match=r"cycle 4 .*observations.q.file: there is no .*at16.csv"):
        cycle(config, named | {"cycle.count": 4}, model=Drift())
    optional = named | {"cycle.count": 4, "output": tmp_path / "optional", "observations.q.optional": True}
    assert "at16.csv" in cycle(config, optional, model=Drift())["warnings"][-1]


def test_members_along_another_dimension_of_one_file_reach_the_model_as_member(tmp_path):
    config, members, _ = ring_case(tmp_path)
    ring(members).rename(member="year").to_netcdf(tmp_path / "years.nc")
    one = {"output": tmp_path / "one", "components.ring.background": tmp_path / "years.nc"}
    cycle(config, one | {"components.ring.member_dim": "year"}, model=Drift())
    cycle(config, model=Drift())
    np.testing.assert_array_equal(last_analysis(tmp_path / "one"), last_analysis(tmp_path / "out"))


@pytest.mark.parametrize("model", [None, copying()])
def test_a_deterministic_component_cycles_as_scalar_optimal_interpolation(tmp_path, model):
    config, members, observed = ring_case(tmp_path, model=model)
    config["components"]["ring"] |= {
        "background": tmp_path / "mem1.nc",
        "solver": {"type": "letkf_oi", "background_error": 1.0},
        "localization": {"type": "boxcar", "support": 0.5},
    }
    cycle(config, model=None if model else Persistence())
    state = members[0]
    for places, values in observed[:3]:
        state[places] += (values - state[places]) / (1 + ERROR**2)
    np.testing.assert_allclose(last_analysis(tmp_path / "out")[0], state, atol=1e-9)


def test_tiled_restarts_pass_through_a_program_and_are_analysed_as_on_their_own(tmp_path):
    (tmp_path / "start").mkdir()
    made = make_fv3(tmp_path / "start", members=2)
    (tmp_path / "t.csv").write_text("lon,lat,time,value\n{},{},2020-01-01T06:00,290".format(*made.place))
    component = {
        **made.settings,
        "variables": "T",
        "localization": {"type": "boxcar", "support": made.support},
    }
    stream = {
        "file": tmp_path / "t.csv",
        "error": 1,
        "operator": {"type": "interpolate", "variable": "T", "level": 0},
    }
    config = {"components": {"air": component}, "observations": {"t": stream}, "report": False, "threads": 1}
    names = {f"{kind}.tile{{tile}}.nc": 6 for kind in ("sfc_data", "fv_tracer.res", "fv_core.res")}
    restarts = [
        {"input": f"INPUT/{name}", "output": f"RESTART/{name}", "tiles": tiles}
        for name, tiles in (names | {"fv_core.res.nc": 1}).items()
    ]
    model = {"type": "command", "run": ["cp", "-R", "INPUT/.", "RESTART"], "restarts": {"air": restarts}}
    run(config, {"output": tmp_path / "once"})
    cycle(
        config,
        {"output": tmp_path / "out", "cycle": {"start": START, "interval": "6h", "count": 2, "model": model}},
    )
    expected = sorted((tmp_path / "once/air/analysis").glob("mem*/*.nc"))
    assert len(expected) == 38
    assert any(
        contents(path) != contents(tmp_path / "start" / path.parent.name / path.name) for path in expected
    )
    for path in expected:
        assert contents(
            tmp_path / "out/cycles/000002/forecast" / path.parent.name / "INPUT" / path.name
        ) == contents(path)


def test_strong_coupling_reaches_an_unobserved_component_and_each_is_scored_by_its_own_name(tmp_path):
    config, members, observed = ring_case(tmp_path, twin={})
    config["components"]["echo"] = config["components"]["ring"]
    changes = {"observations.q.component": "ring", "coupling.mode": "strong", "cycle.spin_up": 2}
    initial = {"ring": ring(members), "echo": ring(2 * members), "carried": ring(members)}
    truth = {name: ring(np.zeros(SIZE)) for name in initial}
    scores = cycle(config, changes, model=Drift(), initial=initial, truth=truth)["scores"]["analysis"]
    error = np.sqrt(np.mean(kalman(members, observed[:3], 4)[0] ** 2))
    assert scores == pytest.approx({"ring.q": error, "echo.q": 2 * error})


class Remember(Step):
    type: Literal["test_remember"] = "test_remember"

    def after_analysis(self, cycle):
        first = cycle.kept.get("test_remember/first", cycle.states)
        count = cycle.kept.get("test_remember/count", np.zeros(1)) + 1
        figures = {
            "count": float(count[0]),
            "first": float(first.ensemble(cycle.config, "ring").read("q").sum()),
        }
        return replace(cycle, figures=figures).keeping(
            {"test_remember/first": first, "test_remember/count": count}
        )


@pytest.mark.parametrize("model", [None, copying()])
def test_a_step_keeps_arrays_and_states_across_a_restart(tmp_path, model):
    config, members, observed = ring_case(tmp_path, steps="test_remember", model=model)
    for count in (2, 3):
        cycle(config, {"cycle.count": count}, model=None if model else Persistence())
    last = json.loads((tmp_path / "out/statistics.jsonl").read_text().splitlines()[-1])
    assert last["steps"] == pytest.approx(
        {"count": 3, "first": len(members) * kalman(members, observed[:1], 0)[0].sum()}
    )


def test_sampling_is_exact_to_second_order_across_components():
    random = np.random.default_rng(0)
    values = random.normal(size=(30, 5)) @ random.normal(size=(5, 14)) + 3
    values[:, 8:] *= 1e-4
    values[:, 0] = np.nan
    run = {
        "a": xr.Dataset({"p": (("x", "time"), values[:, :8].T)}),
        "b": xr.Dataset({"q": (("time", "x"), values[:, 8:])}),
    }
    found = sample_ensemble(run, 6, seed=3, scale=2)
    members = np.hstack([found["a"]["p"].values, found["b"]["q"].values])
    np.testing.assert_allclose(members.mean(0), values.mean(0), rtol=1e-10)
    np.testing.assert_allclose(np.cov(members.T), 4 * np.cov(values.T), rtol=1e-8)
    assert not sample_ensemble(run, 6, seed=4, scale=2)["b"].equals(found["b"])


def test_too_few_members_keep_the_leading_eofs():
    values = np.random.default_rng(0).normal(size=(20, 7)) * np.arange(1, 8)
    members = sample_ensemble({"a": xr.Dataset({"q": (("time", "x"), values)})}, 4)["a"]["q"].values
    variances, eofs = np.linalg.eigh(np.cov(values.T))
    np.testing.assert_allclose(np.cov(members.T), eofs[:, -3:] * variances[-3:] @ eofs[:, -3:].T, atol=1e-10)


def test_a_sampled_start_has_the_mean_of_the_run_and_its_end_as_truth(tmp_path):
    initial = {"type": "sampled", "members": 3, "snapshots": 5, "every": "1h"}
    config, members, _ = ring_case(tmp_path, 1, initial=initial, twin={}, assimilate=False)
    summary = cycle(config, {"components.ring.background": tmp_path / "mem1.nc"}, model=Drift())
    mean = np.mean([np.roll(members[0], hours + 4) for hours in range(5)], 0)
    np.testing.assert_allclose(last_analysis(tmp_path / "out").mean(0), mean, atol=1e-12)
    assert summary["scores"]["forecast"]["q"] == pytest.approx(
        np.sqrt(np.mean((mean - np.roll(members[0], 9)) ** 2))
    )


class Exploding:
    def advance(self, states, start, end):
        states["ring"]["q"].values[2] = np.nan
        return states


class Forgetful:
    def advance(self, states, start, end):
        return states["ring"]


@pytest.mark.parametrize(
    ("changes", "model", "message"),
    [
        ({}, None, "cycle.model: this key is required"),
        ({}, object(), "has no `advance"),
        ({}, Exploding(), "cycle 1 .*member 3 has no finite value"),
        ({}, Forgetful(), "must give a mapping"),
        ({"window": {"begin": "2020-01-01", "length": "1h"}}, Drift(), "each cycle has its own"),
        ({"cycle.window.length": "5h"}, Drift(), "assimilated twice"),
        ({"cycle.spin_up": 3}, Drift(), "cycle.spin_up: 3 leaves none"),
        ({"cycle.steps": {"type": "iau", "length": "5h"}}, Drift(), r"cycle.steps\[0\].length"),
        ({"cycle.twin": {}}, Drift(), "cycle.twin.truth: these initial states bring no truth"),
        ({"cycle.twin.observations.q": "grid"}, Drift(), "the twin simulates it"),
        ({"observations.q.file": "{tme}.csv"}, Drift(), 'Did you mean "time"'),
        ({"cycle.model": copying(run="cp a b")}, None, "cycle.model.run.*would need a shell"),
        ({"cycle.model": copying(run=["no-such-model"])}, None, "not a program that can be run"),
        ({"cycle.model": copying(link={"in": "/"})}, None, "every member would write"),
        (
            {"cycle.model": copying(restarts={"ring": {"input": "../a", "output": "b"}})},
            None,
            "not a file inside",
        ),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, changes, model, message):
    with pytest.raises(InputError, match=message):
        cycle(ring_case(tmp_path)[0], changes, model=model)
