"""The `report` command."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import app

if TYPE_CHECKING:
    from coupledda.diagnostics.history import Run


@app.command()
def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="An output folder, or cycling runs to compare.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default DIR/report.html, or comparison.html for several."),
    ] = None,
) -> None:
    """Draw the report of a finished run, or compare several."""
    from coupledda.base.durable import replacing
    from coupledda.coupling.folder import one_part

    summaries = {folder: _summary(folder) for folder in folders}
    (first, summary), *others = summaries.items()
    target = output or (Path("comparison.html") if others else first / "report.html")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"--output: {target} cannot be written. Name a file in a folder that exists.")
    listed = not (output or others or "cycle" in summary)
    with one_part(first, "report.html") if listed else replacing(target) as path:
        _write(summaries, path)
    print(printable(f"Wrote {target}"))


def _summary(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        raise InputError(f"{folder} has no readable summary.json, so it is not a finished run.") from None


def _write(summaries: dict[Path, dict[str, Any]], path: Path) -> None:
    from coupledda.diagnostics.cycle_report import cycle_sections, write_cycle_report
    from coupledda.diagnostics.page import write_page
    from coupledda.diagnostics.report import write_report

    (first, summary), *others = summaries.items()
    if others or "cycle" in summary:
        write_cycle_report(_runs(summaries), path)
    elif _experiments(first, summary):
        write_page(path, summary["title"], cycle_sections(_runs(summaries), summary["notes"]))
    elif "components" in summary:
        write_report(first / summary.get("results", ""), summary, path)
    else:
        # Some demos draw from what they hold only in memory, so their own page is the best there is.
        if not (first / "report.html").exists():
            raise InputError(f"{first} has too little to draw its report again. Run the demo again.")
        path.write_bytes((first / "report.html").read_bytes())


def _experiments(folder: Path, summary: dict[str, Any]) -> list[Path]:
    """The folders of a demo's cycling runs."""
    return [folder / name for name in summary.get("experiments", ()) if (folder / name).is_dir()]


def _runs(summaries: dict[Path, dict[str, Any]]) -> "list[Run]":
    """A demo stands for its experiments. Each run is named by the part of its path that differs."""
    from os.path import commonpath

    from coupledda.diagnostics.history import Run, read_records

    found = {}
    for folder, summary in summaries.items():
        for each in _experiments(folder, summary) or [folder]:
            found[each.resolve()] = own = _summary(each)
            if "cycle" not in own:
                raise InputError(f"{each} is not a cycling run. Only those can be compared.")
    root = commonpath(list(found))
    return [
        Run(
            "/".join(folder.relative_to(root).parts),
            folder,
            own,
            read_records(folder)[: own["cycle"]["count"]],
        )
        for folder, own in found.items()
    ]
