"""The cyclic redundancy checks of TS 38.212, section 5.1."""

import functools
from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array
from otfs_scma.codes._kernels import remainders


@functools.cache
def _byte_table(polynomial: int) -> Array:
    words = np.arange(256, dtype=np.uint32) << 24
    for _ in range(8):
        words = (words << 1) ^ (words >> 31) * np.uint32(polynomial)
    return words


class Crc(NamedTuple):
    length: int
    polynomial: int  # without its highest term

    def _remainders(self, bits: Array) -> Array:
        table = _byte_table(self.polynomial << (32 - self.length))
        return remainders(np.ascontiguousarray(bits), table)

    def attach(self, bits: Array) -> Array:
        parity = np.unpackbits(self._remainders(bits).astype(">u4")[:, None].view(np.uint8), axis=1)
        return np.hstack([bits, parity[:, : self.length].view(np.int8)])

    def passes(self, bits: Array) -> Array:
        return np.asarray(self._remainders(bits) == 0)


NO_CRC, CRC16, CRC24A, CRC24B = Crc(0, 0), Crc(16, 0x1021), Crc(24, 0x864CFB), Crc(24, 0x800063)
