"""`observe` and `solve` as separate jobs."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import coupledda as cda
from coupledda.coupling.loading import load_config
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.split import observe_component, solve_component
from support.cases import command, coupled_case, coupled_pair, write_members

GETKF = {"components.air.solver": {"type": "getkf", "vertical": {"support": 3, "retained_variance": 0.9}}}


def steps(folder, order, overrides=None):
    config = load_config(folder / "config.yaml", overrides)
    for step, name in map(str.split, order):
        {"observe": observe_component, "solve": solve_component}[step](config, name, Monitor())


def assert_same_results(one, other):
    paths = [path.relative_to(one) for path in one.rglob("*.nc")]
    assert len(paths) == 2 * (10 + 4 + 1)
    for path in paths:
        group = "oman" if path.parent.name == "observations" else None
        xr.testing.assert_identical(*(xr.load_dataset(each / path, group=group) for each in (one, other)))
    summaries = [json.loads((each / "summary.json").read_text()) for each in (one, other)]
    assert summaries[0]["observations"] == summaries[1]["observations"]


@pytest.mark.parametrize(
    ("overrides", "order"),
    [
        ({}, ["observe sea", "observe air", "solve air", "observe air", "solve sea"]),
        (GETKF, ["observe air", "observe sea", "solve sea", "solve air"]),
        ({"coupling.mode": "weak"}, ["observe air", "solve air", "observe sea", "solve sea"]),
    ],
)
def test_split_runs_give_the_bits_of_the_joint_run(tmp_path, overrides, order):
    coupled_case(tmp_path)
    cda.run(tmp_path / "config.yaml", overrides | {"output": "joint"})
    steps(tmp_path, order[:-1], overrides)
    assert not (tmp_path / "out/summary.json").exists()
    steps(tmp_path, order[-1:], overrides)
    assert_same_results(tmp_path / "joint", tmp_path / "out")


def test_jobs_at_the_same_time_give_the_bits_of_the_joint_run(tmp_path):
    coupled_case(tmp_path)
    cda.run(tmp_path / "config.yaml", {"output": "joint"})
    with ThreadPoolExecutor() as pool:
        for step in ("observe", "solve"):
            jobs = [
                pool.submit(command, step, "config.yaml", "--component", n, cwd=tmp_path)
                for n in ("air", "sea")
            ]
            assert [job.result().returncode for job in jobs] == [0, 0], [job.result().stderr for job in jobs]
    assert_same_results(tmp_path / "joint", tmp_path / "out")


def test_a_solver_needs_only_its_own_state_and_the_observation_space(tmp_path):
    coupled_case(tmp_path / "here")
    cda.run(tmp_path / "here/config.yaml", {"output": "../joint"})
    steps(tmp_path / "here", ["observe air", "observe sea"])
    shutil.copytree(tmp_path / "here", tmp_path / "there", ignore=shutil.ignore_patterns("air", "*.csv"))
    steps(tmp_path / "there", ["solve sea"])
    xr.testing.assert_identical(
        *(xr.load_dataset(tmp_path / each / "sea/mean.nc") for each in ("joint", "there/out"))
    )


@pytest.mark.parametrize(
    ("damage", "overrides", "words"),
    [
        (lambda f: (f / "out/observations/t2m.nc").unlink(), {}, 'no "t2m" yet.*observe --component air'),
        (lambda f: (f / "out/observations/t2m.nc").write_bytes(b"\x89HDF\r\n"), {}, '"t2m" .* is partial'),
        (
            lambda f: shutil.copy(f / "out/observations/sst.nc", f / "out/observations/t2m.nc"),
            {},
            "other settings",
        ),
        (lambda f: write_members(coupled_pair(seed=9)[0], f / "air"), {}, r'"t2m" .* is stale: .*mem001\.nc'),
        (lambda f: (f / "t2m.csv").write_text("lon,lat,value,error\n0,0,280,1\n"), {}, r"stale: .*t2m\.csv"),
        (lambda f: (f / "sea/mem010.nc").unlink(), {}, "members .* do not match"),
        (lambda f: None, {"window": {"begin": "2020-01-01", "length": "6h"}}, "other settings: window"),
        (lambda f: None, {"observations.t2m.error": 2}, r"other settings: observations\.t2m"),
    ],
)
def test_a_stale_partial_or_foreign_observation_space_is_refused_by_name(tmp_path, damage, overrides, words):
    coupled_case(tmp_path)
    steps(tmp_path, ["observe air", "observe sea"])
    damage(tmp_path)
    with pytest.raises(cda.InputError, match=words):
        steps(tmp_path, ["solve sea"], overrides)
    assert not (tmp_path / "out/sea").exists()


def test_new_observations_withdraw_the_summary_until_every_solver_has_run_again(tmp_path):
    coupled_case(tmp_path)
    steps(tmp_path, ["observe air", "observe sea", "solve air", "solve sea"])
    steps(tmp_path, ["observe air", "solve air"], {"observations.t2m.error": 2})
    assert not (tmp_path / "out/summary.json").exists()
    steps(tmp_path, ["solve sea"], {"observations.t2m.error": 2})
    assert json.loads((tmp_path / "out/summary.json").read_text())["observations"]["t2m"]["error"] == 2
