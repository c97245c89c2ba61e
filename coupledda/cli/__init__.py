"""The command line. Each module of this package adds its commands to `app`."""

import atexit
import gc
import importlib
import pkgutil
import sys

import typer

from coupledda.base.errors import InputError
from coupledda.base.text import printable
from coupledda.cli.app import app

_KEPT_BYTES = 30 * 2**20


def commands() -> typer.Typer:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return app


def main() -> None:
    """Exit with 0 on success, 2 for bad input, and 1 otherwise."""
    # Imports make a million lasting objects. Searching them for garbage would take a sixth of a small run.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # glibc keeps freed memory up to the size of the largest piece that it has seen freed. Without this it
    # would fetch anew, page by page, the megabytes that netCDF takes to open each file.
    bytes(_KEPT_BYTES)
    try:
        commands()(prog_name="coupledda")
    except (InputError, OSError) as error:
        print(f"coupledda: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
