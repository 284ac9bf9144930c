"""The bound of a coded link: each user by itself, with the same code, channel and noise."""

from typing import Any

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.codebooks import Codebook
from otfs_scma.codebooks._internal import codebook_in_order
from otfs_scma.codes import PerUser
from otfs_scma.codes._internal import code_of_user
from otfs_scma.detectors._internal import quietly
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import with_users
from otfs_scma.receivers._turbo import turbo


def _lone_links(y: Array, frame: Frame, channel: Channel, sent: Array, users: Array) -> Any:
    x = frame.map(sent)
    noise = y - channel.apply(x, frame.grid)
    for user in users.tolist():
        book, own = codebook_in_order(frame.book.codewords[[user]]), Channel([channel[user]])
        signal = own.apply(x[[user]] - frame.pilot_grids[[user]], frame.grid)
        yield signal + noise, with_users(frame, book, np.array([user])), own


def _lone_blocks(y: Array, book: Codebook, gains: Array | None, sent: Array, users: Array) -> Any:
    words = book.encode(sent)
    gains = np.broadcast_to(1 if gains is None else gains, words.shape)
    noise = y - np.sum(words * gains, axis=1)
    for user in users.tolist():
        own = codebook_in_order(book.codewords[[user]])
        yield words[:, user] * gains[:, user] + noise, own, gains[:, [user]]


def each_alone(
    y: Array,
    frame: Frame | Codebook,
    channel: Any,
    noise_variance: float,
    code: PerUser,
    sent: Array,
    users: Array,
) -> Array:
    """Return the decoded bits, (J, k), of which only the rows of `users` mean anything."""
    bits = np.zeros((code.n_users, code.k), np.int8)
    if isinstance(frame, Codebook):
        links = _lone_blocks(y, frame, channel, sent, users)
    else:
        links = _lone_links(y, frame, channel, sent, users)
    for user, (alone, layout, own) in zip(users.tolist(), links, strict=True):
        with quietly():
            decoding = turbo(alone, layout, own, noise_variance, code_of_user(code, user)).decoding
        assert decoding is not None
        bits[user] = decoding.bits[0]
    return bits
