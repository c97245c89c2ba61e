"""Uncompressed copies of variables, in one temporary file."""

import math
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from coupledda.base.arrays import Array


@dataclass(frozen=True)
class ScratchArray:
    """An array on disk. It is mapped only during an access, so it adds nothing to the resident memory."""

    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def _mapped(self) -> Array:
        return np.memmap(self.file, self.dtype, "r+", self.offset, self.shape)

    def __getitem__(self, box: tuple[slice, ...]) -> Array:
        return np.array(self._mapped()[box])

    def __setitem__(self, box: tuple[slice, ...], values: Array) -> None:
        self._mapped()[box] = values


class Scratch:
    """Hands out arrays in a nameless file, which goes when it is closed or the process dies."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None

    def allocate(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> ScratchArray:
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        offset, size = self._file.seek(0, os.SEEK_END), math.prod(shape) * dtype.itemsize
        if hasattr(os, "posix_fallocate"):
            # A full disk is then an OSError here, and not a bus error at some later access.
            os.posix_fallocate(self._file.fileno(), offset, size)
        else:
            self._file.truncate(offset + size)
        return ScratchArray(self._file, offset, shape, dtype)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    __del__ = close
