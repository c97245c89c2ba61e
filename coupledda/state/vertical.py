"""Finding the pressure, height and depth of each field's levels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.catalogue import Catalogue, Entry
from coupledda.state.ensemble import ALL
from coupledda.state.formula import parse_formula
from coupledda.state.layout import Layout
from coupledda.state.positions import constant, named
from coupledda.state.settings import GridSettings
from coupledda.state.si import HEIGHTS, LENGTHS, PRESSURES, si_factor, spelling
from coupledda.state.sites import Site
from coupledda.state.sources import Between, Computed
from coupledda.state.store import Variable

UNITS = {"pressure": "Pa", "height": "m", "depth": "m"}
_FACTORS = {"pressure": PRESSURES, "height": HEIGHTS, "depth": LENGTHS}
_STANDARD_NAMES = {
    "air_pressure": "pressure",
    "sea_water_pressure": "pressure",
    "height": "height",
    "altitude": "height",
    "height_above_mean_sea_level": "height",
    "depth": "depth",
    "depth_below_geoid": "depth",
}
_USUAL_NAMES = {
    "pressure": re.compile(r"p|pres|pressure|plev|pressure_level|isobaricinhpa"),
    "depth": re.compile(r"depth[tuvw]?|z_[lt]|zt|st_ocean|olevel"),
    "height": re.compile(r"height|altitude|alt"),
}
# CF appendix D. Depth is measured from the free surface, as instruments measure it.
_PARAMETRIC = {
    "atmosphere_hybrid_sigma_pressure_coordinate": ("pressure", ("ap + b * ps", "a * p0 + b * ps")),
    "atmosphere_sigma_coordinate": ("pressure", ("ptop + sigma * (ps - ptop)", "sigma * ps")),
    "atmosphere_ln_pressure_coordinate": ("pressure", ("p0 * exp(-lev)",)),
    "atmosphere_hybrid_height_coordinate": ("height", ("a + b * orog",)),
    "ocean_sigma_coordinate": ("depth", ("-sigma * (depth + eta)",)),
    "ocean_s_coordinate_g1": ("depth", ("-(depth_c * s + (depth - depth_c) * C) * (1 + eta / depth)",)),
    "ocean_s_coordinate_g2": ("depth", ("-(eta + depth) * (depth_c * s + depth * C) / (depth_c + depth)",)),
}
_SAMPLED_COLUMNS = 64
_MOST_HECTOPASCALS = 1200


@dataclass(frozen=True, eq=False)
class Candidate:
    """A vertical coordinate in SI units."""

    kind: str
    entry: Entry
    variable: str | None = None  # the variable that it is a copy of
    in_water: bool = False  # pressure grows away from the surface


def formula_terms(variable: Variable) -> dict[str, str]:
    return dict(re.findall(r"(\w+):\s*(\S+)", variable.text("formula_terms")))


class VerticalFinder:
    """Gives fields their vertical coordinates, entering those in the catalogue as fields."""

    def __init__(self, catalogue: Catalogue, settings: GridSettings, layout: Layout) -> None:
        self._catalogue, self._layout = catalogue, layout
        self._store = catalogue.store
        self._state_dims = {
            dim
            for each in catalogue.entries.values()
            if each.stored and not each.stored.variable.in_grid_file
            for dim in each.level_dims
        }
        self._names: dict[tuple[Candidate, Site], str] = {}
        self._upward: dict[Candidate, bool | None] = {}
        given = [self._named(kind, name) for kind in UNITS if (name := getattr(settings, kind))]
        found = [*self._parametric(), *self._hybrid_by_name(), *self._of_layout(), *self._by_attributes()]
        # A variable that the user calls a depth is not also a height.
        self.candidates = given + [c for c in found if not any(c.variable == g.variable for g in given)]

    def fits(self, coordinate: Entry, entry: Entry) -> bool:
        """Whether the levels are the same. Dimensions that no state variable has are compared by size."""
        return (
            bool(entry.level_dims)
            and coordinate.levels == entry.levels
            and (
                coordinate.level_dims == entry.level_dims
                or self._state_dims.isdisjoint(coordinate.level_dims)
            )
        )

    def _values(self, entry: Entry) -> Array:
        """The mean profile (level,) over a few columns of the first member."""
        start = int(entry.site.grid.valid.argmax()) if entry.site else 0
        block = entry.source.read(self._store, slice(0, 1), ALL, slice(start, start + _SAMPLED_COLUMNS))[0, 0]
        known = np.isfinite(block)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.where(known, block, 0).sum(axis=1) / known.sum(axis=1))

    def _copy(self, kind: str, variable: Variable, entry: Entry) -> Candidate | None:
        """The variable as a coordinate; None if its units are not those of the kind."""
        units = spelling(entry.units)
        factor = _FACTORS[kind].get(units) if units else 1.0
        if factor is None:
            return None
        if entry.level_dims == (variable.name,):
            constant(self._store, self._catalogue.axes, variable, entry.level_dims)
        if kind == "pressure" and not units:
            factor = 100.0 if np.nanmax(self._values(entry), initial=0) <= _MOST_HECTOPASCALS else 1.0
        if kind == "depth" and np.nansum(self._values(entry)) < 0:
            factor = -factor
        source = Computed(parse_formula("x"), {"x": (entry.source, factor)})
        copy = Entry(source, entry.site, entry.level_dims, UNITS[kind])
        in_water = units in ("dbar", "decibar") or variable.text("standard_name") == "sea_water_pressure"
        return Candidate(kind, entry if entry.site and factor == 1 else copy, variable.name, in_water)

    def _named(self, kind: str, name: str) -> Candidate:
        variable, entry = named(self._store, kind, name), self._catalogue.find(name)
        others = (each for key, each in self._catalogue.entries.items() if key != name)
        if entry is None or not any(self.fits(entry, each) for each in others):
            raise InputError(
                f'.grid.{kind}: "{name}" has the dimensions {variable.sizes}, which are not the levels of '
                "any field. Name the level axis, or a field with the same levels."
            )
        if (candidate := self._copy(kind, variable, entry)) is None:
            raise InputError(
                f'.grid.{kind}: "{name}" is in "{entry.units}", which is not a unit of {kind}. '
                f"Store it in {UNITS[kind]}."
            )
        return candidate

    def _parametric(self) -> Iterator[Candidate]:
        for variable in self._store.variables.values():
            if terms := formula_terms(variable):
                default = (
                    "atmosphere_hybrid_sigma_pressure_coordinate" if "ps" in terms and "b" in terms else ""
                )
                kind, texts = _PARAMETRIC.get(variable.text("standard_name")) or _PARAMETRIC.get(
                    default, ("", ())
                )
                for text in texts:
                    if entry := self._catalogue.compute(text, UNITS[kind], terms):
                        yield Candidate(
                            kind, replace(entry, level_dims=self._catalogue.axes.spatial(variable))
                        )
                        break

    def _hybrid_by_name(self) -> Iterator[Candidate]:
        """`hyam` is in Pa in ECMWF's files. In NCAR's it is a fraction of P0, which they may leave out."""
        if (first := self._catalogue.find("hyam")) is not None:
            in_pascals = first.units == "hPa" or np.nanmax(self._values(first), initial=0) > 1
            factor = "1" if in_pascals else "P0" if "P0" in self._store.variables else "1e5"
            if entry := self._catalogue.compute(f"hyam * {factor} + hybm * surface_air_pressure", "Pa"):
                yield Candidate("pressure", entry)

    def _of_layout(self) -> Iterator[Candidate]:
        for kind, texts in self._layout.vertical.items():
            for text in texts:
                plain = self._catalogue.entries.get(text)
                if plain and si_factor(plain.units) == 1:
                    yield Candidate(kind, plain, text)
                elif entry := self._catalogue.compute(text, UNITS[kind]):
                    yield Candidate(kind, entry, text if plain else None)

    def _by_attributes(self) -> Iterator[Candidate]:
        """Fields that are coordinates, then axes."""
        for variable in sorted(self._store.variables.values(), key=lambda each: -len(each.dims)):
            entry = self._catalogue.find(variable.name)
            if entry is None or not entry.level_dims or "formula_terms" in variable.attributes:
                continue
            if entry.site is None and entry.level_dims[0] not in self._state_dims:
                continue
            kind = self._kind(variable, entry)
            if kind and (candidate := self._copy(kind, variable, entry)):
                yield candidate

    def _kind(self, variable: Variable, entry: Entry) -> str | None:
        units, positive = spelling(entry.units), variable.text("positive").lower()
        kind = _STANDARD_NAMES.get(variable.text("standard_name"))
        is_axis = entry.level_dims == (variable.name,)
        if kind is None and (entry.site is None or variable.auxiliary):
            kind = next(
                (key for key, usual in _USUAL_NAMES.items() if usual.fullmatch(variable.name.lower())), None
            )
        if kind is None and (is_axis or positive):
            if units in PRESSURES:
                kind = "pressure"
            elif units in LENGTHS:
                kind = "depth" if positive == "down" else "height"
        if kind == "height" and entry.site is None:
            values = self._values(entry)
            return "depth" if (values <= 0).all() and values.any() else kind
        return kind

    def describe(self, name: str, entry: Entry) -> tuple[dict[str, str], int]:
        """The names of an entry's coordinates, and its level nearest the surface."""
        assert entry.site is not None
        soil = name in self._layout.soil
        chosen: dict[str, Candidate] = {}
        # A coordinate on the entry's own grid is better than one on another.
        for each in sorted(self.candidates, key=lambda c: self._reach(c.entry.site, entry.site)):
            if self.fits(each.entry, entry) and not (soil and each.kind != "depth"):
                chosen.setdefault(each.kind, each)
        if list(chosen)[:2] == ["depth", "height"]:
            del chosen["height"]  # an ocean model's nominal axis, which may well say that it points up
        upward = next(
            (up for each in chosen.values() if (up := self._is_surface_first(each)) is not None), None
        )
        if upward is None:
            upward = soil or not self._is_top_first(entry)
        names = {kind: self._field(each, entry.site, entry.level_dims) for kind, each in chosen.items()}
        return names, 0 if upward else entry.levels - 1

    @staticmethod
    def _reach(site: Site | None, wanted: Site | None) -> bool:
        return not (site is None or site is wanted or (wanted is not None and wanted.cells is not None))

    def _is_surface_first(self, candidate: Candidate) -> bool | None:
        if candidate not in self._upward:
            values = self._values(candidate.entry)
            values = values[np.isfinite(values)]
            falls = candidate.kind == "pressure" and not candidate.in_water
            self._upward[candidate] = bool(values[0] > values[-1]) == falls if len(values) > 1 else None
        return self._upward[candidate]

    def _is_top_first(self, entry: Entry) -> bool:
        """For levels with no known coordinate: as the layout says, or as the direction of their axis."""
        if self._layout.surface or len(entry.level_dims) != 1:
            return self._layout.surface == "last"
        axis = self._catalogue.find(entry.level_dims[0])
        if axis is None or axis.stored is None or axis.levels != entry.levels:
            return False
        variable, values = axis.stored.variable, self._values(axis)
        positive, rising = variable.text("positive").lower(), bool(values[0] < values[-1])
        in_air = re.search("atmosphere|hybrid|sigma", variable.text("standard_name") + variable.text("units"))
        return (positive == "up" and not rising) or (positive == "down" and rising and in_air is not None)

    def _field(self, candidate: Candidate, site: Site, level_dims: tuple[str, ...]) -> str:
        """The name of the coordinate as a field; on the site itself, where that is cheap."""
        entry = candidate.entry
        if entry.site is None:
            entry = replace(entry, site=site, stored=None)
        elif entry.site is not site and site.cells is not None and entry.site.staggered is None:
            entry = replace(entry, source=Between(entry.source, site.cells), site=site, stored=None)
        elif candidate.variable and entry is self._catalogue.entries.get(candidate.variable):
            return candidate.variable
        assert entry.site is not None
        if (candidate, entry.site) not in self._names:
            self._names[candidate, entry.site] = self._catalogue.add(
                candidate.kind, replace(entry, level_dims=level_dims)
            )
        return self._names[candidate, entry.site]
