"""Changes of variable, and the multiscale analysis."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, rankdata

import coupledda as cda
from coupledda.coupling.component import open_component
from coupledda.coupling.config import Config
from coupledda.coupling.multiscale.alignment import displaced, displacement
from coupledda.coupling.multiscale.smoothing import Smoother
from coupledda.solvers.variables import Anamorphosis
from support import dense
from support.cases import GC, at_grid_points, column_distances, flat, globe, haversine, interpolated, taper

GETKF = {"type": "getkf", "vertical": {"support": 3}}
OI = {"type": "letkf_oi", "background_error": 0.5}
SCALES = [{"smoothing": "3000 km"}, {"smoothing": "1500 km"}, {}]


def skewed():
    background = np.exp(globe() - 280).assign_coords(globe().coords)
    keywords, hofx = at_grid_points(background)
    return background, keywords | {"value": hofx[0] * 1.3}, hofx


def test_with_the_logarithm_the_filter_works_on_logarithms():
    background, keywords, hofx = skewed()
    transforms = {"t": {"type": "log", "offset": 0.1}}
    result = cda.analyze(background, interpolated(keywords), localization=GC, transforms=transforms)
    error = np.sqrt(np.log(1 + (keywords["error"] / (keywords["value"] + 0.1)) ** 2))
    logarithms = (np.log(each + 0.1) for each in (flat(background), hofx, keywords["value"]))
    expected = dense.letkf(*logarithms, error, taper(column_distances(background, keywords) / 3e6))
    np.testing.assert_allclose(flat(result.analysis) + 0.1, np.exp(expected), 1e-9)


def test_only_the_named_variables_and_streams_are_transformed():
    background, keywords, hofx = skewed()
    background["other"] = background.t
    transforms = {"t": {"type": "log", "streams": []}}
    result = cda.analyze(background, interpolated(keywords), localization="none", transforms=transforms)
    given = hofx, keywords["value"], keywords["error"]
    np.testing.assert_allclose(
        flat(result.analysis), np.exp(dense.letkf(np.log(flat(background)), *given)), 1e-9
    )
    np.testing.assert_allclose(flat(result.analysis, "other"), dense.letkf(flat(background), *given), 0, 1e-9)


@pytest.mark.parametrize("solver", ["letkf", GETKF, OI])
def test_far_from_zero_the_logarithm_changes_nothing(solver):
    background = globe()
    stream = interpolated(at_grid_points(background)[0])
    background = background.isel(member=0) if solver is OI else background
    plain, logged = (
        cda.analyze(background, stream, solver=solver, localization=GC, transforms=transforms).analysis.t
        for transforms in ({}, {"t": {"type": "log", "offset": 1e6}})
    )
    np.testing.assert_allclose(logged, plain, 0, 1e-4)
    assert np.abs(plain - background.t).max() > 0.3


def test_a_stream_in_other_units_is_transformed_in_the_variables():
    background, keywords, _ = skewed()
    background.t.attrs["units"] = "m"
    centimetres = keywords | {key: 100 * keywords[key] for key in ("value", "error")}
    one, other = (
        cda.analyze(background, stream, localization=GC, transforms={"t": {"type": "log", "offset": 1}})
        for stream in (interpolated(keywords, units="m"), interpolated(centimetres, units="cm"))
    )
    np.testing.assert_allclose(one.analysis.t, other.analysis.t, 0, 1e-9)


@pytest.mark.parametrize(("operator", "direct"), [("snow_depth", True), ("snow_cover", False)])
def test_by_default_a_stream_is_transformed_if_it_observes_the_variable_itself(operator, direct):
    background, keywords, _ = skewed()
    background = background.isel(lev=0, drop=True)
    keywords["value"] = keywords["value"].clip(max=1)
    stream = cda.Observations("obs", **keywords, operator={"type": operator, "variable": "t"})
    default, both, field_alone = (
        cda.analyze(
            background, stream, localization=GC, transforms={"t": {"type": "log", "streams": each}}
        ).mean.t
        for each in (None, ["obs"], [])
    )
    xr.testing.assert_equal(default, both if direct else field_alone)
    assert not both.equals(field_alone)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=12))
def test_anamorphosis_gives_normal_scores_increases_and_can_be_undone(counts):
    members = np.array(counts, float)[:, None] ** 2
    change, scores = Anamorphosis().fit(members), norm.ppf((np.arange(len(counts)) + 0.5) / len(counts))
    expected = (scores[rankdata(counts, "min") - 1] + scores[rankdata(counts, "max") - 1]) / 2
    np.testing.assert_allclose(change.forward(members)[:, 0], expected, 0, 1e-12)
    inside = np.linspace(members.min(), members.max(), 50)[:, None]
    np.testing.assert_allclose(change.inverse(change.forward(inside)), inside, 0, 1e-9)
    wide = np.linspace(-50, 150, 201)[:, None]
    assert (np.diff(change.forward(wide), axis=0) >= 0).all()
    assert (change.deviation(wide, np.ones(1)) > 0).all()


def test_anamorphosis_keeps_a_mostly_dry_field_from_going_negative():
    background = globe(20)
    background["t"] = (background.t - background.t.quantile(0.6, "member", method="lower").values).clip(0)
    stream = interpolated(at_grid_points(background)[0] | {"value": np.zeros(20), "error": 0.05})
    plain, changed = (
        cda.analyze(background, stream, localization=GC, transforms=each)
        for each in ({}, {"t": "anamorphosis"})
    )
    assert plain.analysis.t.min() < -0.1 and changed.analysis.t.min() == 0
    assert np.abs(changed.observations["obs"].oman).sum() < np.abs(changed.observations["obs"].ombg).sum() / 2


@pytest.mark.parametrize("solver", ["letkf", {"type": "multiscale", "scales": SCALES}])
@pytest.mark.parametrize("transform", ["log", "anamorphosis"])
def test_what_is_not_analysed_keeps_its_bits_through_a_transform(transform, solver):
    background, keywords, _ = skewed()
    background.t[2, 1, :3] = np.nan
    stream = interpolated({key: values[:2] for key, values in keywords.items()})
    result = cda.analyze(background, stream, solver=solver, localization=GC, transforms={"t": transform})
    kept = ((result.diagnostics.observation_count == 0) | background.t.isnull().any("member")).broadcast_like(
        background.t
    )
    xr.testing.assert_equal(result.analysis.t.where(kept), background.t.where(kept))
    assert (result.analysis.t != background.t).where(~kept, True).mean() > 0.99


def multiscale(*scales, **keys):
    return {"solver": {"type": "multiscale", "scales": list(scales), **keys}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transforms": {"tt": "log"}}, 'Did you mean "t"'),
        ({"transforms": {"t": "sqrt"}}, "anamorphosis, log"),
        ({"transforms": {"signed": "log"}}, r"transforms.signed: -\S+ has no logarithm. Give an `offset`"),
        ({"transforms": {"signed": "log"}, "variables": ["t"]}, 'does not analyse "signed"'),
        ({"transforms": {"t": {"type": "log", "streams": "ob"}}}, 'no stream "ob". Did you mean "obs"'),
        ({"transforms": {"t": "anamorphosis"}, "solver": OI}, "transforms.t: this needs an ensemble"),
        (multiscale({}), "at least two"),
        (multiscale({}, {}), r"scales\[0\].smoothing"),
        (multiscale(SCALES[1], SCALES[0], {}), r"scales\[1\].smoothing"),
        (multiscale(SCALES[0], {"align": True}), r"scales\[1\].align"),
        (multiscale(*SCALES, solver=OI), "not a local ensemble filter"),
        (multiscale(SCALES[0], {"localization": {"type": "time", "support": "1h"}}), "not purely horizontal"),
    ],
)
def test_what_makes_no_sense_is_refused(settings, message):
    background = globe().assign(signed=globe().t - 280)
    with pytest.raises(cda.InputError, match=message):
        cda.analyze(background, interpolated(at_grid_points(background)[0]), localization=GC, **settings)


@pytest.mark.parametrize("solver", ["letkf", "eakf", "enkf", GETKF])
def test_with_one_localization_the_scales_add_up_to_the_solver_alone(solver):
    background, keywords, _ = skewed()
    settings = {"localization": GC, "inflation": {"mult": 1.1}, "rotation": {}, "transforms": {"t": "log"}}
    alone = cda.analyze(background, interpolated(keywords), solver=solver, **settings)
    split = cda.analyze(background, interpolated(keywords), **multiscale(*SCALES, solver=solver), **settings)
    np.testing.assert_allclose(split.analysis.t, alone.analysis.t, 1e-9)


def grid_of(background):
    return open_component(Config.model_validate({"components": {"state": {}}}), "state", background).grid


def test_each_scale_has_its_own_localization():
    background = globe()
    keywords, hofx = at_grid_points(background)
    coarse = Smoother(grid_of(background), 3e6)(flat(background))
    expected = sum(
        dense.letkf(
            band,
            hofx,
            keywords["value"],
            keywords["error"],
            taper(column_distances(background, keywords) / s),
        )
        for band, s in ((coarse, 9e6), (flat(background) - coarse, 3e6))
    )
    wide = {"smoothing": 3e6, "localization": {"type": "gaspari_cohn", "support": 9e6}}
    result = cda.analyze(
        background, interpolated(keywords), localization="none", **multiscale(wide, {"localization": GC})
    )
    np.testing.assert_allclose(flat(result.analysis), expected, 0, 1e-9)


def blob(grid, lon, lat, width):
    return np.exp(-((haversine(grid.x, grid.y, lon, lat) / width) ** 2) / 2)


def test_the_smoother_is_nearly_gaussian_and_ignores_masked_points():
    grid = grid_of(globe(2, 1, 51, 120))
    smooth = Smoother(grid, 600e3)
    np.testing.assert_allclose(
        smooth(blob(grid, 0, 45, 800e3)[None])[0], 0.64 * blob(grid, 0, 45, 1000e3), 0, 0.03
    )
    constant = np.where(grid.x < 100, np.nan, 3.0)[None]
    np.testing.assert_allclose(smooth(constant), constant)


def test_the_displacement_of_a_blob_across_the_meridian_is_found():
    grid = grid_of(globe(2, 1, 51, 120))
    before, after = blob(grid, -4, 30, 1e6)[None], blob(grid, 3, 33, 1e6)[None]
    q = displacement(grid, before, after, Smoother(grid, 800e3), 800e3)
    np.testing.assert_allclose(q[:, after.argmax()], [7 * 111.2e3 * np.cos(np.radians(31.5)), 333.6e3], 0.15)
    assert np.abs(displaced(grid, before, q) - after).max() < np.abs(before - after).max() / 8


def test_alignment_needs_an_operator():
    background = globe()
    keywords, hofx = at_grid_points(background)
    settings = multiscale({"smoothing": 3e6, "align": True}, {})
    with pytest.raises(cda.InputError, match="simulated again between the scales"):
        cda.analyze(background, cda.Observations("obs", **keywords, hofx=hofx), localization=GC, **settings)
