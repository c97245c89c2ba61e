"""The demos of one coupled analysis."""

import json

from support.cases import command


def demo(name, folder):
    done = command("demo", name, "--output", folder)
    assert done.returncode == 0, done.stderr
    assert "simulated" in done.stdout
    return json.loads((folder / "summary.json").read_text())


def test_the_coupled_analysis_lowers_the_error_of_all_four_components(tmp_path):
    scores = demo("four-components", tmp_path / "demo")["scores"]
    assert len(scores["analysis"]) == 4
    assert all(error < scores["background"][name] for name, error in scores["analysis"].items())


def test_the_interface_taper_removes_the_deep_increment_and_keeps_the_mixed_layers(tmp_path):
    ocean = demo("single-obs", tmp_path / "demo")["ocean"]
    tapered, plain = ocean["air_temperature"], ocean["air_temperature_untapered"]
    assert tapered["deep"] == 0 != plain["deep"]
    assert abs(tapered["surface"] - plain["surface"]) < 1e-4 < abs(plain["surface"])
