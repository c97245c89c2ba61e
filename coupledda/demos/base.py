"""What a demo is, and the steps that demos share."""

from collections.abc import Mapping, Sequence
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any, ClassVar

from coupledda.base.settings import Choice, Family
from coupledda.coupling.folder import one_part
from coupledda.coupling.loading import load_as
from coupledda.coupling.monitor import Monitor
from coupledda.coupling.summary import FORMAT_VERSION, write_json
from coupledda.cycling.config import CycleConfig
from coupledda.diagnostics.page import Section, write_page


class Demo(Choice):
    """A ready-made experiment. The first line of a subclass's docstring describes it in `demo list`."""

    family: ClassVar[Family] = Family("demos", ("coupledda.demos",))
    seed: int = 0
    threads: int | None = None

    def run(self, folder: Path, monitor: Monitor) -> dict[str, Any]:
        """Fill `folder`, and return its summary, which has `title`, `notes` and `scores`."""
        raise NotImplementedError


def copy_config(name: str, folder: Path) -> None:
    """Put one of the packaged configurations in `folder` as config.yaml."""
    (folder / "config.yaml").write_bytes((files("coupledda.configs") / f"{name}.yaml").read_bytes())


def conclude(folder: Path, summary: Mapping[str, Any], sections: Sequence[Section]) -> dict[str, Any]:
    """Write a demo's report, then its summary."""
    summary = {"format_version": FORMAT_VERSION, **summary}
    with one_part(folder, "report.html") as path:
        write_page(path, summary["title"], sections)
    with one_part(folder, "summary.json") as path:
        write_json(path, summary)
    return summary


def packaged(name: str, overrides: Mapping[str, Any]) -> CycleConfig:
    """One of the configurations in configs/."""
    with as_file(files("coupledda.configs") / f"{name}.yaml") as path:
        return load_as(CycleConfig, path, overrides)
