"""What paths do to grids and to time samples, and the same as a matrix."""

import math
from typing import TYPE_CHECKING

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._gram import CellImages
from otfs_scma.channels._operator import Operator
from otfs_scma.channels._paths import PathTable
from otfs_scma.channels._shifts import add_paths
from otfs_scma.channels._tap_by_tap import suits_tap_by_tap, tap_by_tap
from otfs_scma.grid import Grid
from otfs_scma.grid._internal import turn, waveform_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Up to this many paths per user, adding them one by one is faster than filtering.
_FEW_PATHS = 64


def on_grids(table: PathTable, x: Array, dd: Grid) -> Array:
    """Pass the users' grids, (J, N, M), through the paths to the antennas, (R, N, M)."""
    waveform, in_time = waveform_of(dd), table.is_fractional or dd.waveform == "ofdm"
    if table.has_fractional_delay and suits_tap_by_tap(waveform):
        return waveform.to_cells(tap_by_tap(Operator(table, len(x), waveform), x))
    # Whole bins only shift the grid, which needs no transform and keeps empty cells at zero.
    x = np.ascontiguousarray(waveform.to_symbols(x)) if in_time else x
    if table.has_fractional_delay or (in_time and table.gains.size > _FEW_PATHS * len(x)):
        return waveform.to_cells(Operator(table, len(x), waveform).forward(x))
    received = np.zeros((table.n_antennas, *dd.shape), complex)
    bins, rule = (
        (table.users, table.delays.astype(np.int32), table.dopplers),
        (waveform.ramp, waveform.wrap),
    )
    for out, gains in zip(received, np.ascontiguousarray(table.gains.T), strict=True):
        add_paths(out.view(float), x.view(float), *bins, gains.view(float), *rule, in_time)
    return waveform.to_cells(received) if in_time else received


def image_of_each(table: PathTable, x: Array, dd: Grid) -> Array:
    """Return what each path by itself makes of its user's grid, shape (paths, R·N·M)."""
    images = np.empty((len(table.users), table.n_antennas * x[0].size), complex)
    for row, user in enumerate(table.users):
        alone = table.select(np.array([row])).of_user(user)
        images[row] = on_grids(alone, x[user : user + 1], dd).ravel()
    return images


def on_samples(table: PathTable, samples: Array, dd: Grid) -> Array:
    """Pass samples with their prefixes, (J, n_samples), through the paths, (R, n_samples)."""
    waveform, time = waveform_of(dd), np.arange(dd.n_samples) - dd.prefix_length
    received = np.zeros((table.n_antennas, dd.n_samples), complex)
    for user, delay in sorted(set(zip(table.users.tolist(), table.delays.tolist(), strict=True))):
        tap = table.select((table.users == user) & (table.delays == delay))
        if dd.prefix_length and delay % 1 == 0:
            echo = np.pad(samples[user], (int(delay), 0))[: dd.n_samples]
        else:
            still = PathTable(np.zeros(1, np.int32), tap.delays[:1], np.zeros(1), np.ones((1, 1)))
            symbols = waveform.drop_prefix(samples[user : user + 1])
            echo = waveform.add_prefix(Operator(still, 1, waveform).forward(symbols)[0])
        for doppler, gains in zip(tap.dopplers, tap.gains, strict=True):
            received += gains[:, None] * (turn(doppler * waveform.ramp * (time - delay)) * echo)
    return received


def _dense_matrix(table: PathTable, n_users: int, dd: Grid) -> Array:
    waveform, cells = waveform_of(dd), np.arange(math.prod(dd.shape))
    otfs = waveform._replace(is_ofdm=False)
    images = CellImages(Operator(table, n_users, otfs))
    dense = np.hstack([images(u, cells, cells).reshape(len(cells), -1).T for u in range(n_users)])
    if waveform.is_ofdm:  # Its cells are a unitary map away from those of OTFS, on either side.
        for _ in range(2):
            grids = dense.conj().reshape(-1, *dd.shape)
            dense = waveform.to_cells(otfs.to_symbols(grids)).reshape(dense.shape).T
    dense[np.abs(dense) < 1e-15 * np.abs(dense).max()] = 0
    return dense


def as_matrix(table: PathTable, n_users: int, dd: Grid) -> "csr_array[np.complex128]":
    from scipy.sparse import csr_array

    size = dd.doppler_bins * dd.delay_bins
    height = table.n_antennas * size
    is_dense = table.is_fractional or dd.waveform == "ofdm"
    entries = height * (n_users * size if is_dense else len(table.users))
    _checks.within_limit(
        "the number of matrix entries", entries, _limits.MATRIX_ENTRIES, "use apply"
    )
    if is_dense:
        return csr_array(_dense_matrix(table, n_users, dd))
    # A path takes each cell from one source, so its image of a grid of ones lists its entries.
    values = image_of_each(table, np.ones((n_users, *dd.shape), complex), dd)
    index, sources = np.arange(size).reshape(dd.shape), np.empty(values.shape, np.int64)
    for row, (user, delay, doppler, _) in enumerate(zip(*table, strict=True)):
        shifted = np.roll(index, (int(doppler), int(delay)), (0, 1)).ravel()
        sources[row] = int(user) * size + np.tile(shifted, table.n_antennas)
    positions = np.tile(np.arange(height), len(values)), sources.ravel()
    return csr_array((values.ravel(), positions), shape=(height, n_users * size))
