"""Pressure, height and depth are found in SI units, with the level nearest the surface."""

import numpy as np
import pytest
import xarray as xr

from coupledda import InputError
from support.layouts import opened

SURFACE_PRESSURE = np.array([[1000.0, 900], [1010, 800]])  # hPa (member, site)


def column(dim="lev", **more):
    variables = {
        "t": (("member", dim, "site"), np.ones((2, 3, 2))),
        "lon": ("site", [0, 1]),
        "lat": ("site", [0, 1]),
    }
    return xr.Dataset({**variables, "PS": (("member", "site"), SURFACE_PRESSURE, {"units": "hPa"}), **more})


def coordinate(ensemble, kind):
    return ensemble.read(ensemble.field("t").coordinates[kind])[:, 0]


@pytest.mark.parametrize(
    ("name", "values", "attributes", "kind", "expected", "surface"),
    [
        ("lev", [250, 500, 850], {"units": "millibars"}, "pressure", [25e3, 50e3, 85e3], 2),
        ("plev", [85e3, 50e3, 25e3], {}, "pressure", [85e3, 50e3, 25e3], 0),
        ("pressure", [850, 500, 250], {}, "pressure", [85e3, 50e3, 25e3], 0),
        ("lev", [5, 10, 20], {"units": "dbar"}, "pressure", [5e4, 1e5, 2e5], 0),
        ("z", [3, 2, 1], {"units": "km", "positive": "up"}, "height", [3e3, 2e3, 1e3], 2),
        ("z", [-90, -20, -5], {"units": "m", "positive": "up"}, "depth", [90, 20, 5], 2),
        ("z_t", [500, 2000, 9000], {"units": "centimeters", "positive": "down"}, "depth", [5, 20, 90], 0),
        ("depth", [0, 20, 90], {}, "depth", [0, 20, 90], 0),
    ],
)
def test_an_axis_is_recognised(name, values, attributes, kind, expected, surface):
    ensemble = opened(column(name, **{name: (name, values, attributes)}))
    assert (list(ensemble.field("t").coordinates), ensemble.field("t").surface) == ([kind], surface)
    np.testing.assert_allclose(coordinate(ensemble, kind)[1, :, 1], expected)


def test_level_numbers_are_no_coordinate():
    assert opened(column(lev=("lev", [1, 2, 3]))).field("t").coordinates == {}


A, B = np.array([0.1, 0.2, 0.0]), np.array([0.0, 0.3, 0.95])
HYBRID = {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "units": "hPa"}


@pytest.mark.parametrize(
    "variables",
    [
        {
            "lev": ("lev", 1e3 * (A + B), {**HYBRID, "formula_terms": "a: a b: b p0: ref ps: PS"}),
            "a": ("lev", A),
            "b": ("lev", B),
            "ref": 1e5,
        },
        {
            "lev": ("lev", A + B, {**HYBRID, "formula_terms": "ap: a b: b ps: PS"}),
            "a": ("n", A * 1e5),
            "b": ("n", B),
        },
        {"hyam": ("lev", A), "hybm": ("lev", B)},
        {"hyam": ("lev", 2 * A), "hybm": ("lev", B), "P0": 5e4},
        {"hyam": ("nhym", A * 1e5), "hybm": ("nhym", B)},
        {"ak": ("edge", [0, 2e4, 2e4, -2e4]), "bk": ("edge", [0, 0, 0.6, 1.3])},
    ],
)
def test_hybrid_levels_follow_each_members_surface_pressure(variables):
    ensemble = opened(column(**variables))
    expected = 1e5 * A[:, None] + B[:, None] * 100 * SURFACE_PRESSURE[:, None]
    np.testing.assert_allclose(coordinate(ensemble, "pressure"), expected, atol=1e-9)
    assert (ensemble.field("t").surface, ensemble.default_variables) == (2, ("t", "PS"))


def test_ocean_s_levels_span_the_water_column():
    terms = {
        "standard_name": "ocean_s_coordinate_g2",
        "formula_terms": "s: lev C: C eta: zeta depth: h depth_c: hc",
    }
    data = column(
        lev=("lev", [-1, -0.5, 0], terms), C=("lev", [-1, -0.5, 0]), hc=10.0, h=("site", [100.0, 40])
    )
    ensemble = opened(data.assign(zeta=(("member", "site"), [[0.0, 0], [2, 2]])))
    np.testing.assert_allclose(coordinate(ensemble, "depth")[1], [[102, 42], [51, 21], [0, 0]])
    assert ensemble.field("t").surface == 2


def test_depth_comes_from_each_members_layers_and_vanished_ones_are_masked():
    thickness = np.array([[10, 1e-10, 30], [8, 4, 28]])[:, :, None] * np.ones(2)
    ensemble = opened(column(dz=(("member", "lev", "site"), thickness, {"standard_name": "cell_thickness"})))
    np.testing.assert_allclose(coordinate(ensemble, "depth")[..., 0], [[5, np.nan, 25], [4, 10, 26]])
    np.testing.assert_array_equal(np.isnan(ensemble.read("t")[:, 0]), thickness < 1)
    assert ensemble.read("depth", levels=slice(2, 3))[1].ravel().tolist() == [26, 26]
    assert "dz" not in ensemble.default_variables


def test_a_named_coordinate_overrules_what_is_found():
    data = column(
        lev=("lev", [1.0, 2, 3], {"units": "m"}), zz=(("member", "lev", "site"), np.ones((2, 3, 2)))
    )
    assert list(opened(data, grid={"depth": "lev"}).field("t").coordinates) == ["depth"]
    ensemble = opened(data, grid={"height": "zz"})
    assert (ensemble.field("t").coordinates, ensemble.default_variables) == ({"height": "zz"}, ("t", "PS"))
    with pytest.raises(InputError, match=r'\.grid\.pressure: "lev" is in "m"'):
        opened(data, grid={"pressure": "lev"})
    with pytest.raises(InputError, match=r'\.grid\.pressure: "PS" has the dimensions'):
        opened(data, grid={"pressure": "PS"})
