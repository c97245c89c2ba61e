"""The single-observation experiments, on the built-in model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from coupledda.coupling.folder import check_output, whole_folder
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.single import Probe, run_probe
from coupledda.demos.base import Demo, conclude, copy_config
from coupledda.diagnostics.map_files import read_map
from coupledda.diagnostics.page import WIDTH, Picture, Section, drawing
from coupledda.diagnostics.plots import colour_scale, draw_field, draw_profile
from coupledda.diagnostics.tables import Table
from coupledda.models.coupled import Coupled

_MEMBERS = 20
# A point of the atmosphere's grid where, with seed 0, chance gives a clear deep increment.
_LON, _LAT = -61.5, 35.0
_DEEP = 150.0  # metres: more than twice the model's usual mixed layer
_UNMODULATED = {"components.atmosphere.solver": "letkf"}
# Each case's stream, innovation, error and changes to the configuration.
_CASES: dict[str, tuple[str, float, float, dict[str, Any]]] = {
    "surface_pressure": ("surface_pressure", 600, 100, {}),
    "surface_pressure_letkf": ("surface_pressure", 600, 100, _UNMODULATED),
    "air_temperature": ("air_temperature", 1, 1, {}),
    "air_temperature_untapered": (
        "air_temperature",
        1,
        1,
        _UNMODULATED | {"coupling.links.0.localization": None},
    ),
    "sst": ("sst", 1, 1, {}),
}
_OCEAN_LABELS = {
    "sst": "SST",
    "air_temperature_untapered": "air temperature, no taper",
    "air_temperature": "air temperature, interface taper",
}


class SingleObs(Demo):
    """What one surface pressure, air temperature or SST does to the built-in atmosphere and ocean."""

    type: Literal["single-obs"] = "single-obs"

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        check_output(folder, [])
        settings = {"components": ["atmosphere", "ocean"], "spread": {"ocean": 0.2}, "spin_up": "8d"}
        with monitor.stage("spin up the coupled model"), whole_folder(folder) as fresh:
            copy_config(self.type, fresh)
            (fresh / "inputs").mkdir()
            model = Coupled.model_validate(settings | {"threads": self.threads})
            for name, state in model.ensemble(_MEMBERS, self.seed).items():
                state.to_netcdf(fresh / "inputs" / f"{name}.nc")
        profiles = {}
        for case, (stream, innovation, error, changes) in _CASES.items():
            config = load_config(folder / "config.yaml", {"threads": self.threads, **changes})
            probe = Probe(lon=_LON, lat=_LAT, innovation=innovation, error=error, stream=stream)
            profiles[case] = run_probe(config, probe, folder / case, monitor)["single_observation"][
                "profiles"
            ]
        ocean = {case: _extremes(profiles[case]["ocean"]["temp"]) for case in _OCEAN_LABELS}
        tapered, plain = ocean["air_temperature"], ocean["air_temperature_untapered"]
        notes = [
            f"The ensemble is simulated: {_MEMBERS} members of the built-in coupled model. "
            f"Each observation is at {-_LON:g}°W, {_LAT:g}°N.",
            f"Without the interface taper, 1 K in the air changes the sea by {plain['surface']:.4f} K at the "
            f"surface and by up to {plain['deep']:.4f} K below {_DEEP:g} m. With it, by "
            f"{tapered['surface']:.4f} K and {tapered['deep']:.4f} K.",
        ]
        rows = [[_OCEAN_LABELS[case], *found.values()] for case, found in ocean.items()]
        table = Table(
            "Ocean increment (K)", ["observation", "at the surface", f"largest below {_DEEP:g} m"], rows
        )
        air = [
            _air(
                folder,
                profiles,
                "surface_pressure",
                "surface_pressure_letkf",
                "A surface pressure 6 hPa above the background.",
            ),
            _air(
                folder,
                profiles,
                "air_temperature",
                "air_temperature_untapered",
                "A 950 hPa temperature 1 K above the background.",
            ),
        ]
        sections = [
            Section("Set-up", notes[:1]),
            Section("Vertical localization in the atmosphere", pictures=air),
            Section("Across the sea surface", notes[1:], [table], [_ocean(folder, profiles)]),
        ]
        summary = {"title": "Single-observation experiments", "notes": notes, "scores": {}, "ocean": ocean}
        return conclude(folder, summary | {"profiles": profiles}, sections)


def _extremes(profile: Mapping[str, Any]) -> dict[str, float]:
    increment = np.array(profile["increment"])
    deep = increment[np.array(profile["position"]) > _DEEP]
    return {"surface": float(increment[0]), "deep": float(deep[np.abs(deep).argmax()])}


def _air(folder: Path, profiles: Mapping[str, Any], case: str, unmodulated: str, caption: str) -> Picture:
    with drawing(WIDTH, 3.4) as figure:
        pressure, temperature, column = figure.subplots(1, 3, width_ratios=[3, 3, 2])
        for axes, name, title in (
            (pressure, "ps", "surface pressure (Pa)"),
            (temperature, "t", "t at 950 hPa (K)"),
        ):
            grid, values = read_map(folder / case / "atmosphere" / "increment.nc", name)
            draw_field(
                axes, grid, values, f"Increment of {title}", colour_scale(values, signed=True, clip=100)
            )
            axes.plot(_LON, _LAT, "k+")
        draw_profile(column, profiles[unmodulated]["atmosphere"]["t"], "t", label="LETKF", color="#999999")
        draw_profile(column, profiles[case]["atmosphere"]["t"], "t", label="GETKF", color="#c0392b")
        column.legend()
        return Picture.of(
            figure, f"{caption} The maps are the GETKF's; the LETKF has no vertical localization."
        )


def _ocean(folder: Path, profiles: Mapping[str, Any]) -> Picture:
    styles: list[dict[str, Any]] = [
        {"color": "#2166ac"},
        {"color": "#999999", "linewidth": 3},
        {"color": "#c0392b"},
    ]
    with drawing(WIDTH, 4.2) as figure:
        column, surface = figure.subplots(1, 2)
        for (case, label), style in zip(_OCEAN_LABELS.items(), styles, strict=True):
            draw_profile(column, profiles[case]["ocean"]["temp"], "temp", label=label, **style)
        column.set(ylim=(700, 0), title="The ocean column under each observation")
        column.legend(loc="upper left", bbox_to_anchor=(0.22, 0.4))
        grid, values = read_map(folder / "air_temperature" / "ocean" / "increment.nc", "temp")
        draw_field(
            surface,
            grid,
            values,
            "Increment at 5 m from the air temperature (K)",
            colour_scale(values, True, 100),
        )
        surface.plot(_LON, _LAT, "k+")
        return Picture.of(figure, "Each observation is 1 K above the background, with an error of 1 K.")
