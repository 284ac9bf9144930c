"""Expectation propagation with a dense matrix."""

import numpy as np
from scipy.special import softmax


class Edges:
    """Gaussian messages from the entries of x to the entries of y = H x + noise."""

    def __init__(self, h, y, noise, damping):
        self.h, self.y, self.noise, self.step = h, y, noise, 1 - damping
        self.means, self.variances = np.zeros(h.shape, complex), np.zeros(h.shape)

    def start(self, entries, mean, variance):
        self.means[:, entries] = self.h[:, entries] * mean
        self.variances[:, entries] = np.abs(self.h[:, entries]) ** 2 * variance

    def listen(self, entries):
        """Return the pull and the precision that the cells put on each entry."""
        self.left = (self.y - self.means.sum(axis=1))[:, None] + self.means[:, entries]
        self.others = (self.noise + self.variances.sum(axis=1))[:, None] - self.variances[
            :, entries
        ]
        h = self.h[:, entries]
        return np.sum(h.conj() * self.left / self.others, 0), np.sum(
            np.abs(h) ** 2 / self.others, 0
        )

    def answer(self, entries, mean, variance):
        image, spread = self.h[:, entries] * mean, np.abs(self.h[:, entries]) ** 2 * variance
        new_variance = spread / np.maximum(1 - spread / self.others, 0.05)
        new_mean = image + new_variance / self.others * (image - self.left)
        self.means[:, entries] += self.step * (new_mean - self.means[:, entries])
        self.variances[:, entries] += self.step * (new_variance - self.variances[:, entries])


def denoise(words, priors, pull, precision):
    """From evidence on the entries, shape (B, K), to log-weights and the entries' moments."""
    log_weights = priors + 2 * (pull @ words.conj().T).real - precision @ np.abs(words.T) ** 2
    weights = softmax(log_weights, axis=1)
    mean = weights @ words
    return log_weights, mean, weights @ np.abs(words) ** 2 - np.abs(mean) ** 2


def on_grid(h, y, noise, frame, priors, groups, iterations, damping):
    """`groups` lists the (user, codeword numbers) that are updated together, in order."""
    edges, beliefs = Edges(h, y, noise, damping), priors.copy()
    for iteration in range(iterations + 1):
        for user, numbers in groups:
            entries, words = (
                (user * len(y) + frame.cells[user, numbers]).ravel(),
                frame.book.codewords[user],
            )
            evidence = edges.listen(entries) if iteration else np.zeros((2, len(entries)))
            evidence = (part.reshape(len(numbers), -1) for part in evidence)
            beliefs[user, numbers], mean, variance = denoise(
                words, priors[user, numbers], *evidence
            )
            if iteration:
                edges.answer(entries, mean.ravel(), variance.ravel())
            else:
                edges.start(entries, mean.ravel(), variance.ravel())
    return beliefs
