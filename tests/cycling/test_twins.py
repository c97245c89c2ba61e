"""Simulated observations, and cycling as a user meets it."""

import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
import xarray as xr

from coupledda.base.yaml_files import dump_yaml
from coupledda.coupling.loading import load_as
from coupledda.coupling.monitor import Monitor
from coupledda.cycling.config import CycleConfig
from coupledda.cycling.states import MemoryStates
from coupledda.cycling.supply import Supply
from coupledda.demos import base, twin
from coupledda.localization.geometry import Sphere
from coupledda.observations.operators.interpolate import Interpolate
from support.cycling import START

EXAMPLES = Path(__file__).parents[2] / "examples" / "cycling"


def simulated(network, number=1, interval="24h", seed=0, **stream):
    """Observations of q = 100 + latitude + depth / 10, on a globe with terrain of 10 m a degree."""
    lat, lon, depth = np.arange(-88.0, 89, 4), np.arange(0.0, 360, 4), np.array([0.0, 100.0])
    values = 100 + lat[:, None] + 0 * lon + depth[:, None, None] / 10
    truth = xr.Dataset(
        {"q": (("depth", "lat", "lon"), values), "terrain": (("lat", "lon"), 10 * lat[:, None] + 0 * lon)},
        {"lat": lat, "lon": lon, "depth": ("depth", depth, {"units": "m", "positive": "down"})},
    )
    cycle = {
        "start": START,
        "interval": interval,
        "count": 9,
        "twin": {"observations": {"s": network}, "seed": seed},
    }
    settings = {"operator": {"type": "interpolate", "variable": "q", "level": 0}, "error": 0.5, **stream}
    components = {"globe": {"grid": {"elevation": "terrain"}, "variables": "q"}}
    config = load_as(CycleConfig, {"cycle": cycle, "components": components, "observations": {"s": settings}})
    return Supply(config).stream(
        "s", number, MemoryStates(datasets={"globe": truth}, time=START, single=True)
    )


def test_stations_stay_put_and_see_the_truth_with_fresh_seeded_noise():
    network = {"type": "stations", "count": 2000, "vertical": {"depth": [20, 70]}}
    operator = {"type": "interpolate", "variable": "q"}
    first, again, later = (simulated(network, number, operator=operator) for number in (1, 1, 2))
    noise = [each.value - (100 + each.y + each.metadata["depth"] / 10) for each in (first, later)]
    assert (len(first), len(set(first.metadata["station"]))) == (4000, 2000)
    assert (noise[0].mean(), noise[0].std(), np.corrcoef(noise)[0, 1]) == pytest.approx((0, 0.5, 0), abs=0.04)
    np.testing.assert_array_equal(first.metadata["elevation"], 10 * first.y)
    np.testing.assert_array_equal([first.x, first.value], [later.x, again.value])
    assert not np.array_equal(simulated(network, seed=1, operator=operator).x, first.x)


def test_a_track_has_its_spacing_and_turns_at_its_inclination():
    stream = simulated({"type": "track", "spacing": "50 km", "inclination": 60})
    points = Sphere().points(stream.x, stream.y)
    # The Earth's turning changes the speed over the ground by a few percent.
    np.testing.assert_allclose(Sphere().distance(points[1:], points[:-1]), 50e3, rtol=0.05)
    assert (stream.y.min(), stream.y.max()) == pytest.approx((-60, 60), abs=0.01)


def test_a_swath_covers_its_width_times_its_length():
    stream = simulated({"type": "swath", "width": "2000 km", "period": "100min"}, interval="50min")
    area = (np.cos(np.radians(stream.y)) * (np.radians(4) * 6371) ** 2).sum()
    assert area == pytest.approx(2000 * np.pi * 6371 + np.pi * 1000**2, rel=0.05)


def test_clouds_hide_their_share_in_patches():
    stream = simulated({"type": "grid", "clouds": {"cover": 0.3, "scale": "1000 km"}})
    seen = np.isin(np.arange(1, 45 * 90 + 1), stream.metadata["station"]).reshape(45, 90)
    assert seen.mean() == pytest.approx(0.7, abs=0.08)
    assert (seen == np.roll(seen, 1, 1)).mean() > 0.8  # 0.58 if they were independent


class Logarithm(Interpolate):
    type: Literal["test_logarithm"] = "test_logarithm"

    def prepare(self, stream):
        return replace(stream, value=20 * np.log(np.maximum(stream.value, 0) + 1))


def test_an_operator_that_transforms_its_observations_gets_them_untransformed():
    plain = simulated("grid")
    logged = simulated("grid", operator={"type": "test_logarithm", "variable": "q", "level": 0})
    np.testing.assert_allclose(20 * np.log(logged.value + 1), plain.value, rtol=1e-12)


def test_the_command_example_is_checked_cycled_and_drawn(cli, tmp_path):
    for name in ("ring.py", "command.yaml"):
        shutil.copy(EXAMPLES / name, tmp_path)
    subprocess.run([sys.executable, "ring.py", "start"], check=True)
    changes = [
        f"cycle.model.run[0]={sys.executable}",
        "cycle.count=1",
        "components.ring.members=3",
        "report=false",
    ]
    flags = [word for each in changes for word in ("--set", each)]
    assert f"{tmp_path}/ring.py 6" in cli("check", "command.yaml", *flags).stdout
    assert not (tmp_path / "out-command").exists()
    assert "RMSE against the truth" in cli("cycle", "command.yaml", *flags).stdout
    true, moved = (
        xr.load_dataset(p).tracer for p in ("initial/truth.nc", *tmp_path.glob("**/truth/*/RESTART/*.nc"))
    )
    np.testing.assert_array_equal(moved, np.roll(true, 6))
    assert cli("report", "out-command").returncode == 0
    assert "data:image/png" in (tmp_path / "out-command/report.html").read_text()
    failed = cli("cycle", "command.yaml", *flags, "--set", "cycle.model.run[2]=soon", "--output", "other")
    assert (failed.returncode, "ValueError" in failed.stderr) == (1, True)


def test_the_python_example_beats_its_free_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scores = runpy.run_path(str(EXAMPLES / "python_model.py"))["summary"]["scores"]
    assert scores["forecast"]["tracer"] < 0.2 * scores["free"]["tracer"]


def test_experiments_share_truth_and_free_run_and_are_compared(cli, tmp_path, monkeypatch):
    cycle = {"start": "2020-01-01", "interval": "6h", "count": 12, "spin_up": 8, "model": "lorenz96"}
    cycle |= {"initial": {"type": "model", "members": 12}, "twin": {"observations": {"all": "grid"}}}
    component = {"grid": {"x": "x", "period": 40}, "localization": {"type": "gaspari_cohn", "support": 8}}
    streams = {"all": {"operator": "interpolate", "error": 1}}
    (tmp_path / "l96.yaml").write_text(
        dump_yaml({"cycle": cycle, "components": {"lorenz96": component}, "observations": streams})
    )
    monkeypatch.setattr(base, "files", lambda package: tmp_path)
    oi = {
        "cycle.initial.members": 1,
        "components.lorenz96.solver": {"type": "letkf_oi", "background_error": 1},
        "components.lorenz96.localization.support": 1.5,
    }
    demo = base.Demo.model_construct(type="test", seed=0, threads=1)
    summary = twin.run_experiments(
        demo, "l96", {"letkf": {}, "oi": oi}, tmp_path / "demo", Monitor(), title="A <twin>"
    )
    assert json.loads((tmp_path / "demo/summary.json").read_text()) == summary
    assert (
        max(summary["scores"][name]["state"] for name in ("letkf", "oi"))
        < 0.75 * summary["scores"]["free"]["state"]
    )
    assert cli("cycle", "l96.yaml", "--set", "cycle.free_run=true", "--set", "report=false").returncode == 0
    alone = json.loads((tmp_path / "out/summary.json").read_text())["scores"]
    assert (alone["forecast"], alone["free"]) == (summary["scores"]["letkf"], summary["scores"]["free"])
    assert cli("report", "demo", "out").returncode == 0
    assert all(name in (tmp_path / "comparison.html").read_text() for name in ("demo/oi", "out (free run)"))
    assert cli("report", "demo").returncode == 0
    assert "A &lt;twin&gt;" in (tmp_path / "demo/report.html").read_text()
