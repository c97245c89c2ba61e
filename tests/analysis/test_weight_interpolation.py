"""The LETKF with `weight_spacing`, against dense weights that SciPy interpolates."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import coupledda as cda
from support import dense
from support.cases import at_grid_points, column_distances, flat, globe, interpolated, taper

SUPPORT = 4000e3
LATS, LONS = 21, 40


def analyse(background, keywords, spacing=3, support=SUPPORT, more=(), **settings):
    localization = [{"type": "gaspari_cohn", "support": support}, *more]
    solver = {"type": "letkf", "weight_spacing": spacing}
    observations = cda.Observations("obs", **keywords) if "hofx" in keywords else interpolated(keywords)
    return cda.analyze(background, [observations], solver=solver, localization=localization, **settings)


def case(count=60, **options):
    background = globe(lats=LATS, lons=LONS, **options)
    keywords, hofx = at_grid_points(background, count)
    return background, keywords | {"hofx": hofx}


@pytest.mark.parametrize("spacing", [2, 3])
@pytest.mark.parametrize("count", [2, 150], ids=["few", "many"])
@pytest.mark.parametrize(("dtype", "bound"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_each_column_takes_the_bilinear_blend_of_its_nodes_transforms(spacing, count, dtype, bound):
    background, keywords = case(count, members=7, dtype=dtype)
    weights = taper(column_distances(background, keywords) / SUPPORT)
    identity = np.repeat(np.eye(7)[..., None], LATS * LONS, 2)
    exact = dense.letkf(identity, keywords["hofx"], keywords["value"], keywords["error"], weights, 1.2)
    nodes = [np.unique([*range(0, size, spacing), size - 1]) for size in (LATS, LONS)]
    known = exact.T.reshape(LATS, LONS, 7, 7)[np.ix_(*nodes)]
    transforms = RegularGridInterpolator(nodes, known)(np.indices((LATS, LONS)).reshape(2, -1).T)
    expected = np.einsum("cim,irc->mrc", transforms, flat(background).astype(float))
    result = analyse(background, keywords, spacing, inflation={"mult": 1.2})
    assert np.abs(flat(result.analysis) - expected).max() < bound
    unseen = result.diagnostics.observation_count.values.ravel() == 0
    assert unseen.any() == (count == 2)
    assert (flat(result.analysis) == flat(background))[..., unseen].all()


def test_nodes_have_the_exact_analysis_and_diagnostics():
    background, keywords = case()
    coarse, exact = (analyse(background, keywords, n, inflation={"rtps": 0.5}) for n in (3, 1))
    nodes = {"lat": slice(None, None, 3), "lon": slice(None, None, 3)}
    xr.testing.assert_allclose(coarse.analysis.isel(nodes), exact.analysis.isel(nodes), rtol=0, atol=1e-9)
    xr.testing.assert_allclose(coarse.diagnostics.isel(nodes), exact.diagnostics.isel(nodes))
    assert np.abs(coarse.analysis.t - exact.analysis.t).max() > 1e-3


def test_columns_beside_a_masked_node_are_solved_exactly():
    background, keywords = case()
    background["sea"] = xr.ones_like(background.t[0, 0], int).drop_vars("lev")
    background["sea"][6, 9] = 0
    coarse, exact = (analyse(background, keywords, n, grid={"mask": "sea"}).analysis.t for n in (3, 1))
    same = (coarse == exact).all(["member", "lev"]).values
    assert same[4:9, 7:12].all()
    assert not same[4:9, [6, 12]].all()


@pytest.mark.parametrize("transforms", [{}, {"t": "log"}])
def test_threads_and_memory_change_no_bit(transforms):
    background, keywords = case()
    del keywords["hofx"]
    background["sea"] = (background.t[0, 0] < 281.5).astype(int).drop_vars("lev")
    settings = {"grid": {"mask": "sea"}, "inflation": {"rtps": 0.5}, "transforms": transforms}
    whole = analyse(background, keywords, threads=1, **settings)
    for memory in (40_000, 300_000):  # blocks of part of a row, and of three rows
        cut = analyse(background, keywords, threads=3, memory=memory, **settings)
        xr.testing.assert_identical(cut.analysis, whole.analysis)
        xr.testing.assert_identical(cut.diagnostics, whole.diagnostics)


def test_weights_do_not_cross_between_tiles():
    background, keywords = case()
    grid = background.stack(cell=["lat", "lon"])
    lon, lat = (grid[name].values.reshape(3, 7, LONS) for name in ("lon", "lat"))
    dims = ("tile", "j", "i")
    tiled = xr.Dataset(
        {"t": (("member", *dims), background.t.values[:, 0].reshape(-1, *lon.shape))},
        {"lon": (dims, lon, {"units": "degrees_east"}), "lat": (dims, lat, {"units": "degrees_north"})},
    )
    alone = analyse(background.isel(lat=slice(7, 14)), keywords).analysis.t.values[:, 0]
    assert (analyse(tiled, keywords).analysis.t.values[:, 1] == alone).all()


def test_it_is_refused_where_it_does_not_apply():
    background, keywords = case()
    with pytest.raises(cda.InputError, match=r"weight_spacing: 3 leaves .* times the .* support.*Lower it"):
        analyse(background, keywords, support=2000e3)
    vertical = [{"type": "vertical", "coordinate": "level", "support": 2}]
    with pytest.raises(cda.InputError, match=r"weight_spacing: 3 .* each level its own"):
        analyse(background, keywords | {"metadata": {"level": np.zeros(60)}}, more=vertical)
    stations = background.stack(station=["lat", "lon"]).reset_index("station")
    with pytest.raises(cda.InputError, match=r'weight_spacing: 3 needs .* only "station"'):
        analyse(stations, keywords)
