"""The `check` command."""

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import Assignments, ConfigFile, Output, Threads, app, configuration
from coupledda.cli.cycling import cycle_configuration
from coupledda.diagnostics import tables

if TYPE_CHECKING:
    from coupledda.cycling.config import CycleConfig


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
    from coupledda.base.yaml_files import load_yaml
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.preview import preview

    if level and not trace:
        raise InputError("--level: it picks the level of a trace. Give --trace LON LAT too.")
    if isinstance(keys := load_yaml(config), Mapping) and "cycle" in keys:
        if trace:
            raise InputError("--trace: it looks into one analysis. Use a configuration without `cycle`.")
        _check_cycles(cycle_configuration(config, output, threads, assignments))
        return
    settings = configuration(config, output, threads, assignments)
    with monitored() as monitor:
        found = preview(settings, monitor, trace, level)
    show(_components(found["components"]), tables.counts_table(found["observations"]))
    show(tables.departures_table(found["observations"], analysed=False), tables.links_table(found["links"]))
    show(*map(_volume, found["traces"]))
    print(
        "\nEstimated memory: {}, with a budget of {}.".format(
            *map(tables.size_text, (found["memory"], settings.memory))
        )
    )
    print("The configuration and its inputs are valid.")


def _check_cycles(settings: "CycleConfig") -> None:
    from coupledda.cli.terminal import monitored, show
    from coupledda.cycling.preview import preview_cycles

    with monitored() as monitor:
        found = preview_cycles(settings, monitor)
    rows = [
        [name, entry["solver"], entry["members"], ", ".join(entry["variables"])]
        for name, entry in found["components"].items()
    ]
    show(tables.Table("Components", ["name", "solver", "members", "variables"], rows))
    show(tables.counts_table(found["observations"]), tables.links_table(found["links"]))
    cycle = settings.cycle
    print(f"\n{cycle.count:,} cycles, {cycle.time(1)} to {cycle.time(cycle.count)}; {found['done']:,} done.")
    print("The observations above are the next cycle's.")
    for command in found["commands"]:
        print(f"Its first member runs: {printable(shlex.join(command))}")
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
