"""The `cycle` command."""

from pathlib import Path
from typing import TYPE_CHECKING

from coupledda.base.text import printable
from coupledda.cli.app import Assignments, ConfigFile, Output, Threads, app, on_all_ranks, overrides

if TYPE_CHECKING:
    from coupledda.cycling.config import CycleConfig


@app.command()
def cycle(
    config: ConfigFile, output: Output = None, threads: Threads = None, assignments: Assignments = None
) -> None:
    """Forecast, observe, analyse and restart over many windows. The same command resumes a run."""
    from coupledda.cli.terminal import monitored, show
    from coupledda.cycling.forecasting import Given
    from coupledda.cycling.run import run_cycles
    from coupledda.diagnostics import cycle_tables as tables
    from coupledda.diagnostics.impact import impact_tables

    with on_all_ranks() as world, monitored() as monitor:
        settings = cycle_configuration(config, output, threads, assignments).on(world)
        summary = run_cycles(settings, Given(), monitor)
    streams = summary["observations"]
    show(tables.cycle_counts_table(streams), tables.cycle_departures_table(streams))
    show(tables.consistency_table(streams), tables.rmse_table(summary["scores"], summary["cycle"]["twin"]))
    show(*impact_tables(summary.get("impact", {})))
    print(printable(f"\nWrote {settings.output}"))


def cycle_configuration(
    path: Path, output: Path | None, threads: int | None, assignments: list[str] | None
) -> "CycleConfig":
    from coupledda.coupling.loading import load_as
    from coupledda.cycling.config import CycleConfig

    return load_as(CycleConfig, path, overrides(output, threads, assignments))
