"""A check of a MATLAB 5 file's structure. SciPy trusts it, and crashes if one byte is wrong."""

import math
import struct
import zlib
from collections.abc import Collection
from typing import BinaryIO

_HEADER_BYTES = 128
_CHUNK_BYTES = 1 << 20
_MOST_LABEL_BYTES = 4096
_MOST_DEPTH = 8
# Types of element.
_ARRAY, _COMPRESSED = 14, 15
_VALUES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Classes of array, and a flag.
_CELLS, _OPAQUE, _COMPLEX = 1, 17, 0x800
_TEXT_OR_NUMBERS = {4, *range(6, 16)}


def check_structure(file: BinaryIO, names: Collection[str]) -> None:
    """Raise ValueError unless all that is read to load these variables is sound."""
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(header[124:])
    if order is None or 0 in header[:4]:
        raise ValueError("it has the header of neither")
    found: set[str] = set()
    position = _HEADER_BYTES
    while found != set(names) and file.read(1):
        file.seek(position)
        reader = _Reader(file, order)
        kind, size = reader.pair()
        if kind == _COMPRESSED:
            reader = _Reader(file, order, zlib.decompressobj())
            kind, _ = reader.pair()
        _expect(kind == _ARRAY)
        flags, count, name = reader.array_header()
        _expect(name not in found)
        if name in names:
            found.add(name)
            reader.skip_contents(flags, count, name)
        position = file.seek(position + 8 + size)


def _expect(is_so: bool) -> None:
    if not is_so:
        raise ValueError("it is damaged or cut short")


class _Reader:
    def __init__(
        self, file: BinaryIO, order: str, inflater: "zlib._Decompress | None" = None
    ) -> None:
        self._file, self._order, self._inflater = file, order, inflater

    def _read(self, size: int) -> bytes:
        data = b"" if self._inflater else self._file.read(size)
        while self._inflater and len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 14)
            more = self._inflater.decompress(packed, size - len(data))
            _expect(bool(packed or more))
            data += more
        _expect(len(data) == size)
        return data

    def pair(self) -> tuple[int, int]:
        first, second = struct.unpack(f"{self._order}II", self._read(8))
        return first, second

    def _element(self) -> tuple[int, int, bytes]:
        """Its type, its size and, if it is small, its bytes."""
        tag = self._read(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        if short := kind >> 16:  # up to four bytes, within the tag
            return kind & 0xFFFF, short, tag[4 : 4 + short]
        data, padded = b"", size + -size % 8
        for start in range(0, padded, _CHUNK_BYTES):
            data = self._read(min(padded - start, _CHUNK_BYTES))
        return kind, size, data[:size]

    def _label(self) -> bytes:
        _, size, data = self._element()
        _expect(size == len(data) <= _MOST_LABEL_BYTES)
        return data

    def array_header(self) -> tuple[int, int, str]:
        """Its flags, its number of values and its name."""
        self.pair()
        flags, _ = self.pair()
        if flags & 0xFF == _OPAQUE:  # it has neither shape nor name
            return flags, 0, ""
        sides = self._label()
        _expect(len(sides) >= 8 and len(sides) % 4 == 0)
        shape = struct.unpack(f"{self._order}{len(sides) // 4}I", sides)
        return flags, math.prod(shape), self._label().decode("latin-1")

    def skip_contents(self, flags: int, count: int, name: str, depth: int = 0) -> None:
        if flags & 0xFF == _CELLS and depth < _MOST_DEPTH:
            for _ in range(count):
                kind, size = self.pair()
                _expect(kind == _ARRAY)
                if size:
                    self.skip_contents(*self.array_header()[:2], name, depth + 1)
        elif flags & 0xFF in _TEXT_OR_NUMBERS and not flags & _COMPLEX:
            kind, size, _ = self._element()
            # Some writers store no bytes for blank text.
            _expect(kind in _VALUES and count <= max(size, _MOST_LABEL_BYTES))
        else:
            raise ValueError(f"{name} holds neither real numbers nor text")
