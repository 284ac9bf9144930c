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


def _looks_transposed(y: Array, frame: Frame) -> bool:
    """Whether the pilots' echoes, or the silence beside them, lie in rows and not in columns."""
    size, reach = frame.grid.doppler_bins, frame._spread[1]
    first = int(frame._pilot_columns[0])
    is_reached = np.isin(np.arange(size), np.arange(-reach, frame._pilot_length + reach) % size)
    # The corner that both readings share tells nothing.
    proper, swapped = (
        np.mean(np.abs(block) ** 2, axis=(0, 2))
        for block in (y[:, :first, first:], y[:, first:, :first].swapaxes(1, 2))
    )
    loud, quiet = is_reached[:first], ~is_reached[:first]
    if np.count_nonzero(loud) * (size - first) < _LEAST_CELLS:
        return False
    data = float(np.mean(np.abs(y[:, :first, :first]) ** 2))
    if swapped[loud].mean() > _CONTRAST * max(proper[loud].mean(), data):
        return True
    if frame.guard != "full" or np.count_nonzero(quiet) * (size - first) < _LEAST_CELLS:
        return False
    others = min(swapped[loud].mean(), proper[quiet].mean())
    return bool(others > _CONTRAST * swapped[quiet].mean() and proper.mean() < 2 * data)


def check_orientation(y: Array, frame: Frame) -> None:
    """`y` is (R, N, M)."""
    rows, columns = frame.grid.shape
    has_block = frame.pilots is not None and not frame._is_dedicated and frame._pilot_columns[0] > 0
    if rows == columns and has_block and _looks_transposed(y, frame):
        raise ValueError(
            "y has its pilots in rows, but the frame has them in columns. It looks transposed: "
            "swap its last two axes, so that they are (Doppler, delay)"
        )


def check_noise(y: Array, frame: Frame, noise_variance: float) -> None:
    cells = frame._remember("sample cells", _sample_cells)
    _checks.noise_fits(y[0].take(cells), _checks.noise_variance(noise_variance))
