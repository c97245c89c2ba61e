"""JEDI's own test configurations: what they mean once imported, and runs on simulated files."""

import json
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import coupledda as cda
from coupledda.coupling.loading import load_config
from support import dense, layouts
from support.cases import haversine, taper
from support.jedi import JEDI_MISSING, imported, of_fate, write_observations

UNRESOLVED = {
    "l95_letkf.yaml": [],
    "ocean_soca_letkf.yml": [],
    "ocean_soca_letkf_split_solver.yml": [],
    "snow_fv3_letkfoi_2024.yaml": [],
    "atmos_fv3_letkf_2021.yaml": ["geometry:"],
    "atmos_fv3_lgetkf.yaml": ["geometry:", "name: CRTM"],
    "mpas_letkf_3dloc.yaml": ["name: GnssroRefNCEP", "- filter: ROobserror", "name: CRTM"],
}


@pytest.fixture
def bring(shared, tmp_path):
    return lambda name: imported(tmp_path, shared / "data/jedi-yaml" / name)


def resolved(settings):
    """As a user who accepts every mark would leave it."""
    if isinstance(settings, dict):
        return {key: resolved(each) for key, each in settings.items() if key != "unresolved"}
    return settings


def run(folder):
    cda.run(folder / "ours.yaml", {"report": False})
    return json.loads((folder / "out/summary.json").read_text())["observations"]


def chords(*positions):
    return 2 * 6371e3 * np.sin(haversine(*positions) / (2 * 6371e3))


def test_every_file_is_covered(shared):
    assert {path.name for path in (shared / "data/jedi-yaml").iterdir()} == UNRESOLVED.keys()


@pytest.mark.parametrize("name", UNRESOLVED)
def test_the_marks_cite_their_lines_and_the_rest_is_valid(shared, bring, name):
    ours, remarks = bring(name)
    lines = (shared / "data/jedi-yaml" / name).read_text().splitlines()
    assert [lines[each.line - 1].strip() for each in remarks if each.fate == "unresolved"] == UNRESOLVED[name]
    assert all(each.subject.strip("`").split(":")[0] in lines[each.line - 1] for each in remarks)
    assert load_config(resolved(ours)).observations


def test_the_2021_spellings(bring):
    config = load_config(resolved(bring("atmos_fv3_letkf_2021.yaml")[0]))
    air = config.components["atmosphere"]
    assert (str(config.window.middle), air.members, air.layout) == ("2018-04-15 00:00:00", 10, "fv3")
    assert air.background[0].match("gfs_c12/mem{member:03d}/20180415.000000.fv_core.res.tile[*].nc")
    assert [(each.type, each.support, each.max_obs) for each in air.localization] == [
        ("gaspari_cohn", 5e6, 1000)
    ]
    assert [(each.variable, each.operator.variable) for each in config.observations.values()] == [
        ("eastward_wind", "eastward_wind"),
        ("northward_wind", "northward_wind"),
    ]


def test_the_getkf_with_radiances(bring):
    config = load_config(resolved(bring("atmos_fv3_lgetkf.yaml")[0]))
    air, radiances = config.components["atmosphere"], config.observations["AMSUA-NOAA19"]
    vertical = air.solver.vertical
    assert (vertical.coordinate, vertical.support, vertical.retained_variance) == ("log_pressure", 1.5, 0.5)
    assert (air.inflation.mult, air.inflation.rtpp, air.inflation.rtps) == (1.1, 0.6, 0.5)
    assert radiances.operator is None and radiances.format.channels == (4, 5, 6, 9, 10, 11, 12, 13, 14)
    assert radiances.localization[0].max_obs == 100 * 9
    kinds = [each.localization[0].type for each in config.observations.values()]
    assert kinds == ["boxcar", "boxcar", "gaspari_cohn", "soar", *["gaspari_cohn"] * 3]


def test_anchors_merges_and_a_repeated_key(bring):
    ours, remarks = bring("mpas_letkf_3dloc.yaml")
    config = load_config(resolved(ours))
    air, streams = config.components["atmosphere"], config.observations
    assert air.variables == (
        "temperature",
        "spechum",
        "uReconstructZonal",
        "uReconstructMeridional",
        "surface_pressure",
    )
    across, up = streams["Radiosonde_specificHumidity"].localization
    assert (across.support, up.coordinate, up.support, up.function) == (5e6, "height", 6000, "gaspari_cohn")
    assert [each.type for each in streams["SfcPCorrected"].qc] == ["preqc", "elevation", "background"]
    assert streams["SfcPCorrected"].qc[1].max_difference == 500
    assert any("obs error: repeated" in each for each in of_fate(remarks, "no effect"))


@pytest.mark.parametrize(("solver", "tolerance"), [("letkf", 1e-7), ("getkf", 1e-4)])
def test_lorenz_95_gives_jedis_numbers(shared, tmp_path, solver, tolerance):
    text = (shared / "data/jedi-yaml/l95_letkf.yaml").read_text()
    if solver == "getkf":
        vertical = "GETKF\n  vertical localization: {lengthscale: 10, lengthscale units: bogus}"
        text = text.replace("solver: LETKF", f"solver: {vertical}").replace("mult: 1.1", "mult: 1.0")
    imported(tmp_path, text)
    answers, data = shared / "known-answers/jedi-l95", tmp_path / "Data"
    data.mkdir()
    state, name = pd.read_csv(answers / "l95_background.csv"), "forecast.ens.{}.2010-01-01T00:00:00Z.P1D.nc"
    for n in range(1, 6):
        member = xr.Dataset({"u": ("x", state[f"member{n}"].values)}, {"x": state.position.values})
        member.to_netcdf(data / name.format(n))
    table = pd.read_csv(answers / "l95_observations.csv").set_axis(["time", "x", "value", "error"], axis=1)
    table.to_csv(data / "truth3d.2010-01-02T00:00:00Z.csv", index=False)
    counts = run(tmp_path)["obs"]
    expected = json.loads((answers / "expected.json").read_text())[solver]["expected_min_max_mean"]
    members = np.array(
        [xr.load_dataset(tmp_path / "out/lorenz95/analysis" / name.format(n + 1)).u for n in range(5)]
    )
    found = np.transpose([members.min(1), members.max(1), members.mean(1)])
    print(f"{solver}: largest difference from JEDI {abs(found - expected['analysis_members']).max():.1e}")
    assert_allclose(found, expected["analysis_members"], rtol=0, atol=tolerance)
    assert_allclose(
        [counts[each]["rmse"] for each in ("ombg", "oman")],
        [expected["ombg_rms"], expected["oman_rms"]],
        rtol=0,
        atol=tolerance,
    )


def field(path, name):
    with netCDF4.Dataset(path) as file:
        return np.asarray(file[name][0])


@pytest.mark.parametrize("split", [False, True])
def test_the_ocean_runs_and_is_the_dense_letkf(bring, tmp_path, split):
    bring(f"ocean_soca_letkf{'_split_solver' * split}.yml")
    made, restarts = tmp_path / "made", tmp_path / "data_static/72x35x25/restarts_ens"
    lon, lat = layouts.make_mom6(made).positions["Temp"]
    (tmp_path / "data_generated/gridgen").mkdir(parents=True)
    restarts.mkdir(parents=True)
    shutil.copy(made / "soca_gridspec.nc", tmp_path / "data_generated/gridgen/soca_gridspec.72x35x25.nc")
    paths = [
        shutil.copy(made / f"mem00{n}/MOM.res.nc", restarts / f"MOM.res.ens.{n}.nc") for n in range(1, 5)
    ]
    random = np.random.default_rng(0)
    for path in paths:
        with netCDF4.Dataset(path, "a") as file:
            file["ave_ssh"][:] += random.normal(0, 0.05, lon.shape)
            for name in ("chl", "biop"):
                file.createVariable(name, "f8", file["Temp"].dimensions)[:] = file["Salt"][:] / 100
    sst, ssh = (np.array([field(path, name) for path in paths]) for name in ("Temp", "ave_ssh"))
    at = [2, 5, 3, 10], [3, 8, 12, 1]  # The last is on land.
    sst_value, adt_value = np.array([21.5, 21, 22, 30]), np.array([1.3, 1.1, 1.25, 9])
    sst_hofx, adt_hofx = sst[:, 0, *at], ssh[:, *at]
    adt_hofx = adt_hofx - (adt_hofx - adt_value)[:, :3].mean(1, keepdims=True)
    folder = tmp_path / ("data_generated/letkf_split_observer" if split else "data_static/obs")
    for name, variable, value, error, hofx, units in (
        ("sst.nc", "seaSurfaceTemperature", sst_value, 0.5, sst_hofx, "K"),  # as marine files claim
        ("adt.nc", "absoluteDynamicTopography", adt_value, 0.1, adt_hofx, "m"),
    ):
        groups = {"ObsValue": value, "ObsError": [error] * 3 + [JEDI_MISSING if split else error]}
        groups |= {f"hofx0_{n + 1}": each for n, each in enumerate(hofx) if split}
        write_observations(folder / name, variable, lon[at], lat[at], "2018-04-15", groups, units=units)
    assert [each["assimilated"] for each in run(tmp_path).values()] == [3, 3]
    # Two cell widths exceed base + radius.
    support = 2 * np.sqrt(4.5e10) * 2 / np.sqrt(0.3)
    wet = field(made / "soca_gridspec.nc", "mask2d") > 0
    weights = taper(chords(lon[wet][:, None], lat[wet][:, None], lon[at][:3], lat[at][:3]) / support)
    prior, hofx = sst[:, :2, wet], np.hstack([sst_hofx[:, :3], adt_hofx[:, :3]])
    value, error = np.append(sst_value[:3], adt_value[:3]), np.repeat([0.5, 0.1], 3)
    expected = dense.relaxed(
        dense.letkf(prior, hofx, value, error, np.tile(weights, 2), 1.1), prior, 0.6, 0.5
    )
    found = np.array([field(tmp_path / "out/ocean/analysis" / path.name, "Temp") for path in paths])
    assert abs(expected - prior).max() > 0.3
    assert_allclose(found[:, :2, wet], expected, rtol=0, atol=1e-9)
    assert_array_equal(found[:, :, ~wet], sst[:, :, ~wet])


def test_the_two_member_snow_analysis_is_the_closed_form(bring, tmp_path):
    bring("snow_fv3_letkfoi_2024.yaml")
    lon, lat = layouts.cube_points(48)
    terrain, land = 1000 + 900 * np.sin(np.radians(40 * lon)), 1.0 * (lat > -20)
    vegetation, inputs = np.where(lat > 70, 15.0, 10 * land), tmp_path / "Data/inputs/gfs_land_c48"
    for tile in range(6):
        grid = {"geolon": lon, "geolat": lat, "orog_filt": terrain}
        grid = {name: ("lat lon", each[tile]) for name, each in grid.items()}
        layouts.write_netcdf(inputs / f"grid/C48_oro_data.tile{tile + 1}.nc", grid)
        for member, sign in ((1, 1), (2, -1)):
            surface = {"snodl": (10 + sign * 30 / np.sqrt(2)) * land, "slmsk": land, "vtype": vegetation}
            surface = {name: ("Time yaxis_1 xaxis_1", each[None, tile]) for name, each in surface.items()}
            layouts.write_netcdf(
                inputs / f"mem00{member}/20230501.120000.sfc_data.tile{tile + 1}.nc", surface
            )
    stations = np.array(
        [
            # longitude, latitude, elevation, depth
            [10, 45, 900, 120],
            [11, 45.5, 1500, 60],
            [10, 46, 900, -5],
            [10, 44, -9999, 50],
            [10, -50, 0, 50],
            [10, 80, 900, 50],
            [9, 45, 900, 270],
        ],
        float,
    )
    x, y, z, depth = stations.T
    path = tmp_path / "Data/obs/testinput_tier_1/ghcn_snwd_ioda_20230501.nc"
    groups = {"ObsValue": depth, "ObsError": np.full(7, 40.0)}
    write_observations(path, "totalSnowDepth", x, y, "2023-05-01T12", groups, {"stationElevation": z}, "m")
    rejected = run(tmp_path)["Simulate"]["rejected"]
    assert rejected == {"bounds": 1, "domain": 2, "reject_list": 1, "background": 1}
    distance = chords(lon[..., None], lat[..., None], x[:2], y[:2])
    weight = (distance < 250e3) * (1 + 2.1e-5 * distance) * np.exp(-2.1e-5 * distance)
    weight *= np.exp(-(((terrain[..., None] - z[:2]) / 700) ** 2)) * (30 / 40) ** 2
    expected = weight @ (depth[:2] - 10) / (1 + weight.sum(-1))
    assert expected.max() > 10
    assert_allclose(
        xr.load_dataset(tmp_path / "out/land/increment.nc").snodl.squeeze(), expected, rtol=0, atol=1e-9
    )


def test_the_fv3_getkf_runs_once_its_marks_are_settled(bring, tmp_path):
    ours, _ = bring("atmos_fv3_lgetkf.yaml")
    inputs = tmp_path / "Data/inputs/gfs_c12"
    made = layouts.make_fv3(inputs, members=3, size=4)
    for path in list(inputs.glob("mem*/*.tile?.nc")):
        path.rename(path.with_name(f"20201215.000000.{path.name}"))
    levels = {"ak": [layouts.FV3_TOP, 1e4, 1.5e4, 1e4, 5e3, 0], "bk": [0, 0, 0.15, 0.5, 0.8, 1]}
    layouts.write_netcdf(
        tmp_path / "Data/fv3files/akbk127.nc4", {k: ("edges", each) for k, each in levels.items()}
    )
    lon, lat = ([each] for each in made.place)
    groups = {"ObsValue": [256.0], "ObsError": [1.0], "PreQC": [2]}
    path = tmp_path / "Data/obs/testinput_tier_1/aircraft_obs_2020121500_m.nc4"
    write_observations(path, "airTemperature", lon, lat, "2020-12-15", groups, {"pressure": [45000.0]})
    ours = resolved(ours)
    air = ours["components"]["atmosphere"]
    # The simulated restarts have fewer fields, and no file of surface winds.
    air |= {
        "variables": [each for each in air["variables"] if each not in ("va", "ice_wat", "liq_wat", "o3mr")]
    }
    air["background"].pop()
    air["grid"]["file"][0] = made.settings["grid"]["file"]
    kept = {"Aircraft_airTemperature": ours["observations"]["Aircraft_airTemperature"]}
    (tmp_path / "ours.yaml").write_text(json.dumps(ours | {"observations": kept}))
    scores = run(tmp_path)["Aircraft_airTemperature"]
    assert scores["assimilated"] == 1 and scores["oman"]["rmse"] < 0.8 * scores["ombg"]["rmse"]


def test_mpas_runs_with_its_vertical_localization(bring, tmp_path):
    ours = bring("mpas_letkf_3dloc.yaml")[0]
    made, name = layouts.make_mpas(tmp_path, members=5), "x1.2562.init.2018-04-15_00.00.00.nc"
    for n in range(1, 6):
        (folder := tmp_path / f"Data/480km/bg/ensemble/mem0{n}").mkdir(parents=True)
        (tmp_path / f"mem00{n}/mpasout.nc").rename(folder / name)
    lon, lat = ([each] for each in made.place)
    path = tmp_path / "Data/ufo/testinput_tier_1/sondes_obs_2018041500_m.nc4"
    groups, metadata = (
        {"ObsValue": [284.0], "ObsError": [1.0], "PreQC": [0]},
        {"pressure": [9e4], "height": [1e3]},
    )
    write_observations(path, "airTemperature", lon, lat, "2018-04-15", groups, metadata)
    ours["observations"] = {"sonde": ours["observations"]["Radiosonde_airTemperature"]}
    # The simulated states have no cell winds, and their mesh is apart.
    ours["components"]["atmosphere"] |= {
        "variables": ["temperature", "surface_pressure"],
        "grid": made.settings["grid"],
    }
    (tmp_path / "ours.yaml").write_text(json.dumps(ours))
    assert run(tmp_path)["sonde"]["assimilated"] == 1
    low, middle, high = (
        xr.load_dataset(tmp_path / "out/atmosphere/increment.nc").temperature.isel(nCells=120).squeeze()
    )
    assert low > middle > high == 0
