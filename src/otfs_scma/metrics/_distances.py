"""Minimum distances between codewords and between their sums."""

import math

import numpy as np

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.codebooks import Codebook
from otfs_scma.codebooks._internal import occupancy_of

_SEARCH_LIMIT, _SEARCH_ALPHABET = 2**25, 64
# Differences below this share of the largest entry count as equal coordinates.
_SAME = 1e-9


def _differences(words: Array) -> Array:
    """Return the distinct differences of one user's distinct codewords."""
    size = len(words)
    _checks.within_limit("the alphabet of a superimposed-distance search", size, _SEARCH_ALPHABET)
    pairs = (words[:, None] - words[None, :])[~np.eye(size, dtype=bool)]
    step = _SAME * np.abs(words).max()
    _, first = np.unique(np.round(pairs / step) + 0, axis=0, return_index=True)
    distinct: Array = pairs[first]
    return distinct


def _product(differences: Array, scale: float) -> Array:
    magnitudes = np.abs(differences)
    differs = magnitudes > _SAME * scale
    products: Array = np.where(differs, magnitudes, 1).prod(axis=-1) * differs.any(axis=-1)
    return products


def _single_user(book: Codebook, product: bool) -> float:
    scale, words = float(np.abs(book.codewords).max()), book.codewords
    gaps = (
        words[:, first + 1 :] - words[:, first, None] for first in range(book.alphabet_size - 1)
    )
    return float(
        min((_product(g, scale) if product else np.linalg.norm(g, axis=-1)).min() for g in gaps)
    )


def _superimposed(book: Codebook, product: bool) -> float:
    """Grow sums of differences user by user, dropping those that can no longer be least."""
    best = _single_user(book, product)
    if occupancy_of(book).sum(axis=0).max() == 1 and (book.n_users == 1 or not product):
        return best
    scale = float(np.abs(book.codewords).max())
    steps = [_differences(words) for words in book.codewords]
    reach = np.array([np.abs(step).max(axis=0) for step in steps])
    sums = np.empty((0, book.n_resources), complex)
    for user, step in enumerate(steps):
        _checks.within_limit(
            "the size of the superimposed-distance search",
            len(sums) * (len(step) + 1) * book.n_resources,
            _SEARCH_LIMIT,
            "use superimposed=False",
        )
        # A sum and its negative are equally far, so each sum's first term takes one sign only.
        lead = step[np.arange(len(step)), np.abs(step).argmax(axis=1)]
        positive = step[(lead.real > 0) | ((lead.real == 0) & (lead.imag >= 0))]
        grown = (sums[:, None] + step).reshape(-1, book.n_resources)
        sums = np.concatenate([sums, grown, positive])
        sizes = _product(sums, scale) if product else np.linalg.norm(sums, axis=1)
        best = min(best, float(sizes.min()))
        if not product:
            gap = np.maximum(np.abs(sums) - reach[user + 1 :].sum(axis=0), 0)
            sums = sums[np.linalg.norm(gap, axis=1) < best]
    return best if best > 0 and (product or best > math.sqrt(2) * _SAME * scale) else 0.0


def min_euclidean_distance(book: Codebook, *, superimposed: bool = False) -> float:
    r"""The least :math:`\lVert\mathbf a - \mathbf b\rVert` between codewords, at the book's scale.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    superimposed : bool
        False compares two codewords of one user. True compares the :math:`A^J` sums of all users'
        codewords, exactly; a search too large for memory is refused.

    Returns
    -------
    float
        The distance.

    Examples
    --------
    >>> round(metrics.min_euclidean_distance(codebooks.get("huang"), superimposed=True), 3)
    1.297
    """
    _checks.instance("book", book, Codebook)
    return (_superimposed if superimposed else _single_user)(book, product=False)


def min_product_distance(book: Codebook, *, superimposed: bool = False) -> float:
    r"""The least :math:`\prod_{k: a_k \ne b_k} |a_k - b_k|` between codewords, at the book's scale.

    Parameters
    ----------
    book : Codebook
        The codebook of all users.
    superimposed : bool
        As in `min_euclidean_distance`. Coinciding sums give 0.

    Returns
    -------
    float
        The product distance.

    Examples
    --------
    >>> round(metrics.min_product_distance(codebooks.qam(4)), 3)
    1.414
    """
    _checks.instance("book", book, Codebook)
    return (_superimposed if superimposed else _single_user)(book, product=True)
