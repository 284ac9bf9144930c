"""Delays as filters: on a window around each symbol and, for what reaches further, on the frame."""

import functools
import math
from typing import Any

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.grid._internal import Waveform


class Windows:
    """Overlap-save. A window holds a symbol, the samples after it and, at its end, those before."""

    def __init__(self, waveform: Waveform, delays: Array) -> None:
        self._waveform, columns = waveform, waveform.shape[1]
        longest, is_fractional = math.ceil(delays.max(initial=0)), bool((delays % 1).any())
        self._before = self._after = 0
        if waveform.wrap == "symbol":
            self.size = columns
            return
        if waveform.wrap == "zero":
            self.lags = np.arange(1 - columns, columns) if is_fractional else np.arange(longest + 1)
            self.size = scipy.fft.next_fast_len(columns + int(self.lags[-1]))
            return
        # A tenth of a symbol on each side costs a fifth more, and leaves weak, smooth tails.
        self._after = min(max(columns // 10, 8), columns) * is_fractional
        self._before = min(longest + self._after, columns)
        self.lags = np.arange(-self._after, self._before + 1)
        self.size = scipy.fft.next_fast_len(columns + self._before + self._after)

    def filters(self, delays: Array) -> Array:
        """Return the spectrum that delays a window by each of `delays`."""
        if self._waveform.wrap == "symbol":
            return self._waveform.delay_spectra(delays, self.size)
        responses = np.zeros((len(delays), self.size))
        responses[:, self.lags] = self._waveform.pulse(self.lags - delays[:, None])
        return np.asarray(scipy.fft.fft(responses))

    def _parts(self, windows: Array) -> tuple[tuple[Array, Array, int], ...]:
        """Pair each margin with the samples that it repeats, and the symbols between the two."""
        columns = self._waveform.shape[1]
        after = windows[..., columns : columns + self._after], windows[..., : self._after], -1
        before = (
            windows[..., self.size - self._before :],
            windows[..., columns - self._before : columns],
            1,
        )
        return (after, before) if self._before else ()

    def surround(self, windows: Array) -> None:
        """Complete windows, (..., N, size), whose first M samples hold the symbols."""
        windows[..., self._waveform.shape[1] :] = 0
        for margin, samples, shift in self._parts(windows):
            margin[...] = np.roll(samples, shift, axis=-2)

    def overlap(self, windows: Array) -> None:
        """The adjoint of `surround`."""
        for margin, samples, shift in self._parts(windows):
            samples += np.roll(margin, -shift, axis=-2)


class Tails:
    """What fractional delays add from beyond the windows, under one prefix per frame.

    Far from their peaks all sampled pulses look alike, so a few *modes* express their tails.
    """

    def __init__(self, waveform: Waveform, windows: Windows, delays: Array, dtype: Any) -> None:
        self._waveform, self._lags, self._dtype = waveform, windows.lags, dtype
        self._delays, which = np.unique(delays, return_inverse=True)
        steps = np.unique(np.geomspace(1, 1e7, 400).round())
        lags = np.concatenate([windows.lags[0] - steps, windows.lags[-1] + steps])
        tails = waveform.pulse(lags - self._delays[:, None]) * np.tile(np.gradient(steps), 2) ** 0.5
        self._mixing, self.sizes, _ = np.linalg.svd(tails, full_matrices=False)
        # Indexed [tap, mode], from the strongest mode on.
        self.shares = self._mixing[which]
        self.filter = functools.cache(self._filter)

    def _filter(self, mode: int) -> Array:
        """Return a mode's spectrum over the whole frame."""
        size, mixing = math.prod(self._waveform.shape), self._mixing[:, mode]
        near = np.zeros(size)
        np.add.at(
            near,
            self._lags % size,
            mixing @ self._waveform.pulse(self._lags - self._delays[:, None]),
        )
        whole = self._waveform.mixed_spectrum(self._delays, mixing, size)
        return np.asarray(whole - scipy.fft.fft(near), self._dtype)
