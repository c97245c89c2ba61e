"""The `check` command."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from coupledda.cli.app import Assignments, ConfigFile, Output, Threads, app, configuration
from coupledda.diagnostics import tables


@app.command()
def check(
    config: ConfigFile,
    trace: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LON LAT", help="List the observations and weights of the volume nearest here."),
    ] = None,
    level: Annotated[
        int, typer.Option(metavar="K", help="The traced level, under vertical localization.")
    ] = 0,
    output: Output = None,
    threads: Threads = None,
    assignments: Assignments = None,
) -> None:
    """Validate a configuration and its inputs, and size the job, without solving."""
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.preview import preview

    settings = configuration(config, output, threads, assignments)
    with monitored() as monitor:
        found = preview(settings, monitor, trace, level)
    show(_components(found["components"]), tables.counts_table(found["observations"]))
    show(tables.departures_table(found["observations"]), tables.links_table(found["links"]))
    show(*map(_volume, found["traces"]))
    print(
        "\nEstimated memory: {}, with a budget of {}.".format(
            *map(tables.size_text, (found["memory"], settings.memory))
        )
    )
    print("The configuration and its inputs are valid.")


def _components(components: Mapping[str, Mapping[str, Any]]) -> tables.Table:
    rows = [
        [
            name,
            *(entry[key] for key in ("solver", "precision", "members")),
            " × ".join(f"{dim} {size}" for dim, size in entry["grid"].items()),
            entry["columns"],
            tables.size_text(entry["state_bytes"]),
            "{min} to {max}, mean {mean:.1f}".format(**entry["observations_per_column"]),
            ", ".join(f"{variable} ({levels})" for variable, levels in entry["variables"].items()),
        ]
        for name, entry in components.items()
    ]
    header = ["name", "solver", "precision", "members", "grid", "columns", "state"]
    return tables.Table("Components", [*header, "observations per column", "variables (levels)"], rows)


def _volume(trace: Mapping[str, Any]) -> tables.Table:
    level = "" if trace["level"] is None else f", level {trace['level']}"
    title = (
        f"{trace['component']} ({', '.join(trace['variables'])}) at ({trace['x']:g}, {trace['y']:g}){level}: "
        f"support {tables.cell_text(trace['support'])} m, {len(trace['observations'])} observations"
    )
    header = ["stream", "observation", "x", "y", "distance", "weight", "innovation", "error"]
    rows = [[each[key] for key in header] for each in trace["observations"]]
    return tables.Table(title, header, rows or [[None] * len(header)])
