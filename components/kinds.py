"""The kinds of component, and what each does unless the configuration says otherwise."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from coupledda.base.quantities import METRES
from coupledda.base.settings import Choice, Family
from coupledda.components.constraints.base import Constraint
from coupledda.state.ensemble import Ensemble

_SNOW_ERROR = 0.03  # metres


class Kind(Choice):
    """A set of defaults."""

    family: ClassVar[Family] = Family("kinds", ())

    def default_solver(self, units: str | None = None) -> Mapping[str, Any] | str:
        """The solver. `units` are those of the analysed variable, for a default that has a dimension."""
        return "letkf"

    def default_localization(self) -> list[Mapping[str, Any]] | None:
        """The localization; None where the user has to choose one."""
        return None

    def default_constraints(self, ensemble: Ensemble, analysed: tuple[str, ...]) -> tuple[Constraint, ...]:
        """The constraints that suit these variables."""
        return ()


class Generic(Kind):
    """Any model: the LETKF, and nothing else."""

    type: Literal["generic"] = "generic"


class Atmosphere(Kind):
    """Gaspari-Cohn localization; humidity is never negative."""

    type: Literal["atmosphere"] = "atmosphere"

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "gaspari_cohn", "support": "1250 km"}]


class Ocean(Kind):
    """Localization by the Rossby radius; the ice fraction stays within [0, 1]."""

    type: Literal["ocean"] = "ocean"

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "rossby"}]


class Land(Kind):
    """LETKF-OI of snow depth with Brasnett's localization."""

    type: Literal["land"] = "land"

    def default_solver(self, units: str | None = None) -> Mapping[str, Any]:
        return {"type": "letkf_oi", "background_error": _SNOW_ERROR / METRES.get(units or "mm", 1e-3)}

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "brasnett", "support": "250 km", "max_obs": 50}]


class Aerosol(Kind):
    """Gaspari-Cohn localization; species are never negative."""

    type: Literal["aerosol"] = "aerosol"

    def default_localization(self) -> list[Mapping[str, Any]]:
        return [{"type": "gaspari_cohn", "support": "2500 km"}]
