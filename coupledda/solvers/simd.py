"""The processor's vector registers, as a type that numba kernels can compute with.

These are LLVM's generic vectors: code written with them is right on every processor, and fast where their
width is the registers'. Nothing here checks bounds, so matrices come from `matrices`, which pads them.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.core.types.containers import UniTuple
from numba.extending import models, overload, register_jitable, register_model

from coupledda.base.arrays import Array
from coupledda.base.compiled import instruction

F = TypeVar("F", bound=Callable[..., Any])

CACHE_LINE = 64
INDEX = ir.IntType(32)
BLOCK_ROWS = 4
"""Products work on this many rows at a time."""


def registers(triple: str, features: str) -> tuple[int, int]:
    """The size in bytes and the number of an LLVM target's vector registers."""
    present = features.split(",")
    if "+avx512f" in present:
        return 64, 32
    if "+avx" in present:
        return 32, 16
    return 16, 16 if triple.startswith("x86") else 32


# numba's target follows NUMBA_CPU_NAME and NUMBA_CPU_FEATURES, and is part of the key of its cache.
_triple, _, _features = cpu_target.target_context.codegen().magic_tuple()
REGISTER_BYTES, REGISTER_COUNT = registers(_triple, _features)


def matrices(count: int, rows: int, columns: int, dtype: np.dtype[Any]) -> Array:
    """Zeros of at least (count, rows, columns), aligned, and padded to whole vectors and blocks of rows."""
    multiple = max(BLOCK_ROWS, REGISTER_BYTES // dtype.itemsize)
    rows, columns = (-(-size // multiple) * multiple for size in (rows, columns))
    # Strides with a large power of two would send a matrix's column to a few sets of the cache.
    if columns * dtype.itemsize % (4 * CACHE_LINE) == 0:
        columns += CACHE_LINE // dtype.itemsize
    if rows * columns * dtype.itemsize % (8 * CACHE_LINE) == 0:
        rows += 1
    size = count * rows * columns * dtype.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(count, rows, columns)


def inner(function: F) -> F:
    """Mark a function that only kernels call. It counts no references, so it cannot allocate."""
    return cast(F, register_jitable(_nrt=False, no_cfunc_wrapper=True, error_model="numpy")(function))


class Vector(types.Type):
    """One register of floating-point numbers."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = REGISTER_BYTES * 8 // dtype.bitwidth
        self.llvm = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.lanes)
        super().__init__(f"Vector({dtype})")

    def load(self, builder: Any, pointer: Any) -> Any:
        return builder.load(builder.bitcast(pointer, self.llvm.as_pointer()), align=1)

    def splat(self, builder: Any, scalar: Any) -> Any:
        first = builder.insert_element(self.llvm(None), scalar, INDEX(0))
        return shuffle(builder, first, first, [0] * self.lanes)

    def multiply_add(self, builder: Any, a: Any, b: Any, c: Any) -> Any:
        name = f"llvm.fmuladd.v{self.lanes}f{self.dtype.bitwidth}"
        signature = ir.FunctionType(self.llvm, [self.llvm] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b, c])


register_model(Vector)(lambda manager, vector: models.PrimitiveModel(manager, vector, vector.llvm))


def shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    """Emit a vector of these lanes of `a` followed by `b`."""
    return builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(picks))(picks))


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Emit the transpose of four vectors: one vector of four for each lane."""
    count = rows[0].type.count
    # Interleaving within groups of 128 bits is what every instruction set does in one step.
    group = 4 if str(rows[0].type.element) == "float" else 2

    def interleave(a: Any, b: Any, run: int) -> list[Any]:
        return [
            shuffle(builder, a, b, [
                start + half + at + source + lane
                for start in range(0, count, group)
                for at in range(0, group // 2, run)
                for source in (0, count)
                for lane in range(run)
            ])
            for half in (0, group // 2)
        ]  # fmt: skip

    upper, lower = interleave(rows[0], rows[1], 1), interleave(rows[2], rows[3], 1)
    starts = range(0, count, group)
    if group == 2:
        return [
            shuffle(builder, upper[odd], lower[odd], [at, at + 1, count + at, count + at + 1])
            for at in starts
            for odd in (0, 1)
        ]
    quads = interleave(upper[0], lower[0], 2) + interleave(upper[1], lower[1], 2)
    return [shuffle(builder, quad, quad, list(range(at, at + 4))) for at in starts for quad in quads]


def write_rows(builder: Any, values: list[Any], pointer: Any, stride: Any) -> None:
    """Emit the stores of vectors, one below the other.

    It steps from row to row. Given each row's index, LLVM would compute all their addresses ahead of the
    loops, at every call and whether they are needed or not.
    """
    for value in values:
        write(builder, value, pointer)
        pointer = builder.gep(pointer, [stride])


def fetch(builder: Any, pointer: Any) -> None:
    """Emit a request to bring an address near. It need not be a valid one."""
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), INDEX(0), INDEX(2), INDEX(1)])


def write(builder: Any, value: Any, pointer: Any) -> None:
    """Emit the store of a vector of any length."""
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def element(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    """Emit the address of an array's element."""
    fields = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, fields, index)


@instruction
def lanes(_: Any, array: Any) -> Any:
    """How many of an array's numbers fill a vector."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, Vector(array.dtype).lanes)


@instruction
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """The vector that starts at matrix[i, j]."""
    vector = Vector(matrix.dtype)

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return vector.load(builder, element(context, builder, matrix, *given))

    return vector(matrix, types.intp, types.intp), emit


@instruction
def store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """Put a vector at matrix[i, j]."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        write(builder, given[3], element(context, builder, matrix, *given[:3]))

    return types.void(matrix, types.intp, types.intp, Vector(matrix.dtype)), emit


@instruction
def splat(_: Any, like: Any, value: Any) -> Any:
    """A vector for the array `like`, with `value` in every lane."""
    vector = Vector(like.dtype)
    return vector(like, like.dtype), lambda _, builder, __, given: vector.splat(builder, given[1])


@instruction
def head(_: Any, vector: Any, count: Any) -> Any:
    """A vector with zeros after its first `count` lanes."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        limit = vector.splat(builder, builder.sitofp(given[1], vector.llvm.element))
        kept = builder.fcmp_ordered("<", vector.llvm([float(lane) for lane in range(vector.lanes)]), limit)
        return builder.select(kept, given[0], vector.llvm(None))

    return vector(vector, types.intp), emit


@instruction
def magnitude(_: Any, vector: Any) -> Any:
    """Each lane's absolute value."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        negative = builder.fcmp_ordered("<", given[0], vector.llvm(None))
        return builder.select(negative, builder.fneg(given[0]), given[0])

    return vector(vector), emit


@instruction
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        value = given[0]
        while (half := value.type.count // 2) > 0:
            low, high = (shuffle(builder, value, value, list(range(at, at + half))) for at in (0, half))
            value = builder.fadd(low, high)
        return builder.extract_element(value, INDEX(0))

    return vector.dtype(vector), emit


@instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] to be brought near. `index` is a tuple."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        fetch(builder, element(context, builder, array, given[0], *cgutils.unpack_tuple(builder, given[1])))

    return types.void(array, UniTuple(types.intp, array.ndim)), emit


@instruction
def corner(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """The part of a matrix from [i, j] on. Unlike a slice it keeps the matrix's type, and its shape."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        part = context.make_array(matrix)(context, builder, given[0])
        part.data = element(context, builder, matrix, *given)
        return part._getvalue()

    return matrix(matrix, types.intp, types.intp), emit


@instruction
def keep_small(_: Any) -> Any:
    """Keep the calling function from being inlined, and its loops from being unrolled.

    Loops over vectors gain nothing from either, run out of registers, and take twice as long to compile.
    """

    def emit(_: Any, builder: Any, *__: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), emit


def _define(operation: Any, name: str) -> None:
    @instruction
    def lanewise(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, __, given: getattr(builder, name)(*given)

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda a, b: lanewise(a, b)) if isinstance(a, Vector) and a == b else None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
