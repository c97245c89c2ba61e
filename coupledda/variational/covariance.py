"""What a model of the background error is."""

from typing import TYPE_CHECKING, ClassVar, Protocol, Self

from pydantic import Field

from coupledda.base.settings import Choice, Family
from coupledda.coupling.component import Component
from coupledda.coupling.config import Computing
from coupledda.state.ensemble import Ensemble
from coupledda.variational.space import Fields

if TYPE_CHECKING:
    import xarray as xr


class Covariance(Protocol):
    """B of a component's analysed variables: symmetric, positive semi-definite, and never formed."""

    def apply(self, fields: Fields) -> Fields:
        """B x. `fields` are whole and finite."""
        ...

    def variance(self) -> Fields:
        """About the diagonal of B, for quality control."""
        ...


class ErrorModel(Choice):
    """The settings of a background error."""

    family: ClassVar[Family] = Family("background_errors", ("coupledda.variational",))
    uses_ensemble: ClassVar[bool] = False
    resolution: float = Field(8.0, ge=4)
    """Nodes of the subgrid across one support. More follow the correlation more closely, and cost more."""

    def covariance(self, component: Component, computing: Computing) -> Covariance:
        """Messages start with the key."""
        raise NotImplementedError

    def with_ensemble(self, ensemble: "Ensemble | xr.Dataset") -> Self:
        """The same, with these members in place of any that it names."""
        return self
