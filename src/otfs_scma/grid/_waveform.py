"""The map from cells to samples: the transform, the prefix and the pulse's response."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._types import Array


def turn(cycles: Array | float) -> Array:
    """Return exp(j2π·cycles)."""
    phases: Array = np.exp(2j * np.pi * cycles)
    return phases


def _ramp_factors(delays: Array, size: int) -> tuple[Array, Array]:
    """Two short phase ramps for each delay, whose outer product is the one of `size` steps."""
    step = math.isqrt(size - 1) + 1
    cycles = -delays[:, None] * (np.arange(step) / size)
    return turn(cycles * step), turn(cycles)


def ramps(slopes: Array, size: int) -> Array:
    """Return exp(j2π·slope·i/size) for i below `size`, as (slopes, size), with few exponentials."""
    coarse, fine = _ramp_factors(-slopes, size)
    return (coarse[:, :, None] * fine[:, None]).reshape(len(slopes), fine.shape[1] ** 2)[:, :size]


class Waveform(NamedTuple):
    """A grid's waveform. `Symbols` are its samples without prefixes, indexed [n, l]."""

    shape: tuple[int, int]
    is_ideal: bool
    prefix: str
    prefix_length: int
    rolloff: float
    is_ofdm: bool = False

    @property
    def symbol_samples(self) -> int:
        return self.shape[1] + (0 if self.prefix == "frame" else self.prefix_length)

    @property
    def ramp(self) -> float:
        """Cycles that one Doppler bin turns from one sample to the next inside a symbol."""
        return 0.0 if self.is_ideal else 1 / (self.shape[0] * self.symbol_samples)

    @property
    def wrap(self) -> str:
        """Whence a path fills the first samples of a symbol: 'symbol', 'frame' or 'zero'."""
        return "symbol" if self.is_ideal else self.prefix

    def to_symbols(self, cells: Array) -> Array:
        symbols: Array = scipy.fft.ifft(cells, axis=-1 if self.is_ofdm else -2, norm="ortho")
        return symbols

    def to_cells(self, symbols: Array) -> Array:
        cells: Array = scipy.fft.fft(symbols, axis=-1 if self.is_ofdm else -2, norm="ortho")
        return cells

    def add_prefix(self, symbols: Array) -> Array:
        leading = symbols.shape[:-2]
        blocks = symbols.reshape(*leading, 1, -1) if self.prefix == "frame" else symbols
        tail = blocks[..., blocks.shape[-1] - self.prefix_length :]
        guard = np.zeros_like(tail) if self.prefix == "zero" else tail
        return np.concatenate([guard, blocks], axis=-1).reshape(*leading, -1)

    def drop_prefix(self, samples: Array) -> Array:
        leading = samples.shape[:-1]
        blocks = samples.reshape(*leading, 1 if self.prefix == "frame" else self.shape[0], -1)
        return blocks[..., self.prefix_length :].reshape(*leading, *self.shape)

    def delayed(self, symbols: Array, delay: int) -> Array:
        """Delay symbols by a whole number of samples."""
        kept = self.shape[1] - delay
        early = np.roll(symbols[..., kept:], int(self.wrap == "frame"), axis=-2)
        return np.concatenate([early * (self.wrap != "zero"), symbols[..., :kept]], axis=-1)

    def pulse(self, times: Array) -> Array:
        """The raised cosine at times in samples, in a form that has no removable poles."""
        scaled = self.rolloff * times
        taper = np.pi / 4 * (np.sinc(scaled + 0.5) + np.sinc(scaled - 0.5))
        return np.where(times % 1 == 0, times == 0, np.sinc(times) * taper)

    def share_above_zero(self, size: int) -> Array:
        """How much of each sampled frequency f in [0, 1) stands for f itself, and not for f − 1."""
        frequencies = np.arange(size) / size
        if self.is_ideal:  # It numbers its subcarriers from 0, as the ISFFT does.
            return np.ones_like(frequencies)
        if self.rolloff == 0:
            return (frequencies < 0.5) + 0.0
        slope = np.clip((frequencies - 0.5) / max(self.rolloff, 1e-300), -0.5, 0.5)
        share: Array = 0.5 - 0.5 * np.sin(np.pi * slope)
        return share

    def delay_spectra(self, delays: Array, size: int) -> Array:
        """Return, as (delays, size), the DFT of each delay's response on a cyclic block."""
        above = self.share_above_zero(size)
        return np.asarray(ramps(-delays, size) * (above + (1 - above) * turn(delays)[:, None]))

    def mixed_spectrum(self, delays: Array, weights: Array, size: int) -> Array:
        """Return `weights @ delay_spectra(delays, size)`, without forming the latter."""
        coarse, fine = _ramp_factors(delays, size)
        own, alias = (
            (coarse.T * w @ fine).ravel()[:size] for w in (weights, weights * turn(delays))
        )
        return np.asarray(alias + self.share_above_zero(size) * (own - alias))

    def cell_responses(self, delays: Array, dtype: Any) -> Array:
        """Return what a delay makes of a cell in row k, as [k, delay, lag + M − 1]."""
        rows, columns = self.shape
        lags = np.arange(1 - columns, columns)
        if self.wrap == "zero":
            responses = self.pulse(lags - delays[:, None]).astype(dtype)
            return np.broadcast_to(responses, (rows, *responses.shape))
        size = rows * columns if self.wrap == "frame" else columns
        responses = scipy.fft.ifft(self.delay_spectra(delays, size).astype(dtype))
        responses[delays % 1 == 0] = responses[delays % 1 == 0].round()
        by_symbol = responses[:, (np.arange(0, size, columns)[:, None] + lags) % size]
        return np.asarray(scipy.fft.fft(by_symbol.swapaxes(0, 1), rows, axis=0))
