"""Real observation files, against their printed contents and against other ways of reading them."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from support.observation_files import read, times


@pytest.fixture
def data(shared):
    return shared / "data"


@pytest.mark.parametrize(
    ("name", "variable", "count", "units"),
    [
        ("adt.nc", "absoluteDynamicTopography", 100, "m"),
        ("sst.nc", "seaSurfaceTemperature", 201, "c"),
        ("icec.nc", "seaIceFraction", 100, None),
        ("prof.nc", "waterTemperature", 218, None),
        ("prof.nc", "salinity", 218, None),
        ("sfc_tv_obs_2018041500.nc4", "virtualTemperature", 39, "K"),
    ],
)
def test_ioda_files(data, name, variable, count, units):
    path = data / "ioda" / name
    stream = read(path, variable=variable)
    assert (len(stream), stream.units, stream.rejections()) == (count, units, {})
    with netCDF4.Dataset(path) as file:
        for values, group in (
            (stream.value, "ObsValue"),
            (stream.error, "ObsError"),
            (stream.metadata["preqc"], "PreQC"),
        ):
            assert_array_equal(values, file[group][variable][:].astype(float).filled(np.nan))
        assert_array_equal(
            [stream.x, stream.y], [file["MetaData/longitude"][:], file["MetaData/latitude"][:]]
        )
        time = file["MetaData/dateTime"]
        assert stream.time.tolist() == list(
            netCDF4.num2date(time[:], time.units, only_use_cftime_datetimes=False)
        )


def test_ioda_metadata_takes_standard_names_and_columns_choose_other_groups(data):
    surface = read(data / "ioda/sfc_tv_obs_2018041500.nc4", columns={"error": "GsiFinalObsError"})
    first = [surface.metadata[key][0] for key in ("station", "elevation", "pressure", "ObsType")]
    assert first == ["DABB", 4, 100250, 187]
    assert surface.error[0] == pytest.approx(30.373594)
    profiles = read(data / "ioda/prof.nc", variable="sea_water_temperature")
    assert_allclose(
        [profiles.metadata["depth"][:2], profiles.value[:2]], [[60, 500], [18.94, 8.15]], rtol=1e-6
    )


def test_radiosonde_with_its_pressure_among_the_values(data):
    stream = read(data / "ioda/gdas.t12z.adpupa_bufr.tm00.nc", variable="airTemperature")
    assert len(stream) == 158 and np.isnan(stream.error).all()
    assert_allclose([stream.value[:2], stream.metadata["pressure"][:2]], [[259.85, 260.45], [97000, 95900]])
    assert set(stream.metadata["station"]) == {"89664"}


def test_metars(data):
    path = data / "atmosphere/2020100106_metars.csv"
    stream, frame = read(path, variable="Temp"), pd.read_csv(path, skipinitialspace=True)
    assert (len(stream), len(set(stream.metadata["station"]))) == (8361, 4821)
    ours = [stream.x, stream.y, stream.value, stream.metadata["elevation"]]
    assert_allclose(
        ours, frame[["Longitude", "Latitude", "Temp", "Elev"]].replace(-999, np.nan).T, rtol=1e-14
    )
    assert_array_equal(stream.time.astype(int), frame["Unix_time"])


def test_lorenz_95_observations_on_a_line(shared):
    stream = read(
        shared / "known-answers/jedi-l95/l95_observations.csv", columns={"x": "position", "y": None}
    )
    assert stream.planar and (stream.x[1], stream.y[1], stream.value[1], stream.error[1]) == (
        0.025,
        0,
        8.00051,
        0.4,
    )


def test_ghcn_rows_without_a_station_are_rejected_and_not_lost(data):
    stream = read(data / "snow/ghcn_20200228.csv")
    rows = pd.read_csv(data / "snow/ghcn_20200228.csv")
    stations = pd.read_fwf(
        data / "snow/ghcn-stations.txt", colspecs=[(0, 11), (12, 20), (21, 30)], header=None
    )
    rows = rows.merge(stations, how="left", left_on="ID", right_on=0)
    assert_allclose([stream.value, stream.y, stream.x], rows[["DATA_VALUE", 1, 2]].T)
    assert (stream.units, stream.rejections()["unknown_station"]) == ("mm", 2000 - 78)
    assert (stream.metadata["quality_flag"] != "").sum() == 20
    assert_array_equal(stream.accepted, rows[1].notna() & rows["Q_FLAG"].isna())


@pytest.mark.parametrize("name", ["snotel_2019-2020.nc", "snotel_2005-2025.nc", "snotel_climatology.nc"])
def test_snotel_time_series(data, name):
    stream = read(data / "snow" / name, variable="snow_depth")
    with xr.open_dataset(data / "snow" / name) as dataset:
        day = dataset.sel(time="2020-03-01")
        rows = stream.time == times("2020-03-01")
        assert (len(stream), rows.sum(), stream.units) == (dataset.snow_depth.size, 807, "mm")
        ours = [each[rows] for each in (stream.value, stream.x, stream.y, stream.metadata["elevation"])]
        assert_array_equal(ours, [day.snow_depth, day.lon, day.lat, day.elevation])
        assert_array_equal(stream.metadata["station"][rows], day.station_id)


def test_altimetry_grid_as_points(data):
    path = data / "ocean/dt_med_allsat_phy_l4_2005T2.nc"
    stream, some = read(path), slice(None, None, 997)
    with xr.open_dataset(path) as dataset:
        at = {"time": stream.time, "longitude": stream.x, "latitude": stream.y}
        expected = dataset.adt.load().sel({key: xr.DataArray(each[some]) for key, each in at.items()})
        assert len(stream) == dataset.adt.count()
        assert_allclose(stream.value[some], expected, atol=1e-7)


def test_levitus_grid_as_points_with_depths(data):
    path = data / "ocean/levitus_annual.nc"
    stream = read(path, variable="SALT", format={"type": "gridded", "stride": 10})
    with xr.open_dataset(path) as dataset:
        column = dataset.SALT.sel(XAXLEVITR=200.5, YAXLEVITR=0.5).dropna("ZAXLEVITR")
        rows = (stream.x == 200.5) & (stream.y == 0.5)
        assert rows.sum() > 15
        assert_array_equal([stream.value[rows], stream.metadata["depth"][rows]], [column, column.ZAXLEVITR])


def test_argo_profiles_are_adjusted_flagged_and_placed_in_depth(data):
    path = data / "ocean/5900446_prof.nc"
    stream = read(path, variable="PSAL")
    raw = read(path, variable="PSAL", format={"type": "argo", "adjusted": False})
    assert_allclose(
        [stream.value[0], raw.value[0], stream.x[0], stream.y[0]],
        [34.539, 34.544, -163.982, -41.535],
        rtol=1e-7,
    )
    assert (stream.time[0], stream.metadata["station"][0]) == (times("2004-04-20T10:06:19"), "5900446")
    with xr.open_dataset(path) as dataset:
        assert len(stream) == dataset.PRES.count()
        assert (~stream.accepted).sum() == dataset.PSAL_ADJUSTED_QC.isin([b"3", b"4"]).sum() > 0
    # Saunders (1981): z = (1 - c1) p - c2 p², good to about a metre.
    decibars = stream.metadata["pressure"] / 1e4
    c1 = (5.92 + 5.25 * np.sin(np.radians(stream.y)) ** 2) * 1e-3
    assert_allclose(stream.metadata["depth"], (1 - c1) * decibars - 2.21e-6 * decibars**2, atol=1)


def test_aeronet(data):
    path = data / "aerosol/aeronet_aod.dat"
    stream = read(path, variable="AOD_500nm")
    assert (len(stream), set(stream.metadata["station"])) == (14, {"Tucson", "GSFC"})
    assert (stream.value[0], stream.x[0], stream.y[0]) == (0.230525, -110.953003, 32.233002)
    assert stream.time[0] == times("2021-07-10T13:14:27")
    first = [stream.metadata[key][0] for key in ("wavelength", "angstrom_exponent", "elevation")]
    assert first == [500, 0.507456, 779]
    assert np.isnan(read(path, variable="AOD_865nm").value[0])


def test_dart_prior_members_reproduce_the_files_own_mean_and_spread(data):
    stream = read(data / "dart/obs_seq.final.1000", variable="ACARS_U_WIND_COMPONENT")
    assert stream.hofx.shape == (80, 313) and stream.members[-1] == "80"
    assert_allclose([stream.x[0], stream.y[0], stream.value[0]], [274.46, 40.01, 18.4])
    assert_allclose(
        [stream.hofx[:, 0].mean(), stream.hofx[:, 0].std(ddof=1)], [15.7205265687212, 0.630826830441165]
    )
    assert (stream.time[0], stream.metadata["pressure"][0]) == (times("2019-12-01T21:00:03"), 23950)
    assert_array_equal(stream.accepted, stream.metadata["dart_qc"] < 4)


def test_dart_types_by_pattern_with_variances_as_errors(data):
    stream = read(data / "dart/obs_seq.final.ascii.small", variable="*_TEMPERATURE")
    assert set(stream.metadata["type"]) == {"ACARS_TEMPERATURE", "AIRCRAFT_TEMPERATURE"}
    assert (stream.error[-1], stream.metadata["pressure"][-1]) == (1.5, 100560)
    assert np.isnan(stream.hofx[:, -1]).all() and stream.reasons[stream.status[-1]] == "dart_preqc"
