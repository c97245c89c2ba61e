"""Real model files: read by value, written back unchanged, and analysed in the right place."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import iris_sample_data
import netCDF4
import numpy as np
import pytest

import coupledda as cda
from coupledda.localization.geometry import Sphere
from support.layouts import contents, opened


@dataclass(frozen=True)
class Real:
    file: str
    variable: str
    positions: tuple[str, str]  # the file's longitude and latitude
    near: tuple[float, float]  # an unmasked place
    support: float  # km
    settings: dict = field(default_factory=dict)


FIRST, WRF = {"time_index": 0}, {"layout": "wrf", "time_index": 0}
REAL = {
    "era5": Real("atmosphere/era5-levels-members.nc", "t", ("longitude", "latitude"), (0, 87), 1500, FIRST),
    "storm": Real("atmosphere/Tstorm.cdf", "t", ("lon", "lat"), (-100, 40), 800, FIRST),
    "hybrid": Real("atmosphere/vinth2p.nc", "T", ("lon", "lat"), (0, 50), 1200, FIRST),
    "geos": Real(
        "atmosphere/test-c12.native.nc4", "T", ("lons", "lats"), (-55, 33), 2500, {"layout": "geos"}
    ),
    "mpas": Real(
        "atmosphere/MPAS.nc", "surface_pressure", ("lonCell", "latCell"), (180, 10), 300, {"layout": "mpas"}
    ),
    "wrf": Real("atmosphere/mercator_sample.nc", "T", ("XLONG", "XLAT"), (-89, 24), 60, WRF),
    "adt": Real(
        "ocean/dt_med_allsat_phy_l4_2005T2.nc", "adt", ("longitude", "latitude"), (18, 35), 100, FIRST
    ),
    "levitus": Real("ocean/levitus_annual.nc", "TEMP", ("XAXLEVITR", "YAXLEVITR"), (20, -45), 500),
    "terrain": Real("snow/etopo5_western_us.nc", "ROSE", ("ETOPO05_X", "ETOPO05_Y"), (-110, 40), 50),
    "snotel": Real(
        "snow/snotel_2019-2020.nc", "snow_depth", ("lon", "lat"), (-111, 40), 100, {"time_index": 180}
    ),
    "winters": Real(
        "snow/snotel_2005-2025.nc", "snow_depth", ("lon", "lat"), (-111, 40), 100, {"time_index": 5900}
    ),
    "climatology": Real("snow/snotel_climatology.nc", "snow_depth", ("lon", "lat"), (-111, 40), 100, FIRST),
    "nemo": Real(
        "NEMO/nemo_1m_20150101-20150201_grid-T.nc",
        "tos",
        ("nav_lon", "nav_lat"),
        (73, 84),
        400,
        {"layout": "nemo"},
    ),
    "orca2": Real(
        "orca2_votemper.nc", "votemper", ("nav_lon", "nav_lat"), (180, -40), 900, {"layout": "nemo"}
    ),
    "ostia": Real("ostia_monthly.nc", "surface_temperature", ("longitude", "latitude"), (0, -2), 300, FIRST),
}


@pytest.fixture
def located(request):
    def locate(name):
        sample = Path(iris_sample_data.path) / name
        return sample if sample.exists() else request.getfixturevalue("shared") / "data" / name

    return locate


def by_netcdf4(path, case):
    """The values (..., column) and positions, as the netCDF4 library decodes them."""
    with netCDF4.Dataset(path) as file:
        variable = file[case.variable]
        record = case.settings.get("time_index", 0)
        at = tuple(record if dim.lower().startswith("time") else slice(None) for dim in variable.dimensions)
        values = np.ma.filled(variable[at].astype(float), np.nan)
        lon, lat = (
            np.asarray(file[name][0 if name.startswith("XL") else ...], float) for name in case.positions
        )
        if file[case.positions[0]].dimensions != file[case.positions[1]].dimensions:
            lon, lat = np.meshgrid(lon, lat)
    factor = 180 / np.pi if case.positions[0] == "lonCell" else 1
    return values.reshape(-1, lon.size), lon.ravel() * factor, lat.ravel() * factor


@pytest.mark.parametrize("name", REAL)
def test_a_real_file_is_read_by_value_and_written_back_unchanged(located, tmp_path, name):
    case, path = REAL[name], located(REAL[name].file)
    ensemble = opened(path, name != "era5", **case.settings)
    values, lon, lat = by_netcdf4(path, case)
    grid = ensemble.field(case.variable).grid
    np.testing.assert_allclose([grid.x, grid.y], [lon, lat], atol=1e-9)
    np.testing.assert_allclose(ensemble.read(case.variable).reshape(values.shape), values, rtol=1e-12)
    assert case.variable in ensemble.default_variables
    sink = ensemble.sink(tmp_path, ensemble.default_variables)
    for each in ensemble.default_variables:
        sink.write(each, slice(0, ensemble.field(each).grid.size), ensemble.read(each))
    assert contents(sink.close().paths[0]) == contents(path)


# The other SNOTEL files have the same stations, and the long one is slow to compress again.
@pytest.mark.parametrize("name", [name for name in REAL if name not in ("winters", "climatology")])
def test_one_observation_on_a_real_grid_changes_its_surroundings_and_nothing_else(located, tmp_path, name):
    case, path, sphere = REAL[name], located(REAL[name].file), Sphere()
    values, lon, lat = by_netcdf4(path, case)
    points, wet = sphere.points(lon, lat), np.isfinite(values[0])
    at = np.where(wet, sphere.distance(points, sphere.points(*case.near)), np.inf).argmin()
    settings = {"background": path, "variables": [case.variable], **case.settings}
    if name != "era5":
        # Two copies, one unit either side of the real state.
        settings["background"] = [shutil.copyfile(path, tmp_path / f"mem{number}.nc") for number in (1, 2)]
        for copy, offset in zip(settings["background"], (-1, 1), strict=True):
            with netCDF4.Dataset(copy, "a") as file:
                stored = file[case.variable]
                record = case.settings.get("time_index", ...)
                stored[record] = stored[record] + offset
    members = values[::2, at] if name == "era5" else values[0, at] + np.array([-1, 1])
    (tmp_path / "one.csv").write_text(f"lon,lat,value,error\n{lon[at]},{lat[at]},{members.mean() + 1},0.5\n")
    localization = [{"type": "gaspari_cohn", "support": f"{case.support} km"}]
    operator = {"type": "interpolate", "variable": case.variable, "level": 0}
    cda.run(
        {
            "components": {"model": {**settings, "localization": localization}},
            "observations": {"one": {"file": tmp_path / "one.csv", "operator": operator}},
            "output": tmp_path / "out",
            "report": False,
        }
    )
    files = sorted((tmp_path / "out/model/analysis").iterdir())
    after = np.concatenate([by_netcdf4(file, case)[0] for file in files]).reshape(len(members), -1, len(lon))
    before = np.concatenate([by_netcdf4(file, case)[0] for file in np.atleast_1d(settings["background"])])
    before = before.reshape(after.shape)
    increment, distance = (after - before)[:, 0].mean(0), sphere.distance(points, points[at]) / 1e3
    variance = members.var(ddof=1)
    assert increment[at] == pytest.approx(variance / (variance + 0.25), abs=1e-3)
    assert (increment[wet & (distance < case.support / 2)] != 0).all()
    np.testing.assert_array_equal(after[..., distance > case.support], before[..., distance > case.support])
    np.testing.assert_array_equal(np.isnan(after), np.isnan(before))


def test_the_vertical_coordinates_of_real_files(located):
    with netCDF4.Dataset(path := located(REAL["hybrid"].file)) as file:
        expected = file["hyam"][:] * 1e5 + file["hybm"][:] * file["PS"][1, 0, 5]
    ensemble = opened(path, True)
    np.testing.assert_allclose(ensemble.read("pressure")[0, 1, :, 5], expected, rtol=1e-6)
    assert ensemble.field("T").surface == 17

    ensemble = opened(located(REAL["wrf"].file), True, **WRF)
    lowest = {
        name: ensemble.read(name)[0, 0, 0] for name in ("air_temperature", "T2", "pressure", "PSFC", "height")
    }
    assert np.abs(lowest["air_temperature"] - lowest["T2"]).mean() < 1
    # Hydrostatic balance between the surface and the lowest level, in air of about 1.13 kg/m³.
    density = (lowest["PSFC"] - lowest["pressure"]) / (9.81 * lowest["height"])
    assert np.median(density) == pytest.approx(1.13, abs=0.05)

    depth = opened(located(REAL["levitus"].file), True).read("depth")[0, 0, :, 0]
    assert (depth[0], depth[-1]) == (0, 5000)


def test_real_series_have_their_times_or_become_members(located):
    ensemble = opened(located(REAL["era5"].file))
    assert (len(ensemble.labels), str(ensemble.times[-1])) == (10, "2017-01-02T12:00:00")
    months = opened(located("NEMO") / "*.nc", layout="nemo", member_dim="time_counter")
    assert months.read("tos").shape == (3, 1, 1, 330 * 360)
    with pytest.raises(cda.InputError, match=r"changes with time.*time_index"):
        opened(located(REAL["wrf"].file), True, layout="wrf")


def test_a_rotated_grid_is_put_in_its_true_place(located):
    # A model of the Colpex valleys in Shropshire, at 52.4° N, 3.1° W.
    grid = opened(located("hybrid_height.nc"), True).field("air_potential_temperature").grid
    np.testing.assert_allclose([grid.x.mean(), grid.y.mean()], [-3.1, 52.4], atol=0.1)
