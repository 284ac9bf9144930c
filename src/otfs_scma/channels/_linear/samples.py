"""The linear model on time samples, prefixes included."""

import numpy as np
import scipy.fft

from otfs_scma._phases import turn
from otfs_scma._types import Array
from otfs_scma.channels._linear.model import LinearModel
from otfs_scma.channels._linear.pulse import Pulse
from otfs_scma.channels._paths import PathTable
from otfs_scma.grid import Grid


def convolved(samples: Array, delay: float, pulse: Pulse) -> Array:
    """One linear convolution, with silence before and after the samples."""
    if delay % 1 == 0:
        late, early = max(int(delay), 0), max(-int(delay), 0)
        return np.pad(samples, (late, early))[early : early + len(samples)]
    size = scipy.fft.next_fast_len(2 * len(samples) - 1)
    lags = (np.arange(size) + size // 2) % size - size // 2
    spectrum = scipy.fft.fft(samples, size) * scipy.fft.fft(pulse.sampled(lags - delay))
    return np.asarray(scipy.fft.ifft(spectrum)[: len(samples)])


def _as_on_the_grid(samples: Array, delay: float, dd: Grid) -> Array:
    still = PathTable(np.zeros(1, np.int32), np.array([delay]), np.zeros(1), np.ones((1, 1)))
    return dd.modulate(LinearModel(still, 1, dd).forward(dd.demodulate(samples)[None])[0])


def on_samples(table: PathTable, samples: Array, dd: Grid, is_linear: bool) -> Array:
    """Pass samples with their prefixes, (J, n_samples), through the paths, (R, n_samples)."""
    pulse, time = Pulse.of(dd), np.arange(dd.n_samples) - dd.prefix_length
    received = np.zeros((table.n_antennas, dd.n_samples), complex)
    for user, delay in sorted(set(zip(table.users.tolist(), table.delays.tolist(), strict=True))):
        tap = table.select((table.users == user) & (table.delays == delay))
        if is_linear or (dd.prefix_length and delay % 1 == 0):
            echo = convolved(samples[user], delay, pulse)
        else:
            echo = _as_on_the_grid(samples[user], delay, dd)
        for doppler, gains in zip(tap.dopplers, tap.gains, strict=True):
            received += gains[:, None] * (turn(doppler * pulse.ramp * (time - delay)) * echo)
    return received
