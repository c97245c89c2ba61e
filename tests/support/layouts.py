"""Small simulated ensembles in every layout, written as each model's documentation describes its files.

Every member is one smooth state plus its own constant offset, so all values correlate perfectly, and the
increment from one observation depends on nothing but the distance from it.
"""

from dataclasses import dataclass, field
from pathlib import Path

import netCDF4
import numpy as np

from coupledda.base.settings import parse
from coupledda.components.layouts import find_layout
from coupledda.localization.geometry import Sphere
from coupledda.state.opening import open_dataset, open_files
from coupledda.state.settings import StateSettings

CHECKSUM = {"checksum": "A1B2C3D4E5F60718"}


@dataclass(frozen=True)
class Made:
    """An ensemble on disk."""

    settings: dict  # a component's `background`, `layout` and `grid`
    observed: str  # a temperature that is stored on the cell centres
    place: tuple[float, float]  # the longitude and latitude of an unmasked cell
    support: float  # metres: a few cells
    positions: dict = field(default_factory=dict)  # the true (lon, lat) of some variables, in stored order


def opened(source=None, deterministic=False, **settings):
    """Open a Dataset, or the files of `source` or of `background`, as a component would."""
    in_files = source is None or isinstance(source, str | Path | list)
    parsed = parse(StateSettings, {"background": source, **settings} if in_files and source else settings)
    arguments = parsed, find_layout(parsed.layout), Sphere(), deterministic
    return open_files(*arguments) if in_files else open_dataset(source, *arguments)


def write_netcdf(path, variables, file_format="NETCDF4", unlimited=("Time",), **options):
    """Write {name: (dimensions, stored values[, attributes])}. `options` go to every createVariable."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, (dims, values, *rest) in variables.items():
            dims, values, attributes = tuple(dims.split()), np.asarray(values), dict(*rest)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, None if dim in unlimited else size)
            fill = attributes.pop("_FillValue", None)
            endian = "big" if values.dtype.byteorder == ">" else "native"
            variable = file.createVariable(
                name, values.dtype, dims, fill_value=fill, endian=endian, **options
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[...] = values
    return path


def contents(path):
    """All that a file holds, in a form that compares bit for bit."""

    def attributes(holder):
        return {key: repr(holder.getncattr(key)) for key in holder.ncattrs()}

    def stored(variable):
        values = np.asarray(variable[...])
        return values.tolist() if values.dtype == object else values.tobytes()

    def of(group):
        variables = {
            name: (each.dimensions, str(each.dtype), each.filters(), attributes(each), stored(each))
            for name, each in group.variables.items()
        }
        dims = {name: (len(each), each.isunlimited()) for name, each in group.dimensions.items()}
        groups = {name: of(each) for name, each in group.groups.items()}
        return {**variables, "/": (group.data_model, dims, attributes(group), groups)}

    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return of(file)


def offsets(members):
    """Each member's offset: their mean is 0, and their standard deviation 1."""
    steps = np.arange(members) - (members - 1) / 2
    return steps / steps.std(ddof=1) if members > 1 else steps


def _state(lon, lat, offset):
    """A maker of fields (time, [level,] ...) from a value or a profile, and a spread."""
    pattern = np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + offset

    def make(mean, spread, dtype="f8"):
        return np.add.outer(np.asarray(mean, float), spread * pattern)[np.newaxis].astype(dtype)

    return make


def make_cf(folder, members=4):
    lon, lat = np.arange(0, 360, 10.0), np.arange(-80, 81, 10.0)
    grid = np.meshgrid(lon, lat)
    for number, offset in enumerate(offsets(members), 1):
        make = _state(*grid, offset)
        variables = {
            "time": ("time", [6.0], {"units": "hours since 2020-03-01"}),
            "plev": ("plev", [250.0, 500, 850], {"units": "hPa"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
            "t": (
                "time plev lat lon",
                make([225, 255, 280], 1),
                {"units": "K", "standard_name": "air_temperature"},
            ),
            "ps": ("time lat lon", make(1e5, 100), {"units": "Pa"}),
            "orog": ("lat lon", 100 + grid[1], {"units": "m"}),
        }
        write_netcdf(folder / f"mem{number:03d}.nc", variables)
    return Made({"background": str(folder / "mem*.nc")}, "t", (350.0, 20.0), 3000e3, {"t": grid, "ps": grid})


def _ocean_points(east=0.0, north=0.0, rows=12, columns=16):
    """A sheared grid of about two degrees, at some fraction of a cell from its centres."""
    i, j = np.meshgrid(np.arange(columns) + east, np.arange(rows) + north)
    return -290 + 2 * i + 0.3 * j, 10 + 2 * j + 0.2 * i


def _sea():
    wet = np.ones((12, 16), bool)
    wet[7:, :4] = False
    return wet, wet & np.roll(wet, -1, 1), wet & np.roll(wet, -1, 0)


def make_mom6(folder, members=4, symmetric=False):
    """MOM6 and CICE restarts. The lowest layer vanishes east of column 11, and in member 1 at column 11."""
    extra = int(symmetric)
    centres, (wet, wet_u, wet_v) = _ocean_points(), _sea()
    at_u = _ocean_points(east=0.5 - extra, columns=16 + extra)
    at_v = _ocean_points(north=0.5 - extra, rows=12 + extra)
    described = dict(zip(["lon", "lat"], centres, strict=True))
    described |= zip(
        ["lonu", "latu", "lonv", "latv"], (*_ocean_points(0.5), *_ocean_points(0, 0.5)), strict=True
    )
    described |= {"mask2d": wet, "mask2du": wet_u, "mask2dv": wet_v}
    described |= {"area": 4.5e10 + 0 * wet, "rossby_radius": 6e4 + 0 * wet}
    spec = {name: ("Time y x", values[np.newaxis].astype(float)) for name, values in described.items()}
    write_netcdf(folder / "soca_gridspec.nc", spec)
    for number, offset in enumerate(offsets(members), 1):
        make = _state(*centres, offset)
        thickness = np.multiply.outer([10, 40, 150], (1 + 0.01 * offset) * np.ones((12, 16)))
        thickness[2, :, 11 + (number > 1) :] = 1e-3
        ocean = {
            "Time": ("Time", [737485.25], {"units": "days", "cartesian_axis": "T"}),
            "Layer": ("Layer", [5.0, 30, 125], {"units": "meter", "positive": "up"}),
            "lonh": ("lonh", centres[0][0], {"units": "degrees_east"}),
            "lath": ("lath", centres[1][:, 0], {"units": "degrees_north"}),
            "lonq": ("lonq", at_u[0][0], {"units": "degrees_east"}),
            "latq": ("latq", at_v[1][:, 0], {"units": "degrees_north"}),
            "Temp": ("Time Layer lath lonh", make([20, 15, 8], 1) * wet, {"units": "degC", **CHECKSUM}),
            "Salt": ("Time Layer lath lonh", make([35, 35.2, 34.8], 0.1) * wet, CHECKSUM),
            "h": ("Time Layer lath lonh", thickness[np.newaxis], {"units": "m", **CHECKSUM}),
            "u": ("Time Layer lath lonq", _state(*at_u, offset)([0.3, 0.2, 0.1], 0.05), CHECKSUM),
            "v": ("Time Layer latq lonh", _state(*at_v, offset)([0.1, 0.1, 0.0], 0.05), CHECKSUM),
            "ave_ssh": ("Time lath lonh", make(0.2, 0.05) * wet, CHECKSUM),
        }
        write_netcdf(folder / f"mem{number:03d}" / "MOM.res.nc", ocean, "NETCDF3_64BIT_OFFSET")
        area = make([0.3, 0.2], 0.01)[0] * wet
        ice = {"aicen": area, "vicen": area * np.reshape([0.5, 2], (2, 1, 1)), "vsnon": area * 0.1}
        ice = {name: ("ncat nj ni", values) for name, values in ice.items()}
        write_netcdf(folder / f"mem{number:03d}" / "iced.2020-03-01-21600.nc", ice, "NETCDF3_CLASSIC")
    settings = {
        "layout": "mom6",
        "background": str(folder / "mem*" / "*.nc"),
        "grid": {"file": str(folder / "soca_gridspec.nc")},
    }
    positions = {"Temp": centres, "aicen": centres, "u": at_u, "v": at_v}
    return Made(settings, "Temp", (centres[0][6, 6] + 360, centres[1][6, 6]), 900e3, positions)


def make_nemo(folder, members=4):
    """NEMO restarts and a mesh_mask. The sea floor is above the lowest level east of column 11."""
    points = {"t": _ocean_points(), "u": _ocean_points(0.5), "v": _ocean_points(0, 0.5)}
    masks = dict(
        zip("tuv", (np.stack([wet, wet, wet & (np.arange(16) < 12)]) for wet in _sea()), strict=True)
    )
    nav = {
        name: ("y x", each.astype("f4"))
        for name, each in zip(["nav_lon", "nav_lat"], points["t"], strict=True)
    }
    mesh = {**nav, "gdept_1d": ("t z", [[5.0, 30, 125]])}
    for point, (lon, lat) in points.items():
        mesh[f"glam{point}"], mesh[f"gphi{point}"] = ("t y x", [lon]), ("t y x", [lat])
        mesh[f"{point}mask"] = "t z y x", masks[point][np.newaxis].astype("i1")
    write_netcdf(folder / "mesh_mask.nc", mesh)
    for number, offset in enumerate(offsets(members), 1):
        restart = {**nav, "time_counter": ("time_counter", [480.0]), "kt": ("", 480.0)}
        for name, point, profile in (("t", "t", [20, 15, 8]), ("s", "t", [35] * 3), ("u", "u", [0.2] * 3)):
            values = _state(*points[point], offset)(profile, 1 if name == "t" else 0.1) * masks[point]
            restart[f"{name}n"] = restart[f"{name}b"] = "time_counter nav_lev y x", values
        restart["vn"] = "time_counter nav_lev y x", _state(*points["v"], offset)([0.1] * 3, 0.1) * masks["v"]
        restart["sshn"] = "time_counter y x", _state(*points["t"], offset)(0.2, 0.05) * masks["t"][0]
        write_netcdf(folder / f"restart_{number:03d}.nc", restart, unlimited=("time_counter",))
    settings = {
        "layout": "nemo",
        "background": str(folder / "restart_{member:03d}.nc"),
        "grid": {"file": str(folder / "mesh_mask.nc")},
    }
    lon, lat = points["t"]
    positions = {"tn": points["t"], "un": points["u"], "vn": points["v"]}
    return Made(settings, "tn", (lon[6, 6], lat[6, 6]), 900e3, positions)


def cube_points(size, x_faces=False, y_faces=False):
    """Longitudes and latitudes (tile, y, x) on an equiangular cubed sphere, its tiles turned as FV3's."""

    def steps(faces):
        return np.tan(((np.arange(size + faces) + (0 if faces else 0.5)) / size - 0.5) * np.pi / 2)

    a, b = np.meshgrid(steps(x_faces), steps(y_faces))
    one = np.ones_like(a)
    tiles = [(one, a, b), (-a, one, b), (-a, -b, one), (-one, -b, -a), (b, -one, -a), (b, a, -one)]
    x, y, z = np.swapaxes(tiles, 0, 1)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


FV3_TOP, FV3_THICKNESS = 200.0, (9800.0, 20000, 30000, 25000, 15000)


def make_fv3(folder, members=4, size=8):
    """FV3 restarts, 19 files a member, and orography. North of 20° S is land, under 200 mm of snow."""
    centres, at_u, at_v = cube_points(size), cube_points(size, y_faces=True), cube_points(size, x_faces=True)
    land, terrain = (centres[1] > -20).astype(float), np.maximum(centres[1], 0) * 10

    def tiles(pattern, variables):
        for tile in range(6):
            own = {
                name: (dims, values[..., tile, :, :], *rest)
                for name, (dims, values, *rest) in variables.items()
            }
            sizes = {
                d: n
                for dims, values, *_ in own.values()
                for d, n in zip(dims.split(), values.shape, strict=True)
            }
            axes = {
                dim: (dim, np.arange(1.0, n + 1), {"axis": dim[0].upper()})
                for dim, n in sizes.items()
                if "geolon" not in own
            }
            write_netcdf(Path(str(pattern).replace("#", str(tile + 1))), axes | own, "NETCDF3_64BIT_OFFSET")

    oro = {"geolon": centres[0], "geolat": centres[1], "orog_filt": terrain, "land_frac": land, "slmsk": land}
    tiles(folder / f"C{size}_oro_data.tile#.nc", {name: ("lat lon", values) for name, values in oro.items()})
    unstated = {"units": "none", **CHECKSUM}
    for number, offset in enumerate(offsets(members), 1):
        make, member = _state(*centres, offset), folder / f"mem{number:03d}"
        core, plain = "Time zaxis_1 yaxis_2 xaxis_1", "Time zaxis_1 yaxis_1 xaxis_1"
        dynamics = {
            "u": (plain, _state(*at_u, offset)([10] * 5, 2), unstated),
            "v": ("Time zaxis_1 yaxis_2 xaxis_2", _state(*at_v, offset)([0] * 5, 2), unstated),
            "T": (core, make([220, 230, 255, 275, 285], 1), unstated),
            "delp": (core, make(FV3_THICKNESS, 20), unstated),
            "DZ": (core, make([-15000, -7000, -5000, -2800, -1400], 5), unstated),
            "ua": (core, make([10] * 5, 2), unstated),
            "phis": ("Time yaxis_2 xaxis_1", [terrain * 9.80665] * np.ones((1, 1, 1, 1)), unstated),
        }
        tiles(member / "fv_core.res.tile#.nc", dynamics)
        tracers = {"sphum": make([1e-3, 1e-3, 2e-3, 5e-3, 9e-3], 1e-4), "dust1": make([5] * 5, 0.5)}
        tiles(
            member / "fv_tracer.res.tile#.nc",
            {name: (plain, values, unstated) for name, values in tracers.items()},
        )
        surface = {"snwdph": make(200, 10) * land, "sheleg": make(50, 2.5) * land, "tsea": make(270, 1)}
        surface |= {"slmsk": land[np.newaxis], "vtype": 10 * land[np.newaxis]}
        surface = {name: ("Time yaxis_1 xaxis_1", values, unstated) for name, values in surface.items()}
        tiles(
            member / "sfc_data.tile#.nc", {**surface, "stc": (plain, make([270, 272, 274, 276], 1), unstated)}
        )
        levels = {"ak": [[FV3_TOP, 1e4, 1.5e4, 1e4, 5e3, 0]], "bk": [[0, 0, 0.15, 0.5, 0.8, 1]]}
        write_netcdf(
            member / "fv_core.res.nc", {name: ("Time xaxis_1", each) for name, each in levels.items()}
        )
    settings = {
        "layout": "fv3",
        "background": str(folder / "mem*" / "*.nc"),
        "grid": {"file": str(folder / f"C{size}_oro_data.tile*.nc")},
    }
    positions = {"T": centres, "sphum": centres, "u": at_u, "v": at_v}
    # Beside a corner of the cube, so that an increment there reaches three tiles.
    return Made(settings, "T", (centres[0][0, -1, -1], centres[1][0, -1, -1]), 4000e3, positions)


def make_geos(folder, members=4):
    centres = cube_points(8)
    for number, offset in enumerate(offsets(members), 1):
        make, dims = _state(*centres, offset), "time lev nf Ydim Xdim"
        thickness = make([29999, 40000, 30000], 20, "f4")
        variables = {
            "time": ("time", [0.0], {"units": "minutes since 2020-03-01 06:00:00"}),
            "lev": ("lev", [1.0, 2, 3], {"units": "layer", "positive": "down"}),
            "Xdim": ("Xdim", np.arange(1.0, 9), {"units": "degrees_east"}),
            "Ydim": ("Ydim", np.arange(1.0, 9), {"units": "degrees_north"}),
            "lons": ("nf Ydim Xdim", centres[0], {"units": "degrees_east"}),
            "lats": ("nf Ydim Xdim", centres[1], {"units": "degrees_north"}),
            "T": (dims, make([225, 255, 280], 1, "f4"), {"units": "K", "_FillValue": np.float32(1e15)}),
            "DELP": (dims, thickness, {"units": "Pa"}),
            "PS": ("time nf Ydim Xdim", 1 + thickness.sum(1), {"units": "Pa"}),
        }
        write_netcdf(folder / f"geos.mem{number:03d}.nc4", variables, zlib=True)
    settings = {"layout": "geos", "background": str(folder / "geos.mem*.nc4")}
    return Made(settings, "T", (centres[0][0, -1, -1], centres[1][0, -1, -1]), 4000e3, {"T": centres})


def _spiral(count):
    """Evenly spread points on the sphere."""
    steps = np.arange(count) + 0.5
    return steps * 180 * (3 - np.sqrt(5)) % 360, np.degrees(np.arcsin(1 - 2 * steps / count))


def make_mpas(folder, members=4):
    """MPAS states that obey the gas law, and a mesh file. The edges are not those of the cells."""
    cells, edges = _spiral(400), _spiral(1194)
    mesh = {"zgrid": ("nCells nVertLevelsP1", np.add.outer(np.abs(cells[1]), [0, 2000, 6000, 12000]))}
    for point, (lon, lat) in {"Cell": cells, "Edge": edges}.items():
        mesh[f"lon{point}"], mesh[f"lat{point}"] = (
            (f"n{point}s", np.radians(lon)),
            (f"n{point}s", np.radians(lat)),
        )
    write_netcdf(folder / "mesh.nc", mesh, "NETCDF3_64BIT_DATA")
    for number, offset in enumerate(offsets(members), 1):
        make = _state(*cells, offset)
        theta, vapour = make([290, 305, 325], 1), make([8e-3, 3e-3, 5e-4], 1e-4)
        base, departure = make([9e4, 6e4, 3e4], 0), make([0, 0, 0], 50)
        temperature = theta * ((base + departure) / 1e5) ** (2 / 7)
        density = (base + departure) / (temperature * (287 + 461.6 * vapour))
        fields = {
            "theta": theta,
            "qv": vapour,
            "rho": density,
            "pressure_base": base,
            "pressure_p": departure,
        }
        variables = {name: ("Time nCells nVertLevels", each.swapaxes(1, 2)) for name, each in fields.items()}
        variables["u"] = "Time nEdges nVertLevels", _state(*edges, offset)([5, 10, 20], 2).swapaxes(1, 2)
        variables["surface_pressure"] = "Time nCells", make(1e5, 50)
        variables["xtime"] = "Time StrLen", [np.frombuffer(b"2020-03-01_06:00:00".ljust(64), "S1")]
        write_netcdf(folder / f"mem{number:03d}" / "mpasout.nc", variables, "NETCDF3_64BIT_DATA")
    settings = {
        "layout": "mpas",
        "background": str(folder / "mem{member:03d}" / "mpasout.nc"),
        "grid": {"file": str(folder / "mesh.nc")},
    }
    return Made(settings, "theta", (cells[0][120], cells[1][120]), 3500e3, {"theta": cells, "u": edges})


def make_wrf(folder, members=4):
    """A domain across the Greenwich meridian."""

    def points(x_faces=0, y_faces=0):
        return np.meshgrid(
            np.arange(12 + x_faces) - x_faces / 2 - 5, np.arange(10 + y_faces) - y_faces / 2 + 40
        )

    centres, at_u, at_v = points(), points(x_faces=1), points(y_faces=1)
    flat, flat_u, flat_v = "south_north west_east", "south_north west_east_stag", "south_north_stag west_east"
    for number, offset in enumerate(offsets(members), 1):
        make, full, faces = (
            _state(*centres, offset),
            f"Time bottom_top {flat}",
            f"Time bottom_top_stag {flat}",
        )
        variables = {
            "Times": ("Time DateStrLen", [np.frombuffer(b"2020-03-01_06:00:00", "S1")]),
            "T": (full, make([-10, 5, 25], 1, "f4"), {"units": "K"}),
            "P": (full, make([0, 0, 0], 50, "f4"), {"units": "Pa"}),
            "PB": (full, make([9e4, 6e4, 3e4], 0, "f4"), {"units": "Pa"}),
            "PH": (faces, make([0, 0, 0, 0], 10, "f4"), {"units": "m2 s-2"}),
            "PHB": (faces, make(np.multiply([0, 2000, 6000, 12000], 9.81), 0, "f4"), {"units": "m2 s-2"}),
            "QVAPOR": (full, make([8e-3, 3e-3, 5e-4], 1e-4, "f4"), {"units": "kg kg-1"}),
            "U": (
                f"Time bottom_top {flat_u}",
                _state(*at_u, offset)([5, 10, 20], 2, "f4"),
                {"units": "m s-1"},
            ),
            "V": (f"Time bottom_top {flat_v}", _state(*at_v, offset)([0, 0, 0], 2, "f4"), {"units": "m s-1"}),
            "HGT": (f"Time {flat}", make(0, 0, "f4"), {"units": "m"}),
        }
        for suffix, dims, (lon, lat) in (("", flat, centres), ("_U", flat_u, at_u), ("_V", flat_v, at_v)):
            variables[f"XLONG{suffix}"] = f"Time {dims}", [lon.astype("f4")], {"units": "degree_east"}
            variables[f"XLAT{suffix}"] = f"Time {dims}", [lat.astype("f4")], {"units": "degree_north"}
        write_netcdf(folder / f"wrfinput_d01.{number:04d}", variables, "NETCDF3_64BIT_OFFSET")
    settings = {"layout": "wrf", "background": str(folder / "wrfinput_d01.*")}
    return Made(settings, "T", (0.0, 44.0), 400e3, {"T": centres, "U": at_u, "V": at_v})


MAKERS = {
    "cf": make_cf,
    "mom6": make_mom6,
    "nemo": make_nemo,
    "fv3": make_fv3,
    "geos": make_geos,
    "mpas": make_mpas,
    "wrf": make_wrf,
}
