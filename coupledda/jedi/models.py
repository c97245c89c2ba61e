"""What JEDI's model interfaces call their files and variables, and what our layouts call them."""

import glob
import posixpath
import re
from collections.abc import Mapping
from typing import Any, ClassVar

from coupledda.base.quantities import Time
from coupledda.jedi.source import Entry, NoCounterpart

_PARALLEL = "parallel layout is automatic"
_MODEL_SETUP = "the grid is read from netCDF files"
_NAMES = "this file is not read. Variables are matched to the files by their usual names."


def spellings(**names: str) -> dict[str, str]:
    """Ours by each of JEDI's, from ours="theirs theirs"."""
    return {theirs: ours for ours, listed in names.items() for theirs in listed.split()}


class Model:
    """A model that is not known. Its subclasses read one interface's keys."""

    layout: str | None = None
    signs: ClassVar[tuple[str, ...]] = ()  # keys of `geometry` or of a state that only this model has
    names: ClassVar[Mapping[str, str]] = {}
    fixed: ClassVar[tuple[str, ...]] = ()  # classes and terrain, which no analysis should blend
    coordinate: ClassVar[str | None] = None  # of its grid points, in vertical localization
    planar: ClassVar[bool] = False

    def __init__(self, geometry: Entry) -> None:
        self.geometry = geometry

    def files(self, state: Entry) -> list[str]:
        """The patterns of one state's files."""
        raise NoCounterpart(state, "is not a state of SOCA, FV3, MPAS or Lorenz-95.")

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        self.geometry.settle("unresolved", "is not SOCA's, FV3's or MPAS's. Set `layout` and `grid`.")
        return {}

    def kind(self, variables: list[str]) -> str:
        return "model"

    def variable(self, name: str) -> str:
        return self.names.get(name, name)

    def observation_file(self, entry: Entry) -> str:
        return glob.escape(entry.text())

    def is_dated(self, path: str) -> bool:
        """Whether we can tell a file's valid time."""
        return True


class Soca(Model):
    layout = "mom6"
    signs = ("geom_grid_file", "mom6_input_nml", "ocn_filename", "ice_filename")
    coordinate = "depth"
    names = spellings(
        Temp="tocn sea_water_potential_temperature sea_surface_temperature",
        Salt="socn sea_water_salinity sea_surface_salinity",
        h="hocn sea_water_cell_thickness",
        ave_ssh="ssh sea_surface_height_above_geoid",
        u="uocn eastward_sea_water_velocity",
        v="vocn northward_sea_water_velocity",
        sea_ice_area_fraction="cicen sea_ice_category_area_fraction",
        hicen="sea_ice_category_thickness sea_ice_thickness",
        hsnon="sea_ice_category_snow_thickness sea_ice_snow_thickness",
        chl="mass_concentration_of_chlorophyll_in_sea_water",
        biop="molar_concentration_of_biomass_in_sea_water_in_p_units",
    )

    def files(self, state: Entry) -> list[str]:
        if not state["read_from_file"].whole(1):
            raise NoCounterpart(state["read_from_file"], "invents a state, and we read files.")
        folder = state["basename"].text("")
        given = [state[f"{part}_filename"] for part in ("ocn", "ice", "sfc", "wav", "bio")]
        return [glob.escape(folder + each.text()) for each in given if each]

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        self.geometry.ignore(["mom6_input_nml", "full_init", "save_local_domain"], _MODEL_SETUP)
        self.geometry["fields metadata"].settle("differs", _NAMES)
        return {"file": glob.escape(self.geometry["geom_grid_file"].text("soca_gridspec.nc"))}

    def kind(self, variables: list[str]) -> str:
        return "ocean"

    def is_dated(self, path: str) -> bool:
        return False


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
            path = _dated(path, codes, state["datetime", "date"])
        stem = glob.escape(path.removesuffix(".nc"))
        # A regional domain's file may or may not say tile1.
        return f"{stem}.tile*.nc" if self.geometry["ntiles"].whole(6) > 1 else f"{stem}*.nc"

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        geometry = self.geometry
        geometry.ignore(["layout", "io_layout"], _PARALLEL)
        setup = [
            "fms initialization",
            "nml_file_mpp",
            "nml_file",
            "namelist filename",
            "trc_file",
            "npy",
            "npz",
        ]
        geometry.ignore([*setup, "npx", "ntiles"], _MODEL_SETUP)
        for key in ("field metadata override", "fieldsets"):
            geometry[key].settle("differs", _NAMES)
        invariant = geometry["time invariant fields"]
        invariant.ignore(["derived fields"], _MODEL_SETUP)
        holder = invariant["state fields"] or geometry["time invariant state fields"]
        files = [
            self._tiles(each, each["filename_orog"].text())
            for each in (holder, state)
            if each["filename_orog"]
        ]
        if files:
            described = ["datetime", "filetype", "skip coupler file", "filename_cplr", "state variables"]
            holder.ignore(described, _MODEL_SETUP)
        else:
            holder.settle("no effect", _MODEL_SETUP)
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


class Mpas(Model):
    layout = "mpas"
    signs = ("streams_file", "stream name")
    coordinate = "height"
    fixed = ("landmask", "ivgtyp", "isltyp")
    names = spellings(
        temperature="air_temperature",
        spechum="specific_humidity water_vapor_mixing_ratio_wrt_moist_air",
        uReconstructZonal="eastward_wind",
        uReconstructMeridional="northward_wind",
        surface_pressure="air_pressure_at_surface",
        theta="air_potential_temperature",
        rho="dry_air_density",
        qv="water_vapor_mixing_ratio_wrt_dry_air",
        pressure="air_pressure",
        qc="cloud_liquid_water",
        qi="cloud_liquid_ice",
        qr="rain_water",
        qs="snow_water",
        qg="graupel",
    )

    def files(self, state: Entry) -> list[str]:
        state.ignore(["stream name"], "the layout describes the files")
        path = state["filename"].text()
        if "$" in path:
            codes = {"$Y": "%Y", "$M": "%m", "$D": "%d", "$h": "%H", "$m": "%M", "$s": "%S"}
            path = _dated(path, codes, state["date"])
        return [glob.escape(path)]

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        self.geometry.ignore(["nml_file", "deallocate non-da fields", "alias"], _MODEL_SETUP)
        self.geometry["streams_file"].settle(
            "differs",
            "this file is not read. If the members hold no mesh, name its file in `grid: {file: ...}`. "
            "The edge wind `u` does not follow analysed cell winds.",
        )
        return {}

    def kind(self, variables: list[str]) -> str:
        return "atmosphere"


class Lorenz95(Model):
    signs = ("resol",)
    planar = True

    def files(self, state: Entry) -> list[str]:
        return [glob.escape(state["filename"].text().removesuffix(".l95")) + ".nc"]

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        self.geometry["resol"].settle(
            "differs",
            "the toy model's text files are not read. Write each member as netCDF, with one variable along "
            "a coordinate x in [0, 1), and the observations as CSV with the columns time, x, value, error.",
        )
        return {"x": "x", "period": 1}

    def kind(self, variables: list[str]) -> str:
        return "lorenz95"

    def observation_file(self, entry: Entry) -> str:
        return glob.escape(entry.text().removesuffix(".obt")) + ".csv"


def _dated(path: str, codes: Mapping[str, str], date: Entry) -> str:
    time = date.parsed(Time)
    for theirs, ours in codes.items():
        path = path.replace(theirs, time.strftime(ours))
    return path


def recognise(geometry: Entry, state: Entry) -> Model:
    for keys in (geometry.mapping(), state.mapping()):
        for model in (Soca, Mpas, Fv3, Lorenz95):
            if keys.keys() & set(model.signs):
                return model(geometry)
    return Model(geometry)
