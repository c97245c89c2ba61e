"""The commands that work on members alone: recenter and stats."""

from pathlib import Path
from typing import Annotated, Any

import typer

from coupledda.base.text import printable
from coupledda.cli.app import Assignments, app, overrides

Members = Annotated[
    list[str], typer.Argument(metavar="MEMBERS", help="Files, globs or {member:03d} templates.")
]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The output folder.")]
Layout = Annotated[str | None, typer.Option(metavar="NAME", help="The files' layout; by default cf.")]
Variables = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="May be repeated. By default, all.")
]


def _keys(flags: dict[str, Any], output: Path, assignments: list[str] | None) -> dict[str, Any]:
    """The flags that are given, by dotted key. `--set` comes last, and may add to them."""
    given = {key: value for key, value in flags.items() if value not in (None, [])}
    return given | overrides(output, None, assignments)


@app.command()
def recenter(
    members: Members,
    output: Folder,
    control: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="The state that becomes their mean, on any grid.")
    ] = None,
    library: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Perturbations to add, drawn by season.")
    ] = None,
    scale: Annotated[float | None, typer.Option(help="Multiplies the library's perturbations.")] = None,
    filter_free: Annotated[
        bool, typer.Option("--filter-free", help="Drop the members' own perturbations.")
    ] = False,
    kind: Annotated[str | None, typer.Option(metavar="NAME", help="Apply this kind's constraints.")] = None,
    layout: Layout = None,
    variable: Variables = None,
    assignments: Assignments = None,
) -> None:
    """Move an ensemble's mean onto a control state, and add perturbations from a library."""
    from coupledda.cli.terminal import monitored
    from coupledda.coupling.loading import load_as
    from coupledda.hybrid.tools import Recentring, recenter_files

    flags = {"background": members, "layout": layout, "variables": variable, "kind": kind}
    others = {"control.files": control, "library.files": library, "library.scale": scale}
    keys = _keys({**flags, **others, "filter_free": filter_free}, output, assignments)
    with monitored() as monitor, monitor.stage("recenter"):
        recenter_files(load_as(Recentring, {}, keys))
    print(printable(f"Wrote {output}"))


@app.command()
def stats(
    members: Members,
    output: Folder,
    moisture: Annotated[
        float | None, typer.Option(help="The weight of humidity in the energy; by default 0.")
    ] = None,
    layout: Layout = None,
    variable: Variables = None,
    assignments: Assignments = None,
) -> None:
    """Write an ensemble's mean, its spread, and the energy of that spread."""
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.loading import load_as
    from coupledda.diagnostics.tables import Table
    from coupledda.hybrid.tools import Statistics, ensemble_statistics

    flags = {"background": members, "layout": layout, "variables": variable, "moisture": moisture}
    keys = _keys(flags, output, assignments)
    with monitored() as monitor, monitor.stage("stats"):
        summary = ensemble_statistics(load_as(Statistics, {}, keys))
    rows = [[name, *each.values()] for name, each in summary["variables"].items()]
    rows += [["all", None, None, None, summary["energy"]]] if summary["energy"] is not None else []
    show(
        Table(f"{summary['members']} members", ["variable", "units", "mean", "spread", "energy (J/kg)"], rows)
    )
    print(printable(f"\nWrote {output}"))
