"""The size that a classic netCDF file must have. The library reads zeros past the end of a shorter one.

The header follows the file format specification in the NetCDF User's Guide: CDF-1, CDF-2 and CDF-5.
"""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    def __init__(self, stream: BinaryIO, version: int) -> None:
        self.stream = stream
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, size: int = 0) -> int:
        data = self.stream.read(size or self.count_bytes)
        if len(data) < (size or self.count_bytes):
            raise EOFError
        return int.from_bytes(data)

    def entries(self) -> range:
        self.number(4)  # the list's tag
        return range(self.number())

    def skip_values(self, item_bytes: int = 1) -> None:
        self.stream.seek(_padded(self.number() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPE_BYTES[self.number(4)])

    def end_of_data(self) -> int:
        records = self.number()
        lengths = []
        for _ in self.entries():
            self.skip_values()
            lengths.append(self.number())
        self.skip_attributes()
        ends, in_records = [0], []
        for _ in self.entries():
            self.skip_values()
            shape = [lengths[self.number()] for _ in range(self.number())]
            self.skip_attributes()
            size = _TYPE_BYTES[self.number(4)] * math.prod(length or 1 for length in shape)
            self.number()  # the size again, but it overflows for large variables
            begin = self.number(self.offset_bytes)
            if shape[:1] == [0]:
                in_records.append((begin, size))
            else:
                ends.append(begin + size)
        if records and in_records:
            record = sum(_padded(size) for _, size in in_records) if in_records[1:] else in_records[0][1]
            ends += [begin + (records - 1) * record + size for begin, size in in_records]
        return max(ends)


def is_cut_short(path: Path) -> bool:
    """Whether the file is classic netCDF and ends before its header, or its last value, does."""
    with path.open("rb") as stream:
        magic = stream.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return False
        try:
            return path.stat().st_size < _Header(stream, magic[3]).end_of_data()
        except (EOFError, LookupError, OverflowError, ValueError):
            return True
