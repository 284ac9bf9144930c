"""The arrays that every detector kernel reads and writes."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma.codebooks import Codebook
from otfs_scma.detectors import _dispatch, _kernels
from otfs_scma.detectors._detection import Detection


class Job:
    """Checked priors, a codebook of unit cell energy, and room for the result."""

    def __init__(
        self, book: Codebook, count: int, prior_llr: ArrayLike | None, threads: int
    ) -> None:
        users, n_bits = book.n_users, count * book.bits_per_codeword
        shape = users, count, book.alphabet_size
        _checks.within_limit("J·codewords·A", users * count * shape[2], _limits.POSTERIOR_ENTRIES)
        self._book, self.prior_llr = book, None
        if prior_llr is not None:
            self.prior_llr = _checks.real_array("prior_llr", prior_llr, users=users, n_bits=n_bits)
        self.threads = _checks.integer("threads", threads, 1, _limits.THREADS)
        self.llr = np.empty((users, n_bits))
        self.bits = np.empty((users, n_bits), np.int8)
        self.posteriors = np.empty(shape, np.float32)
        unit = (book.codewords / book.cell_energy**0.5).astype(np.complex64).view(np.float32)
        inputs = unit, book._occupied.view(np.uint8), self.prior_llr
        outputs = self.llr, self.bits, self.posteriors
        self.kernels = _kernels.Job(_dispatch.RANK, self.threads, *inputs, *outputs)

    def copy(self) -> "Job":
        """Return a job that starts from this one's result and leaves it as it is."""
        twin = Job(self._book, self.posteriors.shape[1], self.prior_llr, self.threads)
        twin.llr[:], twin.bits[:], twin.posteriors[:] = self.llr, self.bits, self.posteriors
        return twin

    def result(self, iterations: int) -> Detection:
        return Detection._adopt(self.llr, self.bits, self.posteriors, iterations)


def check_iterations(iterations: int) -> int:
    return _checks.integer("iterations", iterations, 1, _limits.ITERATIONS)


def check_damping(damping: float) -> float:
    return _checks.real("damping", damping, 0, 0.95)
