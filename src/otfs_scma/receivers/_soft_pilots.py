"""Detected data as extra pilots."""

import math

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._internal import DataEvidence
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import waveform_of

# Imperfect posteriors bias a gain by about this share of the data's remaining uncertainty.
_BIAS = 0.1
# An estimate that is already good has little to gain, so then the worst is assumed.
_SAFE_BIAS = 1.0
# Symbols or subcarriers with less than this share of the mean data power are not boosted further.
_FAINT = 0.1


def tap_series(paths: PathTable, frame: Frame, time: float) -> Array:
    """Return each tap's gain in each symbol, shape (taps, J, N), at some time inside the symbol."""
    length = frame.grid.doppler_bins
    series = np.zeros((frame._spread[0] + 1, frame.book.n_users, length), complex)
    turns = np.exp(2j * np.pi * np.outer(paths.dopplers, np.arange(length) / length + time))
    np.add.at(series, (paths.delays.astype(np.intp), paths.users), paths.gains * turns)
    return series


def _spectrum(grids: Array) -> Array:
    symbols = scipy.fft.ifft(grids, axis=-2, norm="ortho", overwrite_x=True)
    spectrum: Array = scipy.fft.fft(symbols, overwrite_x=True)
    return spectrum


def _correlate(residual: Array, x: Array, n_taps: int) -> tuple[Array, Array]:
    """Sum residual[n, l + d]·conj(x[n, l]) over l, in time, as though x were white.

    A codeword's entries are correlated, which colours x along their axis and would smear each path
    over its neighbours. Returns the sums, indexed [d, user, n], and each user's gain in noise.
    """
    spectrum = _spectrum(x)
    power = np.abs(spectrum) ** 2 + np.float32(1e-20)
    by_symbol, by_subcarrier = power.mean(axis=2), power.mean(axis=1)
    rows, columns = (
        1 / np.maximum(p / p.mean(axis=1, keepdims=True), _FAINT)
        for p in (by_symbol, by_subcarrier)
    )
    np.conjugate(spectrum, out=spectrum)
    spectrum *= _spectrum(residual)
    spectrum *= columns[:, None]
    sums = scipy.fft.ifft(spectrum, overwrite_x=True)[..., :n_taps].transpose(2, 0, 1) * rows
    return sums.astype(complex), rows.mean(axis=1, dtype=float) * columns.mean(axis=1)


def data_evidence(
    y: Array, frame: Frame, estimate: Channel, posteriors: Array, assumed: float, is_rough: bool
) -> tuple[DataEvidence, float]:
    """Take one Newton step towards the taps that the soft data suggest.

    `assumed` is the disturbance that the detector allowed for. Also returns the disturbance that
    the data show.
    """
    book, dd, paths = frame.book, frame.grid, estimate._merged
    weights = np.asarray(posteriors, np.float64)
    means = (weights @ book.codewords.view(float)).view(complex)
    known = np.einsum("jbk,jbk->j", means.view(float), means.view(float))
    total = np.sum(
        (np.ones(frame.n_codewords) @ weights) * np.sum(np.abs(book.codewords) ** 2, axis=-1),
        axis=1,
    )
    known, unknown = np.maximum(known, 1e-9 * total), np.maximum(total - known, 0)
    x = frame._place(means, frame.pilot_grids.copy())
    residual = y - estimate.apply(x, dd)

    powers = np.bincount(paths.users, paths.powers, book.n_users)
    interference = float(powers @ unknown) / (frame.n_codewords * book.n_resources)
    # Soft decisions lean towards the noise, and so hide this share of the interference.
    hidden = assumed / (assumed + interference)
    left = (
        float(np.mean(np.abs(residual[frame.data_mask]) ** 2))
        + hidden * interference
        + 1e-6 * assumed
    )
    time = waveform_of(dd).ramp * float(np.mean(frame._plain_cells % dd.delay_bins))
    current = tap_series(paths, frame, time)
    # Single precision is ample once both sides have unit scale.
    unit, deviation = math.sqrt(book.cell_energy), math.sqrt(left)
    data = np.multiply(x, frame.data_mask / unit, out=np.empty(x.shape, np.complex64))
    sums, noise_gain = _correlate((residual / deviation).astype(np.complex64), data, len(current))
    lean = current * (unknown * hidden)[:, None]
    series = current + (sums * (unit * deviation * dd.doppler_bins) - lean) / known[:, None]
    path_power = powers / np.maximum(np.bincount(paths.users, minlength=book.n_users), 1)
    variances = (
        noise_gain * (left + interference) / known
        + ((_BIAS if is_rough else _SAFE_BIAS) * unknown / total) ** 2 * path_power
    )
    return DataEvidence(series, 1 / variances, time, paths), left
