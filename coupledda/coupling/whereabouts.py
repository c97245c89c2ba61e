"""What the model knows about the place of each observation."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives
from coupledda.coupling.component import Component
from coupledda.coupling.profiles import ABOVE_SURFACE, mean_at, surface_role
from coupledda.coupling.simulate import Plan
from coupledda.observations.stream import Stream
from coupledda.observations.units import scale_between
from coupledda.parallel.share import WHOLE, Share
from coupledda.state.stencil import Stencil, stencil


def model_values(stream: Stream, names: Iterable[str], own: Component) -> dict[str, Array]:
    """Fields at the surface, and attributes of the grid, in each observation's nearest column."""
    values, grid, ensemble = {}, own.grid, own.ensemble
    for name in names:
        if name == "mask" or name in grid.attributes:
            where = stencil(grid, stream.x, stream.y, "nearest")
            on_grid = grid.valid.astype(float) if name == "mask" else grid.attributes[name]
            values[name] = np.where(where.inside, on_grid[where.nearest], 0.0 if name == "mask" else np.nan)
        elif name == "elevation" and name not in ensemble.fields:
            raise InputError(f"{own.name} has no terrain. Name it with `grid: {{elevation: NAME}}`.")
        else:
            field = ensemble.field(name)
            where = stencil(field.grid, stream.x, stream.y, "nearest")
            values[name] = _level_mean(own, field.name, where, field.surface)
    return values


def _level_mean(own: Component, name: str, where: Stencil, level: int) -> Array:
    """Collective. Each rank interpolates in one band of the grid."""
    share = Share.by_order(own.world, where.nearest) if own.world.size > 1 else WHOLE
    return share.joined(mean_at(own.ensemble, name, where.take(share.own), level)[0])


def with_attributes(stream: Stream, wanted: Iterable[str], own: Component, plan: Plan | None) -> Stream:
    """Give a stream the metadata that its localizations read; reject the observations that lack some."""
    for name in wanted:
        if name == "time":
            if stream.time is None:
                raise InputError("localization in time needs the observations' times, and they have none.")
            stream = stream.reject(np.isnat(stream.time), "missing_time")
            continue
        values = stream.metadata[name] if name in stream.metadata else _derived(stream, name, own, plan)
        if values.dtype.kind not in "fiu":
            raise InputError(f'its localization needs numbers for "{name}", and the metadata holds text.')
        stream = replace(stream, metadata={**stream.metadata, name: values})
        stream = stream.reject(~np.isfinite(values), f"missing_{name}")
    return stream


def _derived(stream: Stream, name: str, own: Component, plan: Plan | None) -> Array:
    """An attribute that follows from other metadata, or from the one level that the operator reads."""
    ensemble, coordinate = own.ensemble, ABOVE_SURFACE.get(name, name)
    need = plan.simulator.needs[0] if plan else None
    field = ensemble.fields[need.variable] if need and need.component in (None, own.name) else None
    if name in ABOVE_SURFACE and coordinate not in stream.metadata and field and field.levels == 1:
        return np.zeros(len(stream))
    if coordinate in stream.metadata:
        position = np.asarray(stream.metadata[coordinate], float)
    elif plan and need and field and field.levels > 1 and need.level is not None and (
        coordinate == "level" or coordinate in field.coordinates
    ):  # fmt: skip
        if coordinate == "level":
            return np.full(len(stream), float(need.level))
        holder = ensemble.fields[field.coordinates[coordinate]]
        position = _level_mean(
            own, holder.name, stencil(holder.grid, stream.x, stream.y, "linear"), need.level
        )
    else:
        raise InputError(
            f'its localization needs each observation\'s "{coordinate}". Add that column or metadata, map it '
            f"with `columns`, or give a constant with `metadata: {{{coordinate}: ...}}`. "
            + alternatives(coordinate, stream.metadata, "Its metadata has")
        )
    if name == "pressure_above_surface":
        surface = surface_role(ensemble, "surface_air_pressure", "the distance from the surface in pressure")
        return np.asarray(
            np.maximum(model_values(stream, [surface], own)[surface] * pascals(own, surface) - position, 0)
        )
    if name == "height_above_surface":
        return np.asarray(np.maximum(position - model_values(stream, ["elevation"], own)["elevation"], 0))
    return position


def pascals(own: Component, name: str) -> float:
    """The factor from a pressure field's units to Pa."""
    return scale_between(own.ensemble.fields[name].units, "Pa")
