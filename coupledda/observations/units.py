"""Units as real files spell them, conversion between them, and signs of a mismatch."""

import re
from collections import Counter
from functools import cache
from typing import Any

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError

# Spellings in lower case, without spaces or underscores. pint would take "c" for the speed of light,
# "C" for coulombs and "mb" for millibarns.
_SPELLINGS = {
    "degC": "c °c ºc ℃ degc deg.c degreec degreesc celsius degcelsius degreecelsius degreescelsius",
    "degF": "f °f degf degreef degreesf fahrenheit degreefahrenheit degreesfahrenheit",
    "K": "k °k degk degreek degreesk kelvin kelvins degreekelvin degreeskelvin",
    "psu": "psu pss pss-78 pss78 ppt ‰ 1e-3 1e-03 1.e-3 0.001 .001 practicalsalinityunits",
    "1": "1 1.0 - none unitless dimensionless nondim fraction frac 0-1 (0-1)",
    "percent": "% percent pct",
    "m": "m meter meters metre metres gpm masl",
    "km": "km kilometer kilometers kilometre kilometres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "foot": "ft foot feet",
    "inch": "in inch inches",
    "Pa": "pa pascal pascals",
    "hPa": "hpa hectopascal hectopascals mb mbar millibar millibars",
    "dbar": "dbar decibar decibars",
    "inHg": "inhg",
    "knot": "kt kts kn knot knots",
    "kg": "kg kilogram kilograms",
    "ug": "ug µg μg microgram micrograms",
    "um": "um µm μm micron microns micrometer micrometers",
    "s": "s sec second seconds",
    "degree": "° deg degree degrees degreee degreese degreen degreesn "
    "degreeeast degreeseast degreenorth degreesnorth °e °n",
    "radian": "rad radian radians",
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_FACTOR = re.compile(r"\s*(/?)\s*([^\W\d]+|[%°]\w?|1(?=\s*/))(?:(?:\*\*|\^)?\(?([-+]?\d)\)?)?\s*[.*·]?")
_SUPERSCRIPTS = str.maketrans("⁻¹²³", "-123")

Powers = tuple[tuple[str, int], ...]


def _powers(units: str) -> Powers | None:
    """Units as sorted names and exponents: "m s-1" and "meters/second" are both ((m, 1), (s, -1))."""
    if name := _NAMES.get(re.sub(r"[\s_]", "", units.lower())):
        return () if name == "1" else ((name, 1),)
    text = re.sub(r"[ _]per[ _]|(?<=[a-z])-per-", "/", units.strip().translate(_SUPERSCRIPTS))
    text = re.sub(r"(?i)[-_ ](dry[-_ ]?)?air\b", "", text)
    text = re.sub(r"\b(m(?=s-)|k?g(?=kg-|m-))", r"\1 ", text)  # "ms-1" is a speed, not per millisecond
    powers: Counter[str] = Counter()
    at = 0
    while at < len(text) and (factor := _FACTOR.match(text, at)):
        powers[_NAMES.get(factor[2].lower(), factor[2])] += int(factor[3] or 1) * (-1 if factor[1] else 1)
        at = factor.end()
    if not text or at < len(text):
        return None
    return tuple(sorted((name, power) for name, power in powers.items() if power and name != "1"))


def is_common_unit(text: str) -> bool:
    """Whether `text` is made of the usual units of observations, and so is not some other remark."""
    powers = _powers(text)
    return powers is not None and all(name in _SPELLINGS or name in ("g", "nm", "h") for name, _ in powers)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _linear_map(source: str, target: str) -> tuple[float, float]:
    """The scale and offset that take `source` to `target`."""
    have, want = _powers(source), _powers(target)
    if source.strip() == target.strip() or (have is not None and have == want):
        return 1.0, 0.0
    # Practical salinity is about 35 whether a file calls its unit "psu", "1" or "g/kg".
    if (("psu", 1),) in (have, want) and {have, want} & {(), (("g", 1), ("kg", -1))}:
        return 1.0, 0.0
    units = [_pint_unit(source, have), _pint_unit(target, want)]
    if units[0].dimensionality != units[1].dimensionality:
        raise InputError(f'"{source}" cannot be converted to "{target}". Check the variable and its `units`.')
    offset, far = (_registry().Quantity(each, units[0]).to(units[1]).magnitude for each in (0.0, 1e6))
    # pint goes through base units, which leaves rounding in the last digits.
    return float(f"{(far - offset) / 1e6:.14g}"), float(f"{offset:.14g}")


def _pint_unit(text: str, powers: Powers | None) -> Any:
    import pint

    if powers is not None:
        spelled = " * ".join(f"{'(g/kg)' if name == 'psu' else name} ** {power}" for name, power in powers)
        try:
            return _registry().Unit(spelled)
        except (pint.PintError, ValueError):
            pass
    raise InputError(f'the units "{text}" are not known. State `units` like "K", "degC", "hPa" or "m s-1".')


def convert(values: Array, source: str, target: str, difference: bool = False) -> Array:
    """Convert between units. A `difference` (an error, an increment) is scaled but not shifted."""
    scale, offset = _linear_map(source, target)
    scaled = values if scale == 1 else values * scale
    return scaled if difference or offset == 0 else scaled + offset


def scale_between(source: str | None, target: str | None) -> float:
    """The factor on a difference; 1 if either states no units."""
    return _linear_map(source, target)[0] if source and target else 1.0


def same_units(a: str, b: str) -> bool:
    """Whether a number means the same in both. Units that are not known equal only their own spelling."""
    try:
        return _linear_map(a, b) == (1.0, 0.0)
    except InputError:
        return False


_RATIOS = {
    10: "cm against mm",
    100: "m against cm, hPa against Pa, or a fraction against per cent",
    1000: "m against mm, or kg/kg against g/kg",
}


def suspected_mismatch(value: Array, simulated: Array) -> str | None:
    """Say which mix-up of units would explain the innovations, if one does.

    `simulated` is the mean of H(member). A mix-up is named only if undoing it removes most of the misfit
    at most observations, which honest errors and a few outliers do not bring about.
    """
    usable = np.isfinite(value) & np.isfinite(simulated)
    step = max(1, int(usable.sum()) // 10_000)
    value, simulated = (np.asarray(each[usable][::step], float) for each in (value, simulated))
    if not len(value):
        return None
    medians = (
        f"the observations are near {np.median(value):.4g} and the model near {np.median(simulated):.4g}"
    )
    for kelvin, celsius in ((value, simulated), (simulated, value)):
        fits = (np.abs(kelvin - celsius - 273.15) < 20) & (kelvin > 170) & (kelvin < 340)
        # Snow of 273 mm where the model has none is not a temperature.
        if fits.mean() >= 0.8 and np.median(np.abs(celsius)) > 0:
            return f"{medians}, which looks like K against °C"
    # Zero is zero in any unit, and says nothing.
    both = (value != 0) & (simulated != 0)
    if not both.any():
        return None
    value, simulated = np.abs(value[both]), np.abs(simulated[both])
    decades = np.log10(value) - np.log10(simulated)
    for ratio, mix_up in _RATIOS.items():
        for sign, word in ((1, "larger"), (-1, "smaller")):
            misfit = np.abs(decades - sign * np.log10(ratio))
            # A few values can be far off by chance; then only a close fit counts. So too for a factor of 10.
            tolerance = 0.03 if len(misfit) < 10 else 0.15 if ratio == 10 else 0.45
            if np.mean(misfit < tolerance) >= 0.7 and (ratio > 10 or len(misfit) >= 10):
                return f"the observations are about {ratio} times {word} than the model, as with {mix_up}"
    return None
