"""Tables of aerosol extinction by species, wavelength and humidity: the default, and a user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.base.text import read_text
from coupledda.components.operators.mie import extinction_efficiency
from coupledda.observations.formats.cells import bare, decimal_mark, numbers
from coupledda.observations.formats.table import split_table

_COLUMNS = ("species", "wavelength", "relative_humidity", "extinction")
_WAVELENGTHS = np.array([340.0, 380, 440, 500, 550, 675, 870, 1020, 1240, 1640, 2250])  # nm
_HUMIDITIES = np.array([0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95])
_WATER_INDEX = 1.33


@dataclass(frozen=True, eq=False)
class Optics:
    """The extinction of one species."""

    wavelengths: Array  # nm, rising
    humidities: Array  # fractions, rising
    extinction: Array  # (wavelength, humidity), m² per gram of dry mass

    def covers(self, wavelength: Array) -> Array:
        return np.asarray((wavelength >= self.wavelengths[0]) & (wavelength <= self.wavelengths[-1]))

    def at(self, wavelength: Array, humidity: Array | float) -> Array:
        """A power law in wavelength (Ångström's), and linear in humidity, whose end values hold."""
        shorter, longer, s = _between(np.log(self.wavelengths), np.log(wavelength))
        drier, wetter, t = _between(self.humidities, humidity)
        table = self.extinction
        dry, wet = (table[shorter, h] * (table[longer, h] / table[shorter, h]) ** s for h in (drier, wetter))
        return np.where(self.covers(wavelength), dry + t * (wet - dry), np.nan)


def _between(nodes: Array, values: Array | float) -> tuple[Array, Array, Array]:
    position = np.interp(values if len(nodes) > 1 else 0.0, nodes, np.arange(len(nodes)))
    lower = np.nan_to_num(position).astype(int)
    return lower, np.minimum(lower + 1, len(nodes) - 1), position - lower


@dataclass(frozen=True)
class Particles:
    """A lognormal population of spheres."""

    radius: float  # effective and dry, in µm
    width: float  # the geometric standard deviation
    density: float  # g/cm³
    index: complex  # refractive, the same at all wavelengths
    hygroscopicity: float  # κ


# Typical values for the GOCART species, not those of any model's own optics files.
_PARTICLES = {
    ("sulf", "so4"): Particles(0.16, 1.6, 1.7, 1.43, 0.6),
    ("bc1", "bcphobic"): Particles(0.039, 2.0, 1.0, 1.75 + 0.44j, 0),
    ("bc2", "bcphilic"): Particles(0.039, 2.0, 1.0, 1.75 + 0.44j, 0.1),
    ("oc1", "ocphobic"): Particles(0.087, 2.0, 1.8, 1.53 + 0.006j, 0),
    ("oc2", "ocphilic"): Particles(0.087, 2.0, 1.8, 1.53 + 0.006j, 0.2),
    **{
        (f"dust{n}", f"du00{n}"): Particles(radius, 1.5 if n == 1 else 1.2, 2.6, 1.53 + 0.003j, 0)
        for n, radius in enumerate([0.64, 1.4, 2.4, 4.5, 8.0], 1)
    },
    **{
        (f"seas{n}", f"ss00{n}"): Particles(radius, 1.4, 2.2, 1.50, 1.1)
        for n, radius in enumerate([0.08, 0.3, 1.1, 2.8, 7.8], 1)
    },
}
DEFAULT_SPECIES = {name: particles for names, particles in _PARTICLES.items() for name in names}


@cache
def computed_optics(particles: Particles) -> Optics:
    """Extinction per dry mass is 3 <Q> G² / (4 ρ r), where <Q> is the mean over cross-section.

    Water swells the radius by G = (1 + κ h / (1 − h))^(1/3), and dilutes the refractive index by volume.
    """
    humidity = _HUMIDITIES if particles.hygroscopicity else _HUMIDITIES[:1]
    growth = np.cbrt(1 + particles.hygroscopicity * humidity / (1 - humidity))
    index = _WATER_INDEX + (particles.index - _WATER_INDEX) / growth**3 + 0j
    deviates, spread = np.linspace(-4, 4, 81), np.log(particles.width)
    share = np.exp(-(deviates**2) / 2)
    radii = particles.radius * np.exp(spread * deviates - spread**2 / 2)
    size = 2e3 * np.pi * growth[:, None] * radii / _WAVELENGTHS[:, None, None]
    efficiency = np.average(extinction_efficiency(size, index[:, None]), -1, share)
    return Optics(
        _WAVELENGTHS, humidity, 0.75 * efficiency * growth**2 / (particles.density * particles.radius)
    )


def read_optics(path: Path) -> Mapping[str, Optics]:
    """A table with the columns species, wavelength (nm), relative_humidity (0 to 1) and extinction (m²/g)."""
    found, delimiter = split_table(
        read_text(path), str(path), lambda row: "species" in [bare(c).lower() for c in row]
    )
    cells = {bare(label).lower(): column for label, column in found.items()}
    if absent := [name for name in _COLUMNS if name not in cells]:
        raise InputError(f'{path} has no column "{absent[0]}". Its header must be {",".join(_COLUMNS)}.')
    species = np.array([bare(text).lower() for text in cells["species"].texts], str)
    mark = decimal_mark([cells[name] for name in _COLUMNS[1:]], (), delimiter == ";")
    wavelength, humidity, extinction = (numbers(cells[name], *mark) for name in _COLUMNS[1:])
    for name, good, wanted in (
        ("wavelength", wavelength >= 100, "a wavelength in nm"),
        ("relative_humidity", (humidity >= 0) & (humidity <= 1), "a fraction from 0 to 1"),
        ("extinction", (extinction > 0) & np.isfinite(extinction), "an extinction above 0, in m²/g"),
    ):
        if not good.all():
            raise cells[name].refusal(cells[name].texts[int(good.argmin())], f"is not {wanted}.")
    tables = {}
    for name in dict.fromkeys(species.tolist()):
        rows = np.flatnonzero(species == name)
        wavelengths, i = np.unique(wavelength[rows], return_inverse=True)
        humidities, j = np.unique(humidity[rows], return_inverse=True)
        table = np.full((len(wavelengths), len(humidities)), np.nan)
        table[i, j] = extinction[rows]
        if table.size != len(rows) or np.isnan(table).any():
            raise InputError(
                f'{path}: give "{name}" exactly one row for each of its wavelengths and humidities.'
            )
        tables[name] = Optics(wavelengths, humidities, table)
    return tables
