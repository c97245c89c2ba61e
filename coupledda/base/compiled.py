"""Compilation of kernels: once, cached on disk, and announced."""

import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with numba on first use, without the GIL. `options` go to `numba.njit`."""

    def decorate(function: F) -> F:
        compile_ = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})
        try:
            return cast(F, compile_(function))
        except RuntimeError:
            # numba can write neither beside the source nor in the user's cache folder.
            numba.config.CACHE_DIR = str(_private_folder())
            return cast(F, compile_(function))

    return decorate if function is None else decorate(function)


def _private_folder() -> Path:
    """A temporary folder that only this user can write: cached kernels are executable code."""
    folder = Path(tempfile.gettempdir()) / f"coupledda-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise OSError(f"{folder} is not private. Set NUMBA_CACHE_DIR to a folder that you can write.")
    return folder


@cache
def _announce() -> None:
    logging.getLogger("coupledda.compiling").warning(
        "Compiling kernels for this processor. They are cached, so later runs skip this."
    )


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("coupledda."):
            _announce()

    def on_end(self, ended: Any) -> None:
        """numba's listeners must have this method."""


event.register("numba:compile", _Announcer())
