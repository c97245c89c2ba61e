from dataclasses import replace

import numpy as np
import pytest

from coupledda.base.errors import InputError
from coupledda.components.operators.ocean import DynamicTopography
from support.observing import bound, depths, first_member, observed, uniform

SEA = uniform(depths([30, 10]), thetao=([10, 20],), so=([36, 34], "PSU"))


def test_the_surface_is_the_uppermost_level_unless_the_model_has_its_own_field():
    hofx, simulator = bound("sst", SEA)
    assert (hofx[0], simulator.units) == (20, "degC")
    hofx, simulator = bound("sst", SEA.merge(uniform(sst=(294,))))
    assert (hofx[0], simulator.units) == (294, "K")
    assert first_member("sss", SEA) == 34


def test_salinity_is_linear_in_depth_and_a_decibar_is_nearly_a_metre():
    np.testing.assert_array_equal(
        first_member("salinity", SEA, observed(depth=[0.5, 15, 31])), [34, 34.5, np.nan]
    )
    assert first_member("salinity", SEA, observed(pressure=20e4)) == pytest.approx(34.989, abs=1e-3)
    with pytest.raises(InputError, match="needs each observation's `depth`"):
        bound("salinity", SEA)


@pytest.mark.parametrize(("units", "zero"), [("degC", 0), ("K", 273.15), (None, 0), (None, 273.15)])
def test_in_situ_temperature_has_the_adiabatic_warming_of_the_older_standard(units, zero):
    # Bryden's (1973) polynomial for t - θ, at S = 35 and a pressure in bars.
    t, bars = np.array([10.0, 10.0]), np.array([100.0, 400.0])
    warming = bars * (3.6504e-4 + 8.3198e-5 * t - 5.4065e-7 * t**2 + 4.0274e-9 * t**3)
    warming += bars**2 * (8.9309e-7 - 3.1628e-8 * t + 2.1987e-10 * t**2) + bars**3 * (
        -1.6056e-10 + 5.0484e-12 * t
    )
    theta = np.repeat(t - warming, 2) + zero
    model = uniform(depths([900, 1100, 3800, 4100]), thetao=(theta, units), so=([35] * 4,))
    found = first_member("insitu_temperature", model, observed(pressure=1e5 * bars))
    np.testing.assert_allclose(found - zero, t, atol=0.003)


def test_the_models_kind_of_temperature_decides_the_conversion():
    stream = observed(depth=[20.0])
    measured = uniform(depths([10, 30]), t=([20, 10], "degC", "sea_water_temperature"))
    assert first_member("insitu_temperature", measured, stream) == 15
    # In fresh water, conservative temperature is about 5% above potential temperature.
    fresh = uniform(
        depths([10, 30]), t=([21, 21], "degC", "sea_water_conservative_temperature"), so=([0, 0],)
    )
    assert first_member("insitu_temperature", fresh, stream) == pytest.approx(20, abs=0.05)


def test_each_members_offset_comes_from_the_assimilated_observations_alone():
    stream = replace(observed([1, 3, 500, 70]), passive=np.array([0, 0, 0, 1], bool))
    stream = stream.reject(stream.value > 100, "bounds")
    hofx = np.array([[11.0, 15, 12, 13], [0, 0, 0, 1]])
    adjusted = DynamicTopography().adjust(hofx, stream)
    assert adjusted.tolist() == [[0, 4, 1, 2], [2, 2, 2, 3]]
    assert (DynamicTopography().adjust(adjusted, stream) == adjusted).all()
    assert DynamicTopography(remove_offset=False).adjust(hofx, stream) is hofx
    assert DynamicTopography().adjust(hofx, stream.reject(stream.accepted, "window")) is hofx


def test_ice_fraction_is_the_sum_over_categories():
    assert first_member("ice_fraction", uniform(siconc=([10, 25, np.nan], "%"))) == pytest.approx(0.35)
    operator = {"type": "ice_fraction", "variable": ["thin", "thick"]}
    assert first_member(operator, uniform(thin=(0.25,), thick=(0.5,))) == 0.75
