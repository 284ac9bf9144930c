"""The paper's rules for coherence and pilot length."""

import math

from otfs_scma import _checks
from otfs_scma.codebooks import Codebook


def coherence_bound(n_users: int, length: int) -> float:
    r"""The lower bound :math:`\sqrt{(J - 1) / (J (2 L_p - 1) - 1)}` on `coherence` over all shifts.

    It does not bound the shrunk dictionary, which has fewer columns.

    Parameters
    ----------
    n_users, length : int
        J and L_p.

    Examples
    --------
    >>> round(pilots.coherence_bound(6, 20), 3)
    0.146
    """
    users, size = _checks.integer("n_users", n_users, 1), _checks.integer("length", length, 1)
    return math.sqrt((users - 1) / (users * (2 * size - 1) - 1)) if users > 1 else 0.0


def min_length(book: Codebook, *, max_doppler: int, c: float = 1.4) -> int:
    r"""The shortest pilot that Lemma 1 admits. Shorter ones are allowed everywhere.

    .. math::
        L_p \ge \max\{2J,\ \lceil cJ \ln(J(2k_\nu + 1)) \rceil - 2k_\nu,\ k_\nu + 1\},
        \qquad K \mid L_p

    Parameters
    ----------
    book : Codebook
        Gives J and K.
    max_doppler : int
        k_ν, in bins.
    c : float
        The lemma's constant, from 1 to 2. The default is the value in the paper's appendix.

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
