"""Products of small matrices, blocked for the vector registers.

All matrices are C-ordered and padded (`simd.matrices`), and sizes are passed apart from them. A product
overwrites the padding of its result with rubbish, which never reaches an element inside the sizes. Each
element is one chain of multiply-adds in the order of k, so its bits do not depend on its neighbours.
"""

from itertools import product as pairs
from typing import Any

from numba.core import cgutils, types
from numba.core.types.containers import UniTuple

from coupledda.base.arrays import Array
from coupledda.base.compiled import instruction
from coupledda.solvers.simd import (
    BLOCK_ROWS,
    REGISTER_COUNT,
    Vector,
    element,
    head,
    inner,
    keep_small,
    lanes,
    load,
    splat,
    store,
    total,
    transposed,
    write,
    write_rows,
)

# The registers hold BLOCK_ROWS × _WIDEST sums, _WIDEST vectors of B and one element of A.
_WIDEST = min(5, (REGISTER_COUNT - 1) // (BLOCK_ROWS + 1))

# The forms of a product, to be added together.
PLAIN = 0
TRANSPOSED = 1  # `a` holds Aᵀ
LOWER = 2  # only the lower triangle is wanted
_MIRRORED = 4
SYMMETRIC = LOWER + _MIRRORED  # what is not computed is copied from the lower triangle; C must not be D
TRIANGULAR = 8  # B is lower triangular, and its zeros are skipped; with LOWER, so is Aᵀ


@inner
def multiply(
    c: Array, a: Array, b: Array, m: int, n: int, k: int, form: int, alpha: float, beta: float, d: Array
) -> None:
    """C = α A B + β D, where C is (m, n) and B is (k, n). D is not read if β is 0."""
    keep_small()
    step = lanes(c)
    strides = (1, a.shape[1]) if form & TRANSPOSED else (a.shape[1], 1)
    vectors = (n + step - 1) // step
    j = 0
    while vectors:
        # A panel one vector wide has too few sums to hide the latency of a multiply-add.
        panel = _WIDEST - 1 if vectors == _WIDEST + 1 else min(vectors, _WIDEST)
        for i in range(j - j % BLOCK_ROWS if form & LOWER else 0, m, BLOCK_ROWS):
            width = min(panel, (i + BLOCK_ROWS - j + step - 1) // step) if form & LOWER else panel
            start = (i if form & LOWER else j) if form & TRIANGULAR else 0
            _block(c, a, b, d, (i, j, start, k, m, width), strides, alpha, beta, form & _MIRRORED != 0)
        j += panel * step
        vectors -= panel


@inner
def product(c: Array, a: Array, b: Array, m: int, n: int, k: int) -> None:
    """C = A B, where C is (m, n) and B is (k, n)."""
    multiply(c, a, b, m, n, k, PLAIN, 1.0, 0.0, c)


@inner
def combine(c: Array, alpha: float, a: Array, beta: float, b: Array, m: int, n: int) -> None:
    """C = α A + β B, all (m, n)."""
    keep_small()
    for i in range(m):
        for j in range(0, n, lanes(c)):
            store(c, i, j, splat(c, alpha) * load(a, i, j) + splat(c, beta) * load(b, i, j))


@inner
def multiply_elements(c: Array, a: Array, m: int, n: int) -> None:
    """C ← C ∘ A, both (m, n)."""
    keep_small()
    for i in range(m):
        for j in range(0, n, lanes(c)):
            store(c, i, j, load(c, i, j) * load(a, i, j))


@inner
def transpose(c: Array, a: Array, m: int, n: int) -> None:
    """C = Aᵀ, where A is (m, n)."""
    keep_small()
    for j in range(0, n, lanes(c)):
        for i in range(0, m, BLOCK_ROWS):
            _transpose_block(c, a, i, j)


@inner
def add_to_diagonal(a: Array, n: int, value: float) -> None:
    keep_small()
    for i in range(n):
        a[i, i] += value


@inner
def sum_of_squares(a: Array, m: int, n: int) -> float:
    """The square of the Frobenius norm of A (m, n)."""
    keep_small()
    result = 0.0
    for j in range(0, n, lanes(a)):
        squares = splat(a, 0.0)
        for i in range(m):
            squares = squares + load(a, i, j) * load(a, i, j)
        result += total(head(squares, n - j))
    return result


@instruction
def _block(
    _: Any, c: Any, a: Any, b: Any, d: Any, place: Any, strides: Any, alpha: Any, beta: Any, mirror: Any
) -> Any:
    """BLOCK_ROWS rows by `width` vectors from C[i, j] on; `place` is (i, j, first k, end, m, width).

    If m is 1 it is one row.
    """
    vector = Vector(c.dtype)

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        C, A, B, D = zip((c, a, b, d), given[:4], strict=True)
        i, j, start, stop, m, width = cgutils.unpack_tuple(builder, given[4])
        down, along = cgutils.unpack_tuple(builder, given[5])
        alpha, beta, mirror = given[6:]
        number = cgutils.intp_t

        def at(matrix: Any, row: Any, column: Any, below: int = 0, right: int = 0) -> Any:
            index = builder.add(row, number(below)), builder.add(column, number(right))
            return element(context, builder, *matrix, *index)

        def emit_shape(height: int, count: int) -> None:
            cells = list(pairs(range(height), range(0, count * vector.lanes, vector.lanes)))
            sums = {cell: cgutils.alloca_once_value(builder, vector.llvm(None)) for cell in cells}
            with cgutils.for_range(builder, stop, start) as loop:
                row_of_b = {s: vector.load(builder, at(B, loop.index, j, 0, s)) for _, s in cells[:count]}
                for r in range(height):
                    offset = builder.mul(builder.add(i, number(r)), down)
                    offset = builder.add(offset, builder.mul(loop.index, along))
                    factor = vector.splat(builder, builder.load(at(A, number(0), offset)))
                    for s, values in row_of_b.items():
                        sum_ = vector.multiply_add(builder, factor, values, builder.load(sums[r, s]))
                        builder.store(sum_, sums[r, s])
            for sum_ in sums.values():
                builder.store(builder.fmul(builder.load(sum_), vector.splat(builder, alpha)), sum_)
            with builder.if_then(builder.fcmp_unordered("!=", beta, beta.type(0))):
                for cell, sum_ in sums.items():
                    term = vector.splat(builder, beta), vector.load(builder, at(D, i, j, *cell))
                    builder.store(vector.multiply_add(builder, *term, builder.load(sum_)), sum_)
            for cell, sum_ in sums.items():
                write(builder, builder.load(sum_), at(C, i, j, *cell))
            for _, s in cells[: count if height > 1 else 0]:
                # The rows of the square on the diagonal are computed whole.
                left = builder.icmp_signed("<=", builder.add(j, number(s + vector.lanes)), i)
                with builder.if_then(builder.and_(mirror, left)):
                    rows = [builder.load(sums[r, s]) for r in range(BLOCK_ROWS)]
                    write_rows(
                        builder, transposed(builder, rows), at(C, j, i, s), _stride(context, builder, *C)
                    )

        with builder.if_else(builder.icmp_signed("==", m, number(1))) as branches:
            for branch, height in zip(branches, (1, BLOCK_ROWS), strict=True):
                with branch:
                    for count in range(1, _WIDEST + 1):
                        with builder.if_then(builder.icmp_signed("==", width, number(count))):
                            emit_shape(height, count)

    integers = UniTuple(types.intp, 6), UniTuple(types.intp, 2)
    return types.void(c, a, b, d, *integers, c.dtype, c.dtype, types.boolean), emit


@instruction
def _transpose_block(_: Any, c: Any, a: Any, i: Any, j: Any) -> Any:
    """Copy BLOCK_ROWS rows by one vector from A[i, j] to C[j, i]."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        C, A, i, j = given
        starts = (element(context, builder, a, A, builder.add(i, i.type(r)), j) for r in range(BLOCK_ROWS))
        rows = [Vector(a.dtype).load(builder, start) for start in starts]
        target = element(context, builder, c, C, j, i)
        write_rows(builder, transposed(builder, rows), target, _stride(context, builder, c, C))

    return types.void(c, a, types.intp, types.intp), emit


def _stride(context: Any, builder: Any, kind: Any, matrix: Any) -> Any:
    return builder.extract_value(context.make_array(kind)(context, builder, matrix).shape, 1)
