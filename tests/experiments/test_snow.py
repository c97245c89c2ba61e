"""The snow cycle: on real stations against a NumPy solution's scores, and as a twin."""

from datetime import datetime

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda import cycle
from coupledda.coupling.monitor import Monitor
from coupledda.demos.base import copy_config
from coupledda.demos.snow import EXPERIMENTS, Snow, station_scores
from coupledda.demos.snow_inputs import SnowData, find_snow_data, write_snow_inputs
from coupledda.demos.twin import run_experiments
from coupledda.models.climatology import Climatology


@pytest.fixture(scope="module")
def data(shared):
    return find_snow_data(shared / "data" / "snow")


@pytest.mark.parametrize(
    ("name", "withheld", "assimilated"),
    [("free", 213.7, 212.2), ("soar", 166.4, 115.2), ("letkf_oi", 137.0, 94.3)],
)
def test_the_real_cycle_gives_the_known_scores_within_a_millimetre(
    data, tmp_path, name, withheld, assimilated
):
    copy_config("snow-stations", tmp_path)
    write_snow_inputs(data, tmp_path / "inputs")
    scores = station_scores(Snow().cycle(tmp_path, name, data, EXPERIMENTS[name], Monitor()))
    assert scores == pytest.approx({"snow_depth": withheld, "snow_depth_assimilated": assimilated}, abs=1)


def test_the_ensemble_of_other_winters_knows_nothing_of_the_scored_one(data, tmp_path):
    scored = (data.archive.time >= np.datetime64("2019-08-01")) & (
        data.archive.time < np.datetime64("2020-08-01")
    )
    poisoned = data.archive.assign(snow_depth=data.archive.snow_depth.where(~scored, 1e6))
    for name, archive in (("clean", data.archive), ("poisoned", poisoned)):
        write_snow_inputs(SnowData(data.stations, data.climatology, archive, None), tmp_path / name)
    clean, other = (xr.load_dataset(tmp_path / name / "winters.nc") for name in ("clean", "poisoned"))
    assert clean.sizes["member"] == 19 * 3
    xr.testing.assert_identical(clean, other)


def test_the_whole_demo_runs_on_a_few_midwinter_days_and_maps_the_terrain(data, shared, tmp_path):
    folder, days = tmp_path / "data", slice(150, 160)
    folder.mkdir()
    data.stations.isel(time=days).to_netcdf(folder / "winter.nc")
    data.climatology.isel(time=days).to_netcdf(folder / "climatology.nc")
    for name in ("snotel_2005-2025.nc", "etopo5_western_us.nc"):
        (folder / name).symlink_to(shared / "data" / "snow" / name)
    scores = Snow(data=folder).run(tmp_path / "out", Monitor())["scores"]
    assert (
        scores["other_winters"]["snow_depth"]
        < scores["free"]["snow_depth"]
        > scores["letkf_oi"]["snow_depth"]
    )
    assert "On the terrain" in (tmp_path / "out/report.html").read_text()
    again = cycle(tmp_path / "out/letkf_oi/config.yaml", {"output": tmp_path / "again"})
    assert station_scores(again) == scores["letkf_oi"]


def test_a_folder_without_station_files_is_refused(tmp_path):
    with pytest.raises(cda.InputError, match="climatology"):
        find_snow_data(tmp_path)


def test_the_twin_beats_its_free_run_by_a_quarter(tmp_path):
    options = {"title": "short", "overrides": {"cycle.count": 30}}
    scores = run_experiments(
        Snow(threads=1), "snow-twin", {"letkf_oi": {}}, tmp_path / "out", Monitor(), **options
    )["scores"]
    assert scores["letkf_oi"]["snow_depth"] < 0.75 * scores["free"]["snow_depth"]


def test_the_climatology_model_keeps_the_anomaly_above_its_floor_and_resets_the_perturbations(tmp_path):
    days = np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]")
    xr.Dataset({"h": (("time", "station"), [[10.0, 10.0], [13.0, 2.0]])}, {"time": days}).to_netcdf(
        tmp_path / "c.nc"
    )
    xr.Dataset({"h": (("member", "station"), [[1.0, 7.0], [3.0, 7.0]])}).to_netcdf(tmp_path / "p.nc")
    state = xr.Dataset({"h": (("station", "member"), [[0.0, 10.0], [4.0, 6.0]])})
    model = Climatology(file=tmp_path / "c.nc", floor=0, perturbations=tmp_path / "p.nc")
    forecast = model.advance({"land": state}, datetime(2020, 1, 1), datetime(2020, 1, 2))["land"]
    np.testing.assert_array_equal(forecast.h, [[7, 9], [0, 0]])
