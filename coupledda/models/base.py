"""What a forecast model offers to cycling."""

from abc import abstractmethod
from collections.abc import Mapping
from datetime import datetime
from typing import ClassVar

import xarray as xr

from coupledda.base.settings import Choice, Family

DEFAULT_TIME = datetime(2020, 1, 15)


class Model(Choice):
    """A forecast model whose state is one Dataset per component."""

    family: ClassVar[Family] = Family("models", ("coupledda.models",))

    @abstractmethod
    def advance(
        self, states: Mapping[str, xr.Dataset], start: datetime, end: datetime
    ) -> dict[str, xr.Dataset]:
        """Return the states at `end`, leaving those given as they are.

        They are one state, or an ensemble with a `member` dimension.
        """


class BuiltInModel(Model):
    """A model that can also make its own states."""

    @abstractmethod
    def ensemble(self, members: int, seed: int = 0, time: datetime = DEFAULT_TIME) -> dict[str, xr.Dataset]:
        """Spun-up members, labelled from 1 and valid at `time`. A twin's truth can be one more of them."""

    def initial(self, seed: int = 0, time: datetime = DEFAULT_TIME) -> dict[str, xr.Dataset]:
        """One spun-up state, with no `member` dimension."""
        return {name: each.isel(member=0, drop=True) for name, each in self.ensemble(1, seed, time).items()}
