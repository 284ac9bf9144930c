"""The response of a fractional delay at whole lags, as a smooth function of the delay."""

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from otfs_scma._types import Array
from otfs_scma.grid._internal import Waveform

# Over one bin of delay the response turns by one cycle at most, so this is exact to 1e-10.
_DEGREE = 16


class SampledPulse:
    """g(lag − τ), for lags up to `reach` either way. It leaves out the other symbols' tails."""

    def __init__(self, waveform: Waveform, reach: int) -> None:
        nodes, self._reach = chebyshev.chebpts1(_DEGREE + 1), reach
        fractions, lags = (nodes + 1) / 2, np.arange(-reach, reach + 1)
        if waveform.wrap == "symbol":
            columns = waveform.shape[1]
            samples = scipy.fft.ifft(waveform.delay_spectra(fractions, columns))[:, lags % columns]
        else:
            samples = waveform.pulse(lags - fractions[:, None]) + 0j
        # Those of the response and of its derivative by the delay, as [order, lag].
        self.series = np.linalg.solve(chebyshev.chebvander(nodes, _DEGREE), samples)
        self.slope_series = 2 * chebyshev.chebder(self.series)

    def __call__(self, lags: Array, delays: Array) -> Array:
        """Lags are (W, P) or (W, 1), delays (P,), and the result (W, P)."""
        if not (delays % 1).any():
            return np.asarray(lags == delays, complex)
        whole = np.floor(delays)
        places = lags + (self._reach - whole.astype(np.intp))
        first, last = places.min(initial=self._reach), places.max(initial=self._reach)
        terms = np.cos(np.outer(np.arange(_DEGREE + 1), np.arccos(2 * (delays - whole) - 1)))
        values = self.series[:, first : last + 1].T @ terms
        return np.asarray(values.take((places - first) * len(delays) + np.arange(len(delays))))
