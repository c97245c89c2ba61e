"""Daily ocean analyses from SST and altimetry: the LETKF with two localizations, and 3D-Var."""

from pathlib import Path
from typing import Any, Literal

from coupledda.base.settings import plain
from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import Demo, packaged
from coupledda.demos.twin import Overrides, run_experiments

_NOTES = (
    "Everything here is simulated. Only SST and sea level are observed.",
    "letkf scales its localization by the Rossby radius, and gaspari_cohn keeps it fixed. 3dvar has one "
    "state, and a static, geostrophic background error.",
    "Scores are the RMSE of the one-day forecast against the truth.",
)


def fixed_support(support: str) -> Overrides:
    return {"components.ocean.localization": [{"type": "gaspari_cohn", "support": support}]}


def experiments() -> dict[str, Overrides]:
    """Changes to configs/ocean-cycle.yaml."""
    static = {"components": plain(packaged("ocean-3dvar", {}))["components"], "cycle.initial.members": 1}
    return {"letkf": {}, "gaspari_cohn": fixed_support("240 km"), "3dvar": static}


class Ocean(Demo):
    """Daily SST swaths and altimeter tracks: LETKF with Rossby or fixed localization, and 3D-Var."""

    type: Literal["ocean"] = "ocean"

    def run(self, folder: Path, monitor: Monitor, overrides: Overrides | None = None) -> dict[str, Any]:
        return run_experiments(
            self,
            "ocean-cycle",
            experiments(),
            folder,
            monitor,
            title="Ocean: a twin",
            notes=_NOTES,
            overrides=overrides,
        )
