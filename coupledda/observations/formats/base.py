"""What a format of observation files is."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from coupledda.base.errors import InputError, alternatives
from coupledda.base.settings import Choice, Family
from coupledda.observations.stream import Stream


@dataclass(frozen=True)
class Glimpse:
    """Enough of a file to tell its format."""

    text: str | None = None  # the start of a text file
    netcdf: Any = None  # or the open netCDF file

    @property
    def names(self) -> set[str]:
        """A netCDF file's top-level variables and groups."""
        return set() if self.netcdf is None else {*self.netcdf.variables, *self.netcdf.groups}


@dataclass(frozen=True)
class Request:
    """What to take from a file."""

    name: str  # of the stream
    variable: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)

    def refuse_second_name_of_value(self) -> None:
        """For formats in which `variable` and `columns.value` do the same job."""
        if self.variable is not None and self.columns.get("value"):
            raise InputError(".variable: `columns.value` names the quantity too. Keep one of the two.")

    def pick(self, quantities: Collection[str], path: Path) -> str:
        """The one of a file's quantities that is wanted. Letter case matters only where it must."""
        if self.variable is None:
            if len(quantities) == 1:
                return next(iter(quantities))
            listing = alternatives("", quantities, "It has")
            raise InputError(f".variable: name the quantity to take from {path}. {listing}")
        if self.variable in quantities:
            return self.variable
        alike = [each for each in quantities if each.casefold() == self.variable.casefold()]
        if len(alike) != 1:
            listing = alternatives(self.variable, quantities)
            raise InputError(f'.variable: "{self.variable}" is not in {path}. {listing}')
        return alike[0]


def no_observations(name: str) -> Stream:
    return Stream.of(name, np.empty(0), np.empty(0), np.empty(0), np.nan)


class Format(Choice):
    """A reader of one kind of observation file, with its options."""

    family: ClassVar[Family] = Family("formats", ("coupledda.observations.formats",))
    general: ClassVar[bool] = False
    """Whether it takes only the files that no other format recognises."""
    maps_columns: ClassVar[bool] = False
    """Whether it heeds `Request.columns`."""

    @classmethod
    def recognises(cls, glimpse: Glimpse) -> bool:
        return False

    def read(self, path: Path, request: Request) -> Stream:
        """Every observation of the quantity in the file, in the file's order."""
        raise NotImplementedError
