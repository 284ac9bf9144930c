"""Which cells hold pilots, guard and codewords."""

import numpy as np

from otfs_scma._types import Array
from otfs_scma.grid._grid import Grid


def pilot_columns(dd: Grid, count: int, max_delay: int) -> Array:
    """Place pilots as far right as their echoes allow, max_delay + 1 columns apart."""
    return dd.delay_bins - (max_delay + 1) * np.arange(count, 0, -1)


def guard_block(
    dd: Grid, count: int, length: int, max_delay: int, max_doppler: int, guard: str
) -> tuple[Array, int]:
    """Return the rows of the pilot and guard block, in order, and its width at the right edge."""
    height = dd.doppler_bins if guard == "full" else min(length + 4 * max_doppler, dd.doppler_bins)
    rows = (np.arange(height) - 2 * max_doppler) % dd.doppler_bins
    return rows, count * (max_delay + 1) + max_delay


def codeword_cells(
    dd: Grid, size: int, scheme: str, guard_rows: Array, guard_width: int, padding: int
) -> Array:
    """Return the flat cell indices, (B, K), of the codewords that fit beside guard and padding."""
    n_rows, n_columns = dd.shape
    index = np.arange(n_rows * n_columns, dtype=np.int32).reshape(dd.shape)
    open_width = n_columns - padding
    clear_width = min(n_columns - guard_width, open_width)

    def cut(lines: Array) -> Array:
        return lines[:, : lines.shape[1] - lines.shape[1] % size].reshape(-1, size)

    if scheme == "doppler":
        after_guard = guard_rows[-1] + 1 if len(guard_rows) else 0
        rows = (after_guard + np.arange(n_rows - len(guard_rows))) % n_rows
        beside = index[rows, clear_width:open_width]
        return np.concatenate([cut(index[:, :clear_width].T), cut(beside.T)])
    guarded = np.isin(np.arange(n_rows), guard_rows)
    cells = np.concatenate([cut(index[guarded, :clear_width]), cut(index[~guarded, :open_width])])
    ordered: Array = cells[np.argsort(cells[:, 0])]
    return ordered
