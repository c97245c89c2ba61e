"""What JEDI's model interfaces call their files and variables, and what our layouts call them."""

import glob
from collections.abc import Mapping
from typing import Any, ClassVar

from coupledda.base.quantities import Time
from coupledda.jedi.source import Entry, NoCounterpart

GRID_IS_READ = "the grid is read from netCDF files"
USUAL_NAMES = "this file is not read. Variables are matched to the files by their usual names."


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
        self.geometry.ignore(["mom6_input_nml", "full_init", "save_local_domain"], GRID_IS_READ)
        self.geometry["fields metadata"].settle("differs", USUAL_NAMES)
        return {"file": glob.escape(self.geometry["geom_grid_file"].text("soca_gridspec.nc"))}

    def kind(self, variables: list[str]) -> str:
        return "ocean"

    def is_dated(self, path: str) -> bool:
        return False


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
            path = with_date(path, codes, state["date"])
        return [glob.escape(path)]

    def grid(self, kind: str, state: Entry) -> dict[str, Any]:
        self.geometry.ignore(["nml_file", "deallocate non-da fields", "alias"], GRID_IS_READ)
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


def with_date(path: str, codes: Mapping[str, str], date: Entry) -> str:
    time = date.parsed(Time)
    for theirs, ours in codes.items():
        path = path.replace(theirs, time.strftime(ours))
    return path
