"""The numbers, cells and structures of a level 5 MAT-file.

SciPy's `loadmat` trusts a file's type codes and sizes, so one damaged byte can crash the interpreter,
and it unpacks without limit. This reader handles the few classes needed and checks both.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rfscell.core.errors import InputError
from rfscell.io.limits import MAX_NESTING, check_unpacked_size

Element = tuple[int, memoryview]

_HEADER_BYTES = 128
_BLOCK_BYTES = 2**12
_VERSION_5 = b"\x00\x01IM"
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCTURE, _NUMERIC = 1, 2, range(6, 16)
_COMPLEX_FLAG = 0x800
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def read_variables(path: Path) -> dict[str, Any]:
    """A file's variables: numbers as float arrays, cells as lists, a structure as a dict, others as None."""
    with path.open("rb") as file:
        if not file.read(_HEADER_BYTES).endswith(_VERSION_5):
            raise InputError(f"{path.name}: not a MAT-file of version 5 to 7. In MATLAB, save it with -v7.")
        check_unpacked_size(path.name, path.stat().st_size, path.stat().st_size)
        content = memoryview(file.read())
    unpacked = bytearray()
    for kind, data in _elements(content):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for start in range(0, len(data), _BLOCK_BYTES):
                unpacked += inflater.decompress(data[start : start + _BLOCK_BYTES])
                check_unpacked_size(path.name, len(unpacked), len(content))
            if not inflater.eof:
                raise ValueError("a variable is cut short")
        else:
            unpacked += struct.pack("<II", kind, len(data)) + data
    return dict(_matrix(element, depth=0) for element in _elements(memoryview(unpacked)))


def _elements(data: memoryview) -> Iterator[Element]:
    """The type code and content of each tagged element."""
    while data:
        kind, size = struct.unpack_from("<II", data)
        start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes share eight with their tag.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(data)):
            raise ValueError("an element is cut short")
        yield kind, data[start : start + size]
        data = data[end:]


def _numbers(element: Element) -> np.ndarray:
    kind, data = element
    if kind not in _NUMBER_TYPES:
        raise ValueError(f"unknown type of number {kind}")
    return np.frombuffer(data, "<" + _NUMBER_TYPES[kind])


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")


def _matrix(element: Element, depth: int) -> tuple[str, Any]:
    """An array's name and value."""
    kind, data = element
    if kind != _MATRIX:
        raise ValueError("an array is expected")
    if depth > MAX_NESTING:
        raise ValueError(f"arrays are nested deeper than the limit of {MAX_NESTING}")
    if not data:
        return "", np.empty((0, 0))
    parts = _elements(data)
    flags = int(_numbers(next(parts))[0])
    array_class = flags & 0xFF
    if array_class not in (_CELL, _STRUCTURE, *_NUMERIC) or flags & _COMPLEX_FLAG:
        return "", None
    shape, name = _numbers(next(parts)).tolist(), _text(next(parts)[1])
    if array_class in _NUMERIC:
        with np.errstate(invalid="ignore"):
            return name, _numbers(next(parts)).astype(float).reshape(shape, order="F")
    if array_class == _CELL:
        cells = [_matrix(part, depth + 1)[1] for part in parts]
        if len(cells) != math.prod(shape):
            raise ValueError("a cell array is cut short")
        return name, cells
    if math.prod(shape) != 1:
        return name, None
    width, names = int(_numbers(next(parts))[0]), next(parts)[1]
    fields = [_text(names[start : start + width]) for start in range(0, len(names), max(width, 1))]
    return name, {field: _matrix(part, depth + 1)[1] for field, part in zip(fields, parts, strict=True)}
