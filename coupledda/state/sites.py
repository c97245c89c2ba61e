"""Giving each variable its grid, and each grid its mask and attributes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.ensemble import ALL
from coupledda.state.grid import Grid
from coupledda.state.layout import Layout, Staggered
from coupledda.state.nearest import nearest_columns
from coupledda.state.positions import Frame, Pair, PositionFinder, named
from coupledda.state.si import AREAS, HEIGHTS, LENGTHS, spelling
from coupledda.state.sources import Stored
from coupledda.state.staggering import cells_beside, face_positions
from coupledda.state.store import TILE, Variable

# For each attribute of a grid: the CF standard names that give it, and its units.
_ATTRIBUTES = {
    "elevation": (("surface_altitude", "surface_geopotential"), HEIGHTS),
    "area": (("cell_area",), AREAS),
    "rossby_radius": ((), LENGTHS),
}


@dataclass(eq=False)
class Site:
    """A grid, with what was learnt while finding it."""

    grid: Grid
    frame: Frame
    pair: Pair | None  # None where the positions were computed
    staggered: Staggered | None = None
    cells: Array | None = None  # (2, column): on a staggered grid, the centres beside each point
    wet: Array | None = None  # bool (level or 1, column), where a mask applies
    described_by: dict[str, tuple[str, float]] = field(default_factory=dict)
    """The variable that gave the mask or an attribute, and its factor to SI."""


class GridFinder:
    """Sorts the variables of a store onto grids. The first site is that of the cell centres."""

    def __init__(self, positions: PositionFinder, layout: Layout) -> None:
        self._positions, self._layout = positions, layout
        self._store, self._axes, self._settings = positions.store, positions.axes, positions.settings
        self._pairs = positions.pairs(layout)
        self._own_pairs = [positions.of_layout(each) for each in layout.staggered]
        self._sites: dict[object, Site] = {}

    @property
    def sites(self) -> list[Site]:
        return list(self._sites.values())

    def place_all(self) -> dict[str, tuple[Site, Stored]]:
        """The grid of every numeric variable that has one, in the store's order."""
        coordinates = {
            name for pairs in (self._pairs, *self._own_pairs) for pair in pairs for name in pair.names
        }
        variables = [
            each
            for each in self._store.variables.values()
            if each.packing
            and each.name not in coordinates
            and len(each.sizes) == len(each.dims)
            and all(each.shape)
        ]
        # The largest variables choose the order of a grid's dimensions, so that they are read as views.
        order = sorted(variables, key=lambda v: (v.in_grid_file, self._stagger(v) is not None, -len(v.dims)))
        placed = {each.name: found for each in order if (found := self._place(each))}
        if all(stored.variable.in_grid_file for _, stored in placed.values()):
            pair = self._pairs[0]
            raise InputError(
                f".grid: no variable of {self._store.source} lies on the grid of {' and '.join(pair.names)}, "
                f"whose dimensions are {dict(pair.frame.sizes)}. Check that the grid belongs to these files."
            )
        self._describe(self.sites)
        return {each.name: placed[each.name] for each in variables if each.name in placed}

    def _stagger(self, variable: Variable) -> int | None:
        for number, each in enumerate(self._layout.staggered):
            if variable.name in each.variables or not set(each.dims).isdisjoint(variable.dims):
                return number
        return None

    def _place(self, variable: Variable) -> tuple[Site, Stored] | None:
        number = self._stagger(variable)
        if variable.in_grid_file:
            sites = [each for each in self._sites.values() if each.frame.dims_in(variable, self._axes)]
            site = sites[0] if sites else None
        elif number is None:
            site = self._by_pair(variable, self._pairs, None)
        else:
            site = self._staggered(variable, number)
        dims = site.frame.dims_in(variable, self._axes) if site else None
        return (site, Stored(variable, self._axes.place(variable, dims))) if site and dims else None

    def _by_pair(self, variable: Variable, pairs: Sequence[Pair], staggered: Staggered | None) -> Site | None:
        fitting = [pair for pair in pairs if pair.frame.dims_in(variable, self._axes)]
        if not fitting:
            return None
        if not self._layout.lon:
            listed = set(variable.text("coordinates").split())
            fitting.sort(
                key=lambda pair: (
                    not listed.issuperset(pair.names),
                    pair.frame.origin >= 0 and not pair.frame.named_in(variable),
                )
            )
        pair = fitting[0]
        if pair.names not in self._sites:
            frame = pair.frame
            if frame.named_in(variable) and len(frame.sizes) == 2:
                frame = replace(frame, sizes={d: frame.sizes[d] for d in variable.dims if d in frame.sizes})
            dims = frame.dims_in(variable, self._axes) or ()
            x, y = self._positions.read(pair, frame)
            grid = Grid(dims, tuple(frame.sizes.values()), x, y, pair.geometry, np.isfinite(x))
            self._sites[pair.names] = Site(grid, frame, pair, staggered)
        return self._sites[pair.names]

    def _centres(self) -> Site:
        if not self._sites:
            # Files that hold nothing but staggered variables still have their centres' positions.
            pair = self._pairs[0]
            sizes = pair.frame.sizes
            self._by_pair(Variable("", tuple(sizes), tuple(sizes.values()), {}, None), [pair], None)
        return next(iter(self._sites.values()))

    def _staggered(self, variable: Variable, number: int) -> Site | None:
        staggered, centres = self._layout.staggered[number], self._centres()
        site = self._by_pair(variable, self._own_pairs[number], staggered)
        # NEMO's grid_U files give their own positions under the names that grid_T files use.
        listed = centres.pair and set(variable.text("coordinates").split()).issuperset(centres.pair.names)
        if site is None and listed and variable.origin == centres.frame.origin:
            return centres
        shape, axis = centres.grid.shape, -1 if staggered.along == "x" else -2
        if staggered.along is None or len(shape) < -axis:
            return site
        own = [dim for dim in self._axes.spatial(variable) if dim != TILE]
        dims = ((TILE,) if TILE in variable.dims else ()) + tuple(own[-min(2, len(shape)) :])
        sizes = tuple(variable.sizes[dim] for dim in dims)
        extra = list(np.subtract(sizes, shape)) if len(sizes) == len(shape) else None
        if extra is None or extra.pop(axis) not in (0, 1) or any(extra):
            return site
        if site is None and (site := self._sites.get((number, sizes))) is None:
            x, y = face_positions(centres.grid, axis, sizes[axis])
            grid = Grid(dims, sizes, x, y, centres.grid.geometry, np.isfinite(x))
            frame = Frame(dict(zip(dims, sizes, strict=True)), variable.origin)
            site = self._sites[number, sizes] = Site(grid, frame, None, staggered)
        if site.cells is None:
            site.cells = cells_beside(shape, axis, sizes[axis])
        return site

    def _read(self, site: Site, variable: Variable) -> Array | None:
        """The variable (level, column) in the first member, if it lies on the site."""
        if variable.packing is None or (dims := site.frame.dims_in(variable, self._axes)) is None:
            return None
        stored = Stored(variable, self._axes.place(variable, dims))
        return np.asarray(stored.read(self._store, slice(0, 1), ALL, ALL)[0, 0])

    def _present(self, names: Iterable[str]) -> list[Variable]:
        return [self._store.variables[name] for name in names if name in self._store.variables]

    def _describe(self, sites: list[Site]) -> None:
        self._mask(sites)
        for key in _ATTRIBUTES:
            self._attribute(sites, key)

    def _misfit(self, key: str, variable: Variable, site: Site) -> InputError:
        return InputError(
            f'.grid.{key}: "{variable.name}" has the dimensions {variable.sizes}, but the grid has '
            f"{dict(site.frame.sizes)}. Name a variable that lies on the grid."
        )

    def _mask(self, sites: list[Site]) -> None:
        given = self._settings.mask
        for site in sites:
            if given:
                candidates = [] if site.staggered else [named(self._store, "mask", given.variable)]
            else:
                candidates = self._present((site.staggered or self._layout).mask)
            for variable in candidates:
                if (values := self._read(site, variable)) is not None:
                    chosen = np.isin(values, given.values) if given and given.values else values != 0
                    site.wet, site.described_by["mask"] = chosen & ~np.isnan(values), (variable.name, 1.0)
                    break
            if site.wet is None and site.cells is not None and sites[0].wet is not None:
                site.wet = np.logical_and(*sites[0].wet.T[site.cells]).T
            if site.wet is not None:
                site.wet = site.wet & site.grid.valid
                site.grid = replace(site.grid, valid=np.asarray(site.wet.any(axis=0)))
        if given and all(site.wet is None for site in sites):
            raise self._misfit("mask", self._store.variables[given.variable], sites[0])

    def _attribute(self, sites: list[Site], key: str) -> None:
        standard, factors = _ATTRIBUTES[key]
        if given := getattr(self._settings, key):
            candidates = [named(self._store, key, given)]
        else:
            usual = self._present(getattr(self._layout, key))
            candidates = [v for v in self._store.variables.values() if v.text("standard_name") in standard]
            # A valid standard name of something else overrules a usual name: `elevation` may be the sea's.
            candidates += [v for v in usual if "_" not in v.text("standard_name")]
        known: dict[Site, Array] = {}
        for site in (site for site in sites if site.staggered is None):
            for variable in candidates:
                factor = factors.get(spelling(variable.text("units"))) if variable.text("units") else 1.0
                if factor is None and given:
                    raise InputError(
                        f'.grid.{key}: "{given}" is in "{variable.text("units")}", which is not understood. '
                        f"Store it in {next(iter(factors))}."
                    )
                if factor and (values := self._read(site, variable)) is not None and len(values) == 1:
                    known[site] = values[0].astype(np.float64) * factor
                    site.described_by[key] = variable.name, factor
                    break
        if given and not known:
            raise self._misfit(key, candidates[0], sites[0])
        for site in sites if known else ():
            values = known[site] if site in known else _borrowed(site, *next(iter(known.items())))
            site.grid = replace(site.grid, attributes={**site.grid.attributes, key: values})


def _borrowed(site: Site, lender: Site, values: Array) -> Array:
    """An attribute on a grid that lacks it: from the cells beside each point, or from the nearest cell."""
    if site.cells is not None:
        one, other = values[site.cells]
        return np.asarray((np.fmin(one, other) + np.fmax(one, other)) / 2)
    grid, source = site.grid, replace(lender.grid, valid=np.isfinite(lender.grid.x) & np.isfinite(values))
    borrowed, placed = np.full(grid.size, np.nan), np.isfinite(grid.x)
    if source.valid.any():
        borrowed[placed] = values[nearest_columns(source, grid.x[placed], grid.y[placed])]
    return borrowed
