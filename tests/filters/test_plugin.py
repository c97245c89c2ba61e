"""The example plug-in, found through its entry points as if it were installed."""

import os
import tomllib
from pathlib import Path

import numpy as np

from support import dense
from support.cases import at_grid_points, column_distances, command, flat, read_members, simple_case

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"


def test_a_solver_and_a_localization_join_through_entry_points(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    (info := tmp_path / "site" / "example-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n")
    with (info / "entry_points.txt").open("w") as file:
        for group, entries in project["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, entries.items()), sep="\n", file=file)
    air = {
        "background": "atm/mem*.nc",
        "solver": "enoi",
        "localization": {"type": "cone", "support": "4000 km"},
    }
    _, background, keywords = simple_case(tmp_path, components={"air": air})

    path = os.pathsep.join(map(str, (info.parent, EXAMPLE)))
    done = command("analyze", "config.yaml", cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})

    assert done.returncode == 0, done.stderr
    before, cone = flat(background), (1 - column_distances(background, keywords) / 4e6).clip(0)
    letkf = dense.letkf(before, at_grid_points(background)[1], keywords["value"], keywords["error"], cone)
    after = flat(read_members(tmp_path / "out" / "air" / "analysis"))
    np.testing.assert_allclose(after, before + (letkf - before).mean(0), 0, 1e-9)
