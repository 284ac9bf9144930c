"""What a detector returns."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array


class Detection:
    r"""Soft and hard decisions for all users.

    Parameters
    ----------
    llr : array_like, shape (J, n_bits)
        :math:`\log P(0) / P(1)` of each bit.
    posteriors : array_like, shape (J, n_codewords, A), optional
        Codeword probabilities.
    iterations : int

    Examples
    --------
    >>> detectors.Detection([[2.5, -0.1]]).bits.tolist()
    [[0, 1]]
    """

    def __init__(
        self, llr: ArrayLike, *, posteriors: ArrayLike | None = None, iterations: int = 0
    ) -> None:
        self._llr = _checks.frozen(_checks.real_array("llr", llr, users=None, bits=None))
        self._bits = _checks.frozen((self._llr < 0).astype(np.int8))
        self._iterations = _checks.integer("iterations", iterations)
        self._posteriors = None
        if posteriors is not None:
            axes = {"users": len(self._llr), "codewords": None, "alphabet": None}
            self._posteriors = _checks.frozen(_checks.real_array("posteriors", posteriors, **axes))

    @classmethod
    def _adopt(cls, llr: Array, bits: Array, posteriors: Array, iterations: int) -> Self:
        """Take over a kernel's output without copying or checking it."""
        detection = cls.__new__(cls)
        llr.flags.writeable = bits.flags.writeable = posteriors.flags.writeable = False
        detection._llr, detection._bits = llr, bits
        detection._posteriors, detection._iterations = posteriors, iterations
        return detection

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {k: _checks.frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}
        )

    @property
    def llr(self) -> Array:
        """Shape (J, n_bits), priors included. Our detectors' LLRs saturate near ±80."""
        return self._llr

    @property
    def bits(self) -> Array:
        """Shape (J, n_bits): 1 where the LLR is negative."""
        return self._bits

    @property
    def posteriors(self) -> Array | None:
        """Shape (J, n_codewords, A). Our detectors always give them, in single precision."""
        return self._posteriors

    @property
    def iterations(self) -> int:
        """The number of iterations that were run."""
        return self._iterations

    def __repr__(self) -> str:
        return f"Detection(bits of shape {self._bits.shape}, iterations={self._iterations})"
