"""B is symmetric and positive, its correlations are what they claim, and its parts have true adjoints."""

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda.localization.geometry import Plane, Sphere
from coupledda.variational.correlation import horizontal_correlation
from support import grids
from support.cases import GC, at_grid_points, globe, interpolated, taper
from support.variational import STATIC, covariance_of, var

RNG = np.random.default_rng(0)
LEVELS = {"type": "vertical", "coordinate": "pressure", "log": True, "support": 2}


def correlation(geometry, x, y, support, resolution=8):
    points = geometry.points(x, y)
    found = horizontal_correlation(geometry, [points], [np.broadcast_to(support, len(x))], resolution)
    return found.apply([np.eye(len(x))])[0], geometry.distance(points[:, None], points), found.core.shape[0]


def on(grid):
    return grid.geometry, grid.x, grid.y


PLANE = np.indices((40, 30)).reshape(2, -1).astype(float)
CASES = {
    "lat-lon": (
        Sphere(),
        *np.reshape(np.meshgrid(np.arange(48) * 7.5, np.linspace(-90, 90, 25)), (2, -1)),
        12e6,
    ),
    "scattered": (Sphere(), *grids.anywhere(1200), 12e6),
    "regional, across 0°": (Sphere(), PLANE[0] / 4 - 5, PLANE[1] / 4 + 60, 400e3),
    "channel": (Plane((40.0, 0.0)), *PLANE, 18.0),
    "line": (Plane((2000.0, 0.0)), np.arange(1200.0), np.zeros(1200), 90.0),
}


@pytest.mark.parametrize("case", CASES)
def test_a_subgrid_gives_gaspari_cohn_with_a_unit_diagonal(case):
    matrix, distance, nodes = correlation(*CASES[case])
    assert nodes < len(matrix) / 2
    np.testing.assert_allclose(matrix.diagonal(), 1, atol=1e-12)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.abs(matrix - taper(distance / CASES[case][3])).max() < 0.03


@pytest.mark.parametrize("support", [np.linspace(2, 14, 400), np.full(400, 19.0), np.full(400, 100.0)])
def test_supports_that_vary_or_wrap_round_are_still_positive(support):
    matrix, _, _ = correlation(Plane((20.0, 20.0)), *np.indices((20, 20)).reshape(2, -1), support)
    np.testing.assert_allclose(matrix.diagonal(), 1, atol=1e-12)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-10


def test_a_slowly_varying_support_is_near_gaspari_cohn_of_the_local_one():
    support = np.linspace(11, 13, 1200)
    matrix, distance, _ = correlation(Plane(), *PLANE, support)
    assert np.abs(matrix - taper(distance / support))[615].max() < 0.08


def weather(members=6, lats=5, lons=8):
    """Winds on staggered points, a masked tracer and a surface field."""
    state = globe(members, lats=lats, lons=lons)
    other = {name: globe(members, lats=lats, lons=lons, seed=i).t for i, name in enumerate("uvqp", 1)}
    east = state.lon.values + 180 / lons
    u = other["u"].rename(lon="lon_u").assign_coords(lon_u=("lon_u", east, state.lon.attrs))
    holes = xr.DataArray(np.random.default_rng(2).random((3, lats, lons)) < 0.8, dims=("lev", "lat", "lon"))
    return state.assign(u=u, v=other["v"], q=other["q"].where(holes), ps=other["p"].isel(lev=0, drop=True))


MULTIVARIATE = {
    "type": "static",
    "winds": {"u": "u", "v": "v"},
    "deviation": {"stream_function": 2e6, "velocity_potential": 1e6, "t": [1, 2, 3], "q": 1, "ps": 2},
    "correlation": [{"type": "gaspari_cohn", "support": "9000 km"}, LEVELS],
    "balance": {
        "velocity_potential": {"stream_function": 0.2},
        "t": {"stream_function": (1e-6 * RNG.normal(size=(3, 3))).tolist(), "ps": [1, 0.5, 0]},
        "ps": {"stream_function": [1e-6, 0, 0]},
    },
}
ERRORS = {
    "static": MULTIVARIATE,
    "ensemble": {"type": "ensemble"},
    "hybrid": {
        "type": "hybrid",
        "static": MULTIVARIATE,
        "ensemble": weather(lats=4, lons=5),
        "ensemble_weight": [0.9, 0.5, 0.1],
    },
}


@pytest.mark.parametrize("kind", ERRORS)
def test_b_is_symmetric_and_positive(kind):
    localization = [{"type": "rossby", "mult": 0, "grid_mult": 1.5}, LEVELS]
    multiply, _, space = covariance_of(weather(), ERRORS[kind], localization=localization)
    matrix = np.array([multiply(unit) for unit in np.eye(space.size)])
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-11)
    smallest = np.linalg.eigvalsh(matrix)[0]
    assert smallest > -1e-11 and matrix.trace() > space.size


def test_winds_are_the_derivatives_of_stream_function_and_velocity_potential():
    _, covariance, _ = covariance_of(weather(2, 40, 80), MULTIVARIATE)
    winds = covariance.winds

    def angles(grid):
        return np.radians(grid.x), np.radians(grid.y)

    lon, lat = angles(winds.grid)
    potentials = {
        "stream_function": np.cos(lat) * np.sin(lon),
        "velocity_potential": np.cos(lat) * np.cos(lon),
    }
    found = winds.apply({name: 6371e3 * each[None] for name, each in potentials.items()})
    lon, lat = angles(winds.u.grid)
    np.testing.assert_allclose(found["u"][0], (np.sin(lat) - 1) * np.sin(lon), atol=0.012)
    lon, lat = angles(winds.v.grid)
    np.testing.assert_allclose(found["v"][0], (1 - np.sin(lat)) * np.cos(lon), atol=0.012)


def test_the_variance_for_quality_control_is_near_the_diagonal():
    multiply, covariance, space = covariance_of(weather(2, 48, 96), MULTIVARIATE)
    variance = space.join(covariance.variance())
    for name in ("t", "u", "v", "ps"):
        index = space.runs[name].start + 24 * 96
        exact = multiply(1.0 * (np.arange(space.size) == index))[index]
        assert variance[index] == pytest.approx(exact, rel=0.2 if name in "uv" else 1e-9)


@pytest.mark.parametrize(
    ("error", "settings", "message"),
    [
        ("static", {}, "deviation: this key is required"),
        (STATIC | {"deviation": -1}, {}, "deviation: -1 is not valid"),
        (STATIC | {"deviation": [1, 2]}, {}, 'deviation: 2 values are given for "t", which has 3'),
        (STATIC | {"deviation": {"T": 1}}, {}, 'Did you mean "t"'),
        (STATIC | {"correlation": {"type": "boxcar", "support": 1}}, {}, 'correlation: "boxcar"'),
        (STATIC | {"balance": {"t": {"t": 1}}}, {}, "cannot predict"),
        (STATIC | {"file": "absent.nc"}, {}, "file: .*absent.nc does not exist"),
        (STATIC, {"inflation": {"rtps": 0.5}}, "rtps"),
        ("ensemble", {"localization": GC}, "ensemble: the background is one state"),
        ({"type": "ensemble", "ensemble": "absent*.nc"}, {"localization": GC}, "ensemble: .*absent"),
        (
            {"type": "ensemble", "ensemble": globe(name="x")},
            {"localization": GC},
            '"t" is not in the ensemble',
        ),
        ({"type": "ensemble", "ensemble": globe()}, {}, "localization"),
        ({"type": "ensemble", "ensemble": globe()}, {"localization": GC[0] | {"max_obs": 5}}, "max_obs"),
        (
            {"type": "hybrid", "static": STATIC, "ensemble": globe(), "ensemble_weight": [1, 0]},
            {"localization": GC},
            "ensemble_weight: 2 weights",
        ),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(error, settings, message):
    state = globe()
    with pytest.raises(cda.InputError, match=message):
        cda.analyze(
            state.isel(member=0), interpolated(at_grid_points(state)[0]), solver=var(error), **settings
        )
