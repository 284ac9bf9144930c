"""One user's channel as a linear operator on symbols in time."""

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._paths import PathTable
from otfs_scma.grid import Grid


def mean_turn(cycles: Array, count: float) -> Array:
    """The mean of exp(j2π·cycles·i/count) over i = 0, ..., count − 1; count may be infinite."""
    if np.isfinite(count):
        cycles = cycles - count * np.rint(cycles / count)
    ratio = np.sinc(cycles) / np.sinc(cycles / count)
    mean: Array = np.exp(1j * np.pi * cycles * (1 - 1 / count)) * ratio
    return mean


class Taps:
    """The gain of each whole delay at each received sample [n, l]."""

    def __init__(self, paths: PathTable, dd: Grid) -> None:
        self._paths, self._dd = paths, dd
        self._gains: dict[int, Array] = {}
        times, columns = np.arange(dd.doppler_bins) / dd.doppler_bins, np.arange(dd.delay_bins)
        for delay, doppler, gain in zip(paths.delays.astype(int), *paths[2:], strict=True):
            slope = np.exp(2j * np.pi * doppler * dd._ramp * (columns - delay))
            slope[:delay] *= dd._wrap != "zero"
            turning = np.outer(gain * np.exp(2j * np.pi * doppler * times), slope)
            self._gains[delay] = self._gains.get(delay, 0) + turning

    def _roll(self, symbols: Array, delay: int) -> Array:
        return np.roll(symbols, delay, axis=None if self._dd._wrap == "frame" else 1)

    def forward(self, symbols: Array) -> Array:
        total = np.zeros(self._dd.shape, complex)
        for delay, gain in self._gains.items():
            total += gain * self._roll(symbols, delay)
        return total

    def adjoint(self, symbols: Array) -> Array:
        total, conjugate = np.zeros(self._dd.shape, complex), symbols.conj()
        for delay, gain in self._gains.items():
            total += self._roll(gain * conjugate, -delay)
        return total.conj()

    def frequency_response(self) -> Array:
        """Indexed [n, m], at the middle of each symbol. With the ideal pulse it is the channel."""
        impulse = np.zeros(self._dd.shape, complex)
        for delay, gain in self._gains.items():
            impulse[:, delay] = gain[:, (delay + self._dd.delay_bins) // 2]
        response: Array = scipy.fft.fft(impulse)
        return response

    def gram(self, rows: Array, columns: Array) -> Array:
        """Return, as (B, E, E), the inner products of the images of each row's E cells."""
        dd, paths = self._dd, self._paths
        n_rows, width = dd.shape
        delays = paths.delays.astype(int)

        def coefficient(entry: int, path: int, chosen: Array) -> Array:
            column = columns[chosen, entry]
            wraps = column + delays[path] >= width
            cycles = paths.dopplers[path] * dd._ramp * (column - width * wraps)
            cycles = cycles - (dd._wrap == "frame") * wraps * rows[chosen, entry] / n_rows
            kept = ~wraps | (dd._wrap != "zero")
            value: Array = paths.gains[path] * np.exp(2j * np.pi * cycles) * kept
            return value

        count, size = rows.shape
        gram = np.zeros((count, size, size), complex)
        reaches = (np.arange(width)[:, None] + delays < width) | (dd._wrap != "zero")
        gram[:, range(size), range(size)] = (reaches @ np.abs(paths.gains) ** 2)[columns]
        lags = (delays[:, None] - delays) % width
        for e, f in np.ndindex(size, size):
            across, along = (
                (columns[:, f] - columns[:, e]) % width,
                (rows[:, f] - rows[:, e]) % n_rows,
            )
            meeting = np.isin(lags, np.unique(across)) & ~np.eye(len(delays), dtype=bool)
            for p, q in np.argwhere(meeting):
                overlap = mean_turn(
                    np.arange(n_rows) + paths.dopplers[q] - paths.dopplers[p], n_rows
                )
                (chosen,) = np.nonzero((across == lags[p, q]) & (np.abs(overlap) > 1e-12)[along])
                product = coefficient(e, p, chosen).conj() * coefficient(f, q, chosen)
                gram[chosen, e, f] += product * overlap[along[chosen]]
        return gram
