"""The dictionary of Doppler-shifted pilots and the correlations of its columns."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array


def doppler_shifts(max_doppler: int) -> Array:
    """Return the signed shifts in the paper's order: 0, ..., k, then -k, ..., -1."""
    return np.concatenate([np.arange(max_doppler + 1), np.arange(-max_doppler, 0)])


def check_doppler_range(doppler_bins: int, max_doppler: int) -> None:
    if doppler_bins < 2 * max_doppler + 1:
        raise ValueError(
            f"max_doppler={max_doppler} needs at least {2 * max_doppler + 1} Doppler bins to tell "
            f"its shifts apart, but doppler_bins is {doppler_bins}"
            + "; max_doppler is in Doppler bins, not in hertz"
            * (max_doppler > doppler_bins)
        )


def local_dictionary(p: ArrayLike) -> Array:
    r"""Return the paper's local dictionary, which has the unshifted pilots as its columns.

    Parameters
    ----------
    p : array_like, shape (J, L_p)
        The pilot of each user.

    Returns
    -------
    ndarray, shape (L_p, J)
        The matrix :math:`\mathbf P_L = [\mathbf p_1 \cdots \mathbf p_J]`.

    Examples
    --------
    >>> pilots.local_dictionary([[1, 0, 2], [0, 3, 0]]).shape
    (3, 2)
    """
    vectors = _checks.complex_array("pilots", p, users=None, length=None)
    if vectors.size == 0:
        raise ValueError(f"pilots must not be empty, got shape {vectors.shape}")
    silent = np.flatnonzero(~vectors.any(axis=1))
    if silent.size:
        raise ValueError(f"the pilot of user {silent[0]} is all zero")
    return vectors.T.copy()


def dictionary(p: ArrayLike, *, doppler_bins: int, max_doppler: int | None = None) -> Array:
    r"""Build the matrix whose columns are the pilots under cyclic Doppler shifts.

    Column ``s * J + u`` is user ``u`` under shift number ``s``.

    Parameters
    ----------
    p : array_like, shape (J, L_p)
        The pilot of each user.
    doppler_bins : int
        The number of Doppler bins N, which is the number of rows.
    max_doppler : int, optional
        By default the matrix has all shifts from 0 to N − 1, and is the paper's global dictionary.
        With k_ν it has only the shifts 0, …, k_ν, −k_ν, …, −1, and is the shrunk one.

    Returns
    -------
    ndarray, shape (N, J·shifts)
        The dictionary :math:`\mathbf P`.

    Examples
    --------
    >>> pilots.dictionary([[1, 2]], doppler_bins=4, max_doppler=1).real.T.tolist()
    [[1.0, 2.0, 0.0, 0.0], [0.0, 1.0, 2.0, 0.0], [2.0, 0.0, 0.0, 1.0]]
    """
    local = local_dictionary(p)
    length, n_users = local.shape
    rows = _checks.integer("doppler_bins", doppler_bins, 1, _limits.GRID_CELLS)
    if rows < length:
        raise ValueError(
            f"pilots of length {length} need at least {length} Doppler bins, got {rows}"
        )
    if max_doppler is None:
        shifts = np.arange(rows)
    else:
        max_doppler = _checks.integer("max_doppler", max_doppler)
        check_doppler_range(rows, max_doppler)
        shifts = doppler_shifts(max_doppler)
    size = rows * len(shifts) * n_users
    _checks.within_limit("the number of dictionary entries", size, _limits.DICTIONARY_ENTRIES)
    padded = np.pad(local, ((0, rows - length), (0, 0)))
    columns: Array = padded[(np.arange(rows)[:, None] - shifts) % rows].reshape(rows, -1)
    return columns


def correlations(p: ArrayLike, *, doppler_bins: int, max_doppler: int | None = None) -> Array:
    r"""Return the correlations between all pairs of shifted pilots.

    Parameters
    ----------
    p : array_like, shape (J, L_p)
        The pilot of each user.
    doppler_bins : int
        The number of Doppler bins N.
    max_doppler : int, optional
        The largest Doppler shift k_ν, in bins. By default all N shifts count.

    Returns
    -------
    ndarray, shape (pairs,)
        The values :math:`|\mathbf p_{(i)}^H \mathbf p_{(j)}|` for :math:`i < j`, where the columns
        of `dictionary` are scaled to unit norm.

    Examples
    --------
    >>> pilots.correlations([[1, 1]], doppler_bins=3).round(2).tolist()
    [0.5, 0.5, 0.5]
    """
    columns = dictionary(p, doppler_bins=doppler_bins, max_doppler=max_doppler)
    _checks.within_limit("the number of columns", columns.shape[1], _limits.DICTIONARY_COLUMNS)
    columns /= np.linalg.norm(columns, axis=0)
    pairs: Array = np.abs(columns.conj().T @ columns)[np.triu_indices(columns.shape[1], 1)]
    return pairs


def coherence(p: ArrayLike, *, doppler_bins: int, max_doppler: int | None = None) -> float:
    r"""Return the mutual coherence, which is the largest correlation between two shifted pilots.

    It is :math:`\mu = \max_{i \ne j} |\mathbf p_{(i)}^H \mathbf p_{(j)}|` over the columns of
    `dictionary`, each scaled to unit norm. The lower it is, the better paths can be told apart.

    Parameters
    ----------
    p : array_like, shape (J, L_p)
        The pilot of each user.
    doppler_bins : int
        The number of Doppler bins N.
    max_doppler : int, optional
        The largest Doppler shift k_ν, in bins. By default all N shifts count.

    Returns
    -------
    float
        The coherence, from 0 to 1.

    Examples
    --------
    >>> round(pilots.coherence([[1, 1]], doppler_bins=8), 2)
    0.5
    """
    columns = dictionary(p, doppler_bins=doppler_bins, max_doppler=max_doppler)
    columns /= np.linalg.norm(columns, axis=0)
    # Correlations depend on the lag alone, and the most negative shift meets every lag.
    n_users = np.shape(p)[0]
    first = (max_doppler + 1) * n_users if max_doppler else 0
    block = np.abs(columns[:, first : first + n_users].conj().T @ columns)
    block[np.arange(n_users), first + np.arange(n_users)] = 0
    return float(block.max())
