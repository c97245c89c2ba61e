"""One netCDF file, read and updated by the box."""

import itertools
import math
import resource
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from coupledda.base.arrays import Array
from coupledda.base.errors import InputError
from coupledda.state.classic import is_cut_short
from coupledda.state.packing import packing_of
from coupledda.state.scratch import Scratch, ScratchArray
from coupledda.state.store import Index, Store, Variable, box_shape, is_numeric

NETCDF_LOCK = threading.RLock()
"""The netCDF and HDF5 libraries are not thread-safe, even across files: hold this around every call."""

_MOST_OPEN = 256
_SLAB_BYTES = 2**24
_TOLERATED_WASTE_BYTES = 2**16
# HDF5 reads and writes straight through a cache that is smaller than a chunk. Its default would hold
# megabytes for each variable of each open file.
_CHUNK_CACHE_BYTES = 1024

_open: OrderedDict[object, Any] = OrderedDict()  # netCDF4 Datasets, the least recently used first


def _release(key: object) -> None:
    with NETCDF_LOCK:
        if (dataset := _open.pop(key, None)) is not None:
            dataset.close()


@contextmanager
def files_released() -> Iterator[None]:
    """Close the files opened inside, also on an error: an open file could not be replaced by a mended one."""
    with NETCDF_LOCK:
        before = set(_open)
    try:
        yield
    finally:
        with NETCDF_LOCK:
            for key in set(_open) - before:
                _release(key)


def _most_open() -> int:
    allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MOST_OPEN if allowed == resource.RLIM_INFINITY else max(1, min(_MOST_OPEN, allowed // 4))


class NetcdfFile(Store):
    """A file that is opened when it is needed, and closed again when too many others are open.

    A compressed chunk is inflated whole, however little of it is wanted. A variable whose chunks are much
    larger than the boxes asked for is therefore unpacked once into `scratch`, and, if it is written,
    compressed once, at `close`.
    """

    def __init__(
        self,
        path: Path,
        scratch: Scratch,
        variables: Mapping[str, Variable] | None = None,
        writable: bool = False,
    ) -> None:
        self.path, self.source = path, str(path)
        self._scratch, self._writable = scratch, writable
        self._key = object()
        self._chunks: dict[str, tuple[int, ...] | None] = {}  # of the variables in use, where compressed
        self._unpacked: dict[str, ScratchArray] = {}
        self._changed: set[str] = set()
        weakref.finalize(self, _release, self._key)
        self.variables = self._describe() if variables is None else variables

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        with NETCDF_LOCK:
            try:
                if self._key not in _open:
                    while len(_open) >= _most_open():
                        _release(next(iter(_open)))
                    dataset = _open[self._key] = netCDF4.Dataset(self.path, "r+" if self._writable else "r")
                    dataset.set_auto_maskandscale(False)
                    dataset.set_auto_chartostring(False)
                    self._chunks.clear()
                _open.move_to_end(self._key)
                yield _open[self._key]
            except (OSError, RuntimeError) as error:
                # The library's own errors have negative numbers; a full disk is not the input's fault.
                if self._writable or (isinstance(error, OSError) and (error.errno or 0) > 0):
                    raise
                raise InputError(
                    f"{self.path} is not netCDF, or is truncated or damaged "
                    f"({getattr(error, 'strerror', error)}). Check the file, and copy it again if need be."
                ) from None

    def _describe(self) -> dict[str, Variable]:
        try:
            if not self.path.is_file():
                raise InputError(f"{self.path} is not a file. Name netCDF files, as in {self.path}/*.nc.")
            if is_cut_short(self.path):
                raise InputError(
                    f"{self.path} is truncated: it is shorter than its header says. Copy or write it again."
                )
            with self._dataset() as dataset:
                return {name: _described(each) for name, each in dataset.variables.items()}
        except OSError as error:
            raise InputError(f"{self.path} cannot be read: {error.strerror}.") from None

    def _array(self, name: str, box: tuple[slice, ...]) -> Any:
        """The variable in the file, or its unpacked copy: whichever is quicker for boxes like this."""
        if name in self._unpacked:
            return self._unpacked[name]
        with self._dataset() as dataset:
            stored = dataset.variables[name]
            if name not in self._chunks:
                self._chunks[name] = _compressed_chunks(stored)
            chunks = self._chunks[name]
            if chunks is None or not _is_wasteful(stored, chunks, box):
                return stored
            copy = self._scratch.allocate(stored.shape, stored.dtype)
            for slab in _slabs(stored, chunks):
                copy[slab] = stored[slab]
            self._unpacked[name] = copy
            return copy

    def _raw(self, name: str, box: tuple[slice, ...]) -> Array:
        with NETCDF_LOCK:
            if isinstance(array := self._array(name, box), ScratchArray):
                return array[box]
            with self._dataset():
                return np.asarray(array[box or ...])

    def read(self, variable: Variable, index: Index) -> Array:
        own = self.variables[variable.name]  # members may be packed differently
        raw = self._raw(own.name, own.slices(index))
        return own.packing.decode(raw) if own.packing else raw

    def update(self, name: str, index: Index, values: Array) -> int:
        """Store the values that differ from the file's. Return how many did not fit its packing."""
        own = self.variables[name]
        assert own.packing is not None
        box = own.slices(index)
        merged, clipped = own.packing.merge(self._raw(name, box), values)
        if merged is not None:
            with NETCDF_LOCK:
                self._array(name, box)[box] = merged
                self._changed.add(name)
        return clipped

    def close(self) -> None:
        """Finish any writing and give up the handle. The file opens again if it is read."""
        with NETCDF_LOCK:
            for name in sorted(self._changed):
                with self._dataset() as dataset:
                    stored = dataset.variables[name]
                    if name in self._unpacked:
                        for slab in _slabs(stored, _compressed_chunks(stored) or stored.shape):
                            stored[slab] = self._unpacked[name][slab]
                    # FMS models stop when a variable does not match its checksum, but accept one with none.
                    if "checksum" in stored.ncattrs():
                        stored.delncattr("checksum")
            self._changed.clear()
            self._unpacked.clear()
            _release(self._key)


def _described(stored: Any) -> Variable:
    attributes, dtype = stored.__dict__, stored.datatype
    packing = None
    if is_numeric(dtype):
        unwritten = netCDF4.default_fillvals[dtype.str[1:]] if dtype.itemsize > 1 else None
        packing = packing_of(dtype, attributes, unwritten)
    return Variable(stored.name, stored.dimensions, stored.shape, attributes, packing)


def _compressed_chunks(stored: Any) -> tuple[int, ...] | None:
    """Shrink the variable's chunk cache, and return the shape of its chunks if they pass through a filter."""
    chunks = stored.chunking()
    if not isinstance(chunks, list) or not is_numeric(stored.datatype):
        return None
    stored.set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
    return tuple(chunks) if any(stored.filters().values()) else None


def _is_wasteful(stored: Any, chunks: tuple[int, ...], box: tuple[slice, ...]) -> bool:
    """Whether the chunks that a box touches hold far more than the box."""
    wanted = math.prod(box_shape(stored.shape, box))
    spans = [range(size)[each] for size, each in zip(stored.shape, box, strict=True)]
    inflated = math.prod(
        min(size, (span[-1] // chunk - span[0] // chunk + 1) * chunk) if span else 0
        for size, chunk, span in zip(stored.shape, chunks, spans, strict=True)
    )
    return bool((inflated - 2 * wanted) * stored.dtype.itemsize > _TOLERATED_WASTE_BYTES)


def _slabs(stored: Any, chunks: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Cover a variable with boxes of whole chunks and bounded size."""
    steps = list(chunks)
    for axis in reversed(range(len(steps))):
        room = max(1, _SLAB_BYTES // (math.prod(steps) * stored.dtype.itemsize))
        steps[axis] = min(stored.shape[axis], steps[axis] * room)
    return itertools.product(
        *(
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(stored.shape, steps, strict=True)
        )
    )
