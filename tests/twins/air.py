"""A recording of some senders' samples, made with nothing of the library."""

import numpy as np
from scipy.signal import fftconvolve

from twins.channel import e

# 3GPP TS 36.101, Table B.2.1-3.
EVA_DELAYS_S = 1e-9 * np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_POWERS_DB = np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9])


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def transmitted(x, dd):
    """The samples of OTFS or OFDM grids, (senders, N, M), with their prefixes."""
    symbols = np.fft.ifft(x, axis={"otfs": 1, "ofdm": 2}[dd.waveform], norm="ortho")
    blocks = symbols.reshape(len(x), 1, -1) if dd.prefix == "frame" else symbols
    mode = "constant" if dd.prefix == "zero" else "wrap"
    return np.pad(blocks, ((0, 0), (0, 0), (dd.prefix_length, 0)), mode).reshape(len(x), -1)


def through_the_air(sent, rng, delays, powers_db, doppler, antennas=1, rays=4):
    """Each sender's rays h·e(νt)·s(t − τ), added up, as (antennas, samples).

    Delays are in samples. `doppler` is the largest shift in cycles per sample, or a list of shifts.
    """
    time, lags = np.arange(sent.shape[1]), np.arange(-256, 257)
    powers = 10 ** (np.asarray(powers_db) / 10)
    received = np.zeros((antennas, len(time)), complex)
    for own in sent:
        for delay, power in zip(delays, powers / powers.sum(), strict=True):
            echo = fftconvolve(own, np.sinc(lags - delay), "same")
            if np.ndim(doppler):
                shifts = rng.choice(doppler, rays)
            else:
                shifts = doppler * np.cos(2 * np.pi * rng.random(rays))
            gains = np.sqrt(power / rays) * gaussian(rng, antennas, rays)
            received += gains @ e(np.outer(shifts, time)) * echo
    return received


def as_recorded(received, rng, noise_variance, offset, scale=1.0, dc=0.0):
    """The offset is in cycles per sample."""
    turned = received * e(offset * np.arange(received.shape[-1]))
    return scale * (turned + np.sqrt(noise_variance) * gaussian(rng, *received.shape) + dc)
