"""A component's modulation vectors, as each field and each observation sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, at_key
from coupledda.coupling.profiles import mean_profile, reference_field
from coupledda.localization.modulation import Modulation
from coupledda.observations.stream import Stream
from coupledda.state.ensemble import Ensemble, Field
from coupledda.state.nearest import nearest_columns

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Vectors:
    """Vectors on the levels of a reference field. Everything else sees a blend of those levels."""

    settings: Modulation
    ensemble: Ensemble
    reference: Field
    coordinate: Array  # (level,), untransformed
    values: Array  # (vector, level, column of the reference grid, or 1)
    _blends: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def of_field(self, name: str, x: Array, y: Array) -> Array:
        """(vector, level, point or 1) for a field's columns at some positions."""
        if name not in self._blends:
            self._blends[name] = self._blend(self.ensemble.fields[name])
        values, blend = self._at(x, y), self._blends[name]
        return np.stack([sum(row[k] * values[:, k] for k in np.flatnonzero(row)) for row in blend], 1)

    def at_surface(self, x: Array, y: Array) -> Array:
        """(vector, point or 1) at the level that touches the other components."""
        return self._at(x, y)[:, self.reference.surface]

    def of_observations(self, stream: Stream) -> Array:
        """(vector, observation) at the vertical positions in a stream's metadata."""
        values = self._at(stream.x, stream.y)
        position = self._position(stream.metadata) if self.reference.levels > 1 else np.zeros(len(stream))
        below, share = _bracket(np.nan_to_num(position), self.reference.levels)
        point = np.arange(len(stream)) if values.shape[2] > 1 else 0
        above = np.minimum(below + 1, self.reference.levels - 1)
        blended = (1 - share) * values[:, below, point] + share * values[:, above, point]
        # Products with the members inherit this order, and are read fastest along the observations.
        return np.ascontiguousarray(np.where(np.isfinite(position), blended, np.nan))

    def _position(self, metadata: Mapping[str, Array]) -> Array:
        kind = self.settings.source_coordinate()
        if kind != "level" and kind in metadata:
            return self._level_of(np.asarray(metadata[kind], float))
        if "level" in metadata:
            return np.asarray(metadata["level"], float)
        for other, name in self.reference.coordinates.items():
            if other in metadata:
                return _fractional_index(
                    np.asarray(metadata[other], float), mean_profile(self.ensemble, name)
                )
        raise InputError(
            "the GETKF needs each observation's vertical position to modulate H(member). "
            f"Give `{kind}` in the stream's metadata, or an operator."
        )

    def _level_of(self, coordinate: Array) -> Array:
        transform = self.settings.transform
        return _fractional_index(transform(coordinate), transform(self.coordinate))

    def _at(self, x: Array, y: Array) -> Array:
        if self.values.shape[2] == 1:
            return self.values
        return self.values[..., nearest_columns(self.reference.grid, np.nan_to_num(x), np.nan_to_num(y))]

    def _blend(self, target: Field) -> Array:
        """(level of the target, level of the reference), each row summing to 1."""
        levels, kind = self.reference.levels, self.settings.source_coordinate()
        through = self.settings.surface_pressure
        if through and self.ensemble.field(through) is target:
            return self._mass_shares()[None]
        if target.flat:
            position = np.full(target.levels, float(self.reference.surface))
        elif target.levels == levels:
            position = np.arange(levels, dtype=float)
        elif kind in target.coordinates:
            position = self._level_of(mean_profile(self.ensemble, target.coordinates[kind]))
        elif target.levels == levels + 1 > 2:
            position = np.arange(levels + 1) - 0.5
        else:
            position = np.full(target.levels, float(self.reference.surface))
        below, share = _bracket(np.nan_to_num(position, nan=levels - 1), levels)
        identity = np.eye(levels + 1, levels)
        return np.asarray((1 - share)[:, None] * identity[below] + share[:, None] * identity[below + 1])

    def _mass_shares(self) -> Array:
        """Each layer's share Δp/p_s of the surface pressure.

        A surface-pressure perturbation is the sum of the layers' Δp perturbations, so modulating those and
        summing them again weighs the vectors by these shares.
        """
        reference = reference_field(self.ensemble, [self.reference.name], "pressure")
        if reference.levels != self.reference.levels:
            raise InputError(f'.surface_pressure: "{self.reference.name}" has no pressure coordinate.')
        pressure = mean_profile(self.ensemble, reference.coordinates["pressure"])
        thickness = np.abs(np.gradient(pressure)) if len(pressure) > 1 else np.ones(1)
        return np.asarray(thickness / thickness.sum())


def _bracket(position: Array, levels: int) -> tuple[Array, Array]:
    position = np.clip(position, 0, levels - 1)
    below = position.astype(int)
    return below, position - below


def _fractional_index(values: Array, coordinate: Array) -> Array:
    order = np.argsort(coordinate)
    return np.asarray(np.interp(values, coordinate[order], order))


def find_vectors(settings: Modulation, ensemble: Ensemble, variables: tuple[str, ...]) -> Vectors:
    kind = settings.source_coordinate()
    reference = reference_field(ensemble, variables, kind)
    coordinate = np.arange(reference.levels, dtype=float)
    if kind != "level":
        coordinate = mean_profile(ensemble, reference.coordinates[kind])
        # A level that is masked everywhere has no coordinate, and nothing to analyse.
        known = np.flatnonzero(np.isfinite(coordinate))
        coordinate = np.interp(np.arange(reference.levels), known, coordinate[known])
    if settings.surface_pressure:
        with at_key(".surface_pressure"):
            if ensemble.field(settings.surface_pressure).levels > 1:
                raise InputError(f'"{settings.surface_pressure}" has several levels. Name the surface field.')
    with at_key(".file"):
        values = _read(settings.file, reference) if settings.file else None
    if values is None:
        values = settings.vectors(coordinate)[..., None]
    return Vectors(settings, ensemble, reference, coordinate, values)


def _read(path: Path, reference: Field) -> Array:
    import xarray as xr

    try:
        dataset = xr.load_dataset(path, decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as netCDF: {error}") from None
    names = ["modulation"] if "modulation" in dataset else list(dataset.data_vars)
    grid = reference.grid
    layout = f"(vector, level) or (vector, level, {', '.join(grid.dims)}), with {reference.levels} levels"
    if len(names) != 1:
        raise InputError(f'{path} must hold a variable "modulation" of {layout}.')
    variable = dataset[names[0]]
    if set(grid.dims) <= set(variable.dims):
        variable = variable.transpose(..., *grid.dims)
    if "vector" in variable.dims:
        variable = variable.transpose("vector", ...)
    if variable.shape[1:] not in ((reference.levels,), (reference.levels, *grid.shape)):
        raise InputError(f'"{names[0]}" in {path} has shape {variable.shape}. It must be {layout}.')
    values = np.asarray(variable.values, float).reshape(len(variable), reference.levels, -1)
    if not np.isfinite(values[..., grid.valid] if values.shape[2] > 1 else values).all():
        raise InputError(f'"{names[0]}" in {path} has missing values on the grid.')
    return values


def write_vectors(path: Path, vectors: Vectors) -> None:
    """Write the vectors as `vertical: {file}` reads them."""
    import xarray as xr

    grid, values = vectors.reference.grid, vectors.values
    dims, shape = (grid.dims, grid.shape) if values.shape[2] > 1 else ((), ())
    variable = ("vector", "level", *dims), values.reshape(*values.shape[:2], *shape)
    attributes = {"format_version": _FORMAT_VERSION, "levels_of": vectors.reference.name}
    xr.Dataset({"modulation": variable}, attrs=attributes).to_netcdf(path)
