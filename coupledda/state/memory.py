"""An ensemble in an xarray Dataset, which is never modified."""

from collections import Counter
from collections.abc import Iterable, Mapping
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np

from coupledda.base.arrays import Array
from coupledda.state.discovery import Structure
from coupledda.state.ensemble import ALL, Field, Sink
from coupledda.state.file_store import FileStore
from coupledda.state.maps import MapPlan, MapVariable
from coupledda.state.packing import packing_of
from coupledda.state.sources import Masked
from coupledda.state.store import Index, Store, Variable, is_numeric
from coupledda.state.stored import StoredEnsemble, warn_of_clipping

if TYPE_CHECKING:
    import xarray as xr

# xarray moves these attributes into `encoding` when it decodes a file.
_ENCODED = ("coordinates", "bounds", "formula_terms", "cell_measures")


class DatasetStore(Store):
    """A Dataset's variables. A lazy one is loaded when it is first read."""

    source = "the background"

    def __init__(self, dataset: "xr.Dataset", variables: Mapping[str, Variable] | None = None) -> None:
        self.dataset = dataset
        self._arrays: dict[str, Array] = {}
        self._keys = {str(key): key for key in dataset.variables}
        self.variables = variables or {name: self._described(name) for name in self._keys}

    def _described(self, name: str) -> Variable:
        given = self.dataset.variables[self._keys[name]]
        attributes = {key: given.encoding[key] for key in _ENCODED if given.encoding.get(key)} | given.attrs
        if given.dtype.kind == "M" or (given.dtype == object and "time" in name.lower()):
            attributes["dated"] = True
        packing = packing_of(given.dtype, attributes) if is_numeric(given.dtype) else None
        auxiliary = self._keys[name] in self.dataset.coords
        return Variable(name, tuple(map(str, given.dims)), given.shape, attributes, packing, 0, auxiliary)

    def raw(self, name: str) -> Array:
        if name not in self._arrays:
            # Through a copy, so that a lazy variable of the caller's stays lazy.
            self._arrays[name] = self.dataset.variables[self._keys[name]].copy(deep=False).values
        return self._arrays[name]

    def read(self, variable: Variable, index: Index) -> Array:
        raw = np.asarray(self.raw(variable.name)[variable.slices(index)])
        return variable.packing.decode(raw) if variable.packing else raw

    def whole(self, variable: Variable) -> Array | None:
        packing, raw = variable.packing, self.raw(variable.name)
        return (
            raw if packing and raw.dtype == packing.dtype and not (packing.fills or packing.scaled) else None
        )


class MemoryEnsemble(StoredEnsemble):
    """The members of a Dataset. Blocks are views of it wherever its dimension order allows."""

    def __init__(self, structure: Structure, state: DatasetStore, grid: FileStore | None) -> None:
        super().__init__(structure, state, grid)
        self.state, self.grid_files, self.dataset = state, grid, state.dataset

    def sink(self, names: Iterable[str]) -> "MemorySink":
        return MemorySink(self, names)

    def maps(self, variables: Mapping[str, MapVariable], values: Mapping[str, Array]) -> "xr.Dataset":
        """A Dataset of `values` (time, level, column), with the background's coordinates."""
        import xarray as xr

        plan = MapPlan(self, variables)
        maps = {
            name: (
                tuple(each.sizes),
                each.scatter(values[name][np.newaxis], {}),
                plan.attributes[name],
            )
            for name, each in plan.placements.items()
        }
        coords, axes = self.dataset.coords, self.structure.axes
        own = coords.to_dataset().isel(axes.fixed, missing_dims="ignore").coords if axes.fixed else coords
        unused = [
            name for name, each in own.variables.items() if name in maps or set(each.dims) - set(plan.sizes)
        ]
        kept = own.to_dataset().drop_vars(unused).coords
        # Coordinates keep the indexes that they have, which are slow to build.
        result = xr.Dataset(maps, coords=kept)
        missing = {name: each for name, each in plan.coordinates.items() if name not in kept}
        return result.assign_coords(missing) if missing else result


class MemorySink(Sink):
    """Builds new arrays for the named fields. The analysis shares all others with the background."""

    def __init__(self, background: MemoryEnsemble, names: Iterable[str]) -> None:
        self._background, self._targets = background, background.targets(names)
        self._arrays: dict[str, Array] = {}
        self._views: dict[str, tuple[Array, Array]] = {}  # background and analysis, as blocks see them
        self._written: dict[str, Array] = {}  # bool (column,), for those with views
        self._clipped: Counter[str] = Counter()
        self._counting = Lock()
        for name, target in self._targets.items():
            raw, placement = background.state.raw(name), target.placement
            plain = background.state.whole(target.variable) is not None and not placement.fixed
            if plain and (old := placement.view(raw)) is not None:
                self._arrays[name] = np.empty_like(raw)
                if (new := placement.view(self._arrays[name])) is not None:
                    self._views[name], self._written[name] = (old, new), np.zeros(placement.shape[3], bool)
                    continue
            self._arrays[name] = raw.copy(order="K")

    def buffer(self, field: Field, columns: slice, members: int) -> Array:
        # Under a mask the final array holds the stored values, where the caller expects its NaN to stay.
        masked = isinstance(self._background.structure.entries[field.name].source, Masked)
        if field.name in self._views and not masked:
            final = self._views[field.name][1]
            if final.flags.c_contiguous and len(final) == members:
                return final[..., columns]
        return super().buffer(field, columns, members)

    def write(self, name: str, columns: slice, values: Array) -> None:
        values = self._background.hide_masked(name, values, ALL, columns)
        if name not in self._views:
            self._merge(name, columns, values)
            return
        old, new = (each[..., columns] for each in self._views[name])
        if new.__array_interface__ != values.__array_interface__:
            new[...] = values
        # The maximum is NaN if any value is, and costs no temporary array.
        if new.size and not np.isfinite(new.max()):
            np.copyto(new, old, where=~(np.isfinite(new) & np.isfinite(old)))
        self._written[name][columns] = True

    def _merge(self, name: str, columns: slice, values: Array) -> None:
        variable, placement = self._targets[name].variable, self._targets[name].placement
        assert variable.packing is not None
        for index, at in placement.pieces(ALL, ALL, columns):
            box = self._arrays[name][variable.slices(index)]
            merged, clipped = variable.packing.merge(box, placement.scatter(values[at], index))
            if merged is not None:
                box[...] = merged
            with self._counting:
                self._clipped[name] += clipped

    def close(self) -> MemoryEnsemble:
        for name, (old, new) in self._views.items():
            if not self._written[name].all():
                np.copyto(new, old, where=~self._written[name])
        background = self._background
        warn_of_clipping(self._clipped, background.source)
        dataset = background.dataset.copy()
        for name, array in self._arrays.items():
            variable = dataset.variables[name]
            variable.data = array
            if "checksum" in variable.attrs and not np.array_equal(array, background.state.raw(name), True):
                del variable.attrs["checksum"]
        state = DatasetStore(dataset, background.state.variables)
        return MemoryEnsemble(background.structure, state, background.grid_files)
