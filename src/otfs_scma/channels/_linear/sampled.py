"""The response of a fractional delay at whole lags, as a smooth function of the delay."""

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from otfs_scma._types import Array
from otfs_scma.channels._linear.pulse import Pulse

# Over one bin of delay the response turns by one cycle at most, so this is exact to 1e-10.
_DEGREE = 16
# Tails from further away than this many samples are below −35 dB of the nearest ones.
FARTHEST_TAIL = 512
# Delays a quarter bin off the grid have the mean tails. The worst delays have twice their power.
_OFFSETS, _WORST_TAILS = (0.25, 0.75), 2.0


class SampledPulse:
    """g(lag − τ), for lags up to `reach` either way. It leaves out the other symbols' tails."""

    def __init__(self, pulse: Pulse, reach: int) -> None:
        self._pulse, self._reach, nodes = pulse, reach, chebyshev.chebpts1(_DEGREE + 1)
        fractions, lags = (nodes + 1) / 2, np.arange(-reach, reach + 1)
        if pulse.wrap == "symbol":
            columns = pulse.shape[1]
            samples = scipy.fft.ifft(pulse.delay_spectra(fractions, columns))[:, lags % columns]
        else:
            samples = pulse.sampled(lags - fractions[:, None]) + 0j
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

    def tail_covariances(
        self, window: Array, data: Array, pilots: Array, doppler: float
    ) -> tuple[Array, Array]:
        """The covariances, across a window of columns, of the data's echoes and the pilots'.

        `data` and `pilots` give the power that arrives in each column. Of the pilots, only that
        counts which this pulse omits: the other symbols' tails, and the turning of the phase along
        an echo at Doppler shifts up to `doppler`.
        """
        wrap, columns = self._pulse.wrap, self._pulse.shape[1]
        # Arrivals are counted from the start of this symbol; its neighbours' lie beyond it.
        reach = min(FARTHEST_TAIL, columns) if wrap == "symbol" else FARTHEST_TAIL
        arrivals = np.arange(window[0] - reach, window[-1] + 1 + reach)
        is_own = (arrivals >= 0) & (arrivals < columns)
        is_other = ~is_own & (wrap == "frame")
        is_near = np.abs(arrivals - window.mean()) <= columns / 2
        data = data[arrivals % columns] * (is_near if wrap == "symbol" else is_own | is_other)
        pilots = pilots[arrivals % columns]
        turning = (2 * np.pi * self._pulse.ramp * doppler) ** 2 / 2
        of_data = of_pilots = np.zeros((len(window),) * 2)
        for offset in _OFFSETS:
            lags = window[:, None] - arrivals + (offset > 0.5)
            distinct = np.arange(lags.min(), lags.max() + 1)
            tails = self(distinct[:, None], np.array([offset])).take(lags - distinct[0])
            tails = tails if tails.imag.any() else tails.real
            turned = tails * (lags - offset)
            of_data = of_data + (tails * data) @ tails.conj().T
            of_pilots = of_pilots + (tails * pilots * is_other) @ tails.conj().T
            of_pilots = of_pilots + turning * (turned * pilots * is_own) @ turned.conj().T
        scale = _WORST_TAILS / len(_OFFSETS)
        return scale * of_data, scale * of_pilots
