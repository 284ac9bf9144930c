"""The mother code of TS 38.212: its base graph, its lifting, and the bits that are sent of it."""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array

# Table 5.3.2-1: set i holds its base times the powers of two, up to 384.
_LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}
LARGEST_BLOCK = {1: 8448, 2: 3840}
_CORE_ROWS, _PUNCTURED_COLUMNS = 4, 2
# Table 5.4.2.1-2: the column of the circular buffer at which each redundancy version starts.
_FIRST_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


def base_graph_for(k: int, rate: float) -> int:
    """Section 7.2.2."""
    return 2 if k <= 292 or (k <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


@functools.cache
def _table(base_graph: int) -> Array:
    text = (resources.files(__package__) / f"base_graph_{base_graph}.txt").read_text("ascii")
    return np.loadtxt(text.splitlines(), np.int32)


def _as_rows(rows: list[Array]) -> tuple[Array, Array, Array]:
    columns, shifts = np.concatenate(rows).T
    return np.cumsum([0, *map(len, rows)]), columns, shifts


class MotherCode(NamedTuple):
    base_graph: int
    lifting_size: int
    k: int  # without the fillers

    @classmethod
    def fitting(cls, base_graph: int, k: int, unsegmented: int) -> "MotherCode":
        """Section 5.2.2, where k is K′ and `unsegmented` is B."""
        steps = (192, 560, 640)
        used = 22 if base_graph == 1 else (6, 8, 9, 10)[sum(unsegmented > b for b in steps)]
        return cls(base_graph, min(size for size in _LIFTING_SETS if used * size >= k), k)

    @property
    def information_columns(self) -> int:
        return 22 if self.base_graph == 1 else 10

    def sent_bits(self, n: int, bits_per_symbol: int, rv: int) -> Array:
        """Section 5.4.2: which bit of the codeword, fillers counted, each sent bit is."""
        size, columns = self.lifting_size, 68 if self.base_graph == 1 else 52
        buffer = np.arange(_PUNCTURED_COLUMNS * size, columns * size, dtype=np.int32)
        buffer = np.roll(buffer, -_FIRST_COLUMNS[self.base_graph][rv] * size)
        buffer = buffer[(buffer < self.k) | (buffer >= self.information_columns * size)]
        return np.resize(buffer, n).reshape(bits_per_symbol, -1).T.ravel()

    def _rows(self, sent: Array) -> list[Array]:
        """The (column, shift) of each row's edges, but for fillers and unsent parity."""
        table, size, first = _table(self.base_graph), self.lifting_size, self.information_columns
        table = table[(table[:, 1] * size < self.k) | (table[:, 1] >= first)]
        edges = np.stack([table[:, 1], table[:, 2 + _LIFTING_SETS[size]] % size], axis=1)
        rows = np.union1d(np.arange(_CORE_ROWS), np.flatnonzero(np.bincount(sent // size)[first:]))
        return [edges[table[:, 0] == row] for row in rows]

    def checks(self, sent: Array) -> tuple[Array, Array, Array]:
        return _as_rows(self._rows(sent))

    def encoding_steps(self, sent: Array) -> tuple[Array, Array, Array]:
        """In the sum of the core rows, all parity cancels but one edge of the first column.

        After that, each row but the core's last has just one unknown column, which is not shifted.
        """
        rows, first = self._rows(sent), self.information_columns
        core = np.concatenate(rows[:_CORE_ROWS])
        shift = np.bitwise_xor.reduce(core[core[:, 0] == first, 1])
        opening = np.vstack([core[core[:, 0] < first], [first, shift]])
        opening[:, 1] = (opening[:, 1] - shift) % self.lifting_size
        return _as_rows([opening, *rows[: _CORE_ROWS - 1], *rows[_CORE_ROWS:]])
