import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from coupledda.localization.geometry import Plane, Sphere
from coupledda.state.mesh import mesh_of
from coupledda.state.nearest import nearest_columns
from coupledda.state.stencil import stencil
from support.grids import (
    anywhere,
    applied,
    cubed_sphere,
    fibonacci,
    grid_of,
    regular,
    rotated_pole,
    smooth,
    tripolar,
)

CENTRES = np.arange(-87.5, 90, 5)
GLOBES = {
    "centres": np.meshgrid(np.arange(2.5, 360, 5), CENTRES),
    "pole rows, falling": np.meshgrid(np.arange(175, -181, -5), np.arange(90, -91, -5)),
    "longitude first": np.meshgrid(np.arange(20.5, 380, 5), CENTRES, indexing="ij"),
    "end column repeated": np.meshgrid(np.arange(0, 361, 5), CENTRES),
    "halo, wrapped": np.meshgrid((np.arange(70, 445, 5) + 180) % 360 - 180, CENTRES),
    "gaussian": np.meshgrid(
        np.arange(0, 360, 5), np.degrees(np.arcsin(np.polynomial.legendre.leggauss(36)[0]))
    ),
    "rotated pole": rotated_pole(np.arange(0, 360, 5), CENTRES),
    "rotated pole rows": rotated_pole(np.arange(0, 360, 5), np.arange(-90, 91, 5)),
    "cubed sphere": cubed_sphere(18),
    "mesh": fibonacci(2000),
    "flattened": [each.ravel() for each in np.meshgrid(np.arange(0, 360, 5), CENTRES)],
}
globes = pytest.mark.parametrize("name", GLOBES)


def inside(grid, *points):
    x, y = np.array(points, float).T
    linear, nearest = (stencil(grid, x, y, method).inside for method in ("linear", "nearest"))
    assert (linear == nearest).all()
    return linear.tolist()


@globes
def test_a_global_grid_covers_the_globe_with_convex_weights_to_second_order(name):
    grid, (lon, lat) = grid_of(*GLOBES[name]), anywhere(30_000)
    lat[:200] = np.linspace(85, 90, 200) * np.tile([1, -1], 100)
    where = stencil(grid, lon, lat)
    assert where.inside.all()
    assert where.weight.min() >= 0
    np.testing.assert_allclose(where.weight.sum(1), 1, atol=1e-15)
    assert np.abs(applied(where, smooth(grid.x, grid.y)) - smooth(lon, lat)).max() < np.radians(5) ** 2 / 2


@globes
def test_a_grid_point_gets_its_own_value_exactly(name):
    grid = grid_of(*GLOBES[name])
    where = stencil(grid, grid.x - 360, grid.y)
    assert (where.weight.max(1) == 1).all()
    points = Sphere().points(grid.x, grid.y)
    np.testing.assert_allclose(points[where.nearest], points, atol=1e-12)


@globes
@pytest.mark.parametrize("turn", [180, -73.3])
def test_rotating_all_longitudes_changes_nothing(name, turn):
    (x, y), (lon, lat) = GLOBES[name], anywhere(5000)
    values = np.sin(300 * smooth(x, y)).ravel()
    before = applied(stencil(grid_of(x, y), lon, lat), values)
    after = applied(stencil(grid_of((x + turn) % 360, y), lon + turn, lat), values)
    np.testing.assert_allclose(after, before, atol=1e-10)


def test_a_tripolar_grid_is_closed_across_its_fold_and_open_over_antarctica():
    grid, (lon, lat) = grid_of(*tripolar()), anywhere(100_000)
    where = stencil(grid, lon, lat)
    assert where.inside[lat > grid.y.min() + 0.1].all()
    assert not where.inside[lat < grid.y.min() - 0.1].any()
    assert (
        np.nanmax(np.abs(applied(where, smooth(grid.x, grid.y)) - smooth(lon, lat))) < np.radians(5) ** 2 / 2
    )


@given(st.integers(0, 1000), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([-20, 165, 340]))
def test_an_uneven_regional_grid_is_scipys_bilinear(seed, westward, southward, transposed, west):
    random = np.random.default_rng(seed)
    lon, lat = west + np.cumsum(random.uniform(0.3, 8, 9)), np.cumsum(random.uniform(0.3, 8, 7))
    values, points = random.normal(size=(7, 9)), random.uniform([-5, west - 10], [45, west + 70], (300, 2))
    expected = RegularGridInterpolator((lat, lon), values, bounds_error=False)(points)
    arrays = np.stack([*np.meshgrid((lon + 180) % 360 - 180, lat), values])
    arrays = arrays[:, :: -1 if southward else 1, :: -1 if westward else 1]
    x, y, values = arrays.swapaxes(1, 2) if transposed else arrays
    where = stencil(grid_of(x, y), points[:, 1], points[:, 0])
    np.testing.assert_allclose(applied(where, values.ravel()), expected, atol=1e-11)


@pytest.mark.parametrize("lon", [[350, 355, 0, 5, 10], [0, 5, 10, 350, 355], [-10, -5, 0, 5, 10], [350, 10]])
def test_a_region_across_the_prime_meridian_is_not_nearly_global(lon):
    points = (357, 5), (-10, 0), (10, 10), (180, 5), (10.1, 5), (349.9, 5), (0, 10.1)
    assert inside(regular(lon, [0, 10]), *points) == [True] * 3 + [False] * 4


def test_only_a_grid_that_surrounds_a_pole_closely_covers_it():
    assert inside(regular(np.arange(0, 360, 10), np.arange(-60, 86, 5)), (3, 89), (3, -61)) == [True, False]
    assert inside(regular(np.arange(0, 100, 10), np.arange(60, 86, 5)), (3, 86)) == [False]


def test_a_pole_has_one_value():
    grid = grid_of(*GLOBES["centres"])
    assert np.ptp(applied(stencil(grid, np.arange(0.0, 360, 7), np.full(52, 90.0)), np.sin(grid.x))) == 0


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("geometry", [Sphere(), Plane()])
def test_a_concavity_is_outside(flat, geometry):
    angle, radius = np.meshgrid(np.radians(np.arange(30, 331, 5)), np.arange(10, 21.0))
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    grid = grid_of(x.ravel(), y.ravel(), geometry) if flat else grid_of(x, y, geometry)
    assert inside(grid, (0, 0), (15, 0), (0, 9), (-21, 0), (-15, 0.3)) == [False] * 4 + [True]
    if not flat:
        rim = np.radians(np.arange(32.5, 330, 5))
        assert not any(inside(grid, *np.c_[9.98 * np.cos(rim), 9.98 * np.sin(rim)]))


def test_a_continent_in_a_mesh_is_outside():
    lon, lat = fibonacci(5000)
    sea = smooth(lon, lat) < 0.9
    assert inside(grid_of(lon[sea], lat[sea]), (57, 53), (237, -53)) == [False, True]


@pytest.mark.parametrize("flat", [False, True])
def test_skewed_cells_give_a_linear_field_exactly(flat):
    random = np.random.default_rng(1)
    i, j = np.meshgrid(np.arange(20.0), np.arange(20.0)) + random.uniform(-0.3, 0.3, (2, 20, 20))
    # Without its rows, the more slanted grid is a strip under three nodes wide, which is all rim.
    slant = 0.3 if flat else 3
    x, y = 4e5 + 30 * (i + slant * j), 5e6 + 5 * j
    grid = grid_of(x.ravel(), y.ravel(), Plane()) if flat else grid_of(x, y, Plane())
    i, j = random.uniform(1, 18, (2, 3000))
    where = stencil(grid, 4e5 + 30 * (i + slant * j), 5e6 + 5 * j)
    # A point within the rounding of float32 of a node is moved there.
    free = where.weight.max(1) < 1
    assert free.mean() > 0.95
    assert where.weight.min() >= 0
    np.testing.assert_allclose(
        applied(where, grid.x - grid.y)[free], (30 * (i + slant * j) - 5 * j - 46e5)[free], atol=1e-6
    )


def test_a_quadrilateral_is_bilinear():
    x, y, s, t = np.array([[0, 4], [1, 3.0]]), np.array([[0, 1], [2, 5.0]]), 0.3, 0.8
    weights = np.outer([1 - t, t], [1 - s, s]).ravel()
    where = stencil(grid_of(x, y, Plane()), np.array([x.ravel() @ weights]), np.array([y.ravel() @ weights]))
    np.testing.assert_allclose(where.weight[0][where.index[0].argsort()], weights, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_network_has_no_holes(seed):
    random = np.random.default_rng(seed)
    grid = grid_of(*random.uniform(0, 20, (2, 2000)))
    assert stencil(grid, *random.uniform(2, 18, (2, 20_000))).inside.all()


@pytest.mark.parametrize("count", [1, 2, 3, 200])
def test_a_station_is_found_though_the_file_rounded_it_to_float32(count):
    lon, lat = np.random.default_rng(count).uniform([[-125], [30]], [[-100], [50]], (2, count))
    grid = grid_of((lon + 360).astype("f4"), lat.astype("f4"))
    for method in ("linear", "nearest"):
        where = stencil(grid, lon, lat, method)
        assert (where.nearest == np.arange(count)).all()
        assert (where.weight.max(1) == 1).all()
    assert inside(grid, (0, 0)) == [False]


def test_of_two_columns_at_one_position_the_unmasked_is_taken():
    stations = grid_of([1, 1, 2, 3], [1, 1, 5, 2], valid=np.array([False, True, True, True]))
    assert stencil(stations, np.ones(1), np.ones(1)).nearest == 1
    ring = grid_of(np.arange(0, 361, 90), 0, valid=np.arange(5) > 0)
    assert stencil(ring, np.zeros(1), np.zeros(1)).nearest == 4


@pytest.mark.parametrize("name", ["cubed sphere", "mesh", "rotated pole"])
def test_nearest_is_the_nearest(name):
    grid, (lon, lat) = grid_of(*GLOBES[name]), anywhere(500)
    expected = (Sphere().points(lon, lat) @ Sphere().points(grid.x, grid.y).T).argmax(1)
    assert (stencil(grid, lon, lat, "nearest").nearest == expected).all()


def test_a_line_wraps_only_with_a_period():
    x = np.array([0.25, 39.5, -0.5, 81.0])
    for period, expected in ((40, [0.25, 19.5, 19.5, 1]), (0, [0.25, np.nan, np.nan, np.nan])):
        line = grid_of(np.arange(40), 0, Plane((period, 0)))
        np.testing.assert_array_equal(applied(stencil(line, x, 0 * x), line.x), expected)


@pytest.mark.parametrize("kind", ["regular", "curvilinear", "mesh"])
def test_a_periodic_plane_has_no_edge(kind):
    x, y = np.meshgrid(np.arange(-20.0, 20), np.arange(30.0))
    if kind != "regular":
        x, y = x + np.sin(y * np.pi / 15), y + np.sin(x * np.pi / 20)
    grid = grid_of(*((x.ravel(), y.ravel()) if kind == "mesh" else (x, y)), Plane((40, 30)))

    def wave(x, y):
        return np.sin(x * np.pi / 20) + np.cos(y * np.pi / 15)

    at = np.random.default_rng(0).uniform(-100, 100, (2, 5000))
    np.testing.assert_allclose(applied(stencil(grid, *at), wave(grid.x, grid.y)), wave(*at), atol=0.015)


def test_one_row_or_one_point_holds_only_what_lies_on_it():
    assert inside(regular([0, 10, 20], [5]), (4, 5), (4, 5.1), (21, 5)) == [True, False, False]
    assert inside(regular([7], [0, 10]), (367, 5), (8, 5)) == [True, False]
    assert inside(regular([7], [5]), (7, 5), (-353, 5), (7.1, 5)) == [True, True, False]


@pytest.mark.parametrize("name", ["centres", "rotated pole", "mesh"])
def test_points_without_positions_are_never_corners(name):
    x, y = (np.array(each, float) for each in GLOBES[name])
    if name == "centres":
        x[:, 10] = y[5] = np.nan
    else:
        x.flat[::37] = np.nan
    grid, (lon, lat) = grid_of(x, y), anywhere(5000)
    where = stencil(grid, lon, lat)
    assert where.inside.mean() > 0.8
    assert grid.valid[where.index[where.weight > 0]].all()
    assert np.nanmax(np.abs(applied(where, smooth(grid.x, grid.y)) - smooth(lon, lat))) < 0.01


def test_made_up_positions_over_land_do_not_stretch_the_grid():
    x, y = rotated_pole(np.arange(0, 30), np.arange(0, 20))
    x[5:9, 5:9] = y[5:9, 5:9] = -1
    assert inside(grid_of(x, y), (5, 20), (x[15, 15] + 0.1, y[15, 15])) == [False, True]


@pytest.mark.parametrize("name", ["centres", "cubed sphere"])
def test_no_position_is_outside_and_no_points_are_fine(name):
    grid = grid_of(*GLOBES[name])
    assert inside(grid, (np.nan, 0), (0, np.nan), (np.inf, 0), (0, 0)) == [False] * 3 + [True]
    assert stencil(grid, np.empty(0), np.empty(0)).nearest.shape == (0,)
    assert inside(grid_of([np.nan] * 3, np.nan), (0, 0)) == [False]


@globes
def test_a_points_weights_do_not_depend_on_the_other_points(name):
    grid, (lon, lat) = grid_of(*GLOBES[name]), anywhere(50)
    together = stencil(grid, lon, lat)
    for point in range(0, 50, 7):
        alone = stencil(grid, lon[[point]], lat[[point]])
        assert (alone.index == together.index[point]).all()
        assert (alone.weight == together.weight[point]).all()


def test_a_mesh_is_built_once_and_goes_with_its_grid():
    grid = grid_of(*cubed_sphere(4))
    mesh = weakref.ref(mesh_of(grid))
    assert mesh() is mesh_of(grid)
    del grid
    gc.collect()
    assert mesh() is None


def test_the_nearest_valid_column_may_lie_across_a_periodic_edge():
    grid = grid_of(np.arange(10.0), 0, Plane((10, 0)), valid=np.arange(10) < 5)
    assert nearest_columns(grid, np.array([8.5, 5.5]), np.zeros(2)).tolist() == [0, 4]
