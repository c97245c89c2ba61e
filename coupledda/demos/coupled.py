"""All four components cycled together, weakly and strongly coupled."""

from pathlib import Path
from typing import Any, Literal

from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import Demo
from coupledda.demos.twin import Overrides, run_experiments

# Changes to configs/coupled-cycle.yaml.
EXPERIMENTS: dict[str, Overrides] = {"weak": {"coupling": {"mode": "weak"}}, "strong": {}}
_NOTES = (
    "Everything here is simulated: a well observed atmosphere over a sparsely observed ocean.",
    "In weak, each component takes only its own observations. In strong, air temperature also updates the "
    "ocean's mixed layer, and SST the air.",
    "Scores are the RMSE of the 12-hour forecast: of the variables against the truth, and of aod against "
    "observations that are not yet assimilated.",
)


class WeakAndStrong(Demo):
    """Atmosphere, ocean, snow and aerosol cycled together, weakly and strongly coupled."""

    type: Literal["coupled"] = "coupled"

    def run(self, folder: Path, monitor: Monitor, overrides: Overrides | None = None) -> dict[str, Any]:
        return run_experiments(
            self,
            "coupled-cycle",
            EXPERIMENTS,
            folder,
            monitor,
            title="Weak and strong coupling: a twin",
            notes=_NOTES,
            overrides=overrides,
            streams=["aod"],
        )
