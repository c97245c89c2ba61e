"""Maps of an ensemble's statistics, on its grids and with their coordinates."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import netCDF4
import numpy as np

from coupledda.base.arrays import Array
from coupledda.localization.geometry import Sphere
from coupledda.state.ensemble import ALL
from coupledda.state.netcdf import NETCDF_LOCK
from coupledda.state.packing import PACKING_ATTRIBUTES
from coupledda.state.placement import Placement
from coupledda.state.sites import Site
from coupledda.state.store import FILE_TIME, TILE
from coupledda.state.stored import StoredEnsemble

Coordinate: TypeAlias = tuple[tuple[str, ...], Array, dict[str, Any]]  # dimensions, values, attributes

_NOT_COPIED = PACKING_ATTRIBUTES | {"bounds", "edges", "formula_terms", "checksum", "coordinates"}
_LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_SECONDS = {"standard_name": "time", "units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}


@dataclass(frozen=True)
class MapVariable:
    """One variable of a map."""

    like: str  # a field, which gives the grid and, unless `flat`, the time and level dimensions
    flat: bool = False
    attributes: Mapping[str, str] = field(default_factory=dict)


class MapPlan:
    """The dimensions and coordinates of some maps. They keep the names and order of the background's."""

    def __init__(self, ensemble: StoredEnsemble, variables: Mapping[str, MapVariable]) -> None:
        self._ensemble, self._taken = ensemble, set(variables)
        self.sizes: dict[str, int] = {}
        self.coordinates: dict[str, Coordinate] = {}
        self.positions: dict[str, tuple[str, ...]] = {}  # for each map, the names of its positions
        self._sites: dict[Site, tuple[tuple[str, ...], tuple[str, ...]]] = {}
        self.placements = {name: self._place(name, each) for name, each in variables.items()}
        self.attributes = {name: self._attributes(each) for name, each in variables.items()}

    def _attributes(self, variable: MapVariable) -> dict[str, str]:
        """A map with all of a field's dimensions has its units and long name, unless it is given others."""
        entry = self._ensemble.structure.entries[self._ensemble.field(variable.like).name]
        own = {
            "units": entry.units,
            "long_name": entry.stored.variable.text("long_name") if entry.stored else "",
        }
        return {key: text for key, text in own.items() if text and not variable.flat} | dict(
            variable.attributes
        )

    def _dim(self, name: str, size: int) -> str:
        """A dimension of that size. Files of one state may use one name for different sizes."""
        names = itertools.chain([name], (f"{name}_{count}" for count in itertools.count(2)))
        return next(each for each in names if self.sizes.setdefault(each, size) == size)

    def _add(self, name: str, coordinate: Coordinate) -> str:
        while (
            name in self.coordinates
            or name in self._taken
            or (name in self.sizes and coordinate[0] != (name,))
        ):
            name += "_"
        self.coordinates[name] = coordinate
        return name

    def _axis(self, name: str, size: int) -> str:
        """A dimension, with a copy of its coordinate variable if the background has one."""
        store, axes = self._ensemble.store, self._ensemble.structure.axes
        dim, variable = self._dim(name, size), store.variables.get(name)
        if dim not in self.coordinates and variable and variable.packing and name in variable.dims:
            first = {each: slice(0, 1) for each in variable.dims if each != name}
            values = store.read(variable, {**first, **axes.place(variable, ()).fixed}).ravel()
            if len(values) == size and set(axes.spatial(variable)) <= {name, TILE}:
                kept = {key: value for key, value in variable.attributes.items() if key not in _NOT_COPIED}
                self._add(dim, ((dim,), values, kept))
        return dim

    def _site(self, site: Site) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The dimensions of a grid, and the names of its positions."""
        grid, pair = site.grid, site.pair
        dims = tuple(self._axis(dim, size) for dim, size in zip(grid.dims, grid.shape, strict=True))
        on_sphere = isinstance(grid.geometry, Sphere)
        if pair and not pair.pole and set(pair.names) == set(dims):
            for name, attributes in zip(pair.names, (_LONGITUDE, _LATITUDE), strict=False):
                if on_sphere and "units" not in self.coordinates[name][2]:
                    self.coordinates[name][2].update(attributes)
            return dims, ()
        names = pair.names if pair and not pair.pole else ("lon", "lat") if on_sphere else ("x", "y")
        described = (_LONGITUDE, _LATITUDE) if on_sphere else ({}, {})
        return dims, tuple(
            self._add(name, (dims, values.reshape(grid.shape), dict(attributes)))
            for name, values, attributes in zip(names, (grid.x, grid.y), described, strict=False)
        )

    def _time(self, dims: tuple[str, ...], sizes: Mapping[str, int], count: int) -> dict[str, str]:
        """The map's time dimensions, by the background's. Times from several files become one dimension."""
        times = self._ensemble.times
        if FILE_TIME in dims:
            renamed = {dims[-1]: self._dim(dims[-1].lstrip("@"), count)}
        else:
            renamed = {dim: self._axis(dim, sizes[dim]) for dim in dims}
        for dim in renamed.values():
            if dim not in self.coordinates and len(renamed) == 1 and len(times) == count:
                self._add(dim, ((dim,), times.astype(np.int64).astype(float), dict(_SECONDS)))
        return renamed

    def _place(self, name: str, variable: MapVariable) -> Placement:
        like = self._ensemble.field(variable.like)
        entry = self._ensemble.structure.entries[like.name]
        assert entry.site is not None
        if entry.site not in self._sites:
            self._sites[entry.site] = self._site(entry.site)
        grid, self.positions[name] = self._sites[entry.site]
        if variable.flat:
            return Placement({dim: self.sizes[dim] for dim in grid}, (), (), (), grid)
        if entry.stored is None:
            own = Placement({FILE_TIME: like.times, "level": like.levels}, (), (FILE_TIME,), ("level",), ())
        else:
            own = entry.stored.placement
        time = self._time(own.time, {**own.sizes, **dict.fromkeys(own.fixed, 1)}, like.times)
        level = {dim: self._axis(dim, own.sizes[dim]) for dim in own.level}
        renamed = time | level | dict(zip(own.grid, grid, strict=False))
        in_order = entry.stored is not None and TILE not in own.sizes and FILE_TIME not in own.sizes
        dims = (
            [renamed[d] for d in own.sizes if d in renamed]
            if in_order
            else [*time.values(), *level.values(), *grid]
        )
        return Placement(
            {dim: self.sizes[dim] for dim in dims}, (), (*time.values(),), (*level.values(),), grid
        )


class MapFile:
    """A CF netCDF file of maps, written in blocks of columns. What is never written reads as missing."""

    def __init__(self, path: Path, ensemble: StoredEnsemble, variables: Mapping[str, MapVariable]) -> None:
        plan = MapPlan(ensemble, variables)
        self._placements = plan.placements
        with NETCDF_LOCK:
            dataset = self._dataset = netCDF4.Dataset(path, "w")
            dataset.Conventions = "CF-1.8"
            for dim, size in plan.sizes.items():
                dataset.createDimension(dim, size)
            for name, (dims, values, attributes) in plan.coordinates.items():
                coordinate = dataset.createVariable(name, values.dtype, dims)
                coordinate.setncatts(attributes)
                coordinate[...] = values
            for name, variable in variables.items():
                dtype, dims = ensemble.field(variable.like).dtype, tuple(plan.placements[name].sizes)
                stored = dataset.createVariable(name, dtype, dims, fill_value=np.nan, contiguous=True)
                stored.setncatts(plan.attributes[name])
                if plan.positions[name]:
                    stored.coordinates = " ".join(plan.positions[name])
            dataset.set_auto_maskandscale(False)

    def write(self, name: str, columns: slice, values: Array) -> None:
        """Store (time, level, column)."""
        placement = self._placements[name]
        for index, at in placement.pieces(ALL, ALL, columns):
            box = placement.scatter(values[np.newaxis][at], index)
            with NETCDF_LOCK:
                self._dataset.variables[name][tuple(index.get(dim, ALL) for dim in placement.sizes)] = box

    def close(self) -> None:
        with NETCDF_LOCK:
            if self._dataset.isopen():
                self._dataset.close()
