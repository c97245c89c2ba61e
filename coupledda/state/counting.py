"""Whether a background is one state or several, for those who take either."""

from typing import TYPE_CHECKING

from coupledda.state.clock import find_member_dim
from coupledda.state.layout import Layout
from coupledda.state.members import find_members
from coupledda.state.memory import DatasetStore
from coupledda.state.netcdf import files_released
from coupledda.state.scratch import Scratch
from coupledda.state.settings import StateSettings

if TYPE_CHECKING:
    import xarray as xr


@files_released()
def holds_members(settings: StateSettings, layout: Layout, dataset: "xr.Dataset | None") -> bool:
    """Of `dataset`, or else of the files. Files that differ in their times are one state."""
    if dataset is not None:
        store = DatasetStore(dataset)
        return dataset.sizes.get(find_member_dim(store.variables, settings.member_dim, store.source), 1) > 1
    members, dim = find_members(settings, bool(layout.tiled), True, Scratch())
    variables = [
        each for parts in members.values() for part in parts for each in part.file.variables.values()
    ]
    return len(members) > 1 or any(each.sizes.get(dim or "", 1) > 1 for each in variables)
