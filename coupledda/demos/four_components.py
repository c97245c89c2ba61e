"""One strongly coupled analysis of atmosphere, ocean, land and aerosol."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from coupledda.coupling.component import open_component
from coupledda.coupling.config import Config
from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.run import analyze_files
from coupledda.coupling.simulate import plan_simulation, simulate
from coupledda.demos.base import Demo, conclude, copy_config
from coupledda.diagnostics.map_files import read_map
from coupledda.diagnostics.page import Picture, Section, drawing
from coupledda.diagnostics.plots import colour_scale, draw_field
from coupledda.diagnostics.report import report_sections
from coupledda.diagnostics.statistics import root_mean_square
from coupledda.models.coupled import Coupled
from coupledda.observations.stream import Stream

_MEMBERS = 20
_COUNTS = {
    "surface_pressure": 150,
    "air_temperature": 300,
    "sst": 300,
    "sea_level": 400,
    "snow_depth": 300,
    "optical_depth": 400,
}
# The variable that stands for each component, and what to call it.
_SHOWN = {
    "atmosphere": ("t", "temperature (K)"),
    "ocean": ("sst", "SST (K)"),
    "land": ("snow_depth", "snow depth (m)"),
    "aerosol": ("dust1", "dust (µg/kg)"),
}


class FourComponents(Demo):
    """One strongly coupled analysis of the built-in model's atmosphere, ocean, land and aerosol."""

    type: Literal["four-components"] = "four-components"

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        check_output(folder, [])
        with monitor.stage("spin up the coupled model"):
            model = Coupled.model_validate(
                {"spread": {"ocean": 0.2}, "spin_up": "8d", "threads": self.threads}
            )
            states = model.ensemble(_MEMBERS + 1, self.seed)
        with monitor.stage("write inputs"), whole_folder(folder) as fresh:
            copy_config(self.type, fresh)
            (fresh / "inputs").mkdir()
            for name, state in states.items():
                state.isel(member=slice(_MEMBERS)).to_netcdf(fresh / "inputs" / f"{name}.nc")
            _write_observations(load_config(fresh / "config.yaml"), states, np.random.default_rng(self.seed))
        config = load_config(folder / "config.yaml", {"threads": self.threads, "report": False})
        summary = analyze_files(config, monitor)
        errors = {name: _errors(config, name, states[name]) for name in _SHOWN}
        summary |= {
            "title": "A coupled analysis of four components",
            "results": "out",
            "scores": {
                stage: {
                    _SHOWN[name][0]: root_mean_square(each[stage].values) for name, each in errors.items()
                }
                for stage in ("background", "analysis")
            },
            "notes": [
                f"Everything here is simulated. The built-in coupled model made {_MEMBERS + 1} members; "
                "one is the truth, and noisy observations of it were assimilated into the others."
            ],
        }
        with monitor.stage("report"):
            overview, *rest = report_sections(config.output, summary)
            picture = Section("Error of the ensemble mean", pictures=[_picture(config, errors)])
            return conclude(folder, summary, [picture, overview, *rest])


def _write_observations(
    config: Config, states: Mapping[str, xr.Dataset], random: np.random.Generator
) -> None:
    """Observe the last member with each stream's own operator, at random grid points."""
    components = {name: open_component(config, name, state) for name, state in states.items()}
    ensembles = {name: component.ensemble for name, component in components.items()}
    for name, settings in config.observations.items():
        assert settings.operator is not None and settings.error is not None
        grid = components[config.owner(name)].grid
        columns = random.choice(np.flatnonzero(grid.valid), _COUNTS[name], replace=False)
        stream = Stream.of(name, grid.x[columns], grid.y[columns], np.zeros(len(columns)), settings.error)
        true = simulate(
            plan_simulation(stream, settings.operator, config.owner(name), ensembles), ensembles, config
        )
        table = {"lon": stream.x, "lat": stream.y, "value": random.normal(true.hofx[-1], settings.error)}
        if "elevation" in grid.attributes:
            table["elevation"] = grid.attributes["elevation"][columns]
        rows = np.column_stack(list(table.values()))[np.isfinite(table["value"])]
        np.savetxt(settings.file[0], rows, "%.8g", ",", header=",".join(table), comments="")


def _errors(config: Config, name: str, state: xr.Dataset) -> dict[str, xr.DataArray]:
    variable = _SHOWN[name][0]
    before = state[variable].isel(member=slice(_MEMBERS)).mean("member") - state[variable].isel(
        member=-1, drop=True
    )
    increment = xr.load_dataset(config.output / name / "increment.nc")[variable]
    return {"background": before, "analysis": before + increment.values}


def _picture(config: Config, errors: Mapping[str, Mapping[str, xr.DataArray]]) -> Picture:
    with drawing(13, 4.8) as figure:
        for column, (name, (variable, title)) in zip(figure.subplots(2, 4).T, _SHOWN.items(), strict=True):
            grid, _ = read_map(config.output / name / "increment.nc", variable)
            maps = {stage: each.values.reshape(-1, grid.size).mean(0) for stage, each in errors[name].items()}
            scale = colour_scale(maps["background"], signed=True, clip=99)
            draw_field(
                column[0], grid, maps["background"], f"{name.capitalize()}: {title}\nerror before", scale
            )
            draw_field(column[1], grid, maps["analysis"], "error after", scale)
        return Picture.of(
            figure, "Ensemble mean minus simulated truth; temperature and dust are means over the levels."
        )
