"""The service, and the commands with which job scripts talk to it: serve, submit, ready and wait."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import Assignments, Output, Threads, app, overrides

if TYPE_CHECKING:
    from coupledda.service import Client

CycleId = Annotated[str, typer.Argument(metavar="ID", help="The cycle, as `submit` printed it.")]
Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="The server's address; or set COUPLEDDA_URL.")
]
Root = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The root, which has the address and token; or set COUPLEDDA_ROOT."),
]


@app.command()
def serve(
    root: Annotated[Path, typer.Option(metavar="DIR", help="The folder that holds every file of a cycle.")],
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free port.")] = 8642,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    workers: Annotated[int, typer.Option(metavar="N", min=1, help="Steps that run at once.")] = 2,
    queue: Annotated[int, typer.Option(metavar="N", min=1, help="The most cycles not yet ended.")] = 100,
) -> None:
    """Hold the observation space, and start each solver as soon as what it needs is there."""
    if missing := [name for name in ("fastapi", "uvicorn") if find_spec(name) is None]:
        raise InputError(f"serving needs {' and '.join(missing)}. Run: pip install {' '.join(missing)}")
    from coupledda.service import server

    server.serve(root, host, port, workers, queue)


@app.command()
def submit(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="The configuration: a file here, else under the root.")
    ],
    deadline: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Stop waiting for components after 20min, or at a time."),
    ] = None,
    output: Output = None,
    threads: Threads = None,
    assignments: Assignments = None,
    url: Url = None,
    root: Root = None,
) -> None:
    """Post a cycle to the service, and print its id."""
    path = config.absolute() if config.exists() else config
    # Reading overrides imports the numerical libraries, which a plain submission need not wait for.
    changes = overrides(output, threads, assignments) if output or threads or assignments else {}
    print(_client(url, root).submit(path, changes, deadline))


@app.command()
def ready(
    cycle: CycleId,
    component: Annotated[str, typer.Argument(metavar="COMPONENT", help="The component.")],
    url: Url = None,
    root: Root = None,
) -> None:
    """Tell the service that a component's background and observation files are in place."""
    _client(url, root).ready(cycle, component)


@app.command()
def wait(
    cycle: CycleId,
    component: Annotated[str | None, typer.Option(metavar="NAME", help="Wait for this one only.")] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Give up after this.")
    ] = None,
    url: Url = None,
    root: Root = None,
) -> None:
    """Wait for a cycle, and print its output folder. Exits with 1 unless it is done."""
    status = _client(url, root).wait(cycle, component, timeout)
    for name, entry in status["components"].items():
        if component in (None, name) and (remark := _remark(entry)):
            print(printable(f"{name}: {remark}"), file=sys.stderr)
    awaited = status["components"][component] if component else status
    if awaited["state"] != "done":
        told = awaited["error"] in (None, *(entry["error"] for entry in status["components"].values()))
        ending = f"{component or 'cycle ' + cycle} ended as {awaited['state']}."
        print(printable(f"coupledda: {ending}" + ("" if told else f" {awaited['error']}")), file=sys.stderr)
        raise typer.Exit(1)
    print(printable(str(Path(status["output"], component or ""))))


def _remark(component: dict[str, Any]) -> str:
    missing = ", ".join(component["missing_streams"])
    return component["error"] or (missing and f"solved without {missing}.")


def _client(url: str | None, root: Path | None) -> "Client":
    from coupledda.service import Client

    return Client(url, root=root)
