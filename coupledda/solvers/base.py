"""What a solver is, and the arrays that it works on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from pydantic import Field

from coupledda.base.arrays import Array
from coupledda.base.settings import Choice, Family
from coupledda.localization.base import Selection

if TYPE_CHECKING:
    from coupledda.localization.modulation import Modulation

# A standard deviation: a number or the name of a field, for all variables or by variable.
_Deviation: TypeAlias = Annotated[float, Field(gt=0)] | str
BackgroundError: TypeAlias = _Deviation | dict[str, _Deviation]


@dataclass(frozen=True, eq=False)
class Observed:
    """The assimilated observations of one component, all finite, in the order that selections index."""

    innovation: Array  # float64 (observation,): y minus the mean of H(member)
    error: Array  # float64 (observation,): a standard deviation
    perturbations: Array  # float64 (member, observation): H(member) minus its mean
    modulated: Array | None = None
    """(vector, member, observation), for a solver with modulation. For a deterministic solver,
    (1, 1, observation): H of a perturbation of one background error."""
    correlation: Callable[[Array, Array], Array] | None = None
    """The localization between observations i and j (index arrays of one shape), without `max_obs`."""
    keys: Callable[[], Array] | None = None
    """uint64 (observation,): a seed for each, the same in every component and process that takes it."""
    as_volumes: Callable[[], Iterator["Volumes"]] | None = None
    """The observations themselves as local volumes, in order; `columns` holds their indices."""


@dataclass(frozen=True, eq=False)
class Rows:
    """One variable in a block of columns.

    `background` and `analysis` are (member, row, column), both float32 or both float64, with any strides.
    `analysis` arrives uninitialised and the solver fills it in the columns that it is given. Where a volume
    has no observations, or any member is not finite, it gets the background's bits.
    """

    background: Array
    analysis: Array
    modulation: Array | None = None  # float64 (vector, row, column); the last axis may have length 1
    background_error: Array | None = None  # float64 (row, column); either axis may have length 1


@dataclass(frozen=True, eq=False)
class Volumes:
    """A batch of local volumes, a few hundred at a time. Volume v is column `columns[v]` of each `Rows`."""

    columns: Array  # int64 (volume,), ascending and mostly consecutive
    selection: Selection
    mult: Array  # float64 (volume,): the factor on the prior covariance

    @property
    def counts(self) -> Array:
        """How many observations each has."""
        return np.diff(self.selection.offsets)

    @property
    def weight_sums(self) -> Array:
        """The sum of each one's localization weights."""
        sums, seen = np.zeros(len(self.columns)), self.counts > 0
        sums[seen] = np.add.reduceat(self.selection.weight, self.selection.offsets[:-1][seen])
        return sums

    def part(self, start: int, stop: int) -> "Volumes":
        """Some consecutive ones."""
        selection = self.selection
        offsets = selection.offsets[start : stop + 1]
        entries = slice(offsets[0], offsets[-1])
        taken = Selection(offsets - offsets[0], selection.index[entries], selection.weight[entries])
        return Volumes(self.columns[start:stop], taken, self.mult[start:stop])


class Update(Protocol):
    """A solver that knows its observations. Several threads call it at once, on different columns."""

    def __call__(self, volumes: Volumes, fields: Sequence[Rows]) -> Array:
        """Fill each field's analysis in these volumes; return their degrees of freedom for signal.

        A volume's result must not depend, by a single bit, on the batch or block that it comes in.
        """
        ...


class Solver(Choice):
    """An analysis method."""

    family: ClassVar[Family] = Family(
        "solvers", ("coupledda.solvers", "coupledda.coupling.multiscale", "coupledda.variational")
    )
    deterministic: ClassVar[bool] = False
    """It analyses one state, with a parametric background error."""
    takes_members: ClassVar[bool] = False
    """Though deterministic, it also takes a background with members, and analyses their mean."""

    def localizes(self) -> bool:
        """Whether it has a use for the component's localization."""
        return True

    needs_all_observations: ClassVar[bool] = False
    """A volume's result depends on observations beyond its reach, so no process can make do with a halo."""
    analyses_volumes: ClassVar[bool] = False
    """It works on local volumes, around which transforms, rotation and an inflation field can act."""


class LocalSolver(Solver):
    """A method that analyses each local volume by itself."""

    analyses_volumes: ClassVar[bool] = True
    correlates_observations: ClassVar[bool] = False
    """It calls `Observed.correlation`, for which observations may have to borrow attributes of the grid."""

    def uninflated(self) -> Self:
        """The same method without any inflation of its own."""
        return self

    def modulation(self) -> "Modulation | None":
        """Its vertical localization in model space, if it has one."""
        return None

    def deviations(self) -> BackgroundError | None:
        """Its background error, if it is deterministic."""
        return None

    def prepare(self, observed: Observed, precision: np.dtype[Any]) -> Update:
        """Do once what all volumes share. `precision` is float32 or float64."""
        raise NotImplementedError
