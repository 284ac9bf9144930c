"""Writing MATLAB v5 files. SciPy writes text as UTF-8, which Octave cuts short."""

import struct
from typing import Any

import numpy as np

from otfs_scma._types import Array

_CELL, _CHAR, _DOUBLE_CLASS, _INT64_CLASS, _COMPLEX_FLAG = 1, 4, 6, 14, 0x800
_INT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 9, 12, 14, 17, 18
_HEADER = b"MATLAB 5.0 MAT-file, written by otfs-scma".ljust(116) + bytes(8) + b"\x00\x01IM"


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _numbers(values: Array) -> tuple[int, bytes]:
    if values.dtype.kind == "i":
        return _INT64_CLASS, _element(_INT64, values.astype("<i8").tobytes("F"))
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    data = b"".join(_element(_DOUBLE, part.astype("<f8").tobytes("F")) for part in parts)
    return _DOUBLE_CLASS | _COMPLEX_FLAG * (len(parts) - 1), data


def _matrix(name: str, value: Any) -> bytes:
    if isinstance(value, str):
        is_wide = max(value, default="") > "\uffff"
        kind, encoding = (_UTF32, "utf-32-le") if is_wide else (_UTF16, "utf-16-le")
        shape, flags = [min(len(value), 1), len(value)], _CHAR
        data = _element(kind, value.encode(encoding, "replace"))
    else:
        values = np.asarray(value)
        shape = [*values.shape, 1, 1][: max(values.ndim, 2)]
        if values.dtype == object:
            flags, data = _CELL, b"".join(_matrix("", item) for item in values.ravel("F"))
        else:
            flags, data = _numbers(values)
    head = _element(_UINT32, struct.pack("<II", flags, 0))
    head += _element(_INT32, np.array(shape, "<i4").tobytes()) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + data)


def mat_bytes(variables: dict[str, Any]) -> bytes:
    """Each variable is a text, numbers, or an object array of these. Vectors become columns."""
    return _HEADER + b"".join(_matrix(name, value) for name, value in variables.items())
