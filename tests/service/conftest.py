import shutil

import pytest

import coupledda as cda
from support.cases import coupled_case
from support.serving import Server

PLUGIN = """
from typing import Literal

from coupledda.base.settings import FilePath
from coupledda.components.constraints.base import Constraint


class Tabled(Constraint):
    type: Literal["tabled"] = "tabled"
    tables: dict[str, list[FilePath]]
"""


@pytest.fixture(scope="session")
def analysed(tmp_path_factory):
    """A coupled case, with what `analyze` makes of it in `joint`."""
    folder = tmp_path_factory.mktemp("analysed")
    coupled_case(folder)
    cda.run(folder / "config.yaml", {"output": "joint"})
    return folder


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    """It has a plug-in installed, whose settings name files."""
    folder = tmp_path_factory.mktemp("service").resolve()
    (folder / "root").mkdir()
    (info := folder / "site" / "tabled-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: tabled\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[coupledda.constraints]\ntabled = tabled:Tabled\n")
    (info.parent / "tabled.py").write_text(PLUGIN)
    with Server(folder / "root", "--queue", "20", PYTHONPATH=str(info.parent)) as server:
        yield server


@pytest.fixture
def server(shared_server):
    yield shared_server
    for cycle in shared_server.client.cycles():
        if cycle["state"] in ("waiting", "running"):
            shared_server.client.cancel(cycle["id"])


@pytest.fixture
def case(server, analysed, tmp_path):
    """A fresh copy of the coupled case under the root."""
    return shutil.copytree(analysed, server.root / tmp_path.name, ignore=shutil.ignore_patterns("joint"))
