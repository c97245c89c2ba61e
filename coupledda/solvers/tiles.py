"""Moving a tile between a field (member, row, column) and small matrices (volume, row, member).

The transposes happen in registers, four members by four volumes at a time. A square that hangs over the edge
repeats the last member or column, and is written backwards so that the true value lands last.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple

from coupledda.base.arrays import Array
from coupledda.solvers.simd import INDEX, element, fetch, inner, instruction, transposed, write

_SIDE = 4
_FORWARDS, _BACKWARDS = range(_SIDE), range(_SIDE)[::-1]


@inner
def read_tile(values: Array, background: Array, top: int, height: int, columns: Array) -> None:
    """Copy a tile, less its first member: a large mean costs no digits, and no spread gives exact zeros."""
    for row in range(height):
        for m in range(0, len(background), _SIDE):
            for v in range(0, len(columns), _SIDE):
                _read_square(values, background, (v, row, m, top), _four(columns, v))


@inner
def add_tile(
    analysis: Array, background: Array, values: Array, top: int, height: int, columns: Array
) -> None:
    """Write background plus increment; or the background's bits, where the increment is 0 or not finite."""
    for row in range(height):
        for m in range(0, len(background), _SIDE):
            for v in range(0, len(columns), _SIDE):
                _add_square(analysis, background, values, (v, row, m, top), _four(columns, v))


@inner
def _four(columns: Array, v: int) -> tuple[int, int, int, int]:
    last = len(columns) - 1
    return columns[v], columns[min(v + 1, last)], columns[min(v + 2, last)], columns[min(v + 3, last)]


class _Square:
    """Emits the loads and stores of one square. `place` is (volume, row of the tile, member, top row)."""

    def __init__(self, context: Any, builder: Any, place: Any, columns: Any) -> None:
        self.context, self.builder = context, builder
        self.volume, self.row, self.member, top = cgutils.unpack_tuple(builder, place)
        self.field_row = builder.add(top, self.row)
        self.columns = cgutils.unpack_tuple(builder, columns)

    def plus(self, index: Any, offset: int) -> Any:
        return self.builder.add(index, index.type(offset))

    def is_adjacent(self, kind: Any, field: Any) -> Any:
        """Whether the four columns are neighbours in memory."""
        builder, fields = self.builder, self.context.make_array(kind)(self.context, self.builder, field)
        in_a_run = builder.icmp_signed("==", self.columns[-1], self.plus(self.columns[0], _SIDE - 1))
        distinct = builder.icmp_signed("!=", self.columns[-1], self.columns[-2])
        dense = builder.icmp_signed("==", builder.extract_value(fields.strides, 2), fields.itemsize)
        return builder.and_(builder.and_(in_a_run, distinct), dense)

    def members(self, kind: Any, field: Any) -> list[Any]:
        builder, fields = self.builder, self.context.make_array(kind)(self.context, self.builder, field)
        last = self.plus(builder.extract_value(fields.shape, 0), -1)
        wanted = [self.plus(self.member, offset) for offset in _FORWARDS]
        return [builder.select(builder.icmp_signed("<", m, last), m, last) for m in wanted]

    def in_field(self, kind: Any, field: Any, member: Any, lane: int, below: int = 0) -> Any:
        row = self.plus(self.field_row, below)
        return element(self.context, self.builder, kind, field, member, row, self.columns[lane])

    def in_tile(self, kind: Any, values: Any, lane: int) -> Any:
        volume = self.plus(self.volume, lane)
        return element(self.context, self.builder, kind, values, volume, self.row, self.member)

    def load(self, pointer: Any, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, self.quad(kind).as_pointer()), align=1)

    def take(self, kind: Any, field: Any, member: Any, adjacent: bool) -> Any:
        """A member's four columns. A tile's runs are too short for the processor to fetch ahead by itself."""
        fetch(self.builder, self.in_field(kind, field, member, 0, below=1))
        if adjacent:
            return self.load(self.in_field(kind, field, member, 0), kind)
        value = self.quad(kind)(None)
        for lane in _FORWARDS:
            number = self.builder.load(self.in_field(kind, field, member, lane), align=1)
            value = self.builder.insert_element(value, number, INDEX(lane))
        return value

    def put(self, kind: Any, field: Any, member: Any, adjacent: bool, value: Any) -> None:
        fetch(self.builder, self.in_field(kind, field, member, 0, below=1))
        if adjacent:
            write(self.builder, value, self.in_field(kind, field, member, 0))
            return
        for lane in _BACKWARDS:
            number = self.builder.extract_element(value, INDEX(lane))
            self.builder.store(number, self.in_field(kind, field, member, lane), align=1)

    def quad(self, kind: Any) -> Any:
        return ir.VectorType(self.context.get_value_type(kind.dtype), _SIDE)

    def convert(self, value: Any, kind: Any) -> Any:
        widen = kind.dtype.bitwidth == 64
        if value.type == self.quad(kind):
            return value
        return (self.builder.fpext if widen else self.builder.fptrunc)(value, self.quad(kind))


_FOUR_INTEGERS = UniTuple(types.intp, _SIDE)


def _wider(*kinds: Any) -> Any:
    return max(kinds, key=lambda kind: kind.dtype.bitwidth)


@instruction
def _read_square(_: Any, values: Any, background: Any, place: Any, columns: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        square, source = _Square(context, builder, *given[2:]), (background, given[1])
        with builder.if_else(square.is_adjacent(*source)) as branches:
            for branch, adjacent in zip(branches, (True, False), strict=True):
                with branch:
                    first, *members = (
                        square.convert(square.take(*source, m, adjacent), _wider(values, background))
                        for m in (cgutils.intp_t(0), *square.members(*source))
                    )
                    offsets = [square.convert(builder.fsub(each, first), values) for each in members]
                    for lane, volume in enumerate(transposed(builder, offsets)):
                        write(builder, volume, square.in_tile(values, given[0], lane))

    return types.void(values, background, _FOUR_INTEGERS, _FOUR_INTEGERS), emit


@instruction
def _add_square(_: Any, analysis: Any, background: Any, values: Any, place: Any, columns: Any) -> Any:
    wide = _wider(values, background)

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        square = _Square(context, builder, *given[3:])
        target, source = (analysis, given[0]), (background, given[1])
        volumes = [square.load(square.in_tile(values, given[2], lane), values) for lane in _FORWARDS]
        increments = [square.convert(each, wide) for each in transposed(builder, volumes)]
        members = square.members(*source)

        def added(prior: Any, increment: Any) -> Any:
            # Infinity times 0 is NaN, so this comparison is false for 0, infinity and NaN.
            counts = builder.fcmp_ordered("!=", increment, builder.fmul(increment, increment.type(None)))
            result = square.convert(builder.fadd(square.convert(prior, wide), increment), analysis)
            return builder.select(counts, result, prior)

        with builder.if_else(
            builder.and_(square.is_adjacent(*source), square.is_adjacent(*target))
        ) as branches:
            for branch, adjacent in zip(branches, (True, False), strict=True):
                with branch:
                    for m in _BACKWARDS:
                        prior = square.take(*source, members[m], adjacent)
                        square.put(*target, members[m], adjacent, added(prior, increments[m]))

    return types.void(analysis, background, values, _FOUR_INTEGERS, _FOUR_INTEGERS), emit
