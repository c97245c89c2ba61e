"""The keys of FV3-JEDI, whose restarts are tiled and hold no positions."""

import glob
import posixpath
import re
from typing import Any, ClassVar

from coupledda.jedi.models import GRID_IS_READ, USUAL_NAMES, Model, spellings, with_date
from coupledda.jedi.source import PARALLEL, Entry


class Fv3(Model):
    layout = "fv3"
    signs = ("npx", "akbk", "fms initialization", "filetype", "datapath")
    coordinate = "pressure"
    fixed = ("phis", "slmsk", "vtype", "stype", "orog_filt", "land_frac")
    names = spellings(
        T="t air_temperature",
        ua="eastward_wind",
        va="northward_wind",
        u="ud u_component_of_native_D_grid_wind",
        v="vd v_component_of_native_D_grid_wind",
        # Restarts spell it delp or DELP, and the layout finds either.
        air_pressure_thickness="delp DELP",
        surface_air_pressure="ps surface_pressure air_pressure_at_surface",
        DZ="delz layer_thickness",
        W="w upward_air_velocity",
        sphum="specific_humidity water_vapor_mixing_ratio_wrt_moist_air",
        ice_wat="cloud_liquid_ice",
        liq_wat="cloud_liquid_water",
        o3mr="ozone_mass_mixing_ratio",
        surface_snow_thickness="totalSnowDepth",
        phis="sfc_geopotential_height_times_grav geopotential_height_times_gravity_at_surface",
        orog_filt="filtered_orography",
        land_frac="fraction_of_land",
        fice="fraction_of_ice",
    )
    _AIR = re.compile(r"T|[uv]a?|W|DZ|air_pressure_thickness|surface_air_pressure")
    _WATER = re.compile(r"sphum|o3mr|ice_wat|liq_wat|rainwat|snowwat|graupel")
    _AEROSOL = re.compile(r"sulf|so4|[bo]c[12]|(dust|seas)\d|mass_fraction_of_.*")
    _LAND = re.compile(r"snodl|snwdph|surface_snow_thickness|sheleg|weasdl|stc|smc|slc")
    _FILES: ClassVar = {
        "core": ("fv_core.res.nc", (_AIR,)),
        "trcr": ("fv_tracer.res.nc", (_WATER, _AEROSOL)),
        "sfcd": ("sfc_data.nc", (_LAND,)),
        "sfcw": ("fv_srf_wnd.res.nc", (re.compile("[uv]_srf"),)),
        "phys": ("phy_data.nc", ()),
    }

    def files(self, state: Entry) -> list[str]:
        state["filetype"].choice(dict.fromkeys(["fms restart", "gfs"]), "fms restart")
        state.ignore(["filename_cplr", "skip coupler file"], "valid times are read from the state files")
        state.ignore(["ignore checksum", "provider"], "the layout describes the files")
        variables = [self.variable(name) for name in state["state variables"].texts()]
        prefix = f"{state['prefix'].text()}." if state["prefix"] else ""
        names = [
            given.text() if given else prefix + default
            for part, (default, held) in self._FILES.items()
            if (given := state[f"filename_{part}"])
            or any(each.fullmatch(v) for each in held for v in variables)
        ]
        return [self._tiles(state, name) for name in names]

    def _tiles(self, state: Entry, name: str) -> str:
        path = posixpath.join(state["datapath"].text(""), name)
        if state["filename is datetime templated"].flag():
            codes = {"%yyyy": "%Y", "%mm": "%m", "%dd": "%d", "%hh": "%H", "%MM": "%M", "%ss": "%S"}
            path = with_date(path, codes, state["datetime", "date"])
        stem = glob.escape(path.removesuffix(".nc"))
        # A regional domain's file may or may not say tile1.
        return f"{stem}.tile*.nc" if self.geometry["ntiles"].whole(6) > 1 else f"{stem}*.nc"

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        geometry = self.geometry
        geometry.ignore(["layout", "io_layout"], PARALLEL)
        setup = [
            "fms initialization",
            "nml_file_mpp",
            "nml_file",
            "namelist filename",
            "trc_file",
            "npy",
            "npz",
        ]
        geometry.ignore([*setup, "npx", "ntiles"], GRID_IS_READ)
        for key in ("field metadata override", "fieldsets"):
            geometry[key].settle("differs", USUAL_NAMES)
        invariant = geometry["time invariant fields"]
        invariant.ignore(["derived fields"], GRID_IS_READ)
        holder = invariant["state fields"] or geometry["time invariant state fields"]
        files = [
            self._tiles(each, each["filename_orog"].text())
            for each in (holder, state)
            if each["filename_orog"]
        ]
        if files:
            described = ["datetime", "filetype", "skip coupler file", "filename_cplr", "state variables"]
            holder.ignore(described, GRID_IS_READ)
        else:
            holder.settle("no effect", GRID_IS_READ)
            size = geometry["npx"].whole(97, least=2) - 1
            geometry.remark(
                "unresolved",
                "JEDI computes the cubed sphere's positions, and FV3 restarts hold none. Check that "
                "`grid.file` names your orography files; their name is a guess.",
            )
            files = [f"C{size}_oro_data.tile*.nc"]
        if kind == "land":
            geometry.ignore(["akbk"], "only surface fields are analysed")
        elif geometry["akbk"]:
            return {"file": [files[0], glob.escape(geometry["akbk"].text())]}
        return {"file": files[0]}

    def kind(self, variables: list[str]) -> str:
        for kind, names in (("aerosol", self._AEROSOL), ("atmosphere", self._AIR), ("land", self._LAND)):
            if any(map(names.fullmatch, variables)):
                return kind
        return "atmosphere"

    def is_dated(self, path: str) -> bool:
        return bool(re.match(r"\d{8}\.\d{6}\.", posixpath.basename(path)))
