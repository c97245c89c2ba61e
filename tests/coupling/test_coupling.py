"""Weak and strong coupling."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from support import dense
from support.cases import GC, at_grid_points, column_distances, coupled_pair, flat, interpolated, taper

AIR, SEA = coupled_pair()
T2M, T2M_HOFX = at_grid_points(AIR, 12)
SST, SST_HOFX = at_grid_points(SEA, 12, name="temp")


def analyse(coupling, streams=("t2m", "sst"), localization=GC, sea=SEA, **sea_settings):
    both = {
        "t2m": interpolated(T2M, "t2m", component="air"),
        "sst": interpolated(SST, "sst", "temp", component="sea"),
    }
    components = {
        "air": {"localization": localization},
        "sea": {"localization": localization, **sea_settings},
    }
    return cda.analyze_coupled(
        {"air": AIR, "sea": sea}, [both[s] for s in streams], components=components, coupling=coupling
    )


def linked(**link):
    return {"mode": "strong", "links": [{"from": "t2m", "to": "sea", **link}]}


def joint(air, sea):
    return np.hstack([air.t.values.reshape(10, -1), sea.temp.values.reshape(10, -1)])


def test_strong_coupling_without_localization_is_one_kalman_filter_on_the_joint_state():
    results, prior = analyse({"mode": "strong"}, localization="none"), joint(AIR, SEA)
    H = (prior[0] == np.r_[T2M_HOFX[0], SST_HOFX[0]][:, None]).astype(float)
    value, error = (np.r_[T2M[key], SST[key]] for key in ("value", "error"))
    mean, covariance = dense.kalman(prior.mean(0), np.cov(prior.T), H, value, error)
    posterior = joint(results["air"].analysis, results["sea"].analysis)
    np.testing.assert_allclose(posterior.mean(0), mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(np.cov(posterior.T), covariance, rtol=0, atol=1e-9)


def test_weak_coupling_is_separate_analyses():
    results = analyse({"mode": "weak"})
    xr.testing.assert_identical(
        results["air"].analysis, cda.analyze(AIR, [interpolated(T2M)], localization=GC).analysis
    )
    alone = cda.analyze(SEA, [interpolated(SST, variable="temp")], localization=GC)
    xr.testing.assert_identical(results["sea"].analysis, alone.analysis)


def test_weak_coupling_leaves_an_unobserved_components_bits_alone():
    xr.testing.assert_identical(analyse({}, ["t2m"], inflation={"mult": 2})["sea"].analysis, SEA)


def test_a_link_of_weight_zero_is_no_link():
    weak, unlinked = analyse({}, inflation={"mult": 2}), analyse(linked(weight=0), inflation={"mult": 2})
    for name in ("air", "sea"):
        xr.testing.assert_identical(weak[name].analysis, unlinked[name].analysis)


def test_a_link_has_its_own_weight_and_localization_and_only_listed_links_cross():
    results = analyse(linked(weight=0.3, localization={"type": "gaspari_cohn", "support": 6e6}))
    weights = np.hstack(
        [0.3 * taper(column_distances(SEA, T2M) / 6e6), taper(column_distances(SEA, SST) / 3e6)]
    )
    value, error = (np.r_[T2M[key], SST[key]] for key in ("value", "error"))
    expected = dense.letkf(flat(SEA, "temp"), np.hstack([T2M_HOFX, SST_HOFX]), value, error, weights)
    np.testing.assert_allclose(flat(results["sea"].analysis, "temp"), expected, rtol=0, atol=1e-9)
    xr.testing.assert_identical(results["air"].analysis, analyse({})["air"].analysis)


def test_a_link_updates_only_its_variables():
    sea = SEA.assign(salt=SEA.temp * 0.1)
    some, every, weak = (
        analyse(c, sea=sea)["sea"].analysis for c in (linked(variables=["temp"]), linked(), {})
    )
    xr.testing.assert_identical(some.temp, every.temp)
    xr.testing.assert_identical(some.salt, weak.salt)
    assert (every.salt != weak.salt).any()


def test_members_are_matched_by_label_and_not_by_position():
    order = np.random.default_rng(0).permutation(10)
    shuffled = SEA.assign_coords(member=np.arange(1, 11)).isel(member=order)
    found = analyse({"mode": "strong"}, sea=shuffled)["sea"].analysis.temp.values
    np.testing.assert_allclose(
        found, analyse({"mode": "strong"})["sea"].analysis.temp.values[order], rtol=0, atol=1e-9
    )


def test_a_getkf_takes_a_partners_observation_at_its_own_surface():
    solver = {"type": "getkf", "vertical": {"coordinate": "depth", "support": 200}}
    found = analyse(linked(), ["t2m"], "none", solver=solver)["sea"].increment.temp.values
    unmodulated = analyse(linked(), ["t2m"], "none")["sea"].increment.temp.values
    np.testing.assert_allclose(
        found, taper((SEA.lev.values - 5) / 200)[:, None, None] * unmodulated, rtol=0, atol=1e-9
    )


def test_the_interface_taper_keeps_the_surface_increment_and_removes_the_deep_one():
    interface = {"type": "interface", "volume": {"coordinate": "depth", "plateau": 50, "support": 300}}
    tapered = analyse(linked(localization=[*GC, interface]), ["t2m"])["sea"].analysis.temp.values
    plain = analyse(linked(), ["t2m"])["sea"].analysis.temp.values
    weights = taper(column_distances(SEA, T2M) / 3e6) * taper(100 / 250)
    between = dense.letkf(flat(SEA, "temp")[:, 2], T2M_HOFX, T2M["value"], T2M["error"], weights)
    np.testing.assert_allclose(tapered[:, :2], plain[:, :2], rtol=0, atol=1e-9)
    np.testing.assert_allclose(tapered[:, 2].reshape(10, -1), between, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(tapered[:, 3], SEA.temp.values[:, 3])


@pytest.mark.parametrize(
    ("coupling", "settings", "words"),
    [
        ({"mode": "strong"}, {"sea": SEA.isel(member=slice(9))}, "do not match: only air has 10"),
        ({"mode": "strong"}, {"sea": SEA.assign_coords(member=np.arange(2, 12))}, "paired by label"),
        (
            linked(),
            {"sea": SEA.isel(member=0), "solver": {"type": "letkf_oi", "background_error": 1}},
            "deterministic",
        ),
        (linked() | {"mode": "weak"}, {}, r"coupling.links\[0\]: it crosses components"),
        (linked(to="see"), {}, 'Did you mean "sea"'),
        (linked(variables=["salt"]), {}, r'coupling.links\[0\].variables: "salt"'),
        ({"mode": "strong", "links": linked()["links"] * 2}, {}, "already linked"),
    ],
)
def test_a_link_that_cannot_work_is_refused_with_the_reason(coupling, settings, words):
    with pytest.raises(cda.InputError, match=words):
        analyse(coupling, **settings)
