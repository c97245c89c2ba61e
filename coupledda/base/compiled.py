"""Compilation of kernels: once, cached on disk, and announced."""

import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.extending import intrinsic
from numpy.lib.stride_tricks import as_strided

from coupledda.base.arrays import Array

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (coupledda[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMPILED = re.compile(r"^(@kernel|@inner|@instruction|from numba|import numba)|= kernel\(", re.MULTILINE)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: Any) -> F | Callable[[F], F]:
    """Compile with numba on first use, without the GIL. `options` go to `numba.njit`."""

    def decorate(function: F) -> F:
        compile_ = numba.njit(**{"cache": True, "nogil": True, "error_model": "numpy", **options})
        try:
            compiled = compile_(function)
        except RuntimeError:
            # numba can write neither beside the source nor in the user's cache folder.
            numba.config.CACHE_DIR = str(_private_folder())
            compiled = compile_(function)
        # numba watches only the file that defines a kernel, and would go on running a callee's old code. It
        # compares this version before it unpickles anything, so a class that has moved does no harm either.
        if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
            index._version = f"{numba.__version__} {_fingerprint(function.__module__)}"
        return cast(F, compiled)

    return decorate if function is None else decorate(function)


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """numba's `intrinsic`: `typer` takes argument types, and gives a signature and a generator of code."""
    return cast(Callable[..., Any], intrinsic(typer))


def any_layout(array: Array, writeable: bool = False) -> Array:
    """A view whose item [0] is `array`, and which is never contiguous: one compilation serves all strides."""
    return as_strided(array, (2, *array.shape), (0, *array.strides), writeable=writeable)


@cache
def _fingerprint(module: str) -> str:
    """A digest of a module, and of ours from which it takes compiled code or constants, at any remove."""
    found = [module]
    for name in found:
        for origin, listed in _IMPORT.findall(_source(name)):
            for item in re.findall(r"\w+", listed):
                other = f"{origin}.{item}" if f"{origin}.{item}" in sys.modules else origin
                if other not in found and (item.isupper() or _COMPILED.search(_source(other))):
                    found.append(other)
    return hashlib.sha256("".join(map(_source, found)).encode()).hexdigest()


@cache
def _source(module: str) -> str:
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return path.read_text("utf-8") if path.suffix == ".py" and path.is_file() else ""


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
