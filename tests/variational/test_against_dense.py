"""The variational analysis against x_b + B Hᵀ (H B Hᵀ + R)⁻¹ d, with B written out."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from support.cases import GC, at_grid_points, globe, interpolated, taper
from support.variational import STATIC, TIGHT, covariance_of, distances, kalman_increment, picking, var

LEVELS = {"type": "vertical", "coordinate": "level", "support": 4}
MEMBERS = globe(seed=5)
CONTROL = globe(seed=6).isel(member=0)
KEYWORDS, _ = at_grid_points(MEMBERS, 25)
HORIZONTAL = taper(distances(CONTROL) / 3e6)
VERTICAL = taper(np.abs(np.arange(3)[:, None] - np.arange(3)) / 4)
SAMPLE = np.cov(MEMBERS.t.values.reshape(8, -1).T)
H = picking(CONTROL, KEYWORDS)


def increment(background_error, background=CONTROL, **settings):
    result = cda.analyze(background, interpolated(KEYWORDS), solver=var(background_error), **settings)
    assert result.details["converged"]
    return result.increment.t.values.ravel()


def dense(covariance, state=CONTROL):
    return kalman_increment(covariance, H, KEYWORDS["value"] - H @ state.t.values.ravel(), KEYWORDS["error"])


def test_3dvar_is_the_dense_solution():
    static = {"type": "static", "deviation": [1, 2, 3], "correlation": [*GC, LEVELS]}
    covariance = np.kron(np.outer([1, 2, 3], [1, 2, 3]) * VERTICAL, HORIZONTAL)
    np.testing.assert_allclose(increment(static), dense(covariance), atol=1e-9)


@pytest.mark.parametrize(
    ("localization", "factor"),
    [("none", 1), (GC, np.kron(np.ones((3, 3)), HORIZONTAL)), ([*GC, LEVELS], np.kron(VERTICAL, HORIZONTAL))],
)
def test_envar_is_the_dense_solution(localization, factor):
    found = increment({"type": "ensemble", "ensemble": MEMBERS}, localization=localization)
    np.testing.assert_allclose(found, dense(SAMPLE * factor), atol=1e-9)


def test_the_hybrid_is_the_dense_solution_with_weights_by_level_and_inflation():
    weights = np.array([0.8, 0.5, 0.0])
    hybrid = {"type": "hybrid", "static": STATIC, "ensemble": MEMBERS, "ensemble_weight": list(weights)}
    spatial = np.kron(np.ones((3, 3)), HORIZONTAL)
    ensemble, static = (np.sqrt(np.outer(w, w)) for w in (weights.repeat(72), 1 - weights.repeat(72)))
    covariance = 1.3 * (ensemble * SAMPLE + static * 1.5**2) * spatial
    found = increment(hybrid, localization=GC, inflation={"mult": 1.3})
    np.testing.assert_allclose(found, dense(covariance), atol=1e-9)


def test_members_of_the_background_give_the_error_and_all_move_with_their_mean():
    settings = {"observations": interpolated(KEYWORDS), "localization": "none"}
    result = cda.analyze(MEMBERS, solver=var("ensemble"), **settings)
    letkf = cda.analyze(MEMBERS, **settings)
    moved = (result.analysis - MEMBERS).t.values
    np.testing.assert_allclose(moved, np.broadcast_to(letkf.increment.t.values, moved.shape), atol=1e-9)


def test_a_coarser_ensemble_is_localized_on_its_own_grid_and_interpolated():
    coarse = MEMBERS.isel(lon=slice(None, None, 2), lev=[2, 0])
    along = np.array([np.interp(CONTROL.lon, coarse.lon, each, period=360) for each in np.eye(6)]).T
    share = np.log(600 / 200) / np.log(1000 / 200)
    levels = np.array([[0, 1], [1 - share, share], [1, 0]])
    interpolation = np.kron(levels, np.kron(np.eye(6), along))
    localized = np.cov(coarse.t.values.reshape(8, -1).T) * np.tile(taper(distances(coarse) / 9e6), (2, 2))
    localization = {"type": "gaspari_cohn", "support": 9e6}
    found = increment({"type": "ensemble", "ensemble": coarse}, localization=localization)
    np.testing.assert_allclose(found, dense(interpolation @ localized @ interpolation.T), atol=1e-9)


@pytest.mark.parametrize("kind", ["4d", "middle", "static"])
def test_observations_meet_the_first_guess_at_their_own_time(kind):
    times = xr.DataArray(np.datetime64("2020-01-01T00") + np.arange(3) * np.timedelta64(3, "h"), dims="time")
    members = xr.concat([globe(seed=seed) for seed in range(3)], times).transpose("member", ...)
    control = members.isel(member=0) + 0.5
    hours = np.random.default_rng(0).integers(0, 7, 25)
    shares = np.maximum(1 - np.abs(hours[:, None] / 3 - np.arange(3)), 0)
    operator = np.hstack([shares[:, [time]] * H for time in range(3)])
    covariance = np.tile(HORIZONTAL, (9, 9)) * {
        "4d": np.cov(members.t.values.reshape(8, -1).T),
        "middle": np.tile(np.cov(members.t.values[:, 1].reshape(8, -1).T), (3, 3)),
        "static": 1.5**2,
    }[kind]  # fmt: skip
    error = {"type": "ensemble", "ensemble": members, "times": "all" if kind == "4d" else "middle"}
    observations = interpolated(KEYWORDS, time=times.values[0] + hours * np.timedelta64(1, "h"))
    settings = {"solver": var(STATIC)} if kind == "static" else {"solver": var(error), "localization": GC}
    found = cda.analyze(control, observations, **settings).increment.t.values.ravel()
    innovation = KEYWORDS["value"] - operator @ control.t.values.ravel()
    expected = kalman_increment(covariance, operator, innovation, KEYWORDS["error"])
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_balance_carries_the_increment_to_an_unobserved_variable():
    state = CONTROL.assign(ps=CONTROL.t.isel(lev=0, drop=True))
    static = STATIC | {"deviation": {"t": 1.5, "ps": 9}, "balance": {"ps": {"t": [2, 0, -0.5]}}}
    result = cda.analyze(state, interpolated(KEYWORDS), solver=var(static)).increment
    np.testing.assert_allclose(
        result.t.values.ravel(), dense(np.tile(1.5**2 * HORIZONTAL, (3, 3))), atol=1e-9
    )
    np.testing.assert_allclose(result.ps, 2 * result.t[0] - 0.5 * result.t[2], atol=1e-9)


def test_a_field_of_deviations_and_a_mask_are_respected():
    rng = np.random.default_rng(1)
    sigma = rng.uniform(0.5, 2, (6, 12))
    wet = (H[:, :72].any(0) | (rng.random(72) < 0.6)).reshape(6, 12)
    state = CONTROL.assign(sigma=(("lat", "lon"), sigma), wet=(("lat", "lon"), wet.astype(int)))
    settings = {"solver": var(STATIC | {"deviation": "sigma"}), "variables": "t", "grid": {"mask": "wet"}}
    found = (cda.analyze(state, interpolated(KEYWORDS), **settings).analysis.t - state.t).values.ravel()
    covariance = np.tile(np.outer(sigma * wet, sigma * wet) * HORIZONTAL, (3, 3))
    np.testing.assert_allclose(found, dense(covariance), atol=1e-9)
    assert not found.reshape(3, 6, 12)[:, ~wet].any()


def test_links_weigh_a_stream_and_choose_its_variables():
    state = CONTROL.assign(q=CONTROL.t)
    links = [{"from": "obs", "to": "air", "weight": 0.25, "variables": ["t"]}]
    solver = var(STATIC | {"balance": {"q": {"t": 1}}})
    result = cda.analyze_coupled(
        {"air": state},
        [interpolated(KEYWORDS)],
        components={"air": {"solver": solver}},
        coupling={"links": links},
    )["air"]
    expected = dense(np.tile(0.25 * 1.5**2 * HORIZONTAL, (3, 3)))
    np.testing.assert_allclose(result.increment.t.values.ravel(), expected, atol=1e-9)
    assert result.analysis.q.equals(state.q)


def test_the_cost_falls_at_each_iteration_to_its_closed_form():
    result = cda.analyze(CONTROL, interpolated(KEYWORDS), solver=var(STATIC))
    [loop] = result.details["minimizations"][0]["outer_loops"]
    cost = np.add(loop["background_cost"], loop["observation_cost"])
    innovation = KEYWORDS["value"] - H @ CONTROL.t.values.ravel()
    total = H @ np.tile(1.5**2 * HORIZONTAL, (3, 3)) @ H.T + np.diag(KEYWORDS["error"] ** 2)
    assert (np.diff(cost) < 1e-12).all()
    assert cost[-1] == pytest.approx(innovation @ np.linalg.solve(total, innovation) / 2, rel=1e-10)
    assert loop["gradient"][-1] <= TIGHT * loop["gradient"][0]


def test_a_minimization_that_does_not_converge_says_so(caplog):
    result = cda.analyze(CONTROL, interpolated(KEYWORDS), solver=var(STATIC, iterations=2))
    assert not result.details["converged"]
    assert "did not converge in outer loop 1. After 2 iterations" in caplog.text


def test_no_innovation_changes_no_bit():
    keywords = KEYWORDS | {"value": H @ CONTROL.t.values.ravel()}
    result = cda.analyze(CONTROL, interpolated(keywords), solver=var(STATIC, outer_loops=2))
    assert result.analysis.identical(CONTROL) and result.details["converged"]


def test_threads_change_no_bit():
    hybrid = {"type": "hybrid", "static": STATIC, "ensemble": globe(30)}
    one, three = (increment(hybrid, localization=[*GC, LEVELS], threads=n) for n in (1, 3))
    assert np.array_equal(one, three)


def test_the_background_check_counts_the_modelled_error():
    hybrid = {"type": "hybrid", "static": STATIC, "ensemble": MEMBERS}
    total = np.sqrt((1.5**2 + np.diag(H @ SAMPLE @ H.T)) / 2 + KEYWORDS["error"] ** 2)
    ratio = np.where(np.arange(25) % 2, 2.99, 3.01)
    keywords = KEYWORDS | {"value": H @ CONTROL.t.values.ravel() + ratio * total}
    observations = interpolated(
        keywords, qc=[{"type": "background", "threshold": 3, "against": "error_and_spread"}]
    )
    result = cda.analyze(CONTROL, observations, solver=var(hybrid), localization=GC)
    assert np.array_equal(result.observations["obs"].assimilated, ratio < 3)


@pytest.mark.parametrize("vertical", [[], [{"type": "vertical", "coordinate": "level", "support": 3}]])
def test_tiles_of_columns_do_not_change_the_covariance(vertical, monkeypatch):
    multiply, _, space = covariance_of(globe(), "ensemble", localization=[*GC, *vertical])
    vector = np.random.default_rng(0).normal(size=space.size)
    whole = multiply(vector)
    monkeypatch.setattr("coupledda.variational.ensemble._TILE", 7)
    np.testing.assert_allclose(multiply(vector), whole, atol=1e-12)
