"""Taps that coincide mod K, and an interleaver that parts them."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array, Seed
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.grid._frame import Frame

# Bounds the search to about a second.
_SEARCH_WORK, _MOST_ROUNDS = 3e7, 300


def _taps(frame: Frame, delays: ArrayLike, dopplers: ArrayLike) -> tuple[Array, Array]:
    _checks.instance("frame", frame, Frame)
    delay = _checks.real_array("delays", delays, paths=None)
    doppler = _checks.real_array("dopplers", dopplers, paths=len(delay))
    if np.any(delay % 1) or np.any(doppler % 1) or not len(delay):
        raise ValueError(f"taps must be whole bins, got delays {delay} and dopplers {doppler}")
    return delay.astype(int), doppler.astype(int)


def distinct_taps(frame: Frame, *, delays: ArrayLike, dopplers: ArrayLike) -> int:
    """Count the distinct taps mod K along the codewords' axis.

    The paper ties the diversity of Scheme-1 to this count for Doppler taps, and that of Scheme-2 to
    the count for delay taps. The frame's interleaver is not taken into account.

    Parameters
    ----------
    frame : Frame
        The layout of data and pilots that was sent.
    delays, dopplers : array_like, shape (P,)
        The delays and Doppler shifts of one user's paths, in whole bins.

    Returns
    -------
    int
        The number of distinct values mod K.

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(16, 8), codebooks.get())
    >>> grid.distinct_taps(frame, delays=[0, 1, 2], dopplers=[0, 4, -3])
    2
    """
    delay, doppler = _taps(frame, delays, dopplers)
    along = doppler if frame.scheme == "doppler" else delay
    return len(np.unique(along % frame.book.n_resources))


def short_cycles(frame: Frame, orders: Array, delays: Array, dopplers: Array) -> Array:
    """Count, for each codeword, the pairs of received cells that it shares with another one."""
    from scipy.sparse import csr_array

    (n_rows, n_columns), size = frame.grid.shape, frame.book.n_resources
    words, entries = np.nonzero(np.repeat(occupancy_of(frame.book), frame.n_codewords, axis=0))
    sent = frame._plain_cells.ravel()[orders].reshape(-1, size)[words, entries]
    rows, columns = np.divmod(sent[:, None], n_columns)
    reached = (rows + dopplers) % n_rows * n_columns + (columns + delays) % n_columns
    graph = csr_array((np.ones(reached.size), (np.repeat(words, len(delays)), reached.ravel())))
    shared = graph @ graph.T
    own = shared.diagonal()
    shared.data *= shared.data - 1
    counts: Array = (shared.sum(axis=1) - own * (own - 1)) / 2
    return counts


def tap_interleaver(
    frame: Frame, *, delays: ArrayLike, dopplers: ArrayLike, per_user: bool = True, rng: Seed = 0
) -> Array:
    """Choose an interleaver for the paper's Scheme-3 from the channel's taps.

    Where taps coincide mod K, the same codewords meet on every path, and their errors can cancel.
    The paper gives no rule for this, so the rule is ours. It starts from a random permutation, and
    keeps swapping entries of codewords that still share two received cells, as long as that lowers
    the number of such cycles. On a large grid few are left to begin with, and it does little or no
    swapping.

    Parameters
    ----------
    frame : Frame
        The layout of data and pilots that was sent.
    delays, dopplers : array_like, shape (P,)
        The taps that the users have, in whole bins.
    per_user : bool
        Whether each user gets a permutation of its own. The downlink needs False.
    rng : int or Generator
        A seed, or a NumPy random generator.

    Returns
    -------
    ndarray, shape (J, n_codewords·K)
        The ``interleaver`` to give to `Frame`.

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(8, 4), codebooks.get())
    >>> grid.tap_interleaver(frame, delays=[0, 2], dopplers=[0, 0]).shape
    (6, 32)
    """
    taps, random, book = _taps(frame, delays, dopplers), _checks.generator(rng), frame.book
    entries, size = frame._plain_cells.size, book.n_resources
    orders = np.argsort(random.random((book.n_users if per_user else 1, entries)))

    def for_all(values: Array) -> Array:
        return np.repeat(values, book.n_users // len(values), axis=0)

    work = entries * (len(taps[0]) * occupancy_of(book).sum() / size) ** 2
    cycles = None
    for _ in range(min(int(_SEARCH_WORK / work), _MOST_ROUNDS)):
        if cycles is None:
            cycles = short_cycles(frame, for_all(orders), *taps)
        if not cycles.any():
            break
        trial = orders.copy()
        for word in random.choice(
            len(cycles), 1 + int(cycles.sum()) // 100, p=cycles / cycles.sum()
        ):
            user, number = divmod(word, frame.n_codewords)
            entry = number * size + random.choice(np.flatnonzero(occupancy_of(book)[user]))
            pair = [entry, random.integers(entries)]
            trial[user % len(trial), pair] = trial[user % len(trial), pair[::-1]]
        left = short_cycles(frame, for_all(trial), *taps)
        if left.sum() < cycles.sum():
            orders, cycles = trial, left
    return for_all(orders)
