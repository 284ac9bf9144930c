"""Brute-force MAP, and sum-product on a dense graph. Everything is in natural logarithms."""

import itertools

import numpy as np
from scipy.special import logsumexp, softmax


def labels(size):
    """The bits of each codeword index, most significant first."""
    return np.array(list(itertools.product([0, 1], repeat=size.bit_length() - 1)))


def log_priors(prior_llr, shape):
    if prior_llr is None:
        return np.zeros(shape)
    return -np.reshape(prior_llr, (*shape[:-1], -1)) @ labels(shape[-1]).T


def llrs(log_weights, n_users):
    """From codeword log-weights, shape (J·B, A), to LLRs, shape (J, n_bits)."""
    masses = [
        [logsumexp(log_weights[:, bit == value], axis=1) for value in (0, 1)]
        for bit in labels(log_weights.shape[1]).T
    ]
    return np.array([zero - one for zero, one in masses]).T.reshape(n_users, -1)


def images(frame, matrix):
    """What each codeword choice adds to each cell, shape (J·B, A, N·M)."""
    h = matrix.reshape(len(matrix), frame.book.n_users, -1)
    by_user = [
        np.einsum("cbk,ak->bac", h[:, user, cells], frame.book.codewords[user])
        for user, cells in enumerate(frame.cells)
    ]
    return np.concatenate(by_user)


def joint(contributions, log_weights, y, variance):
    """The log-weight of every combination, with one axis for each variable."""
    sums, total = np.zeros(np.shape(y), complex), np.zeros(())
    for z, weights in zip(contributions, log_weights, strict=True):
        sums = np.expand_dims(sums, total.ndim) + z
        total = total[..., None] + weights
    return total - np.sum(np.abs(y - sums).reshape(*total.shape, -1) ** 2, axis=-1) / variance


def marginals(table):
    axes = range(table.ndim)
    return np.array([logsumexp(table, axis=tuple(a for a in axes if a != i)) for i in axes])


def brute_force(z, y, variance, priors):
    return marginals(joint(z, priors, y, variance))


def flooding(z, y, variance, priors, iterations):
    """Exact sum-product: all cells, then all variables."""
    messages, edges = np.zeros(z.shape), np.abs(z).max(axis=1) > 0
    for _ in range(iterations):
        beliefs = priors + messages.sum(axis=2)
        for cell in np.flatnonzero(edges.any(axis=0)):
            near = np.flatnonzero(edges[:, cell])
            incoming = beliefs[near] - messages[near, :, cell]
            outgoing = marginals(joint(z[near, :, cell], incoming, y[cell], variance)) - incoming
            messages[near, :, cell] = outgoing - outgoing.max(axis=1, keepdims=True)
    return priors + messages.sum(axis=2)


def hybrid_messages(z, incoming, y, variance, max_degree):
    """One cell: the least certain neighbours are enumerated, and the rest are Gaussian."""
    weights = softmax(incoming, axis=1)
    means = np.sum(weights * z, axis=1)
    spreads = np.sum(weights * np.abs(z - means[:, None]) ** 2, axis=1)
    exact, rest = np.split(np.argsort(-spreads, kind="stable"), [max_degree])
    left, others = y - means.sum() + means, variance + spreads.sum() - spreads
    outgoing = -(np.abs(left[:, None] - z) ** 2) / others[:, None]
    if len(exact):
        table = joint(
            z[exact], incoming[exact], y - means[rest].sum(), variance + spreads[rest].sum()
        )
        outgoing[exact] = marginals(table) - incoming[exact]
    return outgoing - outgoing.max(axis=1, keepdims=True)


def phased(z, y, variance, priors, iterations, max_degree, damping):
    """The schedule of `mpa`: cells in eight groups, by a hash of their index."""
    messages, edges = np.zeros(z.shape), np.abs(z).max(axis=1) > 0
    phases = np.arange(len(y)) * 2654435761 % 2**32 >> 29
    for iteration, phase in np.ndindex(iterations, 8):
        beliefs = priors + messages.sum(axis=2)
        for cell in np.flatnonzero(edges.any(axis=0) & (phases == phase)):
            near = np.flatnonzero(edges[:, cell])
            old = messages[near, :, cell]
            new = hybrid_messages(
                z[near, :, cell], beliefs[near] - old, y[cell], variance, max_degree
            )
            kept = damping if iteration and len(near) > 1 else 0
            messages[near, :, cell] = kept * old + (1 - kept) * new
    return priors + messages.sum(axis=2)
