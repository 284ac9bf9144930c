"""Enumeration with a budget, on a whole frame or on the codewords that EP got stuck on."""

import numpy as np

from otfs_scma import _limits
from otfs_scma._types import Array
from otfs_scma.channels._effect import on_grids
from otfs_scma.detectors._job import Job
from otfs_scma.detectors._link import Reception
from otfs_scma.detectors._mpa import affordable_degree

# Neighbours that a cell enumerates at first, by bits a codeword.
_FIRST_DEGREE = {1: 8, 2: 4, 3: 3, 4: 3, 5: 2, 6: 2}
_ITERATIONS, _DAMPING = 25, 0.2
_NEGLIGIBLE = _TOLERANCE = 0.05
_SETTLED = 1 - 1e-3
# With more open codewords than this on a mean cell, enumeration is slower and worse than EP.
_MOST_OPEN_DEGREE = 8


def enumerate_cells(
    job: Job, reception: Reception, settled: Array | None = None, degree: int | None = None
) -> int:
    book = reception.frame.book
    degrees = _FIRST_DEGREE.get(book.bits_per_codeword, 1), affordable_degree(book)
    if degree is not None:
        degrees = degree, degree
    settings = _ITERATIONS, *degrees, _DAMPING, _NEGLIGIBLE, _TOLERANCE
    link = reception.link(reception.disturbance)
    return job.kernels.mpa(link, reception.frame.cells, settled, *settings)


def residual(reception: Reception, posteriors: Array) -> tuple[Array, Array]:
    """Return the likeliest grids, and what they leave of y on the cells that data can reach."""
    frame, (n_users, _, size) = reception.frame, posteriors.shape
    rows = posteriors.argmax(axis=-1) + size * np.arange(n_users)[:, None]
    words = frame.book.codewords.reshape(n_users * size, -1).take(rows, axis=0)
    return residual_of_words(reception, words)


def residual_of_words(reception: Reception, words: Array) -> tuple[Array, Array]:
    frame = reception.frame
    x = frame._place(words, frame.pilot_grids.copy())
    left = reception.y - on_grids(reception.paths, x, frame.grid)
    return x, reception.without_pilot_cells(left)


def repair(job: Job, reception: Reception, suspect: Array, mean_degree: float) -> int:
    """Enumerate afresh the uncertain codewords and those that reach a suspect cell."""
    frame, paths, (rows, columns) = reception.frame, reception.paths, np.nonzero(suspect)
    sources = np.zeros((frame.book.n_users, *suspect.shape), bool)
    for user, delay, doppler, _ in zip(*paths, strict=True):
        sources[user, (rows - int(doppler)) % len(suspect), columns - int(delay)] = True
    reopened = np.einsum("jba,jba->jb", job.posteriors, job.posteriors) < _SETTLED
    for user, occupied in enumerate(frame.book._occupied):
        for resource in np.flatnonzero(occupied):
            reopened[user] |= sources[user].take(frame.cells[user, :, resource])
    share = reopened.mean()
    size = share * reception.n_edges * frame.book.alphabet_size
    if share * mean_degree > _MOST_OPEN_DEGREE or size > _limits.EDGES:
        return 0
    return enumerate_cells(job, reception, (~reopened).view(np.uint8))
