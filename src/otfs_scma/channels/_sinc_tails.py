"""How the sinc's tails under one prefix per frame differ from those that wrap round each symbol.

A tail falls as 1/d, which is a short sum of decaying exponentials (Braess and Hackbusch, IMA J.
Numer. Anal., 2005). Each of these *modes* factors into a part of the sender and one of the
receiver, so a symbol's tails depend on some thirty numbers of each other symbol.
"""

import math

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._operator import Operator
from otfs_scma.grid._internal import Waveform, turn

# Rates that are a factor of e apart give 1/d to 0.1%, and the rates that are left out add as much.
_SLOWEST, _FASTEST = 1e-3, 7.0


def has_sinc_tails(waveform: Waveform) -> bool:
    return waveform.wrap == "frame" and waveform.rolloff == 0


class SincTails:
    """For signals whose last column, even when delayed, stays ahead of the next symbol."""

    def __init__(self, operator: Operator, last_column: int) -> None:
        self._operator, (rows, columns) = operator, operator.waveform.shape
        delays, places = operator.delays[:, None], np.arange(columns)[:, None]
        gaps = columns - last_column - delays
        fastest = _FASTEST / min(gaps.min(), 1)
        rates = np.exp(np.arange(math.log(_SLOWEST / columns), math.log(fastest) + 1))
        sign, turns = (-1) ** columns, turn(-np.arange(rows) / rows)[:, None]
        ratios = sign * np.exp(-rates * columns)
        of_earlier = rates * sign * (turns / (1 - ratios * turns) - 1 / (1 - ratios))
        # One more mode is the frequency at the band's edge, which counts as a negative one.
        edge = 1j * np.pi / columns * (np.isclose(turns * sign, 1) - (sign + 1) / 2)
        self._by_row = np.hstack([-of_earlier, of_earlier.conj(), edge])

        def modes(from_earlier: Array, from_later: Array) -> Array:
            decays = np.hstack([from_earlier * rates, from_later * rates, 0 * from_later])
            # Subnormal numbers would slow the products down.
            return np.asarray(np.exp(-decays) * (decays < 20), np.float32)

        signs = np.float32(-1) ** (places % 2).astype(np.float32)
        self.sources = signs * modes(np.abs(last_column - places), places)  # (M, modes)
        self._of_taps = modes(gaps, 1 + delays) * np.float32(np.sin(np.pi * delays) / np.pi)
        self._shapes = (signs * modes(places, columns - 1 - places)).T

    def __call__(self, projections: Array) -> Array:
        """From the users' grids times `sources`, (J, N, modes), to symbols, (R, N, M)."""
        operator = self._operator
        heard = scipy.fft.ifft(projections * self._by_row, axis=1, norm="ortho")
        at_nodes = sum(
            operator.weights[..., taps] @ self._of_taps[taps].astype(np.complex64) * own[:, None]
            for taps, own in zip(operator.taps_of, heard.astype(np.complex64), strict=True)
        )
        return operator.spread_over_symbols(np.asarray(at_nodes), self._shapes)
