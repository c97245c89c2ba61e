"""Between the CF Datasets that users see and the arrays that the built-in models step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError, alternatives

Fields = dict[str, Array]
"""One member of one component. A step returns new arrays and never writes to those it is given."""


def described(standard_name: str | None, units: str, long_name: str, **more: Any) -> dict[str, Any]:
    """CF attributes."""
    named = {"standard_name": standard_name} if standard_name else {}
    return {**named, "long_name": long_name, "units": units, **more}


@dataclass(frozen=True, eq=False)
class Schema:
    """The variables of a component: name -> (dimensions, attributes), on fixed coordinates."""

    name: str
    coordinates: xr.Dataset
    variables: Mapping[str, tuple[tuple[str, ...], Mapping[str, Any]]]
    dtype: type = np.float32
    valid: Array | bool = True
    """Where values must be finite."""

    def pack(self, members: Sequence[Fields], time: datetime) -> xr.Dataset:
        """A new ensemble."""
        labels = np.arange(1, len(members) + 1, dtype=np.int32)
        empty = self.coordinates.copy(deep=True).assign_coords(
            member=("member", labels, described("realization", "1", "ensemble member"))
        )
        empty.attrs = {"Conventions": "CF-1.8", "title": f"Simulated {self.name}", "source": "coupledda"}
        for name in self.coordinates.coords:
            empty[name].encoding["_FillValue"] = None
        fields = {
            name: (("member", *dims), np.stack([each[name] for each in members]), dict(attributes))
            for name, (dims, attributes) in self.variables.items()
        }
        return _stamped(empty.assign(fields), time)

    def repack(self, like: xr.Dataset, members: Sequence[Fields], time: datetime) -> xr.Dataset:
        """`like` with new values; its labels, order of dimensions and other variables stay."""
        fields = {}
        for name, (dims, _) in self.variables.items():
            old = like.variables[name]
            values = np.stack([each[name] for each in members])
            new = xr.Variable(("member", *dims), values, old.attrs)
            fields[name] = (new if "member" in old.dims else new[0]).transpose(*old.dims)
        return _stamped(like.assign(fields), time)

    def unpack(self, dataset: xr.Dataset) -> list[Fields]:
        """The members of an ensemble, or a list of one state."""
        values = {name: self._values(dataset, name) for name in self.variables}
        count = dataset.sizes.get("member", 1)
        return [{name: each[member] for name, each in values.items()} for member in range(count)]

    def _values(self, dataset: xr.Dataset, name: str) -> Array:
        if name not in dataset:
            known = map(str, dataset.data_vars)
            raise InputError(f'{self.name}: the state has no "{name}". {alternatives(name, known)}')
        variable = dataset.variables[name]
        sizes = {"member": dataset.sizes["member"]} if "member" in dataset.dims else {}
        sizes |= {dim: self.coordinates.sizes[dim] for dim in self.variables[name][0]}
        if dict(variable.sizes) != sizes:
            raise InputError(
                f'{self.name}: "{name}" has sizes {dict(variable.sizes)}, and the model needs {sizes}. '
                "Start from the model's own `initial` or `ensemble`."
            )
        for dim in self.variables[name][0]:
            if dim in dataset.coords and not np.allclose(
                dataset.variables[dim].values, self.coordinates.variables[dim].values
            ):
                raise InputError(
                    f'{self.name}: "{dim}" is not the model\'s. Keep its values and their order.'
                )
        # Kernels see one type of array whatever the source: writable, in C order. No step writes to it.
        values: Array = np.require(variable.transpose(*sizes).values, self.dtype, ["C", "W", "A", "E"])
        if not (finite := np.isfinite(values)).all() and (bad := np.count_nonzero(~finite & self.valid)):
            raise InputError(f'{self.name}: {bad} values of "{name}" are not finite. Check what wrote them.')
        return values if "member" in sizes else values[None]


def _stamped(dataset: xr.Dataset, time: datetime) -> xr.Dataset:
    return dataset.assign_coords(time=((), np.datetime64(time, "ns"), {"standard_name": "time"}))


def check_forecast(
    states: Mapping[str, xr.Dataset], components: Sequence[str], start: datetime, end: datetime
) -> None:
    """Refuse states that are not these components with the same members, and time that runs backwards."""
    if set(states) != set(components):
        raise InputError(
            f"The model runs {', '.join(components)}, but the states are {', '.join(states) or 'none'}. "
            "Give one state for each of the model's components."
        )
    labels = {
        name: each["member"].values.tolist() if "member" in each.dims else "none"
        for name, each in states.items()
    }
    if any(each != labels[components[0]] for each in labels.values()):
        raise InputError(f"The members differ: {labels}. Give every component the same, in the same order.")
    if end < start:
        raise InputError(f"The forecast ends ({end}) before it starts ({start}). Give a later end.")


def check_ensemble(members: int, seed: int) -> None:
    """Refuse a size or a seed that no ensemble can have."""
    if members < 1:
        raise InputError(f"members: {members} is too few. Ask for 1 or more.")
    if seed < 0:
        raise InputError(f"seed: {seed} is negative. Give 0 or more.")
