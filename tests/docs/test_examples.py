"""The examples that no other test runs, shortened."""

import runpy
import shutil
from pathlib import Path

import coupledda as cda

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def test_the_replay_repeats_the_hybrids_control(tmp_path):
    folder = shutil.copytree(EXAMPLES / "hybrid", tmp_path / "hybrid")
    short = {"cycle.count": 2, "cycle.model.spin_up": "1d", "report": False}
    hybrid, replay = (cda.cycle(folder / f"{name}.yaml", short)["scores"] for name in ("hybrid", "replay"))
    assert hybrid["control_analysis"]["dust1"] < hybrid["free"]["dust1"]
    assert replay["analysis"]["dust1"] == hybrid["control_analysis"]["dust1"]


def test_the_logarithm_helps_with_the_plume():
    example = runpy.run_path(str(EXAMPLES / "transforms.py"))
    plume = example["plume"]
    plain, log = (example["score"](plume, example["CASES"][plume][k][32], [0, 1]) for k in ("letkf", "log"))
    assert log[1] < plain[1] < plain[0]
