"""The paper's rules for coherence and pilot length."""

import math

from otfs_scma import _checks
from otfs_scma.codebooks import Codebook


def coherence_bound(n_users: int, length: int) -> float:
    r"""Return the paper's lower bound on the `coherence` over all shifts.

    The bound is :math:`\sqrt{(J - 1) / (J (2 L_p - 1) - 1)}`. It does not hold with
    ``max_doppler``, because that dictionary has fewer columns.

    Parameters
    ----------
    n_users : int
        The number of users J.
    length : int
        The pilot length L_p, in cells.

    Returns
    -------
    float
        The bound.

    Examples
    --------
    >>> round(pilots.coherence_bound(6, 20), 3)
    0.146
    """
    users, size = _checks.integer("n_users", n_users, 1), _checks.integer("length", length, 1)
    return math.sqrt((users - 1) / (users * (2 * size - 1) - 1)) if users > 1 else 0.0


def min_length(book: Codebook, *, max_doppler: int, c: float = 1.4) -> int:
    r"""Return the shortest pilot length that the paper's Lemma 1 admits.

    .. math::
        L_p \ge \max\{2J,\ \lceil cJ \ln(J(2k_\nu + 1)) \rceil - 2k_\nu,\ k_\nu + 1\},
        \qquad K \mid L_p

    This is advice: every function of the library also accepts shorter pilots.

    Parameters
    ----------
    book : Codebook
        It gives the numbers of users J and of resources K.
    max_doppler : int
        The largest Doppler shift k_ν, in bins.
    c : float
        The lemma's constant, from 1 to 2. The default is the value in the paper's appendix.

    Returns
    -------
    int
        The pilot length L_p.

    Examples
    --------
    >>> pilots.min_length(codebooks.get(), max_doppler=16)
    20
    """
    users = _checks.instance("book", book, Codebook).n_users
    spread = _checks.integer("max_doppler", max_doppler)
    observations = math.ceil(
        _checks.real("c", c, 1, 2) * users * math.log(users * (2 * spread + 1))
    )
    length = max(2 * users, observations - 2 * spread, spread + 1)
    return -(-length // book.n_resources) * book.n_resources
