"""Factors to SI for the few kinds of unit that coordinates have."""

import re

from coupledda.base.quantities import METRES, PASCALS

GRAVITY = 9.80665  # m/s²

PRESSURES = PASCALS | {"millibar": 1e2, "millibars": 1e2, "decibar": 1e4, "pascal": 1.0, "pascals": 1.0}
LENGTHS = METRES | {"gpm": 1.0, "centimeters": 1e-2, "centimetres": 1e-2, "ft": 0.3048, "feet": 0.3048}
HEIGHTS = LENGTHS | dict.fromkeys(["m2s-2", "m2/s2", "j/kg", "jkg-1"], 1 / GRAVITY)  # geopotential too
AREAS = {f"{unit}2": factor**2 for unit, factor in METRES.items()}


def spelling(units: str | None) -> str:
    """One spelling for "m^2 s^-2", "m+2 s-2" and "m**2 s**-2"."""
    return re.sub(r"[\s^*+{}]", "", (units or "").lower()).replace("²", "2")


def si_factor(units: str | None) -> float:
    """What turns a pressure or a length into Pa or m; 1 for anything else."""
    key = spelling(units)
    return PRESSURES.get(key) or LENGTHS.get(key) or 1.0
