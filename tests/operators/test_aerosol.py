import numpy as np
import pytest
from scipy.special import spherical_jn, spherical_yn

from coupledda.base.errors import InputError
from coupledda.components.operators.aerosol import OpticalDepth
from coupledda.components.operators.mie import extinction_efficiency
from coupledda.components.operators.optics import DEFAULT_SPECIES, Particles, computed_optics
from support.observing import bound, first_member, hectopascals, observed, reasons, uniform

G = 9.80665
TABLE = """species,wavelength,relative_humidity,extinction
ash,400,0,2
ash,1600,0,2
salt,400,0,4
salt,400,0.8,12
salt,1600,0,1
salt,1600,0.8,3
"""
MODEL = uniform(
    hectopascals([500, 900]),
    ash=([10, 20], "ug/kg"),
    salt=([1e-9, 3e-9], "kg kg-1"),
    delp=([1e4 * G, 2e4 * G], "Pa"),
    hur=([40, 100], "%"),
)


@pytest.fixture
def aod(tmp_path):
    (tmp_path / "optics.csv").write_text(TABLE)
    return {"type": "aod", "table": tmp_path / "optics.csv"}


def test_optical_depth_is_the_sum_over_species_and_layers(aod):
    # Columns in g/m²: ash 0.1 and 0.4; salt 0.01 at 40% and 0.06 at 100%, where the table's end holds.
    hofx, simulator = bound(aod, MODEL, observed(wavelength=[400, 800, 1600, 2000, np.nan]))
    np.testing.assert_allclose(hofx[0, :3], 2 * 0.5 + (8 * 0.01 + 12 * 0.06) / np.array([1, 2, 4]))
    assert reasons(simulator.stream)[2:] == ["accepted", "outside_table", "missing_wavelength"]


def test_species_can_be_mapped_and_thickness_comes_from_the_levels(aod):
    operator = aod | {"species": {"ash": "salt"}, "humidity": 0, "wavelength": "0.4 um"}
    assert first_member(operator, MODEL.drop_vars("delp")) == pytest.approx(4 * 30e-6 * 4e4 / G)


def test_relative_humidity_comes_from_specific_humidity(aod):
    # Air at 20 °C saturates at 2339 Pa.
    vapour = 0.4 * 2339 / np.array([5e4, 9e4])
    moist = uniform(
        hectopascals([500, 900]),
        hus=(0.622 * vapour / (1 - 0.378 * vapour),),
        t=([20, 20], "degC", "air_temperature"),
    )
    found = first_member(aod | {"species": "salt", "wavelength": 400}, MODEL.drop_vars("hur").merge(moist))
    assert found == pytest.approx(8 * 0.07, rel=1e-3)


def test_a_models_own_optical_depth_is_scaled_by_angstroms_law():
    operator, stream = (
        {"type": "aod", "variable": "tau", "reference": 500},
        observed(wavelength=1000.0, a=[1, 2]),
    )
    np.testing.assert_allclose(first_member(operator | {"angstrom": 1}, uniform(tau=(0.4,)), stream), 0.2)
    np.testing.assert_allclose(
        first_member(operator | {"angstrom": "a"}, uniform(tau=(0.4,)), stream), [0.2, 0.1]
    )


def test_the_logarithm_applies_to_the_model_the_values_and_the_errors():
    operator = OpticalDepth(variable="tau", log_offset=0.01)
    np.testing.assert_allclose(bound(operator, uniform(tau=([[0.99], [-1]],)))[0][:, 0], np.log([1, 0.01]))
    stream = operator.prepare(observed([0.49, -0.02]))
    np.testing.assert_allclose([stream.value, stream.error], [np.log([0.5, 0.01]), [0.2, 10]])
    assert OpticalDepth(log_offset=0.01, error_is="log").prepare(observed(0.3)).error == 0.1
    assert OpticalDepth().prepare(stream) is stream


def test_an_observations_bits_do_not_depend_on_the_others():
    random = np.random.default_rng(0)
    model = uniform(
        hectopascals(np.linspace(10, 1000, 40)), sulf=(random.random(40), "ug/kg"), hur=(random.random(40),)
    )
    wavelengths = random.uniform(400, 900, 20)
    together = first_member("aod", model, observed(wavelength=wavelengths))
    assert [first_member("aod", model, observed(wavelength=each))[0] for each in wavelengths] == list(
        together
    )


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (MODEL.drop_vars("hur"), {}, r"\.humidity: .* give a constant"),
        (MODEL.assign(ash=MODEL.ash.drop_attrs(deep=False)), {}, r'\.species_units: "ash"'),
        (MODEL, {"species": {"ash": "slat"}}, 'Did you mean "salt"'),
        (MODEL, {"table": None}, r"\.species: no field"),
        (MODEL, {"wavelength": 0.55}, "in nm"),
        (MODEL, {"angstrom": 1}, "both"),
    ],
)
def test_what_is_missing_is_named(aod, model, settings, message):
    with pytest.raises(InputError, match=message):
        bound(aod | settings, model)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("salt,400,0.8,12", "salt,400,80,12", "fraction from 0 to 1"),
        ("salt,400,0.8,12", "salt,400,0,12", "exactly one row"),
        ("ash,400,0,2", "ash,400,0,", "extinction above 0"),
        ("extinction", "k", 'no column "extinction"'),
    ],
)
def test_a_faulty_table_is_refused(aod, old, new, message):
    aod["table"].write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        bound(aod, MODEL)


@pytest.mark.parametrize("m", [1.33 + 0j, 1.53 + 0.003j, 1.75 + 0.44j])
def test_mies_series_matches_its_definition_by_bessel_functions(m):
    def riccati(function, n, z):
        return np.array([z * function(n, z), function(n, z) + z * function(n, z, derivative=True)])

    sizes, expected = np.array([0.05, 1, 5.2, 40]), []
    for x in sizes:
        n = np.arange(1, int(x) + 20)
        (inner, d_inner), outer = riccati(spherical_jn, n, m * x), riccati(spherical_jn, n, x)
        (psi, d_psi), (xi, d_xi) = outer, outer + 1j * riccati(spherical_yn, n, x)
        a = (m * inner * d_psi - psi * d_inner) / (m * inner * d_xi - xi * d_inner)
        b = (inner * d_psi - m * psi * d_inner) / (inner * d_xi - m * xi * d_inner)
        expected.append(2 / x**2 * np.sum((2 * n + 1) * (a + b).real))
    np.testing.assert_allclose(extinction_efficiency(sizes, np.array(m)), expected, rtol=1e-6)


def test_the_default_table_has_the_limits_of_small_and_large_particles():
    m = 1.75 + 0.44j
    absorption = 6 * np.pi / 0.55 * ((m**2 - 1) / (m**2 + 2)).imag / 2.0
    small, large = (computed_optics(Particles(radius, 1.3, 2.0, m, 0)) for radius in (0.001, 500))
    assert small.at(np.array([550.0]), 0) == pytest.approx(absorption, rel=1e-3)
    assert large.at(np.array([550.0]), 0) == pytest.approx(3 * 2 / (4 * 2.0 * 500), rel=0.01)
    sulfate = computed_optics(DEFAULT_SPECIES["sulf"]).extinction
    assert (np.diff(sulfate, axis=0) < 0).all()
    assert (np.diff(sulfate, axis=1) > 0).all()
