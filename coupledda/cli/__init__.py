"""The command line. Each module of this package adds its commands to `app`."""

import importlib
import pkgutil
import sys

from coupledda.base.errors import InputError
from coupledda.cli.app import app, printable


def main() -> None:
    """Exit with 0 on success, 2 for bad input, and 1 otherwise."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    try:
        app(prog_name="coupledda")
    except (InputError, OSError) as error:
        print(f"coupledda: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
