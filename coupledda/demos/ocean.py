"""Daily ocean analyses from SST and altimetry: the LETKF with two localizations, and 3D-Var."""

from pathlib import Path
from typing import Any, Literal

from coupledda.coupling.loading import load_as
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.config import CycleConfig
from coupledda.demos.base import Demo
from coupledda.demos.twin import Experiment, Overrides, run_experiments
from coupledda.variational.estimation import Estimation, estimate_file
from coupledda.variational.winds import Winds

# The stream function carries the geostrophic part of everything. Tracers also follow the surface's anomaly.
_BALANCE = (
    *(f"{name}:stream_function" for name in ("ssh", "pbot", "sst", "temp", "salt")),
    *(f"{name}:sst" for name in ("temp", "salt")),
)


def fixed_support(support: str) -> Overrides:
    return {"components.ocean.localization": [{"type": "gaspari_cohn", "support": support}]}


def three_d_var(deviation_factor: float, source: str = "letkf") -> Experiment:
    """One state, and a static B that is fitted to the last ensemble of the experiment `source`."""

    def fitted(folder: Path) -> Overrides:
        members = max((folder / source).glob("cycles/*/components/ocean/analysis.nc"))
        estimation = Estimation(ensemble=(members,), winds=Winds(u="u", v="v"), balance=_BALANCE)
        file = folder / "static_error.nc"
        estimate_file(load_as(CycleConfig, folder / "config.yaml", {}), "ocean", estimation, file)
        error = {"type": "static", "file": file, "deviation_factor": deviation_factor}
        return {
            "cycle.initial.members": 1,
            "components.ocean.solver": {"type": "var", "background_error": error, "tolerance": 0.01},
            "components.ocean.localization": "none",
            "components.ocean.inflation": {},
        }

    return fitted


# Changes to configs/ocean-cycle.yaml.
EXPERIMENTS = {"letkf": {}, "gaspari_cohn": fixed_support("420 km"), "3dvar": three_d_var(2)}
_NOTES = (
    "Everything here is simulated. Only SST and sea level are observed.",
    "letkf scales its localization by the Rossby radius, and gaspari_cohn keeps it fixed. 3dvar has one "
    "state, and a static background error fitted to letkf's last ensemble.",
    "Scores are the RMSE of the one-day forecast against the truth.",
)


class Ocean(Demo):
    """Daily SST swaths and altimeter tracks: LETKF with Rossby or fixed localization, and 3D-Var."""

    type: Literal["ocean"] = "ocean"

    def run(self, folder: Path, monitor: Monitor, overrides: Overrides | None = None) -> dict[str, Any]:
        return run_experiments(
            self,
            "ocean-cycle",
            EXPERIMENTS,
            folder,
            monitor,
            title="Ocean: a twin",
            notes=_NOTES,
            overrides=overrides,
        )
