"""Six-hourly aerosol analyses from optical depth: two ensemble filters, and an EnVar on each."""

from pathlib import Path
from typing import Any, Literal

from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import Demo
from coupledda.demos.twin import Overrides, run_experiments

_LEVELS = 8  # the support of both vertical localizations; the model has as many levels
_GETKF = {"type": "getkf", "vertical": {"coordinate": "level", "support": _LEVELS, "retained_variance": 0.9}}


def _across(support: str) -> dict[str, Any]:
    return {"type": "gaspari_cohn", "support": support}


def letkf(support: str) -> Overrides:
    """An optical depth has no height, so the LETKF cannot localize it vertically."""
    return {"components.aerosol.localization": [_across(support)]}


def getkf(support: str) -> Overrides:
    return {**letkf(support), "components.aerosol.solver": _GETKF}


def envar(members: Overrides, support: str) -> Overrides:
    """A control that takes its B from the members, which are then recentred on it."""
    control = {
        "solver": {"type": "var", "background_error": "ensemble", "tolerance": 0.01},
        "localization": [_across(support), {"type": "vertical", "coordinate": "level", "support": _LEVELS}],
    }
    # Left to itself, the control's weather would be as far from the truth as any one member's. With no solver
    # it takes the members' mean, for which the atmosphere has to be a component.
    step = {"type": "control", "components": {"aerosol": control, "atmosphere": {"solver": None}}}
    return {**members, "components.atmosphere": {"variables": ["t", "u", "v", "ps"]}, "cycle.steps": [step]}


# Changes to configs/aerosol-cycle.yaml.
EXPERIMENTS = {
    "letkf": {},
    "getkf": getkf("900 km"),
    "envar_letkf": envar({}, "1600 km"),
    "envar_getkf": envar(getkf("900 km"), "1600 km"),
}
_NOTES = (
    "Everything here is simulated. Only optical depth is observed, so the weather drifts from the truth's.",
    "An envar run analyses a control with the covariance of that filter's members, and recentres them on it.",
    "Scores are the RMSE of the six-hour forecast (in envar runs, the control's): of the species against the "
    "truth, and of aod against observations that are not yet assimilated.",
)


class Aerosol(Demo):
    """Six-hourly optical depth between clouds: LETKF, GETKF, and EnVar with the members of each."""

    type: Literal["aerosol"] = "aerosol"

    def run(self, folder: Path, monitor: Monitor, overrides: Overrides | None = None) -> dict[str, Any]:
        return run_experiments(
            self,
            "aerosol-cycle",
            EXPERIMENTS,
            folder,
            monitor,
            title="Aerosol: a twin",
            notes=_NOTES,
            overrides=overrides,
            streams=["aod"],
        )
