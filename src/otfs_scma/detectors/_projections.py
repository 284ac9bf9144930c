"""Low-projection codebooks whose entries carry separate bits, as more users with smaller alphabets.

Enumeration costs the alphabet to the power of a cell's neighbours, so the smaller one goes much
further.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.codebooks import Codebook
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._link import Reception
from otfs_scma.grid import Frame


class Split(NamedTuple):
    """A frame with one user for each entry of each user of another frame."""

    frame: Frame
    owners: Array  # (parts,)
    positions: Array  # (parts, bits of a part): where those bits stand in the owner's label
    digits: Array  # (parts, A): the part's codeword for each of the owner's

    def reception(self, whole: Reception) -> Reception:
        parts, rows = np.nonzero(self.owners[:, None] == whole.paths.users)
        paths = whole.paths.select(rows)._replace(users=parts.astype(np.int32))
        return dataclasses.replace(whole, y=whole.data_only, frame=self.frame, paths=paths)

    def _bit_places(self, width: int) -> tuple[Array, Array]:
        starts = width * np.arange(self.frame.n_codewords)[:, None]
        return self.owners[:, None], (starts + self.positions[:, None]).reshape(
            len(self.owners), -1
        )

    def priors(self, whole: Frame, prior_llr: ArrayLike | None) -> Array | None:
        if prior_llr is None:
            return None
        values = _checks.real_array(
            "prior_llr", prior_llr, users=whole.book.n_users, n_bits=whole.n_bits
        )
        chosen: Array = values[self._bit_places(whole.book.bits_per_codeword)]
        return chosen

    def joined(self, whole: Frame, found: Detection) -> Detection:
        book = whole.book
        llr = np.empty((book.n_users, whole.n_bits))
        llr[self._bit_places(book.bits_per_codeword)] = found.llr
        posteriors = np.ones((book.n_users, whole.n_codewords, book.alphabet_size), np.float32)
        for owner, digits, part in zip(
            self.owners, self.digits, np.asarray(found.posteriors), strict=True
        ):
            posteriors[owner] *= part[:, digits]
        return Detection._adopt(llr, (llr < 0).astype(np.int8), posteriors, found.iterations)


def split_entries(frame: Frame) -> Split | None:
    book, width = frame.book, frame.book.bits_per_codeword
    owners, resources = np.nonzero(book._occupied)
    too_many = (
        len(owners) > _limits.USERS or len(owners) * frame.data_mask.size > _limits.USER_CELLS
    )
    if width <= 2 or len(owners) == book.n_users or too_many:
        return None
    values, index = book.codewords[owners, :, resources], np.arange(book.alphabet_size)
    masks = 1 << np.arange(width)[::-1]
    changes = np.abs(values[:, index ^ masks[:, None]] - values[:, None]).max(axis=-1)
    depends = changes > 1e-9 * np.abs(values).max()
    carriers = (owners == np.arange(book.n_users)[:, None]).astype(int) @ depends
    if np.any(carriers != 1) or np.ptp(depends.sum(axis=1)):
        return None
    positions = np.nonzero(depends)[1].reshape(len(owners), -1)
    digits = (index[:, None] & masks[positions][:, None] > 0) @ (
        1 << np.arange(positions.shape[1])[::-1]
    )
    words = np.zeros((len(owners), 2 ** positions.shape[1], book.n_resources), complex)
    words[np.arange(len(owners))[:, None], digits, resources[:, None]] = values
    return Split(frame._with_users(Codebook(words), owners), owners, positions, digits)
