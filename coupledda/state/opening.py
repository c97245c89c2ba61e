"""Opening a component's background, from files or from a Dataset."""

from typing import TYPE_CHECKING

from coupledda.base.errors import InputError, at_key
from coupledda.localization.geometry import Sphere
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.state import clock
from coupledda.state.assembling import assemble
from coupledda.state.discovery import Members, discover
from coupledda.state.file_store import FileStore
from coupledda.state.files import FileEnsemble
from coupledda.state.layout import Layout
from coupledda.state.members import Part, find_members, find_parts
from coupledda.state.memory import DatasetStore, MemoryEnsemble
from coupledda.state.netcdf import files_released
from coupledda.state.positions import angles
from coupledda.state.scratch import Scratch
from coupledda.state.settings import StateSettings
from coupledda.state.store import TILE, Store

if TYPE_CHECKING:
    import xarray as xr


@files_released()
def open_files(
    settings: StateSettings,
    layout: Layout,
    sphere: Sphere,
    deterministic: bool,
    ranks: Ranks = SERIAL,
    team: range = range(1),
) -> FileEnsemble:
    """Collective. Check the files of `settings.background`, and find their grids and fields.

    If `deterministic` they must hold one state, and otherwise at least two. Messages start with the key.
    """
    scratch = Scratch()
    parts, member_dim = find_members(settings, bool(layout.tiled), deterministic, scratch, ranks)
    first, *others = next(iter(parts.values()))
    source = first.file.source + (f" (and {len(others)} more of that member's files)" if others else "")
    with at_key(".background"):
        state = assemble([_centres_first(each, layout) for each in parts.values()], source)
        # Of two variables of one name only the first is seen. A layout knows when its model means that.
        for name in () if layout.staggered else _repeated_coordinates(state):
            state.check_same(name)
    grid = grid_files(settings, layout, state)
    members = Members(member_dim, state.stamps, tuple(parts))
    structure = discover(state, grid, members, settings, layout, sphere, deterministic, ranks)
    return FileEnsemble(structure, state.shared(ranks, team), grid, scratch)


@files_released()
def open_dataset(
    dataset: "xr.Dataset", settings: StateSettings, layout: Layout, sphere: Sphere, deterministic: bool
) -> MemoryEnsemble:
    """As `open_files`, for a Dataset. Only its coordinates are read, and nothing is changed."""
    if settings.members is not None:
        raise InputError(".members: this key chooses files. Select a Dataset's members with `isel`.")
    state = DatasetStore(dataset)
    member_dim = clock.find_member_dim(state.variables, settings.member_dim, state.source)
    with at_key(".background"):
        members = Members(
            member_dim, clock.stamps(state, member_dim, any_time=settings.member_dim is not None)
        )
    grid = grid_files(settings, layout, state)
    return MemoryEnsemble(
        discover(state, grid, members, settings, layout, sphere, deterministic), state, grid
    )


def _centres_first(parts: list[Part], layout: Layout) -> list[Part]:
    """NEMO's files of T, U and V points each call their own positions nav_lon and nav_lat."""
    staggered = {name for each in layout.staggered for name in each.variables}
    return sorted(parts, key=lambda part: not staggered.isdisjoint(part.file.variables))


def _repeated_coordinates(state: FileStore) -> list[str]:
    positions = {each.name for found in angles(state.variables) for each in found}
    times = clock.time_dims(state.variables)
    return [
        name
        for name, each in state.variables.items()
        if name in state.repeated and each.packing and name in positions | (set(each.dims) - times)
    ]


def grid_files(settings: StateSettings, layout: Layout, state: Store) -> FileStore | None:
    if not settings.grid.file:
        return None
    with at_key(".grid.file"):
        parts = find_parts(settings.grid.file, bool(layout.tiled), Scratch())
        grid = assemble([parts], str(parts[0].file.path), grid=True)
        ours, theirs = (max(each.sizes.get(TILE, 1) for each in s.variables.values()) for s in (grid, state))
        if any(part.tile for part in parts) and ours != theirs:
            raise InputError(
                f"the grid has {ours} tiles, but the background has {theirs}. Give one grid file for each "
                "tile, as in C96_oro_data.tile*.nc."
            )
    return grid
