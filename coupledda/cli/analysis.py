"""The commands that analyse: analyze, observe and solve."""

from typing import Annotated

import typer

from coupledda.base.text import printable
from coupledda.cli.app import Assignments, ConfigFile, Output, Threads, app, configuration, on_all_ranks

ComponentName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The component; by default, each in turn.")
]


@app.command()
def analyze(
    config: ConfigFile, output: Output = None, threads: Threads = None, assignments: Assignments = None
) -> None:
    """Analyse every component, and write the output folder."""
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.run import analyze_files
    from coupledda.diagnostics import tables

    with on_all_ranks() as world, monitored() as monitor:
        settings = configuration(config, output, threads, assignments).on(world)
        summary = analyze_files(settings, monitor)
    show(tables.counts_table(summary["observations"]), tables.departures_table(summary["observations"]))
    show(*(tables.variables_table(name, entry) for name, entry in summary["components"].items()))
    print(printable(f"\nWrote {settings.output}"))


@app.command()
def observe(
    config: ConfigFile,
    component: ComponentName = None,
    output: Output = None,
    threads: Threads = None,
    assignments: Assignments = None,
) -> None:
    """Publish a component's H(member) to the observation space."""
    from coupledda.cli.terminal import monitored
    from coupledda.coupling.split import observe_component

    with on_all_ranks() as world:
        settings = configuration(config, output, threads, assignments).on(world)
        for name in [component] if component else settings.components:
            with monitored() as monitor:
                observe_component(settings, name, monitor)
            if world.first:
                print(f"{name} published: {', '.join(settings.streams_of(name)) or 'no streams'}")


@app.command()
def solve(
    config: ConfigFile,
    component: ComponentName = None,
    output: Output = None,
    threads: Threads = None,
    assignments: Assignments = None,
) -> None:
    """Analyse a component from its own state and the observation space."""
    from coupledda.cli.terminal import monitored
    from coupledda.coupling.split import solve_component

    with on_all_ranks() as world:
        settings = configuration(config, output, threads, assignments).on(world)
        for name in [component] if component else settings.components:
            with monitored() as monitor:
                complete = solve_component(settings, name, monitor)
            if world.first:
                print(
                    printable(f"Wrote {settings.output / name}" + ". Every component is solved." * complete)
                )
