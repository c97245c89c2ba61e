"""The commands that study an ensemble's covariances: single-obs and learn."""

from pathlib import Path
from typing import Annotated

import typer

from coupledda.base.text import printable
from coupledda.cli.app import Assignments, ConfigFile, Threads, app, overrides
from coupledda.diagnostics.tables import Table


@app.command("single-obs")
def single_obs(
    config: ConfigFile,
    lon: Annotated[float, typer.Option(help="Longitude, or x on a plane.")],
    lat: Annotated[float, typer.Option(help="Latitude, or y on a plane.")],
    innovation: Annotated[float, typer.Option(help="Observation minus background.")],
    error: Annotated[float, typer.Option(help="The observation's standard deviation.")],
    stream: Annotated[str | None, typer.Option(help="Take this stream's operator and links.")] = None,
    variable: Annotated[str | None, typer.Option(help="Or interpolate this variable.")] = None,
    component: Annotated[str | None, typer.Option(help="The variable's component.")] = None,
    time: Annotated[str | None, typer.Option(help="By default, the middle of the window.")] = None,
    metadata: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Such as pressure=95000, depth=10 or level=3."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, `output` + -single-obs.")
    ] = None,
    threads: Threads = None,
    assignments: Assignments = None,
) -> None:
    """Assimilate one observation with a given innovation, and map its increment in every component."""
    from coupledda.base.settings import parse
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.loading import load_config, parse_assignments
    from coupledda.coupling.single import Probe, probe_output, run_probe
    from coupledda.diagnostics.tables import variables_table

    place = {"lon": lon, "lat": lat, "time": time, "metadata": parse_assignments(metadata or [])}
    what = {
        "innovation": innovation,
        "error": error,
        "stream": stream,
        "variable": variable,
        "component": component,
    }
    settings = load_config(config, overrides(None, threads, assignments))
    with monitored() as monitor:
        summary = run_probe(settings, parse(Probe, place | what), output, monitor)
    show(*(variables_table(name, entry) for name, entry in summary["components"].items()))
    print(printable(f"\nWrote {probe_output(settings, output)}"))


@app.command()
def learn(
    archive: Annotated[
        list[Path], typer.Argument(metavar="CONFIG...", help="A configuration for each past date.")
    ],
    stream: Annotated[str, typer.Option("--from", help="The stream.")],
    to: Annotated[str, typer.Option(help="The component that it would update.")],
    variable: Annotated[str, typer.Option(help="The variable that it would update.")],
    support: Annotated[str, typer.Option(metavar="LENGTH", help="How far to look, such as 1000km.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The table to write.")],
) -> None:
    """Learn a link's localization from an archive of ensembles."""
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.learning import learn_localization

    with monitored():
        table = learn_localization(
            archive, stream=stream, to=to, variable=variable, support=support, output=output
        )
    rows = [
        [level, *(round(float(row[i]), 3) for i in (0, len(row) // 2, -1))] for level, row in enumerate(table)
    ]
    show(
        Table("Mean squared correlation", ["level", "at the observation", "halfway", "at the support"], rows)
    )
    print(
        printable(f"\nWrote {output}. Use it as the link's localization: {{type: learned, file: {output}}}")
    )
