"""The command that fits a static background error: estimate-b."""

from pathlib import Path
from typing import Annotated

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import Assignments, ConfigFile, app, overrides
from coupledda.diagnostics.tables import Table


@app.command("estimate-b")
def estimate_b(
    config: ConfigFile,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The netCDF file of statistics to write.")],
    component: Annotated[
        str | None, typer.Option(metavar="NAME", help="Optional with one component.")
    ] = None,
    ensemble: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Members; by default, the component's background."),
    ] = None,
    long: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="For the NMC method, the longer forecasts.")
    ] = None,
    short: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="The shorter forecasts, valid at the same times.")
    ] = None,
    winds: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="U V", help="Fit stream function and velocity potential in place of these."),
    ] = None,
    balance: Annotated[
        list[str] | None,
        typer.Option(metavar="VARIABLE:PREDICTOR", help="Regress one on the other. May be repeated."),
    ] = None,
    bands: Annotated[
        int | None, typer.Option(min=1, help="Bands of latitude; by default one every 20°.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Fit a static background error for `solver: var`, from an ensemble or from forecast differences."""
    import numpy as np

    from coupledda.base.settings import parse
    from coupledda.cli.terminal import monitored, show
    from coupledda.coupling.loading import load_config
    from coupledda.variational.estimation import Estimation, estimate_file

    settings = load_config(config, overrides(None, None, assignments))
    if component is None and len(settings.components) > 1:
        raise InputError(f"--component: say which to fit: {', '.join(settings.components)}.")
    name = component or next(iter(settings.components))
    settings.require_component(name, "--component")
    lists = {"ensemble": ensemble, "long": long, "short": short, "balance": balance}
    given = {key: value for key, value in lists.items() if value}
    pair = winds and {"u": winds[0], "v": winds[1]}
    estimation = parse(Estimation, given | {"winds": pair, "bands": bands})
    with monitored() as monitor, monitor.stage("estimate", name):
        found = estimate_file(settings, name, estimation, output)
    rows = [
        [
            variable,
            float(np.sqrt(np.square(each.deviation).mean())),
            each.support,
            ", ".join(each.balance) or None,
            found.balanced[variable] if each.balance else None,
        ]
        for variable, each in found.statistics.variables.items()
    ]
    header = ["variable", "rms deviation", "support (m)", "predictors", "balanced share"]
    show(Table(f"Fitted to {found.statistics.samples} samples", header, rows))
    print(printable(f"\nUse it with background_error: {{type: static, file: {output}}}"))
