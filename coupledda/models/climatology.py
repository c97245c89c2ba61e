"""A forecast with no dynamics: the last state plus the change in a climatology."""

from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from coupledda.base.errors import InputError
from coupledda.base.settings import FilePath
from coupledda.models.base import Model


class Climatology(Model):
    """Keeps a state's anomaly from a climatology, or without one, the state itself."""

    type: Literal["climatology"] = "climatology"
    file: FilePath | None = None
    """Variables of the state with a `time` dimension. The nearest time is taken."""
    floor: float | None = None
    """The least value of a forecast's mean."""
    perturbations: FilePath | None = None
    """An ensemble whose departures from its mean replace the members' at every forecast."""

    @cached_property
    def _climate(self) -> xr.Dataset | None:
        return _load(self.file, "time") if self.file else None

    @cached_property
    def _departures(self) -> xr.Dataset | None:
        ensemble = _load(self.perturbations, "member") if self.perturbations else None
        return None if ensemble is None else ensemble - ensemble.mean("member")

    def advance(
        self, states: Mapping[str, xr.Dataset], start: datetime, end: datetime
    ) -> dict[str, xr.Dataset]:
        return {name: self._advanced(state, start, end) for name, state in states.items()}

    def _advanced(self, state: xr.Dataset, start: datetime, end: datetime) -> xr.Dataset:
        forecast = {}
        for name, field in state.data_vars.items():
            values = field.variable
            mean = values.mean("member") if "member" in values.dims else values
            departures = values - mean
            if self._climate is not None:
                climate = _matching(self._climate, name, mean, self.file)
                before, now = self._climate.indexes["time"].get_indexer([start, end], "nearest")
                mean = mean + (climate.isel(time=now) - climate.isel(time=before))
            if self._departures is not None:
                departures = _matching(self._departures, name, values, self.perturbations)
            moved = mean if self.floor is None else mean.copy(data=np.maximum(mean.values, self.floor))
            forecast[name] = field.copy(
                data=(moved + departures).transpose(*field.dims).values.astype(field.dtype)
            )
        return state.assign(forecast).assign_coords(time=np.datetime64(end, "ns"))


def _load(path: Path, dimension: str) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as netCDF: {error}") from None
    if dimension not in dataset.dims:
        raise InputError(f"{path} has no `{dimension}` dimension.")
    return dataset


def _matching(dataset: xr.Dataset, name: object, like: xr.Variable, path: Path | None) -> xr.Variable:
    found = dataset.variables.get(name)
    if found is None or {dim: size for dim, size in found.sizes.items() if dim != "time"} != dict(like.sizes):
        raise InputError(
            f'{path} needs "{name}" with the dimensions {dict(like.sizes)}, as the state has it.'
        )
    return found
