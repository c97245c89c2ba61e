"""The commands for a first look: init and demo."""

from pathlib import Path
from typing import Annotated

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import Threads, app


@app.command()
def init(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Your members' files, grid files and observation files."),
    ] = None,
    observations: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="An observation file. May be repeated.")
    ] = None,
    grid: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A file with positions, masks or terrain. May be repeated."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="The kind: atmosphere, ocean, land or aerosol.")] = None,
    layout: Annotated[str, typer.Option(help="The layout of your members' files.")] = "cf",
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.")] = Path("config.yaml"),
) -> None:
    """Write a commented configuration, filled in from your files if you name some."""
    from coupledda.coupling.drafting import draft, example

    if output.exists():
        raise InputError(f"{output} exists. Choose another name with --output, or remove it.")
    if files or observations or grid:
        text = draft(files or [], observations or [], grid or [], kind, layout, output.absolute().parent)
    else:
        text = example(kind or "analysis")
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(text, encoding="utf-8")
    print(printable(f"Wrote {output}. Edit it, then run: coupledda check {output}"))


@app.command()
def demo(
    name: Annotated[str, typer.Argument(help="The experiment; `list` shows them all.")] = "glosea",
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="By default, demo-output/NAME.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds what is simulated.")] = 0,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Real data, for a demo that takes some.")
    ] = None,
    threads: Threads = None,
) -> None:
    """Run a ready-made experiment, and write its report."""
    from coupledda.base.settings import parse
    from coupledda.cli.terminal import monitored, show
    from coupledda.demos.base import Demo
    from coupledda.diagnostics.tables import Table, scores_table

    if name == "list":
        rows = [[each, (kind.__doc__ or "").splitlines()[0]] for each, kind in Demo.family.classes().items()]
        show(Table("Demos", ["name", "what it does"], rows))
        return
    options = {"type": name, "seed": seed, "threads": threads} | ({"data": data} if data else {})
    experiment, folder = parse(Demo, options, "demo"), (output or Path("demo-output", name)).absolute()
    with monitored() as monitor:
        summary = experiment.run(folder, monitor)
    print("", *summary["notes"], sep="\n")
    show(scores_table(summary["scores"]))
    print(f"\nOpen {folder / 'report.html'}")
