import subprocess
import sys

import numpy as np
import pytest

from coupledda.base.errors import InputError
from coupledda.observations.units import convert, same_units, suspected_mismatch

SAME = [
    ("c", "DEG C"),
    ("degrees_C", "degree_Celsius"),
    ("m s-1", "meters/second"),
    ("ms-1", "m s**-1"),
    ("kg kg**-1", "1"),
    ("PSU", "PPT"),
    ("1e-3", "psu"),
    ("psu", "1"),
    ("mb", "hPa"),
    ("METERS", "m"),
    ("ug/kg-dryair", "µg kg⁻¹"),
    ("widgets", "widgets"),
]


@pytest.mark.parametrize(
    ("source", "target", "converted", "difference"),
    [
        ("c", "K", 283.15, 10),
        ("kelvin", "DEG C", -263.15, 10),
        ("degF", "degC", -110 / 9, 50 / 9),
        ("mm", "m", 0.01, 0.01),
        ("mb", "Pa", 1000, 1000),
        ("%", "1", 0.1, 0.1),
        ("ug/kg", "kg kg**-1", 1e-8, 1e-8),
        ("g/kg", "kg/kg", 0.01, 0.01),
        ("kt", "m s-1", 18520 / 3600, 18520 / 3600),
        ("decibar", "Pa", 1e5, 1e5),
    ],
)
def test_values_take_the_offset_and_differences_do_not(source, target, converted, difference):
    assert convert(np.array([10.0]), source, target) == pytest.approx(converted, rel=1e-12)
    assert convert(np.array([10.0]), source, target, difference=True) == pytest.approx(difference, rel=1e-12)
    assert not same_units(source, target)


def test_spellings_of_one_unit_are_the_same_without_importing_pint():
    program = (
        "import sys; from coupledda.observations.units import same_units\n"
        f"print([pair for pair in {SAME!a} if not same_units(*pair)], 'pint' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[] False\n"
    )


@pytest.mark.parametrize(
    ("source", "target"), [("K", "m"), ("mm", "kg m-2"), ("widgets", "m"), ("m**(", "m")]
)
def test_incompatible_or_unknown_units_are_refused(source, target):
    with pytest.raises(InputError, match="units"):
        convert(np.ones(1), source, target)
    assert not same_units(source, target)


def honest_cases(count, seed):
    """Simulated observations and model values that differ by large but honest errors."""
    random = np.random.default_rng(seed)
    snow = np.maximum(0, random.normal(300, 400, count))
    aod = random.lognormal(-2, 1, count)
    return {
        "temperature": random.normal(random.normal(280, 15, count), 8, (2, count)),
        "sst": random.normal(random.uniform(0, 28, count), 2, (2, count)),
        "pressure": random.normal(random.normal(95000, 5000, count), 2000, (2, count)),
        "snow": snow * random.lognormal(0, 0.5, (2, count)),
        "snow that the model lacks": (random.uniform(260, 290, count), np.zeros(count)),
        "aerosol three times too low": (aod, aod / 3 * random.lognormal(0, 0.6, count)),
        "unrelated winds": random.normal(0, 5, (2, count)),
    }


@pytest.mark.parametrize("count", [0, 3, 10, 1000])
def test_honest_innovations_raise_no_alarm(count):
    for seed in range(30):
        for name, (value, simulated) in honest_cases(count, seed).items():
            assert suspected_mismatch(value, simulated) is None, name


@pytest.mark.parametrize(
    ("case", "scale", "offset", "named"),
    [
        ("sst", 1, 273.15, "K against °C"),
        ("temperature", 1, -273.15, "K against °C"),
        ("snow", 1e-3, 0, "m against mm"),
        ("snow", 100, 0, "m against cm"),
        ("pressure", 0.01, 0, "hPa against Pa"),
    ],
)
def test_a_mix_up_of_units_is_named_despite_errors_and_gaps(case, scale, offset, named):
    value, simulated = honest_cases(200, 0)[case]
    value[:5] = np.nan
    assert named in suspected_mismatch(value * scale + offset, simulated)
