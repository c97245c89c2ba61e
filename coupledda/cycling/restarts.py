"""Each member's files, and the Dataset that they make."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError, at_key
from coupledda.components.layouts import find_layout
from coupledda.coupling.component import solver_of
from coupledda.coupling.config import Config
from coupledda.cycling.states import MemberFiles
from coupledda.state.clock import ORDINARY_CALENDARS
from coupledda.state.counting import holds_members
from coupledda.state.members import find_members
from coupledda.state.netcdf import files_released
from coupledda.state.scratch import Scratch


@files_released()
def member_files(
    config: Config, name: str, single: bool = False, background: tuple[Path, ...] | None = None
) -> MemberFiles:
    """The files of a component's `background`, or of another that is given, by member number."""
    settings = config.components[name]
    if background:
        settings = settings.model_copy(update={"background": background, "members": None})
    with at_key(f"cycle.twin.truth.{name}" if background else f"components.{name}"):
        solver, layout = solver_of(config, name), find_layout(settings.layout)
        if solver.deterministic and not single:
            single = not (solver.takes_members and holds_members(settings, layout, None))
        parts, _ = find_members(settings, bool(layout.tiled), single, Scratch())
        if single and len(parts) > 1:
            raise InputError(f"one state is needed here, but the files hold {len(parts)}. Name one's only.")
    return {number: tuple(part.file.path for part in own) for number, own in parts.items()}


def loaded(files: MemberFiles) -> xr.Dataset:
    """One member's files as they are; several members' along a new dimension."""
    try:
        members = [
            xr.merge(map(_load, own), compat="no_conflicts", join="exact", combine_attrs="override")
            for own in files.values()
        ]
        if len(members) == 1:
            return members[0]
        return stacked(members, members[0]).assign_coords(member=np.array(list(files), np.int32))
    except ValueError as error:
        first = next(iter(files.values()))[0]
        raise InputError(f"{first} and the files beside it do not join into one Dataset: {error}") from None


def _load(path: Path) -> xr.Dataset:
    dataset = xr.load_dataset(path, decode_times=False)
    # Dates of other calendars stay numbers, which a checkpoint can hold.
    dated = [each for each in dataset.variables.values() if " since " in str(each.attrs.get("units"))]
    if all(each.attrs.get("calendar", "standard") in ORDINARY_CALENDARS for each in dated):
        with suppress(ValueError, OverflowError):
            decoded = xr.decode_cf(dataset, decode_timedelta=False).load()
            dataset = decoded if all(v.dtype != object for v in decoded.coords.values()) else dataset
    return dataset.drop_vars("member") if "member" in dataset.coords and not dataset.member.ndim else dataset


def stacked(states: list[xr.Dataset], like: xr.Dataset) -> xr.Dataset:
    coordinates = like.coords.variables
    alike = [each.assign_coords({key: coordinates[key] for key in each.coords}) for each in states]
    return xr.concat(alike, "member", data_vars="all", coords="minimal", compat="override", join="exact")
