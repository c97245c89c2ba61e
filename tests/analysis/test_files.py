"""`run`: from files to an output folder."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import coupledda as cda
from coupledda.coupling import writing
from support.cases import GC, globe, interpolated, read_members, simple_case, write_config, write_table


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_files_give_the_bits_of_the_in_memory_analysis_and_the_inputs_are_untouched(tmp_path):
    _, background, keywords = simple_case(tmp_path, report=True)
    inputs = snapshot(tmp_path)
    summary = cda.run(tmp_path / "config.yaml")
    expected, out = cda.analyze(background, [interpolated(keywords)], localization=GC), tmp_path / "out"
    xr.testing.assert_equal(read_members(out / "air/analysis"), expected.analysis)
    for name in ("mean", "increment", "spread", "diagnostics"):
        xr.testing.assert_allclose(xr.load_dataset(out / f"air/{name}.nc"), getattr(expected, name))
    oman = xr.load_dataset(out / "observations/obs.nc", group="oman").to_array().values[0]
    np.testing.assert_allclose(oman, expected.observations["obs"].oman, atol=1e-12)
    assert summary == json.loads((out / "summary.json").read_text())
    assert summary["format_version"] == 1
    assert summary["observations"]["obs"]["oman"]["rmse"] == pytest.approx(np.sqrt(np.mean(oman**2)))
    assert (out / "report.html").read_text().count("data:image/png") == 3
    assert all(path.read_bytes() == contents for path, contents in inputs.items())


def test_the_effective_configuration_runs_again_as_it_is(tmp_path):
    simple_case(tmp_path, window={"begin": "2020-01-01T00:00Z", "length": "PT6H"})
    (tmp_path / "obs.csv").write_text("lon,lat,value,error,time\n10,20,281,1,2020-01-01T03:00Z\n")
    cda.run(tmp_path / "config.yaml", {"components.air.inflation.rtps": 0.5})
    first, text = read_members(tmp_path / "out/air/analysis"), (tmp_path / "out/config.yaml").read_text()
    cda.run(tmp_path / "out/config.yaml")
    xr.testing.assert_identical(read_members(tmp_path / "out/air/analysis"), first)
    assert (tmp_path / "out/config.yaml").read_text() == text


def test_a_small_memory_budget_changes_no_bit_of_any_file(tmp_path):
    simple_case(tmp_path)
    cda.run(tmp_path / "config.yaml")
    cda.run(tmp_path / "config.yaml", {"memory": "20 kB", "output": "small"})
    for path in (tmp_path / "out/air").rglob("*.nc"):
        other = tmp_path / "small" / path.relative_to(tmp_path / "out")
        xr.testing.assert_identical(xr.load_dataset(path), xr.load_dataset(other))


def test_a_folder_with_pattern_characters_in_its_name_is_no_pattern(tmp_path):
    folder = tmp_path / "run [1] {a}"
    simple_case(folder)
    assert cda.run(folder / "config.yaml")["components"]["air"]["members"] == 8


@pytest.mark.parametrize("output", [".", "atm", "notes", "obs.csv", "obs.csv/out"])
def test_an_output_that_holds_inputs_or_is_not_ours_is_refused_and_nothing_changes(tmp_path, output):
    simple_case(tmp_path)
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.tex").write_text("years of work")
    before = snapshot(tmp_path)
    with pytest.raises(cda.InputError, match=r"^output: "):
        cda.run(tmp_path / "config.yaml", {"output": output})
    assert snapshot(tmp_path) == before


def test_a_users_file_in_our_output_is_never_deleted(tmp_path):
    simple_case(tmp_path)
    cda.run(tmp_path / "config.yaml")
    (tmp_path / "out/air/my_plot.png").write_text("mine")
    with pytest.raises(cda.InputError, match=r"my_plot\.png"):
        cda.run(tmp_path / "config.yaml")
    assert (tmp_path / "out/air/my_plot.png").read_text() == "mine"


def test_the_last_analysis_cannot_be_both_input_and_output(tmp_path):
    simple_case(tmp_path)
    cda.run(tmp_path / "config.yaml")
    with pytest.raises(cda.InputError, match="would overwrite"):
        cda.run(tmp_path / "config.yaml", {"components.air.background": "*/air/analysis/mem*.nc"})


def test_a_failed_run_leaves_the_previous_output_as_it_was(tmp_path, monkeypatch):
    simple_case(tmp_path)
    cda.run(tmp_path / "config.yaml")
    before = snapshot(tmp_path)

    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(writing.MapWriter, "write", full_disk)
    with pytest.raises(OSError, match="No space"):
        cda.run(tmp_path / "config.yaml")
    assert snapshot(tmp_path) == before


def test_a_killed_run_leaves_no_output_and_the_next_run_clears_its_remains(tmp_path):
    simple_case(tmp_path)
    script = (
        "import os, coupledda, coupledda.coupling.run as run;"
        "run.write_account = lambda *_: os.kill(os.getpid(), 9);"
        "coupledda.run('config.yaml')"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode
        == -signal.SIGKILL
    )
    assert not (tmp_path / "out").exists()
    cda.run(tmp_path / "config.yaml")
    assert sorted(os.listdir(tmp_path)) == ["atm", "config.yaml", "obs.csv", "out"]  # noqa: PTH208


def test_rejections_are_counted_by_name_and_an_empty_file_is_a_warning(tmp_path):
    config, *_ = simple_case(tmp_path, report=True)
    write_table(
        tmp_path / "obs.csv",
        {"lon": [0, 1, 2], "lat": [0, 0, 0], "value": [280, np.nan, 400], "error": [1, 1, 1]},
    )
    (tmp_path / "empty.csv").write_text("lon,lat,value,error\n")
    config["observations"]["obs"]["qc"] = [{"type": "background", "threshold": 4}]
    config["observations"]["late"] = config["observations"]["obs"] | {"file": "empty.csv"}
    summary = cda.run(write_config(tmp_path, config))
    assert summary["observations"]["obs"]["rejected"] == {"missing_value": 1, "background": 1}
    assert any("empty.csv" in warning for warning in summary["warnings"])


def test_users_text_stays_text_in_the_report(tmp_path):
    config, *_ = simple_case(tmp_path, report=True)
    name = "t<img src=x onerror=alert(1)>$\\frac$"
    background = globe(name=name)
    background[name].attrs["units"] = "<b>K</b>"
    background.to_netcdf(tmp_path / "all.nc")
    config["components"]["air"]["background"] = "all.nc"
    config["observations"]["obs"]["operator"]["variable"] = name
    cda.run(write_config(tmp_path, config))
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert "<b>" not in page
