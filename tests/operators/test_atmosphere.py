import numpy as np
import pytest
from scipy.integrate import quad

from coupledda.base.errors import InputError
from support.observing import bound, depths, first_member, hectopascals, observed, reasons, uniform

FINE = np.geomspace(1, 1000, 600)
# Linear in ln p, so that a mean is the value at the weights' centre.
COLUMN = uniform(hectopascals(FINE), t=(200 + 10 * np.log(FINE), "K", "air_temperature"))
# The International Standard Atmosphere, at 0, 500, 1000 and 2000 m.
ISA_PRESSURE = [101_325, 95_461, 89_875, 79_495]


@pytest.mark.parametrize("terrain", [(500, "m"), (500 * 9.80665, "m2 s-2")])
def test_surface_pressure_follows_the_standard_atmosphere(terrain):
    model = uniform(
        hectopascals([794.95, 898.75, 1013.25]),
        t=([2, 8.5, np.nan], "degC", "air_temperature"),
        ps=(954.61, "hPa"),
    )
    model["orog"] = (("lat", "lon"), np.full((2, 2), terrain[0]), {"units": terrain[1]})
    hofx, simulator = bound("surface_pressure", model, observed(elevation=[0, 500, 1000, 2000, np.nan]))
    np.testing.assert_allclose(hofx[0, :4], np.divide(ISA_PRESSURE, 100), atol=0.01)
    assert hofx[0, 1] == 954.61
    assert simulator.units == "hPa"
    assert reasons(simulator.stream)[3:] == ["accepted", "missing_elevation"]


def test_moist_air_weighs_as_warmer_dry_air():
    model = uniform(ps=(1e5,), z=(0, "m"), t=(300, "K", "air_temperature"), hus=(20, "g/kg"))
    operator, stream = {"type": "surface_pressure", "elevation": "z"}, observed(elevation=1000.0)
    virtual = 300 * (1 + 0.6077 * 0.02)
    expected = 1e5 * np.exp(-quad(lambda z: 9.80665 / 287.05 / (virtual - 0.0065 * z), 0, 1000)[0])
    assert first_member(operator, model, stream) == pytest.approx(expected, abs=0.01)
    assert first_member(operator | {"temperature": virtual}, model, stream) == pytest.approx(
        expected, abs=0.01
    )
    with pytest.raises(InputError, match="`elevation`"):
        bound(operator, model)
    with pytest.raises(InputError, match=r"\.elevation: no field"):
        bound("surface_pressure", model, stream)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("shape", "centre"),
    [
        ({"peak": "50 hPa", "width": 0.5}, 50),
        ({"width": 0.4}, 30),
        ({"layer": ["800 hPa", "200 hPa"]}, 400),
        ({"weights": {"100 hPa": 0, "800 hPa": 3}}, 400),  # A triangle's centre lies two thirds along it.
    ],
)
def test_a_weighting_function_gives_the_value_at_its_centre(shape, centre, order):
    column = COLUMN.isel(plev=slice(None, None, order))
    found = first_member({"type": "weighting_function", **shape}, column, observed(pressure=3000.0))
    assert found == pytest.approx(200 + 10 * np.log(centre), abs=1e-3)


def test_a_layer_mean_counts_only_the_layers_above_ground():
    model = uniform(hectopascals([125, 250, 500, 1000]), t=([210, 220, 250, np.nan], "K", "air_temperature"))
    operator = {"type": "weighting_function", "layer": [25_000, 100_000]}
    assert first_member(operator, model) == pytest.approx((220 * 0.5 + 250) / 1.5)
    assert np.isnan(first_member(operator | {"coverage": 0.8}, model))
    assert np.isnan(first_member(operator | {"layer": [100, 1000]}, model))


@pytest.mark.parametrize(
    "shape", [{}, {"width": 1, "layer": [1, 2]}, {"layer": [1, 1]}, {"layer": [1, 2], "peak": 1}]
)
def test_a_weighting_function_has_exactly_one_shape(shape):
    with pytest.raises(InputError):
        bound({"type": "weighting_function", **shape}, COLUMN)


def test_a_surface_channel_solves_the_transfer_equation_over_a_partners_sea():
    sea = uniform(depths([1, 10]), thetao=([15, 5],))
    operator = {
        "type": "surface_channel",
        "surface_component": "ocean",
        "transmittance": 0.6,
        "emissivity": 0.5,
    }
    hofx, simulator = bound(operator, COLUMN, ocean=sea)
    opacity, ground = -np.log(0.6), 1000 * (FINE[1] / FINE[0]) ** 0.5

    def emitted(path):
        def source(depth):
            return (200 + 10 * np.log(ground * (depth / opacity) ** 0.5)) * np.exp(-path(depth))

        return quad(source, 0, opacity)[0]

    sky = emitted(lambda depth: opacity - depth) + 2.73 * 0.6
    assert hofx[0] == pytest.approx(emitted(lambda depth: depth) + 0.6 * (288.15 + sky) / 2, abs=1e-3)
    assert [need.component for need in simulator.needs] == [None, "ocean", None]


def test_one_level_of_air_is_a_slab_over_the_components_own_skin():
    model = uniform(t=(250, "K", "air_temperature"), ts=(300, "K"))
    assert first_member({"type": "surface_channel", "transmittance": 0.8}, model) == pytest.approx(290)
