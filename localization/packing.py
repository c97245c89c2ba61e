"""Packing the candidates that pass a cut, four at a time and with no branch."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from coupledda.base.compiled import instruction

STEP = 4
_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, 2 * STEP)


@instruction
def pack(
    _: Any, found: Any, squared: Any, i: Any, cut: Any, neighbour: Any, separation: Any, used: Any
) -> Any:
    """Of STEP candidates from i on, append those within the cut at `used`, and return how many they are.

    It may read and write twice STEP entries.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def address(array: int, start: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, given[array]).data
            return builder.gep(data, [given[start]])

        moves = [(address(0, 2), address(4, 6)), (address(1, 2), address(5, 6))]
        permutes = "+avx2" in context.codegen().magic_tuple()[2].split(",")
        return (_permute if permutes else _one_by_one)(builder, moves, given[3])

    return types.intp(found, squared, types.intp, types.float64, neighbour, separation, types.intp), emit


def _one_by_one(builder: Any, moves: list[Any], cut: Any) -> Any:
    count = cgutils.intp_t(0)
    for lane in map(cgutils.intp_t, range(STEP)):
        for source, target in moves:
            value = builder.load(builder.gep(source, [lane]))
            builder.store(value, builder.gep(target, [count]))
        count = builder.add(count, builder.zext(builder.fcmp_ordered("<=", value, cut), count.type))
    return count


def _permute(builder: Any, moves: list[Any], cut: Any) -> Any:
    """Look up, by the mask of those that pass, the permutation that brings them to the front."""

    def load(pointer: Any, kind: Any) -> Any:
        return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=1)

    cuts = ir.VectorType(cut.type, STEP)(None)
    for lane in range(STEP):
        cuts = builder.insert_element(cuts, cut, _WORD(lane))
    passes = builder.fcmp_ordered("<=", load(moves[1][0], cuts.type), cuts)
    mask = builder.zext(builder.bitcast(passes, ir.IntType(STEP)), cgutils.intp_t)
    lanes = np.argsort(-(np.arange(2**STEP)[:, None] >> np.arange(STEP) & 1), kind="stable")
    signature = ir.FunctionType(_WORDS, [_WORDS] * 2)
    permute = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx2.permd")
    # An index takes one word, and a distance two.
    tables = np.tile(lanes, 2), (2 * lanes[..., None] + [0, 1]).reshape(len(lanes), -1)
    for (source, target), picks in zip(moves, tables, strict=True):
        rows = ir.ArrayType(_WORDS, len(picks))([_WORDS(row) for row in picks.tolist()])
        row = builder.gep(cgutils.global_constant(builder, "picks", rows), [_WORD(0), mask])
        packed = builder.call(permute, [load(source, _WORDS), load(row, _WORDS)])
        builder.store(packed, builder.bitcast(target, _WORDS.as_pointer()), align=1)
    return builder.ctpop(mask)
