"""The command line, as a user meets it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from coupledda.coupling.loading import load_config
from support.cases import column_distances, command, globe, simple_case, taper, write_config
from support.layouts import make_fv3, make_mom6


@pytest.fixture
def cli(cli, tmp_path):
    """In a folder that holds a simple case."""
    cli.config, cli.background, cli.keywords = simple_case(tmp_path)
    return cli


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "coupledda", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "xarray", "matplotlib", "pydantic", "mpi4py"}


def test_analyze_takes_flags_and_overrides(cli, tmp_path):
    done = cli(
        "analyze",
        "config.yaml",
        "--output",
        "there",
        "--threads",
        1,
        "--set",
        "components.air.localization[0].support=500 km",
    )
    assert done.returncode == 0
    effective = load_config(tmp_path / "there/config.yaml")
    assert (effective.threads, effective.components["air"].localization[0].support) == (1, 500e3)
    assert "O-A RMS" in done.stdout


def test_a_support_that_reaches_nothing_is_reported(cli):
    arguments = "--set", "report=false", "--set", "components.air.localization.0.support=30"
    lines = "".join(f"{lon},1,280,1\n" for lon in (1, 2))
    Path("obs.csv").write_text(f"lon,lat,value,error\n{lines}")
    assert "no observation reaches any column" in cli("analyze", "config.yaml", *arguments).stderr
    assert "reaches" not in cli("analyze", "config.yaml", *arguments[:2]).stderr


@pytest.mark.parametrize(
    ("name", "assignment", "words"),
    [
        ("analyze", "cycle.count=1", "Run it with `coupledda cycle`"),
        ("cycle", "threads=1", "cycle: this key is required. The times, the model"),
    ],
)
def test_the_wrong_command_for_a_configuration_says_so(cli, name, assignment, words):
    assert words in cli(name, "config.yaml", "--set", assignment).stderr


def test_a_level_needs_a_trace(cli):
    done = cli("check", "config.yaml", "--level", 1)
    assert done.returncode == 2 and "--trace" in done.stderr


def test_check_prints_sizes_and_traces_a_volume_without_writing(cli, tmp_path):
    done = cli("check", "config.yaml", "--trace", cli.keywords["lon"][0], cli.keywords["lat"][0])
    weights = taper(column_distances(cli.background, cli.keywords) / 3e6)
    counts = (weights > 0).sum(1)
    assert done.returncode == 0
    assert f"{counts.min()} to {counts.max()}, mean {counts.mean():.1f}" in done.stdout
    assert "Estimated memory" in done.stdout
    traced = weights[weights[:, 0].argmax()]
    rows = [
        line.split() for line in done.stdout.partition(" m, ")[2].splitlines() if line.startswith("  obs ")
    ]
    assert {int(row[1]): float(row[5]) for row in rows} == pytest.approx(
        {index: weight for index, weight in enumerate(traced) if weight}, rel=1e-3
    )
    assert not (tmp_path / "out").exists()


def test_init_fills_in_the_users_files_and_the_result_runs(cli, tmp_path):
    assert (
        cli("init", *sorted(tmp_path.glob("atm/*.nc")), "obs.csv", "--output", "mine/first.yaml").returncode
        == 0
    )
    text = (tmp_path / "mine/first.yaml").read_text()
    assert "../atm/mem*.nc" in text
    assert "# " in text
    assert cli("analyze", "mine/first.yaml", "--set", "report=false").returncode == 0
    assert (
        json.loads((tmp_path / "mine/out/summary.json").read_text())["observations"]["obs"]["assimilated"]
        == 20
    )


@pytest.mark.parametrize(
    ("kind", "layout", "patterns", "stream", "expected"),
    [
        (
            "atmosphere",
            "fv3",
            ["mem*/fv_*", "C*oro*"],
            "station_pressure",
            ("letkf", "gaspari_cohn", "surface_pressure"),
        ),
        ("ocean", "mom6", ["mem*/*.nc", "soca_gridspec.nc"], "sst", ("letkf", "rossby", "sst")),
        ("land", "fv3", ["mem001/sfc_data*", "C*oro*"], "snow", ("letkf_oi", "brasnett", "snow_depth")),
    ],
)
def test_init_drafts_a_run_from_a_models_own_restarts(
    cli, tmp_path, kind, layout, patterns, stream, expected
):
    folder = tmp_path / "model"
    folder.mkdir()
    lon, lat = {"fv3": make_fv3, "mom6": make_mom6}[layout](folder).place
    value = {"atmosphere": 99000, "ocean": 20, "land": 300}[kind]
    (folder / f"{stream}.csv").write_text(f"lon,lat,elevation,value\n{lon},{lat},300,{value}\n")
    files = [folder / each for each in (*patterns, f"{stream}.csv")]
    drafted = cli("init", *files, "--kind", kind, "--layout", layout, "--output", "model/config.yaml")
    assert drafted.returncode == 0, drafted.stderr
    config = load_config(folder / "config.yaml")
    settings = config.components[kind]
    assert (
        settings.solver.type,
        settings.localization[0].type,
        config.observations[stream].operator.type,
    ) == expected
    done = cli("analyze", "model/config.yaml", "--set", "report=false")
    assert done.returncode == 0, done.stderr
    found = json.loads((folder / "out/summary.json").read_text())["observations"][stream]
    assert found["oman"]["rmse"] < found["ombg"]["rmse"]


def test_init_without_files_is_valid_and_never_overwrites(cli, tmp_path):
    assert cli("init", "--output", "new.yaml").returncode == 0
    assert list(load_config(tmp_path / "new.yaml").components) == ["atmosphere"]
    before = (tmp_path / "config.yaml").read_text()
    assert cli("init").returncode == 2
    assert (tmp_path / "config.yaml").read_text() == before


def test_report_draws_a_finished_run_again(cli, tmp_path):
    assert cli("report", "out").returncode == 2
    cli("analyze", "config.yaml")
    assert cli("report", "out").returncode == 0
    assert "data:image/png" in (tmp_path / "out/report.html").read_text()


def truncate(path):
    path.write_bytes(path.read_bytes()[:-700])


def truncate_classic(folder):
    globe().isel(member=0).to_netcdf(folder / "atm/mem003.nc", format="NETCDF3_CLASSIC")
    truncate(folder / "atm/mem003.nc")


@pytest.mark.parametrize("name", ["analyze", "check"])
@pytest.mark.parametrize(
    ("damage", "assignment", "words"),
    [
        (
            None,
            "components.air.localisation=none",
            'components.air.localisation: unknown key. Did you mean "localization"?',
        ),
        (None, "components.air.background=atm/mem001.nc", "member"),
        (None, "components.air.background=nowhere/*.nc", "nowhere"),
        (None, "observations.obs.error=0", "observations.obs.error"),
        (None, "observations.obs.operator.variable=T", 'observations.obs.operator.variable: "T" is not in'),
        (None, "observations.obs.file=absent.csv", "absent.csv"),
        (None, "output=atm", "output"),
        (None, "format_version=2", "format_version"),
        (None, "threads", "key.path=value"),
        (lambda f: globe(lons=10).isel(member=0).to_netcdf(f / "atm/mem002.nc"), None, "mem002.nc"),
        (lambda f: truncate(f / "atm/mem003.nc"), None, "mem003.nc"),
        (truncate_classic, None, "mem003.nc"),
        (lambda f: (f / "obs.csv").write_text("lon,lat,value,error\n0,100,280,1\n"), None, "100"),
        (lambda f: (f / "obs.csv").write_text("lon,lat,value,error\n0,10,280,-1\n"), None, "error"),
        (lambda f: (f / "config.yaml").write_text("components: [\n"), None, "config.yaml"),
        (lambda f: (f / "config.yaml").write_text(""), None, "config.yaml"),
        (lambda f: (f / "config.yaml").unlink(), None, "config.yaml"),
        (lambda f: write_config(f, {"components": {"../up": {"background": "atm/*.nc"}}}), None, "file name"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_that_names_it(cli, tmp_path, name, damage, assignment, words):
    if damage:
        damage(tmp_path)
    done = cli(name, "config.yaml", *(["--set", assignment] if assignment else []))
    assert done.returncode == 2
    assert done.stderr.count("coupledda: ") == 1
    assert words in done.stderr.partition("coupledda: ")[2]
    assert not (tmp_path / "out").exists()


def test_the_demo_improves_on_the_background_and_says_that_its_observations_are_sampled(tmp_path):
    done = command("demo", "--output", tmp_path / "demo")
    assert done.returncode == 0, done.stderr
    scores = json.loads((tmp_path / "demo/summary.json").read_text())["scores"]
    assert scores["analysis"]["surface_temperature"] < 0.6 * scores["background"]["surface_temperature"]
    assert "sampled" in done.stdout
    truth = xr.load_dataset(tmp_path / "demo/inputs/truth.nc").surface_temperature
    assert truth.shape == (145, 192)
    assert truth.sel(lat=0).mean() > 295 > 275 > truth.sel(lat=-90).mean()
