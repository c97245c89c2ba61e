"""An intake's observations as serial and stochastic filters need them: as volumes, and as seeds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import at_key
from coupledda.base.randomness import row_keys
from coupledda.coupling.groups import Intake
from coupledda.coupling.inflating import prior_inflation_at
from coupledda.coupling.links import Feed
from coupledda.coupling.profiles import ABOVE_SURFACE, reference_field
from coupledda.coupling.volumes import column_places, level_coordinates
from coupledda.localization.base import Places
from coupledda.observations.stream import Stream
from coupledda.observations.window import Window
from coupledda.solvers.base import Volumes
from coupledda.state.nearest import nearest_columns

_COLUMNS_AT_ONCE = 16384
_PAIRS = 2_000_000
_SHORTEST_BATCH = 16


def observations_as_volumes(intake: Intake) -> Iterator[Volumes]:
    """Each observation with those that a volume in its place would take."""
    places = observation_places(intake)
    mult = prior_inflation_at(intake.component, places.x, places.y)
    start, length = 0, max(_SHORTEST_BATCH, _PAIRS // max(len(places), 1))
    while start < len(places):
        batch = np.arange(start, min(start + length, len(places)))
        selection = intake.selector.select(places.take(batch))
        yield Volumes(batch, selection, mult[batch])
        start += length
        length = max(_SHORTEST_BATCH, min(2 * length, _PAIRS * length // max(len(selection.index), 1)))


def observation_places(intake: Intake) -> Places:
    """The observations, with all that their localizations read from a volume.

    What one lacks, such as a Rossby radius or a height, is the nearest column's, at the surface.
    """
    parts = list(zip(intake.feeds, intake.streams, intake.rows, strict=True))
    x, y = (np.concatenate([getattr(stream, axis)[rows] for _, stream, rows in parts]) for axis in "xy")
    names = {name for entry in intake.localization for name in entry.volume_attributes()}
    own = {
        name: np.concatenate([_metadata(intake, feed, stream, name)[rows] for feed, stream, rows in parts])
        for name in (*names, *intake.level_coordinates)
    }
    if lacking := [name for name, values in own.items() if np.isnan(values).any()]:
        with at_key(f"{intake.component.key}.localization"):
            mapped = _surface_attributes(intake, lacking)
        grid = intake.component.grid
        known = np.all([grid.valid, *map(np.isfinite, mapped.values())], 0)
        nearest = nearest_columns(replace(grid, valid=known), x, y)
        own |= {name: np.where(np.isnan(own[name]), mapped[name][nearest], own[name]) for name in lacking}
    return Places(x, y, own)


def _metadata(intake: Intake, feed: Feed, stream: Stream, name: str) -> Array:
    """NaN unless the name means to the stream what it means here: the air's `level` is not the sea's."""
    entries = feed.localization if feed.crosses else intake.localization
    meant = any(name in entry.observation_attributes() for entry in entries)
    values = stream.metadata.get(name) if meant else None
    numeric = values is not None and values.dtype.kind in "fiu"
    return np.asarray(values, float) if numeric else np.full(len(stream), np.nan)


def _surface_attributes(intake: Intake, names: Sequence[str]) -> Mapping[str, Array]:
    """Each as (column,) on the main grid."""
    component, grid = intake.component, intake.component.grid
    found = {name: np.empty(grid.size) for name in names}
    for start in range(0, grid.size, _COLUMNS_AT_ONCE):
        columns = slice(start, min(start + _COLUMNS_AT_ONCE, grid.size))
        flat = column_places(component, intake.localization, grid, columns).attributes
        for name in names:
            if name in flat:
                found[name][columns] = flat[name]
            else:
                layered = reference_field(
                    component.ensemble, component.variables, ABOVE_SURFACE.get(name, name)
                )
                field = replace(layered, grid=grid)
                found[name][columns] = level_coordinates(component, field, [name], columns)[name][
                    field.surface
                ]
    return found


def observation_keys(intake: Intake) -> Array:
    """uint64 (observation,): a hash of the window and of each one's stream, position and value.

    Repeats of one observation lie in one place, so whoever holds one holds all, and counts them alike.
    """
    window, keys = intake.config.window, []
    for stream, rows in zip(intake.streams, intake.rows, strict=True):
        assert stream.hofx is not None
        # With no window, only H(member) tells a station's report from the same one of the day before.
        columns = (stream.x, stream.y, stream.value, *(() if window else stream.hofx))
        keys.append(row_keys(stream_label(stream.name, window), [values[rows] for values in columns]))
    return np.concatenate(keys)


def stream_label(name: str, window: Window | None) -> str:
    return f"{name} {window.middle.isoformat() if window else ''}"
