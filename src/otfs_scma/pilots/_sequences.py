"""Pilot sequences that need no optimisation."""

import itertools
from collections.abc import Sequence

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array, Seed
from otfs_scma.codebooks import Codebook


def pattern(book: Codebook, length: int, sparse: bool = True) -> Array:
    """Mark, as (J, L_p), the cells that a user's pilot occupies."""
    _checks.instance("book", book, Codebook)
    length = _checks.integer("length", length, 1, _limits.PILOT_LENGTH)
    if not sparse:
        return np.ones((book.n_users, length), bool)
    if length % book.n_resources:
        raise ValueError(
            f"length must be a multiple of K={book.n_resources} for pilots to repeat the "
            f"codewords' pattern, got {length}; try {length + -length % book.n_resources}"
        )
    return np.tile(book.factor_matrix.T > 0, length // book.n_resources)


def normalise(values: Array, mask: Array) -> Array:
    """Give each user unit mean energy on its occupied cells, and zero the others."""
    kept = np.where(mask, values, 0j)
    power = np.sum(np.abs(kept) ** 2, axis=-1, keepdims=True) / mask.sum(axis=-1, keepdims=True)
    scaled: Array = kept / np.sqrt(power)
    return scaled


def gaussian(book: Codebook, *, length: int, rng: Seed, sparse: bool = True) -> Array:
    """Draw complex Gaussian pilots, with unit mean energy on each user's occupied cells.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    length : int
        The pilot length L_p, in cells.
    rng : int or Generator
        A seed, or a NumPy random generator.
    sparse : bool
        Whether the pilots repeat the codewords' zeros.

    Returns
    -------
    ndarray, shape (J, L_p)
        The pilot of each user.

    Examples
    --------
    >>> int(np.count_nonzero(pilots.gaussian(codebooks.get(), length=20, rng=1)))
    60
    """
    mask = pattern(book, length, sparse)
    return normalise(_checks.generator(rng).standard_normal((*mask.shape, 2)) @ [1, 1j], mask)


def zadoff_chu(
    book: Codebook, *, length: int, roots: Sequence[int] | None = None, sparse: bool = True
) -> Array:
    r"""Make the Zadoff-Chu pilots :math:`p_u[i] = \exp(-j \pi r_u i^2 / L_p)`.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    length : int
        The pilot length L_p, in cells.
    roots : sequence of int, optional
        The root :math:`r_u` of each user. By default they are the first J primes.
    sparse : bool
        Whether the pilots repeat the codewords' zeros.

    Returns
    -------
    ndarray, shape (J, L_p)
        The pilot of each user.

    Examples
    --------
    >>> p = pilots.zadoff_chu(codebooks.get(), length=20)
    >>> round(pilots.coherence(p, doppler_bins=128), 2)
    0.8
    """
    mask = pattern(book, length, sparse)
    if roots is None:
        primes = (n for n in itertools.count(2) if all(n % d for d in range(2, n)))
        roots = list(itertools.islice(primes, book.n_users))
    orders = _checks.real_array("roots", roots, users=book.n_users)
    return normalise(np.exp(-1j * np.pi * orders[:, None] * np.arange(length) ** 2 / length), mask)


def chirps(book: Codebook, *, length: int, groups: int = 1) -> Array:
    """Make pilots from one Zadoff-Chu sequence, with another cyclic shift for each user.

    With ``length`` equal to N, the users' echoes are orthogonal as long as their Doppler spreads
    are narrower than the shift between them. Such pilots can sound a whole Doppler spectrum.

    Parameters
    ----------
    book : Codebook
        It gives the number of users. The pilots occupy every cell, and do not repeat the codewords'
        zeros.
    length : int
        The pilot length L_p, in cells.
    groups : int
        The ``pilot_groups`` of the frame.

    Returns
    -------
    ndarray, shape (J, L_p)
        The pilots, all of magnitude 1.

    Examples
    --------
    >>> p = pilots.chirps(codebooks.get(), length=32)
    >>> round(pilots.coherence(p, doppler_bins=32, max_doppler=2), 9)
    0.0
    """
    n_users, length = pattern(book, length, sparse=False).shape
    place, group = np.divmod(np.arange(n_users), _checks.integer("groups", groups, 1, n_users))
    rows = np.arange(length) - (place * length // np.bincount(group)[group])[:, None]
    # Neighbouring groups sweep in opposite directions, so one's tails do not pass for the other's.
    slopes = np.where(group % 2, 1j, -1j)[:, None]
    values: Array = np.exp(slopes * np.pi * rows * (rows + length % 2) / length)
    return values


def scma_codewords(book: Codebook, *, length: int, rng: Seed) -> Array:
    """Draw pilots that consist of L_p / K random codewords of each user.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    length : int
        The pilot length L_p, in cells.
    rng : int or Generator
        A seed, or a NumPy random generator.

    Returns
    -------
    ndarray, shape (J, L_p)
        The pilot of each user.

    Examples
    --------
    >>> pilots.scma_codewords(codebooks.get(), length=20, rng=1).shape
    (6, 20)
    """
    mask = pattern(book, length)
    shape = (book.n_users, mask.shape[1] // book.n_resources * book.bits_per_codeword)
    words = book.encode(_checks.generator(rng).integers(0, 2, shape))
    return normalise(words.transpose(1, 0, 2).reshape(mask.shape), mask)


def pseudo_noise(book: Codebook, *, shape: tuple[int, int], rng: Seed) -> Array:
    """Draw random QPSK for every cell of a frame that holds pilots alone.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    shape : (int, int)
        The shape (N, M) of the grid.
    rng : int or Generator
        A seed, or a NumPy random generator.

    Returns
    -------
    ndarray, shape (J, N, M)
        The pilot grid of each user.

    Examples
    --------
    >>> pilots.pseudo_noise(codebooks.get(), shape=(8, 4), rng=1).shape
    (6, 8, 4)
    """
    n_users = _checks.instance("book", book, Codebook).n_users
    rows, columns = (_checks.integer("each size in shape", size, 1) for size in shape)
    _checks.within_limit("J·N·M", n_users * rows * columns, _limits.USER_CELLS)
    quadrants = _checks.generator(rng).integers(0, 4, (n_users, rows, columns))
    symbols: Array = np.exp(0.5j * np.pi * (quadrants + 0.5))
    return symbols
