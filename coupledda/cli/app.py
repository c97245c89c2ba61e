"""The command-line application, and the options that its commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import coupledda
from coupledda.base.errors import InputError
from coupledda.parallel.launch import launch, launched, speaks
from coupledda.parallel.ranks import Ranks

if TYPE_CHECKING:
    from coupledda.coupling.config import Config

_PARALLEL = ("analyze", "observe", "solve", "cycle")

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML configuration.")]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder, in place of `output`.")]
Threads = Annotated[int | None, typer.Option(metavar="N", min=1, help="Threads; by default, all cores.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a key. May be repeated.")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"coupledda {coupledda.__version__}")
        raise typer.Exit


@app.callback()
def root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Ensemble data assimilation for coupled Earth-system models."""
    if context.invoked_subcommand not in _PARALLEL and (found := launch()):
        raise InputError(
            f"`{context.invoked_subcommand}` is one process, but a launcher started several "
            f"({found.evidence}). Run it without; {', '.join(_PARALLEL)} take one."
        )


@contextmanager
def on_all_ranks() -> Iterator[Ranks]:
    """The ranks of a command. Only the first goes on after the block, to tell of results or of an error."""
    world = None
    try:
        with launched() as world:
            yield world
    except Exception as error:
        if speaks() or world is None:
            raise
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    if not world.first:
        raise typer.Exit


def overrides(output: Path | None, threads: int | None, assignments: list[str] | None) -> dict[str, Any]:
    from coupledda.coupling.loading import parse_assignments

    flags = {"output": output and str(output.absolute()), "threads": threads}
    return parse_assignments(assignments or []) | {key: value for key, value in flags.items() if value}


def configuration(
    path: Path, output: Path | None, threads: int | None, assignments: list[str] | None
) -> "Config":
    from coupledda.coupling.folder import check_output
    from coupledda.coupling.loading import load_config

    config = load_config(path, overrides(output, threads, assignments))
    # An output folder's own config.yaml may run again.
    if path.resolve() != (config.output / "config.yaml").resolve():
        check_output(config.output, [path])
    return config
