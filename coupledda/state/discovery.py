"""Finding the grids and fields of a store: one path for files and for Datasets."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.localization.geometry import Sphere
from coupledda.parallel.ranks import SERIAL, Ranks
from coupledda.state import clock
from coupledda.state.catalogue import Catalogue, Entry, masked
from coupledda.state.ensemble import Field
from coupledda.state.formula import parse_formula
from coupledda.state.layout import Layout
from coupledda.state.placement import OuterDims
from coupledda.state.positions import PositionFinder, angles
from coupledda.state.settings import StateSettings
from coupledda.state.sites import GridFinder, Site
from coupledda.state.sources import Between, Computed, Source, Stored
from coupledda.state.store import FILE_TIME, MEMBER, Joined, Store, Variable
from coupledda.state.vertical import VerticalFinder, formula_terms

_STATIC_NAMES = re.compile(
    r".*mask.*|lsm|slmsk|land_?frac|sftlf|wet|.*_(bnds|bounds|vertices)|(bounds|vertices)_.*|bathy(metry)?|deptho",
    re.IGNORECASE,
)
_STATIC_STANDARD_NAMES = re.compile(
    r".*_binary_mask|(land|sea)_area_fraction|sea_floor_depth.*|cell_(area|thickness)|surface_(altitude|geopotential)"
)


@dataclass(frozen=True, eq=False)
class Structure:
    """All that is known of an ensemble but its values. A background and its analysis share one."""

    labels: tuple[str, ...]
    deterministic: bool
    times: Array
    fields: Mapping[str, Field]
    entries: Mapping[str, Entry]
    roles: Mapping[str, str]
    default_variables: tuple[str, ...]
    axes: OuterDims


@dataclass(frozen=True)
class Members:
    """What is known of the members before their variables are looked at."""

    dim: str | None  # within the files or the Dataset
    stamps: tuple[str, ...]
    numbers: tuple[int, ...] = ()  # of the members' files


def discover(
    state: Store,
    grid: Store | None,
    members: Members,
    settings: StateSettings,
    layout: Layout,
    sphere: Sphere,
    deterministic: bool,
    ranks: Ranks = SERIAL,
) -> Structure:
    """Describe the ensemble in `state`, reading only its coordinates. Each rank compares some members'."""
    store = _joined(state, grid, settings, layout)
    store.ranks = ranks
    axes, times = _axes(store, state, members, settings.time_index)
    labels = _labels(state, axes, members, deterministic)
    finder = GridFinder(PositionFinder(store, axes, settings.grid, sphere), layout)
    placed = finder.place_all()
    sites = finder.sites
    static = _static(store, sites)
    writable = {
        name
        for name, (_, stored) in placed.items()
        if not stored.variable.in_grid_file and (stored.placement.member or deterministic)
    }
    if not writable:
        raise InputError(
            f'.member_dim: no field of {state.source} has the dimension "{axes.member}". Name the one that '
            "counts members."
        )
    catalogue = Catalogue(store, axes)
    for name, (site, stored) in placed.items():
        source = masked(stored, site) if name in writable and name not in static else stored
        units = stored.variable.text("units") or None
        catalogue.entries[name] = Entry(source, site, stored.placement.level, units, stored)
    _assign_roles(catalogue, layout, sites)
    vertical = VerticalFinder(catalogue, settings.grid, layout)
    static |= {each.variable for each in vertical.candidates if each.variable}
    static.add(catalogue.roles.get("cell_thickness", ""))
    levels = {name: vertical.describe(name, entry) for name, entry in _commonest_first(catalogue, sites[0])}
    added = [(name, entry) for name, entry in catalogue.entries.items() if name not in levels]
    coordinates = {name: vertical.describe(name, entry) for name, entry in added}
    _mask_vanished_layers(catalogue, layout, vertical, (writable - static) | set(coordinates))
    fields = {
        name: _field(name, entry, *(levels | coordinates)[name], name in writable)
        for name, entry in catalogue.entries.items()
    }
    _check_times(fields, times, state.source)
    defaults = _defaults(layout, {name: s for name, (_, s) in placed.items() if name in writable}, static)
    _warn_of_unplaced(layout, state, catalogue)
    return Structure(labels, deterministic, times, fields, catalogue.entries, catalogue.roles, defaults, axes)


def _joined(state: Store, grid: Store | None, settings: StateSettings, layout: Layout) -> Store:
    """The state with its grid files, and with the layout's units where the files state none."""
    names = settings.grid
    preferred = {names.lon, names.lat, names.x, names.y, *layout.lon, *layout.lat, *layout.mask}
    preferred |= {each.name for found in (angles(grid.variables) if grid else ()) for each in found}
    store = Joined(state, grid, frozenset(filter(None, preferred)))
    store.variables = {
        name: replace(each, attributes={**each.attributes, "units": layout.units[name]})
        if name in layout.units and each.text("units").lower() in ("", "none")
        else _without_placeholder(each)
        for name, each in store.variables.items()
    }
    return store


def _without_placeholder(variable: Variable) -> Variable:
    """FMS writes `units = "none"` where it was told none."""
    if variable.text("units").lower() != "none":
        return variable
    return replace(variable, attributes={**variable.attributes, "units": ""})


def _axes(store: Store, state: Store, members: Members, time_index: int | None) -> tuple[OuterDims, Array]:
    member = MEMBER if len(members.numbers) > 1 else members.dim
    time = (clock.time_dims(store.variables) | set(filter(None, [members.dim]))) - {member}
    stamps, fixed = members.stamps, {}
    if time_index is not None:
        sizes = {dim: n for each in state.variables.values() for dim, n in each.sizes.items() if dim in time}
        long = [dim for dim, size in sizes.items() if size > 1]
        if len(long) > 1 or not sizes:
            raise InputError(
                f".time_index: this needs one time dimension, but {state.source} has "
                f"{', '.join(long).replace(FILE_TIME, 'several files') or 'none'}. Remove the key."
            )
        count = max(sizes.values())
        if not -count <= time_index < count:
            raise InputError(
                f".time_index: {time_index} is not a record of {state.source}, which has 0 to {count - 1}."
            )
        record = slice(time_index % count, time_index % count + 1)
        stamps, fixed = stamps[record] if len(stamps) == count else stamps, dict.fromkeys(long, record)
    return OuterDims(member, frozenset(time), fixed), clock.dates(stamps)


def _labels(state: Store, axes: OuterDims, members: Members, deterministic: bool) -> tuple[str, ...]:
    count = max((each.sizes.get(axes.member or "", 1) for each in state.variables.values()), default=1)
    if deterministic and count > 1:
        raise InputError(
            f".background: this solver takes one state, but {count} members are given ({state.source}). "
            "Give one state, or choose an ensemble solver such as letkf."
        )
    if deterministic:
        return ("1",)
    if count < 2:
        dims = {dim: None for each in state.variables.values() for dim in each.dims if dim[0] != "@"}
        raise InputError(
            f".background: {state.source} holds one member, and an ensemble needs at least 2. Give more "
            f"files, or name the members' dimension with `member_dim` (it has: {', '.join(dims)}). "
            "For a single state, use the solver letkf_oi."
        )
    if axes.member == MEMBER:
        return tuple(map(str, members.numbers))
    axis = state.variables.get(axes.member or "")
    if (
        axis
        and axis.packing
        and axis.dims == (axes.member,)
        and axis.name not in clock.time_dims(state.variables)
    ):
        numbers = state.read(axis, {})
        if (numbers == np.round(numbers)).all() and len(set(numbers)) == count:
            return tuple(str(int(each)) for each in numbers)
    return tuple(str(number) for number in range(1, count + 1))


def _static(store: Store, sites: list[Site]) -> set[str]:
    """The variables that describe the grid, and are not the model's state."""
    names = {name for site in sites for name, _ in site.described_by.values()}
    names |= {each.name for found in angles(store.variables) for each in found}
    for variable in store.variables.values():
        for attribute in ("coordinates", "bounds", "cell_measures"):
            names.update(variable.text(attribute).split())
        names.update(name for term, name in formula_terms(variable).items() if term not in ("ps", "eta"))
        if (
            variable.auxiliary
            or "flag_meanings" in variable.attributes
            or _STATIC_NAMES.fullmatch(variable.name)
            or _STATIC_STANDARD_NAMES.fullmatch(variable.text("standard_name"))
        ):
            names.add(variable.name)
    return names


def _assign_roles(catalogue: Catalogue, layout: Layout, sites: list[Site]) -> None:
    """Find the roles, and add the fields that the layout derives."""
    entries, roles = catalogue.entries, catalogue.roles
    # Of several fields with one standard name, that with most levels plays the role.
    for name, entry in sorted(entries.items(), key=lambda each: -each[1].levels):
        if entry.stored and (standard := entry.stored.variable.text("standard_name")):
            roles.setdefault(standard, name)
    taken = set(roles.values())
    for role, names in layout.roles.items():
        for name in (*names, role):
            if name in entries and name not in taken:
                roles.setdefault(role, name)
    for site in sites:
        if "elevation" in site.described_by:
            name, factor = site.described_by["elevation"]
            if factor != 1 and name in entries:
                metres = Computed(parse_formula("x"), {"x": (entries[name].source, factor)})
                name = catalogue.add("surface_altitude", Entry(metres, site, (), "m"))
            roles["surface_altitude"] = name
            break
    for name, derived in layout.derived.items():
        if name not in entries and name not in roles:
            results = (catalogue.compute(text, derived.units) for text in derived.formula)
            if (result := next(filter(None, results), None)) and result.site:
                entries[name] = result
                for role, names in layout.roles.items():
                    if name in (*names, role):
                        roles.setdefault(role, name)


def _commonest_first(catalogue: Catalogue, centres: Site) -> list[tuple[str, Entry]]:
    """The order in which fields get coordinates, so that `pressure`, not `pressure_2`, is that of most."""
    counts = Counter(entry.level_dims for entry in catalogue.entries.values())
    return sorted(
        catalogue.entries.items(), key=lambda each: (each[1].site is not centres, -counts[each[1].level_dims])
    )


def _mask_vanished_layers(
    catalogue: Catalogue, layout: Layout, vertical: VerticalFinder, names: set[str]
) -> None:
    layers = catalogue.compute("cell_thickness", "m")
    if layers is None or layout.vanished is None:
        return
    for name in names:
        entry = catalogue.entries[name]
        site = entry.site
        if site and vertical.fits(layers, entry) and (site is layers.site or site.cells is not None):
            thickness: Source = layers.source
            if site is not layers.site and site.cells is not None:
                thickness = Between(thickness, site.cells, least=True)
            source = masked(entry.stored or entry.source, site, thickness, layout.vanished)
            catalogue.entries[name] = replace(entry, source=source)


def _field(name: str, entry: Entry, coordinates: dict[str, str], surface: int, writable: bool) -> Field:
    assert entry.site is not None
    packing = entry.stored.variable.packing if entry.stored else None
    times, levels = entry.source.extent
    dtype = packing.dtype if packing else np.dtype(np.float64)
    return Field(
        name,
        entry.site.grid,
        dtype,
        levels,
        times,
        entry.level_dims,
        entry.units,
        surface,
        coordinates,
        writable,
    )


def _check_times(fields: Mapping[str, Field], times: Array, source: str) -> None:
    counts = {field.times: field.name for field in fields.values() if field.times > 1}
    if len(counts) > 1 or (counts and len(times) > 1 and len(times) not in counts):
        held = ", ".join(f'"{name}" has {count}' for count, name in counts.items())
        raise InputError(
            f".background: the variables of {source} differ in their number of times ({held}; "
            f"{len(times)} are dated). Give all of them the same times."
        )
    if len(set(times.tolist())) < len(times):
        raise InputError(f".background: {source} holds the same valid time twice. Give each time once.")


def _warn_of_unplaced(layout: Layout, state: Store, catalogue: Catalogue) -> None:
    for name in (name for group in layout.variables for name in group):
        if name in state.variables and name not in catalogue.entries:
            logging.getLogger("coupledda").warning(
                '"%s" in %s lies on no grid that is known, so it is not analysed. Give its positions in '
                "`grid: {file: ...}`.",
                *(name, state.source),
            )


def _defaults(layout: Layout, writable: Mapping[str, Stored], static: set[str]) -> tuple[str, ...]:
    for group in layout.variables:
        if present := tuple(name for name in group if name in writable):
            return present
    return tuple(
        name
        for name, stored in writable.items()
        if name not in static
        and (packing := stored.variable.packing)
        and (packing.stored.kind == "f" or packing.scaled)
    )
