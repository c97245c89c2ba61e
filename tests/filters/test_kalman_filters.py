"""The other filters against dense formulas."""

import numpy as np
import pytest

import coupledda as cda
from coupledda.base.randomness import keyed_normal
from coupledda.solvers.rotation import random_rotation
from support import dense
from support.cases import (
    GC,
    at_grid_points,
    column_distances,
    coupled_pair,
    flat,
    globe,
    haversine,
    interpolated,
    taper,
)

FILTERS = ["eakf", "estkf", "denkf", "enkf", "lnetf"]
SUPPORT = 3000e3


def analysis(background, keywords, solver, localization=GC, **settings):
    observations = interpolated(keywords)
    return cda.analyze(background, observations, solver=solver, localization=localization, **settings)


def kalman(background, keywords, hofx, mult=1.0):
    """The mean, covariance and gain of the state."""
    state = background.t.values.reshape(len(hofx), -1)
    joint, size = np.hstack([state, hofx]), state.shape[1]
    H, prior = np.eye(joint.shape[1])[size:], mult * np.cov(joint.T)
    mean, covariance = dense.kalman(joint.mean(0), prior, H, keywords["value"], keywords["error"])
    return mean[:size], covariance[:size, :size], covariance[:size, size:] / keywords["error"] ** 2


def members_of(result):
    return result.analysis.t.values.reshape(result.analysis.sizes["member"], -1)


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("solver", ["eakf", "estkf"])
@pytest.mark.parametrize("rotation", [None, {"seed": 3}])
def test_without_localization_a_square_root_filter_is_the_kalman_filter(solver, count, rotation):
    background = globe()
    keywords, hofx = at_grid_points(background, count)
    result = analysis(background, keywords, solver, "none", inflation={"mult": 1.3}, rotation=rotation)
    mean, covariance, _ = kalman(background, keywords, hofx, 1.3)
    np.testing.assert_allclose(members_of(result).mean(0), mean, 0, 1e-9)
    np.testing.assert_allclose(np.cov(members_of(result).T), covariance, 0, 1e-9)
    squares = np.linalg.eigvalsh(1.3 * np.cov((hofx / keywords["error"]).T))
    np.testing.assert_allclose(result.diagnostics.degrees_of_freedom, np.sum(squares / (1 + squares)))


@pytest.mark.parametrize("solver", ["eakf", "denkf", "enkf"])
def test_a_nearly_perfect_observation_is_fitted_and_the_others_still_count(solver):
    background = globe()
    keywords, _ = at_grid_points(background, 5)
    keywords["error"][1] = 1e-7
    found, expected = (analysis(background, keywords, each, "none").mean.t for each in (solver, "letkf"))
    np.testing.assert_allclose(found, expected, 0, 1e-7)


def test_the_denkf_has_the_kalman_mean_and_half_the_gain_in_its_perturbations():
    background = globe()
    keywords, hofx = at_grid_points(background)
    mean, _, gain = kalman(background, keywords, hofx, 1.2)
    state = background.t.values.reshape(8, -1)
    expected = mean + np.sqrt(1.2) * (state - state.mean(0) - (hofx - hofx.mean(0)) @ gain.T / 2)
    result = analysis(background, keywords, "denkf", "none", inflation={"mult": 1.2})
    np.testing.assert_allclose(members_of(result), expected, 0, 1e-9)


def test_perturbed_observations_give_the_kalman_mean_and_with_many_members_its_covariance():
    background = globe(800, levels=1, lats=2, lons=2)
    keywords, hofx = at_grid_points(background, 3)
    mean, covariance, gain = kalman(background, keywords, hofx, 2.0)
    found = members_of(analysis(background, keywords, "enkf", "none", inflation={"mult": 2.0}))
    np.testing.assert_allclose(found.mean(0), mean, 0, 1e-9)
    # Sampling error is about √(2/N) = 5% of the variance. Unperturbed observations would lose far more.
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert np.abs((np.cov(found.T) - covariance) / scale).max() < 0.12
    assert ((gain * keywords["error"] ** 2) @ gain.T / scale).max() > 0.5


@pytest.mark.parametrize("solver", ["denkf", "enkf"])
def test_a_gain_filter_has_the_localized_mean_of_the_letkf(solver):
    background = globe()
    keywords, hofx = at_grid_points(background)
    weights = taper(column_distances(background, keywords) / SUPPORT)
    expected = dense.letkf(flat(background), hofx, keywords["value"], keywords["error"], weights)
    found = flat(analysis(background, keywords, solver).analysis)
    np.testing.assert_allclose(found.mean(0), expected.mean(0), 0, 1e-9)


def test_the_localized_eakf_is_the_serial_filter_with_a_support_for_each_place(monkeypatch):
    monkeypatch.setattr("coupledda.coupling.among._PAIRS", 10)
    background = globe(levels=1)
    radius = 3e6 + 2e6 * np.cos(np.radians(background.lat)) + 0 * background.lon
    background["rossby_radius"] = radius.assign_attrs(units="m")
    keywords, hofx = at_grid_points(background, 40)
    lon, lat = keywords["lon"], keywords["lat"]
    expected = dense.serial_eakf(
        flat(background)[:, 0],
        hofx,
        keywords["value"],
        keywords["error"],
        taper(column_distances(background, keywords) / radius.values.reshape(-1, 1)),
        taper(
            haversine(lon[:, None], lat[:, None], lon, lat) / (3e6 + 2e6 * np.cos(np.radians(lat[:, None])))
        ),
    )
    rossby = {"type": "rossby", "grid_mult": 0, "length_is": "support"}
    np.testing.assert_allclose(members_of(analysis(background, keywords, "eakf", rossby)), expected, 0, 1e-9)


def test_the_eakf_localizes_between_observations_in_the_vertical():
    background = globe()
    (low, low_hofx), (high, high_hofx) = (at_grid_points(background, 6, k, level=k) for k in (0, 1))
    vertical = {"type": "vertical", "coordinate": "level", "support": 2.5}
    # The first stream has no height of its own, and so lies at the surface.
    streams = [interpolated(low, "low", localization="none"), interpolated(high, "high", level=1)]
    result = cda.analyze(background, streams, solver="eakf", localization=vertical)
    weights = [
        np.column_stack([np.ones((len(levels), 6)), np.tile(taper(np.abs(levels - 1) / 2.5), (6, 1)).T])
        for levels in (np.repeat([0, 1, 2], 72), np.repeat([0, 1], 6))
    ]
    both = {key: np.r_[low[key], high[key]] for key in low}
    expected = dense.serial_eakf(
        background.t.values.reshape(8, -1),
        np.hstack([low_hofx, high_hofx]),
        both["value"],
        both["error"],
        *weights,
    )
    np.testing.assert_allclose(members_of(result), expected, 0, 1e-9)


def test_the_estkf_follows_its_equations_in_the_error_subspace():
    background, N, forgetting = globe(), 8, 0.8
    keywords, hofx = at_grid_points(background)
    T = np.vstack([np.eye(N - 1) - 1 / (N + np.sqrt(N)), np.full(N - 1, -1 / np.sqrt(N))])
    HL = hofx.T @ T / keywords["error"][:, None]
    s, U = np.linalg.eigh(forgetting * (N - 1) * np.eye(N - 1) + HL.T @ HL)
    w = T @ (U / s) @ U.T @ HL.T @ ((keywords["value"] - hofx.mean(0)) / keywords["error"])
    W = np.sqrt(N - 1) * T @ (U / np.sqrt(s)) @ U.T @ T.T
    state = background.t.values.reshape(N, -1)
    result = analysis(background, keywords, {"type": "estkf", "forgetting": forgetting}, "none")
    np.testing.assert_allclose(members_of(result), state.mean(0) + (w[:, None] + W).T @ state, 0, 1e-9)


@pytest.mark.parametrize("regulated", ["mean", "single"])
def test_regulated_localization_tapers_the_gain_of_one_accurate_observation(regulated):
    background = globe()
    keywords = at_grid_points(background, 1)[0] | {"error": 0.05}
    whole = analysis(background, keywords, "letkf", "none").increment.t.values.reshape(3, -1)
    wide = {"type": "gaspari_cohn", "support": 9e6}
    found = analysis(background, keywords, {"type": "estkf", "regulated": regulated}, wide).increment.t
    expected = whole * taper(column_distances(background, keywords)[:, 0] / 9e6)
    np.testing.assert_allclose(found.values.reshape(3, -1), expected, 0, 1e-9)


def test_regulation_by_the_mean_takes_the_variance_of_each_volumes_observations():
    background = globe()
    keywords, hofx = at_grid_points(background, 40)
    keywords["error"] = 0.3
    w = taper(column_distances(background, keywords) / SUPPORT)
    variance = ((w > 0) @ hofx.var(0, ddof=1) / np.maximum((w > 0).sum(1), 1))[:, None]
    regulated = w * 0.09 / (variance + 0.09) / (1 - w * variance / (variance + 0.09))
    expected = dense.letkf(flat(background), hofx, keywords["value"], 0.3, regulated)
    found = analysis(background, keywords, {"type": "estkf", "regulated": "mean"}).analysis
    np.testing.assert_allclose(flat(found), expected, 0, 1e-9)


def test_the_lnetf_has_the_moments_of_the_weighted_particles():
    background = globe(12)
    keywords, hofx = at_grid_points(background)
    weights = taper(column_distances(background, keywords) / SUPPORT)
    found, state = flat(analysis(background, keywords, "lnetf").analysis), flat(background)
    for column, w in enumerate(weights):
        likelihood = np.exp(-(((keywords["value"] - hofx) / keywords["error"]) ** 2) @ w / 2)
        particles = state[..., column]
        np.testing.assert_allclose(found[..., column].mean(0), np.average(particles, 0, likelihood), 0, 1e-9)
        expected = np.cov(particles.T, aweights=likelihood, ddof=0)
        np.testing.assert_allclose(np.cov(found[..., column].T, ddof=0), expected, 0, 1e-9)


def test_the_lnetf_keeps_the_effective_members_that_it_is_asked_to():
    background = globe(12, levels=12)
    keywords = at_grid_points(background)[0] | {"error": 1e-3}
    # Where the members are an identity matrix, the analysis mean is their weights.
    background["identity"] = background.t * 0 + np.eye(12)[:, :, None, None]
    for share, expected in ((0.0, 1), (0.5, 6)):
        weights = analysis(
            background, keywords, {"type": "lnetf", "min_effective": share}, "none"
        ).mean.identity
        np.testing.assert_allclose(1 / (weights**2).sum("lev"), expected, 1e-6)


@pytest.mark.parametrize("solver", FILTERS)
def test_the_bits_do_not_depend_on_threads_or_blocks(solver):
    background = globe(dtype=np.float32)
    keywords, _ = at_grid_points(background)
    settings = {"rotation": {}, "inflation": {"mult": 1.1, "rtps": 0.5}, "transforms": {"t": "anamorphosis"}}
    one, other = (
        analysis(background, keywords, solver, **settings, **how)
        for how in ({"threads": 1}, {"threads": 3, "memory": 8000})
    )
    np.testing.assert_array_equal(members_of(one), members_of(other))
    np.testing.assert_array_equal(one.diagnostics.degrees_of_freedom, other.diagnostics.degrees_of_freedom)


@pytest.mark.parametrize("solver", FILTERS)
def test_unobserved_and_masked_points_keep_their_bits(solver):
    background = globe()
    keywords, _ = at_grid_points(background, 2)
    background.t[3, 2] = np.nan
    result = analysis(background, keywords, solver, inflation={"mult": 1.5})
    unseen = (result.diagnostics.observation_count == 0).values.ravel()
    before, after = flat(background), flat(result.analysis)
    np.testing.assert_array_equal(after[..., unseen], before[..., unseen])
    np.testing.assert_array_equal(after[:, 2], before[:, 2])
    assert unseen.any() and (after[:, :2, ~unseen] != before[:, :2, ~unseen]).all()


def test_an_observations_perturbations_do_not_depend_on_which_others_are_held():
    background = globe()
    keywords, _ = at_grid_points(background, 30)
    near = taper(column_distances(background, keywords)[3] / SUPPORT) > 0
    halo = {key: values[near] for key, values in keywords.items()}
    whole, part = (flat(analysis(background, each, "enkf").analysis)[..., 3] for each in (keywords, halo))
    assert 0 < near.sum() < 30
    np.testing.assert_array_equal(whole, part)


def test_repeats_of_an_observation_are_perturbed_independently():
    background = globe(300, levels=1, lats=2, lons=2)
    keywords, _ = at_grid_points(background, 1)
    repeats = {key: np.repeat(values, 16) for key, values in keywords.items()}
    found, expected = (analysis(background, repeats, each, "none").spread.t for each in ("enkf", "letkf"))
    np.testing.assert_allclose(found, expected, 0.15)


@pytest.mark.parametrize("key", ["solver", "rotation"])
def test_chance_changes_with_the_seed_and_the_window_and_nothing_else(key):
    background = globe()
    keywords = at_grid_points(background)[0] | {"time": "2020-01-01T12:00"}

    def run(seed, hour):
        settings = {"solver": "letkf", key: {"seed": seed} | ({"type": "enkf"} if key == "solver" else {})}
        window = {"begin": f"2020-01-01T0{hour}:00Z", "length": "24h"}
        return members_of(analysis(background, keywords, window=window, **settings))

    np.testing.assert_array_equal(run(0, 0), run(0, 0))
    for other in (run(1, 0), run(0, 1)):
        assert np.abs(other - run(0, 0)).max() > 0.1
        np.testing.assert_allclose(other.mean(0), run(0, 0).mean(0), 0, 1e-9)


def test_keyed_numbers_are_independent_and_normal():
    from scipy.stats import kstest

    numbers = keyed_normal(np.arange(2000, dtype=np.uint64), 20, 0)
    assert kstest(numbers.ravel(), "norm").pvalue > 0.01
    for values in (numbers, np.hstack([numbers[1:], numbers[:-1]])):
        assert np.abs(np.corrcoef(values.T) - np.eye(values.shape[1])).max() < 0.1


def test_rotations_are_orthogonal_keep_the_mean_and_favour_no_member():
    rotations = np.array([random_rotation(5, seed, None) for seed in range(600)])
    np.testing.assert_allclose(rotations @ rotations.transpose(0, 2, 1) - np.eye(5), 0, 0, 1e-14)
    np.testing.assert_allclose(rotations.sum(1), 1)
    np.testing.assert_allclose(rotations.mean(0), 1 / 5, 0, 0.06)


@pytest.mark.parametrize("solver", FILTERS)
def test_strongly_coupled_components_get_the_same_weights(solver):
    air, sea = coupled_pair()
    for state, name in ((air, "t"), (sea, "temp")):
        state["shared"] = state[name] * 0 + np.arange(10.0)[:, None, None, None] ** 2
    streams = [
        interpolated(at_grid_points(state, 3, name=name)[0], name, name, component=component)
        for component, state, name in (("air", air, "t"), ("sea", sea, "temp"))
    ]
    settings = {"solver": solver, "localization": "none"}
    results = cda.analyze_coupled(
        {"air": air, "sea": sea},
        streams,
        components={"air": settings, "sea": settings},
        coupling={"mode": "strong"},
    )
    one, other = (results[name].analysis.shared.values[:, 0, 0, 0] for name in ("air", "sea"))
    np.testing.assert_allclose(one, other, 0, 1e-9)
    assert np.abs(one - np.arange(10) ** 2).max() > 1


@pytest.mark.parametrize("solver", FILTERS)
def test_given_hofx_is_updated_as_the_state_is(solver):
    background = globe()
    keywords, hofx = at_grid_points(background)
    stream = cda.Observations("obs", **keywords, hofx=hofx)
    result = cda.analyze(background, stream, solver=solver, localization=GC, rotation={})
    expected = at_grid_points(result.analysis)[1]
    np.testing.assert_allclose(result.observations["obs"].analysis_hofx, expected, 0, 1e-9)


def test_rotation_is_refused_where_it_makes_no_sense():
    air, sea = coupled_pair()
    keywords = at_grid_points(air)[0]
    components = {"air": {"localization": GC, "rotation": {}}, "sea": {"localization": GC}}
    with pytest.raises(cda.InputError, match="no longer pair with those of sea"):
        cda.analyze_coupled(
            {"air": air, "sea": sea}, [interpolated(keywords, component="air")], components=components
        )
    with pytest.raises(cda.InputError, match="rotation: this needs an ensemble"):
        analysis(air.isel(member=0), keywords, {"type": "letkf_oi", "background_error": 1}, rotation={})
