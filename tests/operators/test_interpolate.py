from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from coupledda.base.errors import InputError
from coupledda.observations.operators.vertical import at_position
from support.observing import bound, depths, first_member, hectopascals, observed, reasons, uniform

AIR = uniform(hectopascals([250, 500, 1000]), t=([220, 250, 290], "K", "air_temperature"))
SEA = uniform(depths([5, 15, 35, 75]), t=([20, 18, 10, np.nan], "degC"))
NAN = np.nan


def values(dataset, stream=None, **settings):
    return first_member({"type": "interpolate", **settings}, dataset, stream)


@given(st.integers(0, 1000), st.booleans())
def test_columns_are_interpolated_as_numpy_does_in_any_order_and_past_masked_levels(seed, log):
    random = np.random.default_rng(seed)
    levels, field, at = (
        random.uniform(1, 9, (3, 7, 5)),
        random.normal(size=(3, 7, 5)),
        random.uniform(1, 9, 5),
    )
    field[:, 2] = levels[:, 4] = NAN
    found, scale = (
        at_position(field, levels, at, "height", "log" if log else "linear", "hold"),
        np.log if log else abs,
    )
    for member, point in np.ndindex(3, 5):
        z, v = np.array(
            sorted((levels[member, k, point], field[member, k, point]) for k in (0, 1, 3, 5, 6))
        ).T
        assert found[member, point] == pytest.approx(np.interp(scale(at[point]), scale(z), v), abs=1e-12)


def test_pressure_is_interpolated_in_its_logarithm_unless_told_otherwise():
    stream = observed(pressure=[50_000 * 2**0.5, 25_000, 100_000])
    np.testing.assert_allclose(values(AIR, stream), [270, 220, 290])
    np.testing.assert_allclose(values(AIR, stream, vertical="linear"), [250 + 40 * (2**0.5 - 1), 220, 290])
    assert values(AIR, stream, vertical="nearest").tolist() == [250, 220, 290]


@pytest.mark.parametrize(
    ("beyond", "sea", "air"),
    [
        ("surface", [20, 20, NAN, NAN], [290, NAN, NAN]),
        ("hold", [20, 20, 20, 10], [290, 290, 220]),
        ("reject", [NAN] * 4, [NAN] * 3),
    ],
)
def test_the_rule_beyond_a_columns_ends(beyond, sea, air):
    np.testing.assert_array_equal(values(SEA, observed(depth=[0.5, -0.2, -30, 40]), beyond=beyond), sea)
    np.testing.assert_array_equal(
        values(AIR, observed(pressure=[101_000, 103_000, 24_900]), beyond=beyond), air
    )


def test_a_level_is_an_index_or_the_surface_whichever_way_the_file_runs():
    assert [values(AIR, level=each)[0] for each in (0, 1, -1, "surface")] == [220, 250, 290, 290]
    assert values(AIR.isel(plev=slice(None, None, -1)), level="surface") == 290
    assert values(SEA, level="surface") == 20
    np.testing.assert_array_equal(values(AIR, observed(level=[0, 1.5, 2, 3])), [220, 270, 290, NAN])


def test_each_member_has_its_own_layers_and_vanished_ones_are_passed_over():
    ocean = uniform(h=([[10, 0, 10], [4, 8, 20]], "m", "cell_thickness"), t=([[20, -999, 10], [20, 16, 2]],))
    hofx, _ = bound({"type": "interpolate", "variable": "t"}, ocean, observed(depth=10.0))
    np.testing.assert_allclose(hofx[:, 0], [15, 14])


def test_the_variable_defaults_to_the_observed_quantity():
    both = AIR.assign(u=0 * AIR.t.drop_attrs(deep=False))
    assert values(both, replace(observed(), quantity="airTemperature"), level=0) == 220
    with pytest.raises(InputError, match=r"\.variable: name the field.*t, u"):
        values(both, level=0)


def test_an_observation_without_its_vertical_position_is_rejected_by_that_name():
    hofx, simulator = bound("interpolate", SEA, observed(depth=[10, NAN]))
    np.testing.assert_array_equal(hofx[0], [19, NAN])
    assert reasons(simulator.stream) == ["accepted", "missing_depth"]
    assert simulator.units == "degC"


@pytest.mark.parametrize(
    ("settings", "metadata", "message"),
    [
        ({}, {}, r'"t" has 3 levels.*no vertical position.*`surface`.*pressure'),
        ({}, {"height": 5.0}, r"grid: \{height: NAME\}"),
        ({}, {"pressure": "high"}, "holds text"),
        ({"coordinate": "depth"}, {"depth": 5.0}, "no depth coordinate"),
        ({"coordinate": "pressure"}, {}, "needs each observation's `pressure`"),
        ({"level": 3}, {}, "no level 3. Give 0 to 2"),
        ({"level": 0, "vertical": "log"}, {}, "no use for"),
        ({"variable": "T"}, {}, 'Did you mean "t"'),
    ],
)
def test_what_cannot_be_placed_is_refused(settings, metadata, message):
    with pytest.raises(InputError, match=message):
        values(AIR, observed(**metadata), **settings)


def test_era5_between_its_levels_is_xarrays_interpolation(shared):
    with xr.open_dataset(shared / "data/atmosphere/era5-levels-members.nc") as file:
        era5 = file[["t"]].isel(time=0).reset_coords(drop=True).load()
    logged = era5.t.astype(float).assign_coords(isobaricInhPa=np.log(era5.isobaricInhPa))
    expected = logged.interp(longitude=200.25, latitude=10.5, isobaricInhPa=np.log(700))
    np.testing.assert_allclose(
        bound("interpolate", era5, observed(pressure=7e4))[0][:, 0], expected, rtol=1e-12
    )
