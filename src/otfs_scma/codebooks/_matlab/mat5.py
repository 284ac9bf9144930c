"""The numeric variables of a MATLAB v5 file, also those inside structs and cells.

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
from otfs_scma.codebooks._variables import Unread, Variables

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE = 1, 2, 5
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_STORAGE = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip
Element = tuple[int, memoryview]
_NOTHING = 0, memoryview(b"")


def _elements(content: bytes | memoryview, order: str) -> Iterator[Element]:
    content, position = memoryview(content), 0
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


def _numbers(element: Element | None, order: str) -> Array:
    if element is None or element[0] not in _STORAGE:
        raise ValueError("the MATLAB file has a damaged variable")
    return np.frombuffer(element[1], order + _STORAGE[element[0]])


def _text(element: Element) -> str:
    return bytes(element[1]).decode("ascii", "replace")


def _field_names(parts: Iterator[Element], order: str) -> list[str]:
    width, text = _numbers(next(parts, None), order), _text(next(parts, _NOTHING))
    if width.size != 1 or width.dtype.kind not in "iu" or width[0] < 1:
        return []
    starts = range(0, len(text), int(width[0]))[: _limits.VARIABLES]
    return [text[start : start + int(width[0])].partition("\0")[0] for start in starts]


def _members(parts: Iterator[Element], order: str, name: str, kind: int, count: int) -> Variables:
    if not 0 <= count <= _limits.USERS:
        return {name: Unread(f"it has more than {_limits.USERS} elements")}
    numbers = range(1, count + 1)
    names = (f"{name}{{{number}}}" for number in numbers)
    if kind == _STRUCT:
        fields = _field_names(parts, order)
        owners = [f"{name}({number})" for number in numbers] if count != 1 else [name]
        names = (f"{owner}.{field}" for owner in owners for field in fields)
    members: Variables = {}
    for member, (_, body) in zip(names, parts, strict=False):
        members |= _variable(body, order, member) if body else {}
        if len(members) > _limits.VARIABLES:
            return {name: Unread(f"it holds more than {_limits.VARIABLES} arrays")}
    return members


def _variable(content: memoryview, order: str, name: str = "") -> Variables:
    parts = _elements(content, order)
    flags = _numbers(next(parts, None), order)
    kind = int(flags[0]) & 0xFF if flags.dtype.kind in "iu" and flags.size else 0
    if kind not in (_CELL, _STRUCT, _SPARSE, *_NUMERIC_CLASSES):
        return {}
    shape = _numbers(next(parts, None), order).tolist()[:33]
    own_name = _text(next(parts, _NOTHING))
    name = name or own_name
    if kind == _SPARSE:
        return {name: Unread("it is a sparse matrix; save full() of it")}
    if kind in (_CELL, _STRUCT):
        is_whole = name and all(isinstance(size, int) for size in shape)
        return _members(parts, order, name, kind, math.prod(shape)) if is_whole else {}
    values = _numbers(next(parts, None), order)
    if len(shape) > 32 or values.size != math.prod(shape):
        raise ValueError(f"the MATLAB variable {name!r} is damaged")
    if int(flags[0]) & _COMPLEX_FLAG:
        with np.errstate(all="ignore"):
            values = values + 1j * _numbers(next(parts, None), order)
    return {name: values.reshape(shape, order="F")} if name else {}


def read_mat5(content: bytes) -> Variables:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if order is None:
        raise ValueError("not a MATLAB v5 or v7.3 file; save it with -v7")
    arrays: Variables = {}
    unpacked = 0
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            try:
                body = memoryview(zlib.decompressobj().decompress(body, _limits.FILE_BYTES + 1))
            except zlib.error as error:
                raise ValueError(f"the MATLAB file is damaged ({error})") from None
            unpacked += len(body)
            _checks.within_limit("the file's unpacked size in bytes", unpacked, _limits.FILE_BYTES)
            kind, body = next(_elements(body, order), _NOTHING)
        if kind == _MATRIX and body:
            arrays |= _variable(body, order)
            _checks.within_limit("the number of variables", len(arrays), 16 * _limits.VARIABLES)
    return arrays
