"""Taps that coincide mod K, and an interleaver that parts them."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.grid._frame import Frame


def _taps(frame: Frame, delays: ArrayLike, dopplers: ArrayLike) -> tuple[Array, Array]:
    """Return the taps along the codewords' axis and across it."""
    _checks.instance("frame", frame, Frame)
    delay = _checks.real_array("delays", delays, paths=None)
    doppler = _checks.real_array("dopplers", dopplers, paths=len(delay))
    if np.any(delay % 1) or np.any(doppler % 1):
        raise ValueError(f"taps must be whole bins, got delays {delay} and dopplers {doppler}")
    along, across = (doppler, delay) if frame.scheme == "doppler" else (delay, doppler)
    return along.astype(int), across.astype(int)


def distinct_taps(frame: Frame, *, delays: ArrayLike, dopplers: ArrayLike) -> int:
    """Count the distinct taps mod K along the codewords' axis.

    The paper ties the diversity of Scheme-1 to this count for Doppler taps, and that of Scheme-2 to
    the count for delay taps. The frame's interleaver is not taken into account.

    Parameters
    ----------
    frame : Frame
    delays, dopplers : array_like, shape (P,)
        One user's taps, in whole bins.

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(16, 8), codebooks.get())
    >>> grid.distinct_taps(frame, delays=[0, 1, 2], dopplers=[0, 4, -3])
    2
    """
    return len(np.unique(_taps(frame, delays, dopplers)[0] % frame.book.n_resources))


def tap_interleaver(frame: Frame, *, delays: ArrayLike, dopplers: ArrayLike) -> Array:
    r"""Our Scheme-3 rule: a `Frame` ``interleaver``, shape (n_codewords·K,), chosen from the taps.

    The codeword in block :math:`t` of line :math:`m` is rotated by :math:`(at + bm) \bmod K`
    cells inside its block. A tap of :math:`u` bins along the codewords and :math:`v` across then
    moves an entry by about :math:`u - a \lfloor u / K \rfloor - bv` resources, and :math:`(a, b)`
    spreads those moves most evenly mod K. Where no rotation helps, the result is the identity.

    Parameters
    ----------
    frame : Frame
    delays, dopplers : array_like, shape (P,)
        The taps, in whole bins.

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(4, 2), codebooks.get())
    >>> grid.tap_interleaver(frame, delays=[0, 1], dopplers=[0, 0]).tolist()
    [0, 1, 2, 3, 5, 6, 7, 4]
    """
    along, across = _taps(frame, delays, dopplers)
    size = frame.book.n_resources

    def collisions(slopes: tuple[int, int]) -> int:
        moves = along - slopes[0] * (along // size) - slopes[1] * across
        return int(np.sum(np.bincount(moves % size) ** 2))

    a, b = min(((a, b) for a in range(size) for b in range(size)), key=collisions)
    rows, columns = np.divmod(frame._plain_cells[:, :1], frame.grid.delay_bins)
    position, line = (rows, columns) if frame.scheme == "doppler" else (columns, rows)
    rotated = (np.arange(size) + a * (position // size) + b * line) % size
    order: Array = (rotated + size * np.arange(frame.n_codewords)[:, None]).ravel()
    return order
