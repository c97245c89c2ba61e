"""The `report` command."""

import json
from pathlib import Path
from typing import Annotated

import typer

from coupledda.base.errors import InputError
from coupledda.cli.app import app


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, DIR/report.html.")] = None,
) -> None:
    """Draw the report of a finished run."""
    from coupledda.coupling.folder import one_part
    from coupledda.diagnostics.report import write_report

    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        raise InputError(f"{folder} has no readable summary.json, so it is not a finished run.") from None
    results = folder / summary.get("results", "")
    if output:
        write_report(results, summary, output)
    else:
        with one_part(folder, "report.html") as path:
            write_report(results, summary, path)
    print(f"Wrote {output or folder / 'report.html'}")
