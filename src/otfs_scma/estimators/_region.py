"""The pilot observation region of each group of users, and its dictionary."""

import math

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable, check_antennas
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._estimate import pilot_phase
from otfs_scma.estimators._leaks import LeakTest
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import (
    check_noise,
    check_orientation,
    pilot_columns_of,
    pilots_of,
    remember,
    spread_of,
    waveform_of,
)
from otfs_scma.pilots._internal import dictionary, doppler_shifts

# Least squares through a Gram matrix cannot resolve noise further below a tap's energy.
_LEAST_NOISE = 1e-11


class Dictionary:
    """One group's shrunk dictionary with unit-norm columns, and its Gram matrix."""

    def __init__(self, frame: Frame, group: int) -> None:
        (n_rows, _), reach = frame.grid.shape, spread_of(frame)[1]
        self.senders = np.arange(group, len(pilots_of(frame)), frame.pilot_groups, dtype=np.int32)
        self.pilots, self.users = pilots_of(frame)[self.senders], len(self.senders)
        self.dopplers = doppler_shifts(reach).astype(float)
        self.size = self.users * len(self.dopplers)
        _checks.within_limit("J·(2·max_doppler + 1)", self.size, _limits.DICTIONARY_COLUMNS)
        self.energies = np.sum(np.abs(self.pilots) ** 2, axis=1)
        self.norms = np.sqrt(self.energies)
        unit = self.pilots / self.norms[:, None]
        columns = dictionary(unit, doppler_bins=n_rows, max_doppler=reach)
        # Not by BLAS, whose threads would keep spinning beside the detector.
        self.gram = np.einsum("ri,rk->ik", columns.conj(), columns, order="C")
        self.n_reached = min(unit.shape[1] + 2 * reach, n_rows)
        filled = np.count_nonzero(columns, axis=0).max()
        rows = np.argsort(columns.T == 0, kind="stable")[:, :filled]
        self.rows = np.ascontiguousarray(rows, np.int32)
        self.values = np.ascontiguousarray(np.take_along_axis(columns.T, rows, axis=1)).view(float)
        self.column = int(pilot_columns_of(frame)[group])


def received_grids(y: ArrayLike, frame: Frame) -> Array:
    """Check the shape of y, and return it as (R, N, M)."""
    given, (rows, columns) = _checks.numeric("y", y), frame.grid.shape
    antennas = {"antennas": check_antennas(len(given))} if given.ndim == 3 else {}
    _checks.shape("y", given, {**antennas, "doppler_bins": rows, "delay_bins": columns})
    return np.require(given, np.complex128, ("C", "A")).reshape(-1, rows, columns)


class Received:
    """The received grids, with each column's energy outside and inside the pilots' rows."""

    def __init__(self, y: ArrayLike, frame: Frame) -> None:
        self.frame, self.y = frame, received_grids(y, frame)
        self.antenna_axis = np.shape(y)[:-2]
        self.leaks = remember(frame, "leaks", LeakTest)
        self.energies = np.array(
            [_kernels.column_energies(grid.view(float), self.leaks.reached) for grid in self.y]
        )
        if not self.energies.max() < 1e300:
            _checks.finite("y", self.y)
        check_orientation(self.y, frame)
        self.pilot_energy = float(self.energies[:, 1, pilot_columns_of(frame)[0] :].sum())

    def check_noise(self, noise_variance: float) -> None:
        check_noise(self.y, self.frame, noise_variance)

    def resolvable(self, noise_variance: float) -> float:
        return max(_checks.noise_variance(noise_variance), _LEAST_NOISE * self.pilot_energy, 1e-290)

    def leak(self, noise: float, fractional_doppler: bool, fractional_delay: bool) -> str | None:
        energies = self.energies.mean(axis=0)
        return self.leaks(self.y, energies, noise, fractional_doppler, fractional_delay)

    def regions(self) -> list["Region"]:
        groups = range(self.frame.pilot_groups)
        books = remember(self.frame, "dictionaries", lambda f: [Dictionary(f, g) for g in groups])
        return [Region(self, book) for book in books]


class Region:
    """The first antenna's columns in which one group's echoes lie: one for each delay tap."""

    def __init__(self, received: Received, book: Dictionary) -> None:
        self.frame, self.dictionary = received.frame, book
        columns = slice(book.column, book.column + spread_of(self.frame)[0] + 1)
        self.taps, self.energies = received.y[0, :, columns].T, received.energies[0, 1, columns]

    def correlate(self, taps: Array) -> Array:
        """Return the dictionary's adjoint times each tap, as (re, im) pairs."""
        pairs = np.ascontiguousarray(taps).view(float)
        return _kernels.correlate(pairs, self.dictionary.rows, self.dictionary.values)

    def paths(self, found: Array, delays: Array, dopplers: Array, norms: Array) -> PathTable:
        """Turn a kernel's rows into paths, undoing the columns' norms and the pulse's phase."""
        users = found[:, 1].astype(np.int32)
        gains = found.view(complex)[:, 2] / norms[users]
        if waveform_of(self.frame.grid).ramp:
            gains /= pilot_phase(self.frame, dopplers, self.dictionary.column)
        return PathTable(self.dictionary.senders[users], delays, dopplers, gains[:, None])


def unexplained(residual: float, freedom: float) -> float:
    """The part of a residual, in noise variances, that lies beyond one deviation of pure noise."""
    return max(residual - freedom - math.sqrt(max(freedom, 0)), 0.0)
