"""The folder of a cycling run, which one run holds at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coupledda.base.errors import InputError
from coupledda.base.settings import paths_in
from coupledda.coupling.folder import MARKER, check_output
from coupledda.cycling.config import CycleConfig

_LOCK = ".cycling"


def check_folder(config: CycleConfig) -> None:
    """Refuse a folder that holds an input, or anything but a cycling run."""
    output = config.output
    check_output(output, paths_in(config.model_copy(update={"output": None})))
    if output.is_dir() and not (output / _LOCK).exists() and {p.name for p in output.iterdir()} - {MARKER}:
        raise InputError(f"output: {output} holds something other than a cycling run. Choose a new folder.")


@contextmanager
def held(config: CycleConfig) -> Iterator[None]:
    """Keep other runs out. The lock ends with the process, so a killed run leaves none."""
    check_folder(config)
    config.output.mkdir(parents=True, exist_ok=True)
    (config.output / MARKER).touch()
    with (config.output / _LOCK).open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"output: another run is using {config.output}. Wait for it, or choose another folder."
            ) from None
        yield


def cycle_folder(config: CycleConfig, number: int) -> Path:
    return config.output / "cycles" / f"{number:06d}"
