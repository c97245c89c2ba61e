"""The ocean, aerosol and coupled demos, with few members and cycles."""

import json

import numpy as np
import pytest
import xarray as xr

from coupledda.coupling.monitor import Monitor
from coupledda.demos import twin
from coupledda.demos.aerosol import Aerosol
from coupledda.demos.coupled import WeakAndStrong
from coupledda.demos.ocean import Ocean
from coupledda.diagnostics.cycle_tables import rmse_table, score_tables
from coupledda.diagnostics.history import Run


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """They would take longer than the cycles. The tests of cycling draw them."""
    monkeypatch.setattr(twin, "cycle_sections", lambda runs, notes: [])


def shares(demo, folder, count, members, others=(), **model):
    """Each experiment's error in the last forecast, over the free run's."""
    changes = {"cycle.count": count, "cycle.spin_up": count - 1, "cycle.initial.members": members}
    changes |= {f"cycle.model.{key}": value for key, value in model.items()} | dict(others)
    scores = demo(threads=1).run(folder, Monitor(), changes)["scores"]
    free = scores.pop("free")
    return {name: {key: each[key] / free[key] for key in free} for name, each in scores.items()}


def last_analysis(folder, component):
    return xr.load_dataset(next(folder.glob(f"cycles/*/components/{component}/analysis.nc")))


def test_every_ocean_analysis_improves_sea_level_and_the_unobserved_currents(tmp_path):
    found = shares(Ocean, tmp_path / "demo", 5, 10, spin_up="0d")
    assert list(found) == ["letkf", "gaspari_cohn", "3dvar"]
    for each in found.values():
        assert each["ssh"] < 0.75 and max(each["sst"], each["u"], each["v"]) < 0.9
    assert found["letkf"] != found["gaspari_cohn"]
    assert "member" not in last_analysis(tmp_path / "demo/3dvar", "ocean").dims


def test_the_two_ocean_files_describe_one_experiment():
    ensemble, static = (
        twin.packaged(name, {"cycle.initial.members": 1}) for name in ("ocean-cycle", "ocean-3dvar")
    )
    assert (static.cycle, static.observations) == (ensemble.cycle, ensemble.observations)


def test_every_aerosol_analysis_improves_optical_depth_and_envar_is_scored_by_its_control(tmp_path):
    found = shares(Aerosol, tmp_path, 6, 10)
    assert list(found) == ["letkf", "getkf", "envar_letkf", "envar_getkf"]
    for each in found.values():
        assert each["aod"] < 0.75 and each["dust1"] < 1
    assert len({each["aod"] for each in found.values()}) == 4
    demo, own = (json.loads((tmp_path / name / "summary.json").read_text()) for name in (".", "envar_getkf"))
    assert demo["scores"]["envar_getkf"]["dust1"] == own["scores"]["control_forecast"]["dust1"]
    table = score_tables([Run(name, tmp_path, own, []) for name in "ab"])[0]
    assert table.header[:3] == ["variable", "a (members)", "a (control)"]


def test_both_couplings_improve_the_weather_and_only_the_strong_one_lets_it_update_the_sea(tmp_path):
    near = {"components.ocean.localization[0].support": "400 km"}
    found = shares(WeakAndStrong, tmp_path, 3, 8, near, spin_up="3d", spread={"ocean": 0})
    for each in found.values():
        assert max(each["t"], each["ps"]) < 0.75 and each["aod"] < 1
    # Twelve buoys leave part of the sea out of reach, but air temperatures are everywhere.
    untouched = {
        name: np.mean(xr.load_dataset(tmp_path / name / "maps/ocean.nc").sst_rms_increment.values == 0)
        for name in found
    }
    assert untouched["weak"] > 0.05 and untouched["strong"] == 0


def test_the_table_of_scores_gives_shares_of_the_free_run_and_leaves_out_constants():
    scores = {"free": {"t": 4.0, "delp": 0.0}, "letkf": {"t": 1.0, "delp": 0.0, "u": 2.0}}
    assert rmse_table(scores, True, units={"t": "K"}).cells() == [["t (K)", "4", "1 (25%)"], ["u", "–", "2"]]
