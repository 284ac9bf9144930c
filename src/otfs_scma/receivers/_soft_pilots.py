"""Detected data as extra pilots."""

import math

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._paths import PathTable
from otfs_scma.estimators._adaptive import DataEvidence
from otfs_scma.grid import Frame

# Imperfect posteriors bias a gain by about this share of the data's remaining uncertainty.
_BIAS = 0.3


def tap_series(paths: PathTable, frame: Frame, time: float) -> Array:
    """Return each tap's gain in each symbol, shape (taps, J, N), at some time inside the symbol."""
    length = frame.grid.doppler_bins
    series = np.zeros((frame._spread[0] + 1, frame.book.n_users, length), complex)
    turns = np.exp(2j * np.pi * np.outer(paths.dopplers, np.arange(length) / length + time))
    np.add.at(series, (paths.delays.astype(np.intp), paths.users), paths.gains[:, None] * turns)
    return series


def _correlate(residual: Array, x: Array, n_taps: int) -> Array:
    """Sum residual[n, l + d]·conj(x[n, l]) over l, in time; the result is indexed [d, user, n]."""

    def spectrum(grids: Array) -> Array:
        symbols = scipy.fft.ifft(grids.astype(np.complex64), axis=-2, norm="ortho", overwrite_x=True)
        transformed: Array = scipy.fft.fft(symbols, overwrite_x=True)
        return transformed

    products = spectrum(x).conj()
    products *= spectrum(residual)
    sums: Array = scipy.fft.ifft(products, overwrite_x=True)[..., :n_taps].transpose(2, 0, 1)
    return sums.astype(complex)


def data_evidence(y: Array, frame: Frame, estimate: Channel, posteriors: Array, noise: float) -> DataEvidence:
    """Take one Newton step from the estimate, towards the taps that the soft data suggest."""
    book, dd, paths = frame.book, frame.grid, estimate._merged
    unit = math.sqrt(book.cell_energy)
    weights = np.asarray(posteriors, np.float64)
    means = (weights @ book.codewords.view(float)).view(complex)
    known = np.einsum("jbk,jbk->j", means.view(float), means.view(float))
    total = np.einsum("jba,ja->j", weights, np.sum(np.abs(book.codewords) ** 2, axis=-1))
    known, unknown = np.maximum(known, 1e-9 * total), np.maximum(total - known, 0)
    x = frame._place(means, frame.pilot_grids.copy())
    residual = y - estimate.apply(x, dd)
    x = frame._place(means / unit, np.zeros_like(x))

    powers = np.bincount(paths.users, np.abs(paths.gains) ** 2, book.n_users)
    interference = float(powers @ unknown) / (frame.n_codewords * book.n_resources)
    left = max(float(np.median(np.abs(residual[frame.data_mask]) ** 2)) / math.log(2), noise)
    time = dd._ramp * float(np.mean(frame._plain_cells % dd.delay_bins))
    current = tap_series(paths, frame, time)
    # Soft decisions lean towards the noise; this term is that lean's expected pull on the gains.
    lean = unknown * left / (left + interference)
    pulls = _correlate(residual / math.sqrt(left), x, len(current)) * (unit * math.sqrt(left) * dd.doppler_bins)
    series = current + (pulls - current * lean[:, None]) / known[:, None]
    path_power = powers / np.maximum(np.bincount(paths.users, minlength=book.n_users), 1)
    variances = (left + interference) / known + (_BIAS * unknown / total) ** 2 * path_power
    return DataEvidence(series, 1 / variances, time, paths)
