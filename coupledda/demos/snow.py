"""A winter of daily snow analyses: at real stations, or as a twin."""

from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from coupledda.base.settings import FilePath
from coupledda.base.yaml_files import dump_yaml, load_yaml
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import load_as
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.forecasting import Given
from coupledda.cycling.run import run_cycles
from coupledda.demos.base import Demo, conclude, copy_config
from coupledda.demos.snow_inputs import SnowData, find_snow_data, write_snow_inputs
from coupledda.demos.twin import run_experiments
from coupledda.diagnostics.cycle_report import cycle_sections
from coupledda.diagnostics.history import Run, read_records
from coupledda.diagnostics.page import WIDTH, Picture, Section, drawing

_SOAR = {"type": "soar", "support": "250 km", "decay": 2.1e-5, "max_obs": 50}
# Changes to configs/snow-stations.yaml.
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "free": {"cycle.assimilate": False},
    "soar": {"components.land.localization": _SOAR},
    "letkf_oi": {},
    "other_winters": {
        "components.land.background": "inputs/winters.nc",
        "components.land.solver": "letkf",
        # The members only carry covariances; the model keeps their mean from going below zero.
        "components.land.constraints": [],
        "cycle.model.perturbations": "inputs/winters.nc",
    },
}
_ON_TERRAIN = {
    "components.land.background": "inputs/terrain.nc",
    "components.land.solver.background_error": 100,
    "cycle.model.file": None,
    "cycle.count": 1,
}


class Snow(Demo):
    """Daily LETKF-OI with Brasnett's localization over a winter; with --data, on real stations."""

    type: Literal["snow"] = "snow"
    data: FilePath | None = None

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        if self.data is None:
            notes = ["Everything here is simulated. `--data DIR` runs on real stations."]
            experiments: dict[str, dict[str, Any]] = {"letkf_oi": {}}
            return run_experiments(
                self, "snow-twin", experiments, folder, monitor, title="Snow: a twin", notes=notes
            )
        data = find_snow_data(self.data)
        check_output(folder, [self.data])
        names = [name for name in EXPERIMENTS if name != "other_winters" or data.archive is not None]
        with whole_folder(folder) as fresh:
            copy_config("snow-stations", fresh)
            write_snow_inputs(data, fresh / "inputs")
            summaries = {name: self.cycle(fresh, name, data, EXPERIMENTS[name], monitor) for name in names}
            maps = [] if data.terrain is None else [self._map(fresh, data, monitor)]
            _make_movable(fresh)
        runs = [
            Run(name, folder / name, each, read_records(folder / name)) for name, each in summaries.items()
        ]
        notes = [
            f"The observations are real: {data.stations.sizes['station']} stations over "
            f"{data.stations.sizes['time']} days. {data.stations.attrs.get('institution', '')}".strip(),
            "Every fifth station is withheld. Scores are the RMSE of the one-day forecast, in mm.",
        ]
        summary = {
            "title": "Snow at real stations",
            "notes": notes,
            "experiments": names,
            "scores": {name: station_scores(each) for name, each in summaries.items()},
        }
        with monitor.stage("report"):
            overview, *rest = cycle_sections(runs, notes)
            return conclude(folder, summary, [overview, *maps, *rest])

    def cycle(
        self, folder: Path, name: str, data: SnowData, changes: dict[str, Any], monitor: Monitor
    ) -> dict[str, Any]:
        """Run one experiment on the inputs in `folder`."""
        dates = {"cycle.start": data.eve, "cycle.count": data.stations.sizes["time"]}
        overrides = {"threads": self.threads, "report": False, "output": name, **dates, **changes}
        return run_cycles(load_as(CycleConfig, folder / "config.yaml", overrides), Given(), monitor, name)

    def _map(self, folder: Path, data: SnowData, monitor: Monitor) -> Section:
        """Analyse the day when the stations have most snow on the terrain's grid, from bare ground.

        It is not cycled: with no model of melt, peaks that no station stands on would gain snow without end.
        """
        day = int(data.stations.snow_depth.mean("station").argmax("time"))
        self.cycle(folder, "terrain", data, _ON_TERRAIN | {"cycle.start": data.eve + timedelta(day)}, monitor)
        state = xr.load_dataset(next((folder / "terrain").rglob("analysis.nc")))
        stations, date = data.stations.isel(time=day), str(data.stations.time.values[day])[:10]
        scale = {"cmap": "Blues", "vmin": 0, "vmax": float(stations.snow_depth.quantile(0.98))}
        with drawing(WIDTH, 4.6) as figure:
            terrain, snow = figure.subplots(1, 2, sharex=True, sharey=True)
            lon = (state.lon + 180) % 360 - 180
            figure.colorbar(terrain.pcolormesh(lon, state.lat, state.elevation, cmap="copper_r"))
            terrain.scatter(
                stations.lon, stations.lat, 9, stations.snow_depth, edgecolors="k", linewidths=0.2, **scale
            )
            figure.colorbar(snow.pcolormesh(lon, state.lat, state.snow_depth, **scale))
            terrain.set_title("Terrain (m), and the stations' snow in the colours on the right")
            snow.set_title(f"Analysed snow depth on {date} (mm)")
            caption = (
                "One analysis from bare ground. Stations are snowy sites, so their surroundings get too much."
            )
            return Section("On the terrain", pictures=[Picture.of(figure, caption)])


def _make_movable(folder: Path) -> None:
    """Let each experiment's config.yaml name files in `folder` by relative paths, for it will be renamed."""

    def relative(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: relative(each) for key, each in value.items()}
        if isinstance(value, list):
            return [relative(each) for each in value]
        inside = isinstance(value, str) and Path(value).is_relative_to(folder)
        return str(".." / Path(value).relative_to(folder)) if inside else value

    for path in folder.glob("*/config.yaml"):
        path.write_text(dump_yaml(relative(load_yaml(path))), encoding="utf-8")


def station_scores(summary: dict[str, Any]) -> dict[str, float]:
    stream = summary["observations"]["stations"]
    return {
        "snow_depth": stream["withheld"]["ombg_rmse"],
        "snow_depth_assimilated": stream["assimilated"]["ombg_rmse"],
    }
