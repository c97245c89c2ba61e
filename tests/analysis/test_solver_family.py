"""The GETKF, the OI solvers and each kind of localization, through `analyze`."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from support import dense
from support.cases import (
    GC,
    at_grid_points,
    column_distances,
    flat,
    globe,
    interpolated,
    simple_case,
    taper,
)


def getkf(**vertical):
    return {"type": "getkf", "vertical": vertical}


def schur_mean(background, keywords, hofx, correlation):
    """The Kalman filter's mean (level, column), with the covariance localized between levels."""
    prior = flat(background)
    state = prior.reshape(len(prior), -1)
    covariance = np.cov(state.T) * np.kron(correlation, np.ones((prior.shape[2],) * 2))
    H = (state[0] == hofx[0][:, None]).astype(float)
    return dense.kalman(state.mean(0), covariance, H, keywords["value"], keywords["error"])[0].reshape(
        prior.shape[1:]
    )


@pytest.mark.parametrize("given", ["operator", "level", "pressure"])
@pytest.mark.parametrize(("coordinate", "support"), [("level", 4), ("log_pressure", 1.2)])
def test_the_getkf_with_all_vectors_is_the_kalman_filter_with_a_schur_localized_covariance(
    given, coordinate, support
):
    background = globe(6, levels=5, lats=4, lons=6)
    keywords, hofx = at_grid_points(background, 10, level=1)
    stream = interpolated(keywords, level=1)
    if given != "operator":
        stream = cda.Observations(
            "obs", **keywords, hofx=hofx, metadata={given: {"level": 1, "pressure": 8e4}[given]}
        )
    result = cda.analyze(
        background, [stream], solver=getkf(coordinate=coordinate, support=support), localization="none"
    )
    position = np.arange(5) if coordinate == "level" else np.log(background.lev.values)
    expected = schur_mean(background, keywords, hofx, taper(np.abs(position[:, None] - position) / support))
    np.testing.assert_allclose(flat(result.analysis).mean(0), expected, rtol=0, atol=1e-9)


def test_the_getkf_with_one_vector_of_ones_is_the_letkf_with_inflation_too(tmp_path):
    background = globe()
    xr.Dataset({"modulation": (("vector", "level"), np.ones((1, 3)))}).to_netcdf(tmp_path / "ones.nc")
    settings = {"localization": GC, "inflation": {"mult": 1.3, "rtps": 0.4}}
    streams = [interpolated(at_grid_points(background, 5)[0])]
    modulated = cda.analyze(background, streams, solver=getkf(file=tmp_path / "ones.nc"), **settings)
    np.testing.assert_allclose(
        modulated.analysis.t, cda.analyze(background, streams, **settings).analysis.t, rtol=0, atol=1e-9
    )


def test_vectors_from_a_file_may_vary_horizontally(tmp_path):
    background = globe()
    vectors = np.random.default_rng(0).uniform(0.2, 1, (2, 3, 6, 12))
    xr.Dataset({"modulation": (("vector", "lev", "lat", "lon"), vectors)}).to_netcdf(tmp_path / "v.nc")
    keywords, hofx = at_grid_points(background, 6)
    result = cda.analyze(
        background, [interpolated(keywords)], solver=getkf(file=tmp_path / "v.nc"), localization="none"
    )
    state, roots = background.t.values.reshape(8, -1), vectors.reshape(2, -1)
    H = (state[0] == hofx[0][:, None]).astype(float)
    mean, _ = dense.kalman(
        state.mean(0), np.cov(state.T) * (roots.T @ roots), H, keywords["value"], keywords["error"]
    )
    np.testing.assert_allclose(result.mean.t.values.ravel(), mean, rtol=0, atol=1e-9)


def test_vectors_that_are_written_out_give_the_same_analysis_when_read_back(tmp_path):
    simple_case(tmp_path)
    cda.run(
        tmp_path / "config.yaml",
        {"components.air.solver": getkf(support=3, retained_variance=0.9, write=True)},
    )
    cda.run(
        tmp_path / "config.yaml",
        {"components.air.solver": getkf(file="out/air/modulation.nc"), "output": "again"},
    )
    xr.testing.assert_equal(*(xr.load_dataset(tmp_path / each / "air/mean.nc") for each in ("out", "again")))


@pytest.mark.parametrize("through", [None, "ps"])
def test_a_single_level_field_is_localized_at_the_surface_or_through_the_column(through):
    background = globe(levels=5)
    background["ps"] = background.t.mean("lev") * 3
    keywords, hofx = at_grid_points(background, 1, name="ps")
    stream = interpolated(keywords, variable="ps", level=None)
    result = cda.analyze(
        background, [stream], solver=getkf(support=3, surface_pressure=through), localization="none"
    )
    correlation = taper(np.abs(np.arange(5)[:, None] - np.arange(5)) / 3)
    shares = np.full(5, 0.2) if through else np.eye(5)[0]
    y = hofx[:, 0] - hofx.mean()
    covariance = np.tensordot(y, flat(background), 1) / 7 * (correlation @ shares)[:, None]
    total = y.var(ddof=1) * (shares @ correlation @ shares) + keywords["error"] ** 2
    expected = covariance / total * (keywords["value"] - hofx.mean())
    np.testing.assert_allclose(result.increment.t.values.reshape(5, -1), expected, rtol=0, atol=1e-9)


def one_state():
    state = globe(levels=1).isel(member=0, lev=0, drop=True)
    state["sigma"] = xr.full_like(state.t, 0) + np.linspace(1, 3, 12)
    return state, at_grid_points(state.expand_dims(member=1), 25)


@pytest.mark.parametrize("error", [2.0, {"t": 2.0}, "sigma"])
@pytest.mark.parametrize("with_operator", [True, False])
def test_letkf_oi_is_the_letkf_on_two_pseudo_members(error, with_operator):
    state, (keywords, hofx) = one_state()
    offset = (state.sigma if error == "sigma" else 2.0) / np.sqrt(2)
    pair = xr.concat([state.t + offset, state.t - offset], "member").to_dataset(name="t")
    stream = interpolated(keywords, level=None)
    expected = cda.analyze(pair, [stream], localization=GC).mean.t
    stream = stream if with_operator else cda.Observations("obs", **keywords, hofx=hofx[0])
    result = cda.analyze(
        state,
        [stream],
        solver={"type": "letkf_oi", "background_error": error},
        localization=GC,
        variables="t",
    )
    assert result.analysis.t.dims == state.t.dims
    np.testing.assert_allclose(result.analysis.t, expected, rtol=0, atol=1e-9)


def test_letkf_oi_with_brasnett_has_its_closed_form():
    state, (keywords, hofx) = one_state()
    rng = np.random.default_rng(5)
    state["terrain"], stations = (("lat", "lon"), rng.uniform(0, 2000, (6, 12))), rng.uniform(0, 2000, 25)
    result = cda.analyze(
        state,
        [interpolated(keywords, level=None, metadata={"elevation": stations})],
        solver={"type": "letkf_oi", "background_error": 2.0},
        localization={"type": "brasnett", "support": "5000 km", "decay": 1e-6},
        grid={"elevation": "terrain"},
        variables="t",
    )
    distance, rise = column_distances(state, keywords), state.terrain.values.reshape(-1, 1) - stations
    weight = (
        (distance < 5e6)
        * (1 + 1e-6 * distance)
        * np.exp(-1e-6 * distance - (rise / 800) ** 2)
        / keywords["error"] ** 2
    )
    expected = 4 * weight @ (keywords["value"] - hofx[0]) / (1 + 4 * weight.sum(1))
    np.testing.assert_allclose(result.increment.t.values.ravel(), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("log", [False, True])
def test_vertical_localization_solves_each_grid_point_with_its_own_column_of_coordinates(log):
    background = globe(levels=4)
    pressure = background.lev.values[:, None] * np.linspace(90, 105, 72)
    background["p"] = ("lev", "lat", "lon"), pressure.reshape(4, 6, 12), {"units": "Pa"}
    keywords, hofx = at_grid_points(background, 30)
    heights = np.random.default_rng(2).uniform(2e4, 1e5, 30)
    support, transform = (0.8, np.log) if log else (4e4, np.asarray)
    vertical = {
        "type": "vertical",
        "function": "gaspari_cohn",
        "coordinate": "pressure",
        "support": support,
        "log": log,
    }
    stream = cda.Observations("obs", **keywords, hofx=hofx, metadata={"pressure": heights})
    result = cda.analyze(
        background, [stream], localization=[*GC, vertical], grid={"pressure": "p"}, variables="t"
    )
    for level in range(4):
        weights = taper(np.abs(transform(pressure[level])[:, None] - transform(heights)) / support)
        weights *= taper(column_distances(background, keywords) / 3000e3)
        expected = dense.letkf(
            flat(background)[:, level], hofx, keywords["value"], keywords["error"], weights
        )
        np.testing.assert_allclose(flat(result.analysis)[:, level], expected, rtol=0, atol=1e-9)


def test_a_4d_analysis_takes_h_at_each_time_and_updates_every_time_level():
    times = np.datetime64("2020-01-01T00") + np.array([0, 3, 6], "timedelta64[h]")
    background = xr.concat(
        [globe(seed=seed) for seed in range(3)], xr.DataArray(times, dims="time", name="time")
    )
    keywords, _ = at_grid_points(globe())
    hours = np.linspace(0.5, 6, 20).round(1)
    when = times[0] + (hours * 3600).round().astype("timedelta64[s]")
    places = {"time": when, "lon": keywords["lon"], "lat": keywords["lat"]}
    at_times = background.t.isel(lev=0).interp({k: xr.DataArray(v) for k, v in places.items()})
    localization = [*GC, {"type": "time", "function": "gaspari_cohn", "support": "5h"}]
    result = cda.analyze(background, [interpolated(keywords, time=when)], localization=localization)
    weights = taper(column_distances(background, keywords) / 3000e3) * taper(np.abs(hours - 3) / 5)
    prior, found = (flat(each.transpose("member", ...)) for each in (background, result.analysis))
    expected = dense.letkf(
        prior, at_times.transpose("member", ...).values, keywords["value"], keywords["error"], weights
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_streams_localization_replaces_the_components():
    background = globe()
    (near, near_hofx), (far, far_hofx) = (at_grid_points(background, seed=seed) for seed in (1, 2))
    streams = [
        interpolated(near, "near"),
        interpolated(far, "far", localization={"type": "boxcar", "support": 7e6}),
    ]
    result = cda.analyze(background, streams, localization=GC)
    weights = np.hstack(
        [taper(column_distances(background, near) / 3e6), column_distances(background, far) <= 7e6]
    )
    value, error = (np.r_[near[key], far[key]] for key in ("value", "error"))
    expected = dense.letkf(flat(background), np.hstack([near_hofx, far_hofx]), value, error, weights)
    np.testing.assert_allclose(flat(result.analysis), expected, rtol=0, atol=1e-9)


def test_the_rossby_support_follows_the_radius_of_each_column():
    background = globe()
    background["rossby_radius"] = ("lat", "lon"), np.linspace(3e5, 9e5, 72).reshape(6, 12)
    keywords, hofx = at_grid_points(background)
    result = cda.analyze(
        background, [interpolated(keywords)], localization={"type": "rossby", "grid_mult": 0}
    )
    support = background.rossby_radius.values.reshape(-1, 1) * 2 / np.sqrt(0.3)
    weights = taper(column_distances(background, keywords) / support)
    expected = dense.letkf(flat(background), hofx, keywords["value"], keywords["error"], weights)
    np.testing.assert_allclose(flat(result.analysis), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.diagnostics.support.values.ravel(), support[:, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("localization", "metadata", "words"),
    [
        ({"type": "brasnett", "support": 1e6}, {"elevation": 0.0}, r"grid: \{elevation: NAME\}"),
        ({"type": "brasnett", "support": 1e6}, {}, 'observation\'s "elevation"'),
        ({"type": "rossby"}, {}, "rossby_radius.*stratification"),
        (
            {"type": "vertical", "coordinate": "depth", "support": 50},
            {"depth": 1.0},
            r"grid: \{depth: NAME\}",
        ),
        ({"type": "vertical", "coordinate": "pressure", "support": 5e4}, {}, 'observation\'s "pressure"'),
        ({"type": "time", "support": "3h"}, {}, "times"),
    ],
)
def test_what_a_localization_lacks_is_an_error_that_says_how_to_supply_it(localization, metadata, words):
    background = globe()
    keywords, hofx = at_grid_points(background)
    with pytest.raises(cda.InputError, match=words):
        cda.analyze(
            background,
            [cda.Observations("obs", **keywords, hofx=hofx, metadata=metadata)],
            localization=localization,
        )


@pytest.mark.parametrize(
    "settings",
    [
        {"localization": [{"type": "vertical", "coordinate": "depth", "support": 60}]},
        {"localization": [{"type": "vertical", "coordinate": "level", "support": 2}]},
        {
            "solver": {"type": "getkf", "vertical": {"coordinate": "level", "support": 2}},
            "localization": "none",
        },
    ],
)
def test_every_category_of_sea_ice_lies_at_the_surface(settings):
    temp = np.random.default_rng(0).normal(size=(6, 3, 2, 2))
    sea = xr.Dataset(
        {
            "temp": (("member", "depth", "lat", "lon"), temp),
            "aicen": (("member", "ncat", "lat", "lon"), np.repeat(temp[:, :1], 3, 1)),
        },
        {"depth": [5.0, 30.0, 90.0], "lat": [70, 71], "lon": [0, 1]},
    )
    operator = {"type": "interpolate", "variable": "temp", "level": 0}
    seen = cda.Observations("sst", lon=0, lat=70, value=2, error=1, operator=operator, metadata={"depth": 5})
    increment = cda.analyze(sea, seen, **settings).increment
    assert np.abs(increment.temp[0]).min() > 0
    np.testing.assert_allclose(increment.aicen, np.repeat(increment.temp.values[:1], 3, 0), atol=1e-12)
