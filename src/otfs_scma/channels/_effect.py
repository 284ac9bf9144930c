"""What paths do to grids and to time samples."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._paths import PathTable
from otfs_scma.channels._shifts import add_paths
from otfs_scma.grid import Grid
from otfs_scma.grid._transforms import to_doppler, to_time

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _turn(cycles: Array) -> Array:
    phases: Array = np.exp(2j * np.pi * cycles)
    return phases


def sum_paths(table: PathTable, x: Array, dd: Grid, *, in_time: bool) -> Array:
    """Sum paths of whole delay over grids whose rows are Doppler bins or, in_time, symbols."""
    out = np.zeros(dd.shape, complex)
    columns = table.users, table.delays.astype(np.int32), table.dopplers, table.gains.view(float)
    add_paths(out.view(float), x.view(float), *columns, dd._ramp, dd._wrap, in_time)
    return out


def image_of_each(table: PathTable, x: Array, dd: Grid) -> Array:
    """Return what each path by itself makes of its user's grid, shape (paths, N·M)."""
    images = np.empty((len(table.users), dd.doppler_bins * dd.delay_bins), complex)
    for row, user in enumerate(table.users):
        alone = table.select(np.array([row]))._replace(users=np.zeros(1, np.int32))
        images[row] = on_grids(alone, x[user : user + 1], dd).ravel()
    return images


def _delayed(symbols: Array, delay: float, dd: Grid) -> Array:
    """Delay one user's symbols by any number of samples, with no added latency."""
    width = dd.delay_bins
    if dd._wrap == "zero":
        lags = np.arange(1 - width, width)
        spectrum = scipy.fft.fft(symbols, 3 * width) * scipy.fft.fft(
            np.sinc(lags - delay), 3 * width
        )
        linear: Array = scipy.fft.ifft(spectrum)[:, width - 1 : 2 * width - 1]
        return linear
    blocks = symbols.reshape(1, -1) if dd._wrap == "frame" else symbols
    size = blocks.shape[1]
    # The ideal pulse numbers its subcarriers from 0, as the ISFFT does; samples are baseband.
    frequencies = np.arange(size) / size if dd.pulse == "ideal" else np.fft.fftfreq(size)
    cyclic: Array = scipy.fft.ifft(scipy.fft.fft(blocks) * _turn(-frequencies * delay))
    return cyclic.reshape(dd.shape)


def on_grids(table: PathTable, x: Array, dd: Grid) -> Array:
    if not (table.has_fractional_delay or table.has_fractional_doppler):
        return sum_paths(table, x, dd, in_time=False)
    symbols = np.ascontiguousarray(to_time(x))
    between = table.delays % 1 != 0
    received = sum_paths(table.select(~between), symbols, dd, in_time=True)
    for user, delay, doppler, gain in zip(*table.select(between), strict=True):
        rows = _turn(doppler * np.arange(dd.doppler_bins) / dd.doppler_bins)
        columns = _turn(doppler * dd._ramp * (np.arange(dd.delay_bins) - delay))
        received += np.outer(gain * rows, columns) * _delayed(symbols[user], delay, dd)
    return to_doppler(received)


def on_samples(table: PathTable, samples: Array, dd: Grid) -> Array:
    received = np.zeros(dd.n_samples, complex)
    time = np.arange(dd.n_samples) - dd.prefix_length
    for user, delay, doppler, gain in zip(*table, strict=True):
        if dd.prefix_length and delay % 1 == 0:
            echo = np.pad(samples[user], (int(delay), 0))[: dd.n_samples]
        else:
            echo = dd._add_prefix(_delayed(dd._drop_prefix(samples[user]), delay, dd))
        received += gain * _turn(doppler * dd._ramp * (time - delay)) * echo
    return received


def as_matrix(table: PathTable, n_users: int, dd: Grid) -> "csr_array[np.complex128]":
    from scipy.sparse import csr_array

    size = dd.doppler_bins * dd.delay_bins
    whole = not (table.has_fractional_delay or table.has_fractional_doppler)
    entries = len(table.users) * size if whole else n_users * size**2
    _checks.within_limit(
        "the number of matrix entries", entries, _limits.MATRIX_ENTRIES, "use apply"
    )
    if not whole:
        dense = np.zeros((size, n_users * size), complex)
        for user in range(n_users):
            own = table.select(table.users == user)
            own.users[:] = 0
            for cell in range(size):
                impulse = np.eye(1, size, cell, complex).reshape(1, *dd.shape)
                dense[:, user * size + cell] = on_grids(own, impulse, dd).ravel()
        dense[np.abs(dense) < 1e-15 * np.abs(dense).max()] = 0
        return csr_array(dense)
    # A path takes each cell from one source, so its image of a grid of ones lists its entries.
    values = image_of_each(table, np.ones((n_users, *dd.shape), complex), dd)
    index, sources = np.arange(size).reshape(dd.shape), np.empty(values.shape, np.int64)
    for row, (user, delay, doppler, _) in enumerate(zip(*table, strict=True)):
        sources[row] = int(user) * size + np.roll(index, (int(doppler), int(delay)), (0, 1)).ravel()
    positions = np.tile(index.ravel(), len(values)), sources.ravel()
    return csr_array((values.ravel(), positions), shape=(size, n_users * size))
