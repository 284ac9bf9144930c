"""Slips in a received grid that its shape does not betray."""

import numpy as np

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.grid._frame import Frame

# So many cells show a power to within a few per cent.
_SAMPLE_CELLS = 1024
# Two sets of at least 16 cells of one power practically never differ by this factor.
_CONTRAST, _LEAST_CELLS = 6, 16


def _sample_cells(frame: Frame) -> Array:
    step = max(frame._plain_cells.size // _SAMPLE_CELLS, 1)
    return frame._plain_cells[::step].ravel()


def _regions(frame: Frame) -> tuple[Array, Array, Array] | None:
    """The cells of five regions in a row, with their starts and sizes.

    They are the data, the pilots' rows and the silent rows, and those two with the axes swapped.
    """
    size, block = frame.grid.doppler_bins, frame._block
    others = np.delete(np.arange(size), block.echo_columns)
    is_loud = np.isin(others, block.echo_rows)
    cells = np.arange(size * size).reshape(size, size)
    data = cells[np.ix_(others, others)].ravel()[:: len(others) ** 2 // _SAMPLE_CELLS | 1]
    blocks = cells[others, block.echo_columns], cells.T[others, block.echo_columns]
    parts = [data, *(part[rows].ravel() for part in blocks for rows in (is_loud, ~is_loud))]
    if len(parts[1]) < _LEAST_CELLS:
        return None
    if frame.guard != "full" or len(parts[2]) < _LEAST_CELLS:
        parts[2] = parts[4] = parts[1]
    sizes = np.array(list(map(len, parts)))
    return np.concatenate(parts), np.cumsum(sizes) - sizes, sizes


def _looks_transposed(y: Array, frame: Frame) -> bool:
    """Whether the pilots' echoes, or the silence beside them, lie in rows and not in columns."""
    if (regions := frame._remember("regions", _regions)) is None:
        return False
    cells, starts, sizes = regions
    powers = np.add.reduceat(np.abs(y[0].take(cells)) ** 2, starts) / sizes
    data, loud, quiet, swapped_loud, swapped_quiet = powers.tolist()
    if swapped_loud > _CONTRAST * max(loud, data):
        return True
    return bool(min(swapped_loud, quiet) > _CONTRAST * swapped_quiet and loud < 2 * data)


def check_orientation(y: Array, frame: Frame) -> None:
    """`y` is (R, N, M)."""
    rows, columns = frame.grid.shape
    has_block = frame.pilots is not None and not frame._is_dedicated
    if rows == columns and has_block and _looks_transposed(y, frame):
        raise ValueError(
            "y has its pilots in rows, but the frame has them in columns. It looks transposed: "
            "swap its last two axes, so that they are (Doppler, delay)"
        )


def check_noise(y: Array, frame: Frame, noise_variance: float) -> None:
    cells = frame._remember("sample cells", _sample_cells)
    _checks.noise_fits(y[0].take(cells), _checks.noise_variance(noise_variance))
