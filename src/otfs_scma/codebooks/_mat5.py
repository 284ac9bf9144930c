"""The numeric variables of a MATLAB v5 file.

scipy.io.loadmat can crash the interpreter on a damaged file and unpacks without a size limit,
so the little that a codebook needs is read here.
"""

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array

_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_STORAGE = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip


def _elements(content: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind >> 16:  # A small element packs its size and data into the tag.
            yield kind & 0xFFFF, content[position + 4 : position + 4 + min(kind >> 16, 4)]
            position += 8
            continue
        if position + 8 + size > len(content):
            raise ValueError("the MATLAB file is cut short")
        yield kind, content[position + 8 : position + 8 + size]
        position += 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)


def _numbers(element: tuple[int, bytes] | None, order: str) -> Array:
    if element is None or element[0] not in _STORAGE:
        raise ValueError("the MATLAB file has a damaged variable")
    return np.frombuffer(element[1], order + _STORAGE[element[0]])


def _variable(content: bytes, order: str) -> dict[str, Array]:
    parts = _elements(content, order)
    flags = _numbers(next(parts, None), order)
    if (
        flags.dtype.kind not in "iu"
        or not flags.size
        or int(flags[0]) & 0xFF not in _NUMERIC_CLASSES
    ):
        return {}
    shape = _numbers(next(parts, None), order).tolist()
    name = next(parts, (0, b""))[1].decode("ascii", "replace")
    values = _numbers(next(parts, None), order)
    if len(shape) > 32 or values.size != math.prod(shape):
        raise ValueError(f"the MATLAB variable {name!r} is damaged")
    if int(flags[0]) & _COMPLEX_FLAG:
        with np.errstate(all="ignore"):
            values = values + 1j * _numbers(next(parts, None), order)
    return {name: values.reshape(shape, order="F")} if name else {}


def read_mat5(content: bytes) -> dict[str, Array]:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if order is None:
        raise ValueError("not a MATLAB v5 or v7.3 file; save it with -v7")
    arrays: dict[str, Array] = {}
    unpacked = 0
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            try:
                body = zlib.decompressobj().decompress(body, _limits.FILE_BYTES + 1)
            except zlib.error as error:
                raise ValueError(f"the MATLAB file is damaged ({error})") from None
            unpacked += len(body)
            _checks.within_limit("the file's unpacked size in bytes", unpacked, _limits.FILE_BYTES)
            kind, body = next(_elements(body, order), (0, b""))
        if kind == _MATRIX and body:
            arrays |= _variable(body, order)
    return arrays
