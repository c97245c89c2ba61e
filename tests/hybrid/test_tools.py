"""`coupledda recenter` and `coupledda stats`, on small atmospheres in files."""

import json
from contextlib import closing

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import coupledda.cli.ensembles
from coupledda.base.errors import InputError
from coupledda.base.settings import parse
from coupledda.hybrid.tools import Recentring, Statistics, ensemble_statistics, recenter_files
from support.layouts import MAKERS, opened

PRESSURE, TIME = np.array([90000.0, 50000, 10000, 1000]), "2021-01-10"


def atmosphere(values, step=10, pressure=PRESSURE, time=TIME):
    """`values` is a function of (pressure, lat, lon)."""
    lon, lat = np.arange(0.0, 41, step), np.arange(0.0, 61, step)
    t = np.broadcast_to(
        values(*np.meshgrid(pressure, lat, lon, indexing="ij")), (1, len(pressure), len(lat), len(lon))
    )
    dims = ("time", "p", "lat", "lon")
    return xr.Dataset(
        {
            "t": (dims, t, {"standard_name": "air_temperature", "units": "K"}),
            "u": (dims, t / 2, {"standard_name": "eastward_wind", "units": "cm s-1"}),
        },
        {
            "time": [np.datetime64(time, "ns")],
            "p": ("p", pressure, {"standard_name": "air_pressure", "units": "Pa"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )


def smooth(p, lat, lon):
    """Linear interpolation is exact for it."""
    return 200 + 8 * np.log(p) + 0.1 * lat - 0.2 * lon


@pytest.fixture
def members(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    for number in range(1, 4):
        state = atmosphere(lambda p, *_: 270 + random.normal(size=p.shape))
        state.assign(step=number).assign_attrs(title="mine").to_netcdf(
            f"mem{number}.nc", format="NETCDF3_64BIT"
        )
    atmosphere(smooth, 4, np.geomspace(500, 100000, 7)).to_netcdf("control.nc")
    return read(".")


def read(folder):
    return np.concatenate([xr.load_dataset(f"{folder}/mem{number}.nc").t.values for number in range(1, 4)])


def command(line, *more):
    name, *words = line.split()
    arguments = [name, "mem*.nc", "--output", "out", *words, *more]
    return CliRunner().invoke(coupledda.cli.ensembles.app, arguments, catch_exceptions=False).output


def library(dates):
    """Sample i is 2 ** i everywhere, so that a sum tells which were drawn."""
    for index, date in enumerate(dates):
        atmosphere(lambda *_, i=index: 2.0**i, 20, time=date).to_netcdf(f"nmc{index}.nc")


@pytest.mark.parametrize("memory", ["2GB", "10kB"])
def test_members_move_onto_a_finer_control_and_keep_their_files(members, tmp_path, memory):
    command(f"recenter --control control.nc --variable t --set memory={memory}")
    np.testing.assert_allclose(
        read("out"), atmosphere(smooth).t.values + members - members.mean(0), atol=1e-10
    )
    before, after = (xr.load_dataset(path) for path in ("mem2.nc", "out/mem2.nc"))
    xr.testing.assert_identical(before.drop_vars("t"), after.drop_vars("t"))
    assert (tmp_path / "out/mem2.nc").read_bytes()[:4] == b"CDF\x02"


def test_blending_fades_the_perturbations_in_the_logarithm_of_pressure(members):
    command("recenter --control control.nc", "--set", "blend={full: 50000, zero: 2000}")
    share = np.array([1, 1, 0.5, 0])[:, None, None]
    expected = atmosphere(smooth).t.values + share * (members - members.mean(0))
    np.testing.assert_allclose(read("out"), expected, atol=1e-10)


def test_where_the_control_is_masked_the_members_stay_and_constraints_come_last(members, caplog):
    atmosphere(lambda p, lat, lon: np.where((p == 1000) & (lon == 0), np.nan, 0.0)).to_netcdf("control.nc")
    command("recenter --control control.nc", "--set", "constraints=[{type: bounds, variable: t, min: 0}]")
    expected = np.maximum(members - members.mean(0), 0)
    expected[:, 3, :, 0] = members[:, 3, :, 0]
    np.testing.assert_allclose(read("out"), expected, atol=1e-10)
    assert "They are not recentred" in caplog.text


@pytest.mark.parametrize("one_file", [False, True])
def test_perturbations_come_from_the_season_of_any_year_with_their_mean_removed(members, tmp_path, one_file):
    library(["2015-12-20", "2016-07-01", "2017-01-05", "2017-04-01", "2018-02-20"])
    if one_file:
        xr.concat([xr.load_dataset(f"nmc{i}.nc") for i in range(5)], "time").to_netcdf("all.nc")
    command(f"recenter --library {'all' if one_file else 'nmc*'}.nc --scale 0.5")
    added = read("out") - members
    np.testing.assert_allclose(
        np.sort(added, 0).T, np.broadcast_to(0.5 * (np.array([1, 4, 16]) - 7), added.T.shape)
    )


def test_the_filter_free_ensemble_is_the_control_plus_perturbations(members):
    library(["2015-01-01", "2015-01-02", "2015-01-03"])
    command("recenter --control control.nc --library nmc*.nc --filter-free")
    expected = atmosphere(smooth).t.values + (np.array([1, 2, 4]) - 7 / 3)[:, None, None, None]
    np.testing.assert_allclose(np.sort(read("out"), 0), expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("recenter --control nmc0.nc", "valid at 2015-01-01T00:00:00, but the members at 2021-01-10"),
        ("recenter --library nmc*.nc", "1 perturbations within 45 days of 10 January cannot serve 3"),
        ("recenter", "name the state to recentre on"),
        ("recenter --control control.nc --filter-free", "would all be equal"),
        ("recenter --control none.nc", "control.files: .*none.nc does not exist"),
        ("recenter --control control.nc --variable temp", '^variables: "temp" is not in'),
        ("recenter --control control.nc --output .", "would overwrite it"),
        ("stats --set energy.q=1", 'energy: "q" is not in'),
    ],
)
def test_bad_requests_are_refused_and_leave_nothing(members, tmp_path, line, message):
    library(["2015-01-01", "2015-06-01", "2015-07-01"])
    with pytest.raises(InputError, match=message):
        command(line)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("memory", ["2GB", "10kB"])
def test_mean_spread_and_energy(members, tmp_path, memory):
    assert "energy (J/kg)" in command(f"stats --set memory={memory}")
    variance = members.var(0, ddof=1)
    for path in ("out/mean.nc", "out/mean/mem1.nc"):
        np.testing.assert_allclose(xr.load_dataset(path).t[0], members.mean(0))
    np.testing.assert_allclose(xr.load_dataset("out/spread.nc").t[0], np.sqrt(variance))
    column = np.average(variance, 0, [40000, 40000, 24500, 9000])
    np.testing.assert_allclose(xr.load_dataset("out/energy.nc").t, 0.5 * 1004.6 / 280 * column)
    mean = np.average(column.mean(1), weights=np.cos(np.radians(np.arange(0, 61, 10))))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["energy"] == pytest.approx(0.5 * (1004.6 / 280 + 0.005**2) * mean)


@pytest.mark.parametrize("layout", ["mom6", "fv3", "wrf"])
def test_in_a_models_own_layout_members_recentred_on_the_mean_of_three_have_that_mean(tmp_path, layout):
    made = MAKERS[layout](tmp_path)
    name, settings = made.observed, made.settings | {"variables": made.observed}
    ensemble_statistics(parse(Statistics, settings | {"members": 3, "output": tmp_path / "stats"}))
    control = [path for path in (tmp_path / "stats/mean").rglob("*") if path.is_file()]
    recenter_files(parse(Recentring, settings | {"control": control, "output": tmp_path / "out"}))
    moved = [path for path in sorted((tmp_path / "out").rglob("[!.]*")) if path.is_file()]
    with (
        closing(opened(**made.settings)) as old,
        closing(opened(**made.settings | {"background": moved})) as new,
    ):
        before = old.read(name).astype(float)
        expected = before - before.mean(0) + before[:3].mean(0)
        # A layer that has vanished in some member has no mean, and stays as it is in the others.
        np.testing.assert_allclose(new.read(name), np.where(np.isnan(expected), before, expected), atol=1e-4)
