"""Detection of each codeword with all the others known."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._taps import Taps
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._link import receive
from otfs_scma.grid import Frame
from otfs_scma.grid._transforms import to_doppler, to_time


def from_log_weights(weights: Array) -> Detection:
    """Turn codeword log-weights, shape (J, B, A), into a detection."""
    posteriors = np.exp(weights - weights.max(axis=-1, keepdims=True))
    posteriors /= posteriors.sum(axis=-1, keepdims=True)
    size = weights.shape[-1]
    ones = np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)[::-1] & 1
    llr = np.log((posteriors @ (1.0 - ones) + 1e-35) / (posteriors @ (ones + 0.0) + 1e-35))
    return Detection(llr.reshape(len(weights), -1), posteriors=posteriors)


def genie(
    y: ArrayLike, frame: Frame, channel: Channel, noise_variance: float, bits: ArrayLike
) -> Detection:
    reception = receive(y, frame, channel, noise_variance)
    dd, book, x = frame.grid, frame.book, frame.map(bits)
    noise, sent = to_time(reception.y - channel.apply(x, dd)), frame.demap(x)
    weights = np.empty((book.n_users, frame.n_codewords, book.alphabet_size))
    for user, occupied in enumerate(book._occupied):
        taps = Taps(reception.paths.select(reception.paths.users == user), dd)
        cells = frame.cells[user][:, occupied]
        gram = taps.gram(*np.divmod(cells, dd.delay_bins))
        changes = book.codewords[user][:, occupied] - sent[user][:, None, occupied]
        pulls = np.einsum(
            "bae,be->ba", changes.conj(), to_doppler(taps.adjoint(noise)).take(cells)
        ).real
        costs = np.einsum("bae,bef,baf->ba", changes.conj(), gram, changes).real
        weights[user] = 2 * pulls - costs
    floor = 1e-12 * np.abs(weights).max() + 1e-290
    return from_log_weights(weights / max(reception.noise_variance, floor))
