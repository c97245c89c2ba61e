"""Moving a tile between a field (member, row, column) and small matrices (volume, row, member).

Columns that are neighbours in memory are transposed in registers, in strips of four members by one vector.
A strip that hangs over the edge repeats the last member, and is written backwards so that the true value
lands last. Other columns are moved number by number, with the same arithmetic.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple

from coupledda.base.arrays import Array
from coupledda.base.compiled import instruction
from coupledda.solvers.simd import (
    Vector,
    element,
    fetch,
    inner,
    keep_small,
    shuffle,
    transposed,
    write,
)

_SIDE = 4


@inner
def read_tile(values: Array, background: Array, top: int, height: int, columns: Array) -> None:
    """Copy a tile, less its first member: a large mean costs no digits, and no spread gives exact zeros."""
    keep_small()
    width, dense = _strip_width(values, background), background.strides[2] == background.itemsize
    for row in range(height):
        v = 0
        while v < len(columns):
            column = columns[v]
            if dense and _is_run(columns, v, width):
                for m in range(0, len(background), _SIDE):
                    _read_strip(values, background, (v, row, m, top + row, column))
                v += width
            else:
                for m in range(len(background)):
                    _read_number(values, background, (v, row, m, top + row, column))
                v += 1


@inner
def add_tile(
    analysis: Array, background: Array, values: Array, top: int, height: int, columns: Array
) -> None:
    """Write background plus increment; or the background's bits, where the increment is 0 or not finite."""
    keep_small()
    width = _strip_width(values, background)
    dense = background.strides[2] == background.itemsize and analysis.strides[2] == analysis.itemsize
    for row in range(height):
        v = 0
        while v < len(columns):
            column = columns[v]
            if dense and _is_run(columns, v, width):
                for m in range(0, len(background), _SIDE):
                    _add_strip(analysis, background, values, (v, row, m, top + row, column))
                v += width
            else:
                for m in range(len(background)):
                    _add_number(analysis, background, values, (v, row, m, top + row, column))
                v += 1


@inner
def _is_run(columns: Array, v: int, width: int) -> bool:
    return bool(v + width <= len(columns) and columns[v + width - 1] - columns[v] == width - 1)


def _wider(*kinds: Any) -> Any:
    return max(kinds, key=lambda kind: kind.dtype.bitwidth)


def _width(*kinds: Any) -> int:
    return int(max(_SIDE, Vector(_wider(*kinds).dtype).lanes))


@instruction
def _strip_width(_: Any, values: Any, background: Any) -> Any:
    return types.intp(values, background), lambda *_: cgutils.intp_t(_width(values, background))


class _Piece:
    """Emits the loads and stores of a strip, or of one number.

    `place` is (volume, row of the tile, member, row of the field, column). Arrays are (type, value).
    """

    def __init__(self, context: Any, builder: Any, place: Any, width: int) -> None:
        self.context, self.builder, self.width = context, builder, width
        self.volume, self.row, self.member, self.field_row, self.column = cgutils.unpack_tuple(builder, place)

    def plus(self, index: Any, offset: int) -> Any:
        return self.builder.add(index, index.type(offset))

    def members(self, field: Any) -> list[Any]:
        if self.width == 1:
            return [self.member]
        builder, shape = (
            self.builder,
            self.context.make_array(field[0])(self.context, self.builder, field[1]).shape,
        )
        last = self.plus(builder.extract_value(shape, 0), -1)
        wanted = [self.plus(self.member, offset) for offset in range(_SIDE)]
        return [builder.select(builder.icmp_signed("<", m, last), m, last) for m in wanted]

    def in_field(self, field: Any, member: Any) -> Any:
        """A tile's runs are too short for the processor to fetch ahead by itself, so this asks for a row."""
        here, below = (
            element(self.context, self.builder, *field, member, self.plus(self.field_row, down), self.column)
            for down in (0, 1)
        )
        fetch(self.builder, below)
        return here

    def in_tile(self, values: Any, lane: int) -> Any:
        volume = self.plus(self.volume, lane)
        return element(self.context, self.builder, *values, volume, self.row, self.member)

    def load(self, pointer: Any, kind: Any, count: int) -> Any:
        vector = ir.VectorType(self.context.get_value_type(kind.dtype), count)
        return self.builder.load(self.builder.bitcast(pointer, vector.as_pointer()), align=1)

    def take(self, field: Any, member: Any) -> Any:
        return self.load(self.in_field(field, member), field[0], self.width)

    def convert(self, value: Any, kind: Any) -> Any:
        wanted = ir.VectorType(self.context.get_value_type(kind.dtype), self.width)
        if value.type == wanted:
            return value
        return (self.builder.fpext if kind.dtype.bitwidth == 64 else self.builder.fptrunc)(value, wanted)


def _untransposed(builder: Any, quads: list[Any]) -> list[Any]:
    """Emit the inverse of `transposed`: each of four vectors takes one lane of all the vectors of four."""

    def joined(parts: list[Any]) -> Any:
        if (half := len(parts) // 2) == 0:
            return parts[0]
        return shuffle(builder, joined(parts[:half]), joined(parts[half:]), list(range(_SIDE * len(parts))))

    def mixed(a: Any, b: Any, picks: tuple[int, ...]) -> Any:
        return shuffle(builder, a, b, [at + pick for at in range(0, n, _SIDE) for pick in picks])

    n, rows = len(quads), [joined(quads[r::_SIDE]) for r in range(_SIDE)]
    result = {}
    # These pairs of lanes share 128 bits, within which every instruction set interleaves in one step.
    for i, j in ((0, 1), (2, 3)) if str(rows[0].type.element) == "float" else ((0, 2), (1, 3)):
        upper, lower = (mixed(rows[r], rows[r + 1], (i, n + i, j, n + j)) for r in (0, 2))
        result[i], result[j] = (mixed(upper, lower, (k, k + 1, n + k, n + k + 1)) for k in (0, 2))
    return [result[lane] for lane in range(_SIDE)]


_PLACE = UniTuple(types.intp, 5)


def _reader(strip: bool) -> Any:
    @instruction
    def read(_: Any, values: Any, background: Any, place: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
            piece = _Piece(context, builder, given[2], _width(values, background) if strip else 1)
            tile, source = (values, given[0]), (background, given[1])
            first, *members = (
                piece.convert(piece.take(source, m), _wider(values, background))
                for m in (cgutils.intp_t(0), *piece.members(source))
            )
            offsets = [piece.convert(builder.fsub(each, first), values) for each in members]
            for lane, volume in enumerate(transposed(builder, offsets) if strip else offsets):
                write(builder, volume, piece.in_tile(tile, lane))

        return types.void(values, background, _PLACE), emit

    return read


def _adder(strip: bool) -> Any:
    @instruction
    def add(_: Any, analysis: Any, background: Any, values: Any, place: Any) -> Any:
        wide = _wider(values, background)

        def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
            piece = _Piece(context, builder, given[3], _width(values, background) if strip else 1)
            target, source, tile = zip((analysis, background, values), given[:3], strict=True)
            members = piece.members(source)
            volumes = [piece.load(piece.in_tile(tile, v), values, len(members)) for v in range(piece.width)]
            increments = _untransposed(builder, volumes) if strip else volumes
            for member, narrow in reversed(list(zip(members, increments, strict=True))):
                prior, increment = piece.take(source, member), piece.convert(narrow, wide)
                # Infinity times 0 is NaN, so this comparison is false for 0, infinity and NaN.
                counts = builder.fcmp_ordered("!=", increment, builder.fmul(increment, increment.type(None)))
                result = piece.convert(builder.fadd(piece.convert(prior, wide), increment), analysis)
                write(builder, builder.select(counts, result, prior), piece.in_field(target, member))

        return types.void(analysis, background, values, _PLACE), emit

    return add


_read_strip, _read_number = _reader(True), _reader(False)
_add_strip, _add_number = _adder(True), _adder(False)
