"""Properties of `analyze` as a whole."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import coupledda as cda
from support import dense
from support.cases import GC, at_grid_points, column_distances, flat, globe, interpolated, taper

seeds = st.integers(0, 2**16)


def reference(background, keywords, hofx, mult=1.0):
    weights = taper(column_distances(background, keywords) / 3000e3)
    return dense.letkf(
        flat(background).astype(float), hofx, keywords["value"], keywords["error"], weights, mult
    )


def test_without_localization_the_letkf_is_the_kalman_filter():
    background = globe(members=9)
    keywords, hofx = at_grid_points(background)
    result = cda.analyze(background, [interpolated(keywords)], localization="none")
    prior, posterior = (each.t.values.reshape(9, -1) for each in (background, result.analysis))
    H = (prior[0] == hofx[0][:, None]).astype(float)
    mean, covariance = dense.kalman(prior.mean(0), np.cov(prior.T), H, keywords["value"], keywords["error"])
    np.testing.assert_allclose(posterior.mean(0), mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(np.cov(posterior.T), covariance, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.increment.t.values.ravel(), mean - prior.mean(0), rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.spread.t.values.ravel() ** 2, np.diag(covariance), rtol=0, atol=1e-9)
    freedom = np.trace(H @ covariance @ H.T / keywords["error"] ** 2)
    np.testing.assert_allclose(result.diagnostics.degrees_of_freedom, freedom, rtol=1e-8)


@pytest.mark.parametrize("members", [2, 3, 7, 16, 41, 130, 400])
@pytest.mark.parametrize(("dtype", "bound"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_any_ensemble_size_is_within_the_error_bound(members, dtype, bound):
    background = globe(members, levels=2, lats=4, lons=6, dtype=dtype)
    keywords, hofx = at_grid_points(background, 16)
    result = cda.analyze(background, [interpolated(keywords)], localization=GC, inflation={"mult": 1.1})
    error = np.abs(flat(result.analysis) - reference(background, keywords, hofx, 1.1))
    assert result.analysis.t.dtype == dtype
    assert (error <= bound * flat(background).std(0, ddof=1) + np.spacing(flat(result.analysis))).all()


@pytest.mark.parametrize("error", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("dtype", "bound"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_an_accurate_observation_against_a_large_spread_gives_the_closed_form(error, dtype, bound):
    background = globe(20, dtype=dtype)
    keywords, hofx = at_grid_points(background, 1)
    result = cda.analyze(background, [interpolated(keywords | {"error": error})], localization="none")
    X, y = flat(background) - flat(background).mean(0, dtype=float), hofx[:, 0] - hofx.mean()
    total = y.var(ddof=1) + error**2
    gain = np.tensordot(y, X, 1) / 19 / total
    move = (keywords["value"][0] - hofx.mean()) - y / (1 + error / np.sqrt(total))
    expected = flat(background) + move[:, None, None] * gain
    assert (
        np.abs(flat(result.analysis) - expected)
        <= bound * X.std(0, ddof=1) + np.spacing(flat(result.analysis))
    ).all()


def test_rtpp_then_rtps_relax_towards_the_uninflated_prior():
    background = globe()
    keywords, hofx = at_grid_points(background, 60)
    inflation = {"mult": 1.2, "rtpp": 0.3, "rtps": 0.6}
    result = cda.analyze(background, [interpolated(keywords)], localization=GC, inflation=inflation)
    expected = dense.relaxed(reference(background, keywords, hofx, 1.2), flat(background), 0.3, 0.6)
    np.testing.assert_allclose(flat(result.analysis), expected, rtol=0, atol=1e-9)


@given(seeds)
def test_the_order_of_members_observations_and_dimensions_does_not_matter(seed):
    rng, background = np.random.default_rng(seed), globe(seed=seed)
    keywords, hofx = at_grid_points(background, seed=seed)
    members, observations = rng.permutation(8), rng.permutation(20)
    shuffled = background.isel(member=members).transpose(*rng.permutation(list(background.t.dims)))
    stream = interpolated({key: values[observations] for key, values in keywords.items()})
    result = cda.analyze(shuffled, [stream], localization=GC).analysis
    assert result.t.dims == shuffled.t.dims
    found = flat(result.transpose(*background.t.dims))
    np.testing.assert_allclose(found, reference(background, keywords, hofx)[members], rtol=0, atol=1e-9)


@given(seeds, st.floats(-720, 720))
def test_rotating_all_longitudes_changes_nothing(seed, turn):
    background, rng = globe(seed=seed), np.random.default_rng(seed)
    keywords = {
        "lon": rng.uniform(0, 360, 30),
        "lat": rng.uniform(-75, 75, 30),
        "value": 280 + rng.normal(size=30),
        "error": 1,
    }
    turned = background.assign_coords(lon=(background.lon + turn + 180) % 360 - 180)
    moved = keywords | {"lon": (keywords["lon"] + turn) % 360}
    results = [
        cda.analyze(b, [interpolated(k)], localization=GC)
        for b, k in ((background, keywords), (turned, moved))
    ]
    assert results[1].observations["obs"].assimilated.all()
    np.testing.assert_allclose(results[0].analysis.t.values, results[1].analysis.t.values, rtol=0, atol=1e-9)


@given(seeds, st.sampled_from([np.nan, 1e30, -999.0, np.inf]))
def test_values_under_the_land_mask_never_change_the_result(seed, poison):
    background, rng = globe(seed=seed), np.random.default_rng(seed)
    background["wet"] = ("lat", "lon"), (rng.random((6, 12)) < 0.7).astype("i1")
    keywords = {
        "lon": rng.uniform(0, 360, 40),
        "lat": rng.uniform(-75, 75, 40),
        "value": np.full(40, 281.0),
        "error": 1,
    }
    poisoned = background.assign(t=background.t.where(background.wet == 1, poison))
    clean, dirty = (
        cda.analyze(each, [interpolated(keywords)], localization=GC, grid={"mask": "wet"}).analysis.t.values
        for each in (background, poisoned)
    )
    wet = background.wet.values == 1
    assert (clean[..., wet] != background.t.values[..., wet]).any()
    np.testing.assert_array_equal(clean[..., wet], dirty[..., wet])
    np.testing.assert_array_equal(dirty[..., ~wet], poisoned.t.values[..., ~wet])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "settings",
    [
        {"localization": GC, "inflation": {"rtps": 0.5, "rtpp": 0.2}},
        {
            "localization": GC,
            "solver": {"type": "getkf", "vertical": {"support": 3, "retained_variance": 0.9}},
        },
        {
            "localization": [
                *GC,
                {"type": "vertical", "coordinate": "level", "function": "gaspari_cohn", "support": 3},
            ]
        },
    ],
    ids=["letkf", "getkf", "3-d"],
)
def test_threads_and_memory_budget_change_no_bit(dtype, settings):
    background = globe(11, levels=4, lats=21, lons=30, dtype=dtype)
    stream = interpolated(at_grid_points(background, 200)[0])
    first, *others = (
        cda.analyze(background, [stream], threads=threads, memory=memory, **settings)
        for threads, memory in ((1, "2 GB"), (3, "2 GB"), (2, "400 kB"), (1, "30 kB"))
    )
    for other in others:
        xr.testing.assert_identical(first.analysis, other.analysis)
        xr.testing.assert_identical(first.diagnostics, other.diagnostics)


def test_a_volume_without_observations_keeps_its_bits_and_the_background_is_not_modified():
    background = globe(dtype=np.float32)
    keywords, _ = at_grid_points(background, 2)
    before = background.copy(deep=True)
    result = cda.analyze(
        background, [interpolated(keywords)], localization=GC, inflation={"mult": 2, "rtps": 1}
    )
    weights = taper(column_distances(background, keywords) / 3000e3)
    changed = (flat(result.analysis) != flat(before)).any((0, 1))
    np.testing.assert_array_equal(changed, weights.any(1))
    np.testing.assert_array_equal(result.diagnostics.observation_count.values.ravel(), (weights > 0).sum(1))
    np.testing.assert_allclose(result.diagnostics.weight_sum.values.ravel(), weights.sum(1), atol=1e-6)
    assert (result.diagnostics.support == 3000e3).all()
    xr.testing.assert_identical(background, before)


@pytest.mark.parametrize(
    "streams", [[], [cda.Observations("none", lon=[], lat=[], value=[], error=1, hofx=np.empty((8, 0)))]]
)
def test_no_observations_leave_the_background(streams):
    result = cda.analyze(globe(), streams, localization=GC, inflation={"mult": 2})
    xr.testing.assert_identical(result.analysis, globe())
    assert not result.increment.t.any()


def test_zero_spread_stays_finite_and_unchanged():
    background = globe()
    background["t"][:, 1] = 250.1
    result = cda.analyze(
        background, [interpolated(at_grid_points(background)[0])], localization=GC, inflation={"rtps": 1}
    )
    assert (result.analysis.t[:, 1] == 250.1).all()


def test_each_unusable_observation_has_its_own_reason_and_no_effect():
    background = globe().isel(lon=slice(0, 5))
    background["t"][:, :, 0, 0] = np.nan
    columns = {
        "accepted": (60, 15, 281, 1, "2020-01-01T03"),
        "missing_value": (60, 15, np.nan, 1, "2020-01-01T03"),
        "missing_position": (np.nan, 15, 281, 1, "2020-01-01T03"),
        "missing_error": (60, 15, 281, np.nan, "2020-01-01T03"),
        "outside_grid": (250, 15, 281, 1, "2020-01-01T03"),
        "masked": (0, -75, 281, 1, "2020-01-01T03"),
        "outside_window": (60, 15, 281, 1, "2020-01-01T00"),
    }
    keywords = dict(
        zip(("lon", "lat", "value", "error", "time"), zip(*columns.values(), strict=True), strict=True)
    )
    settings = {"localization": GC, "window": {"begin": "2020-01-01T00:00Z", "length": "6h"}}
    result = cda.analyze(background, [interpolated(keywords)], **settings)
    alone = cda.analyze(background, [interpolated({k: v[:1] for k, v in keywords.items()})], **settings)
    assert list(result.observations["obs"].reason.values) == list(columns)
    xr.testing.assert_identical(result.analysis, alone.analysis)


def test_a_member_without_hofx_rejects_the_observation():
    background = globe()
    keywords, hofx = at_grid_points(background, 3)
    hofx[4, 1] = np.nan
    result = cda.analyze(background, [cda.Observations("obs", **keywords, hofx=hofx)], localization=GC)
    assert list(result.observations["obs"].reason.values) == ["accepted", "missing_hofx", "accepted"]
    assert np.isfinite(result.analysis.t).all()


def test_o_minus_a_from_given_hofx_is_that_of_the_operator_at_grid_points():
    background = globe()
    keywords, hofx = at_grid_points(background, 40)
    given, simulated = (
        cda.analyze(background, [stream], localization=GC, inflation={"rtps": 0.4}).observations["obs"]
        for stream in (cda.Observations("obs", **keywords, hofx=hofx), interpolated(keywords))
    )
    np.testing.assert_allclose(given.oman, simulated.oman, rtol=0, atol=1e-9)


def test_observations_in_other_units_give_the_same_analysis():
    background = globe()
    background.t.attrs["units"] = "K"
    keywords, _ = at_grid_points(background)
    kelvin = cda.analyze(background, [interpolated(keywords)], localization=GC)
    celsius = cda.analyze(
        background,
        [interpolated(keywords | {"value": keywords["value"] - 273.15}, units="degC")],
        localization=GC,
    )
    np.testing.assert_allclose(celsius.analysis.t, kelvin.analysis.t, rtol=0, atol=1e-9)


@pytest.mark.parametrize("units", [None, "K"])
def test_unstated_or_misstated_units_that_look_wrong_are_reported(caplog, units):
    background = globe()
    keywords, _ = at_grid_points(background)
    celsius = interpolated(keywords | {"value": keywords["value"] - 273.15}, units=units)
    cda.analyze(background, [celsius], localization=GC)
    assert "observations.obs" in caplog.text
    assert "°C" in caplog.text


def test_a_passive_stream_is_scored_and_changes_nothing():
    background = globe()
    used, scored = (at_grid_points(background, seed=seed)[0] for seed in (1, 2))
    both = cda.analyze(
        background, [interpolated(used), interpolated(scored, "check", passive=True)], localization=GC
    )
    xr.testing.assert_identical(
        both.analysis, cda.analyze(background, [interpolated(used)], localization=GC).analysis
    )
    assert (both.observations["check"].oman != both.observations["check"].ombg).any()


@pytest.mark.parametrize(
    ("background", "changes", "settings", "words"),
    [
        (globe(1), {}, {}, "member"),
        (globe().t, {}, {}, "xarray.Dataset"),
        (globe(), {"error": -1.0}, {}, "observations.obs.error"),
        (globe(), {"error": np.arange(20.0)}, {}, "observations.obs.error: observation 1 has error 0"),
        (globe(), {"error": None}, {}, "no errors"),
        (globe(), {"lat": np.full(20, 100.0)}, {}, "100"),
        (globe(), {"lon": np.zeros(3)}, {}, r"observations.obs.lon: its shape is \(3,\)"),
        (globe(), {}, {"localization": None}, "localization: a generic component has no default"),
        (globe(), {}, {"inflaton": {}}, 'inflaton: unknown key. Did you mean "inflation"'),
        (globe(), {}, {"inflation": {"rtps": 1.5}}, "inflation.rtps"),
        (globe(), {}, {"variables": ["T"]}, 'variables: "T" is not in .* Did you mean "t"'),
        (globe(), {}, {"solver": "letfk"}, 'Did you mean "letkf"'),
        (globe(), {}, {"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_named(background, changes, settings, words):
    keywords, _ = at_grid_points(globe())
    with pytest.raises(cda.InputError, match=words):
        cda.analyze(background, [interpolated(keywords | changes)], **{"localization": GC, **settings})
