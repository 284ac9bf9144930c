"""The pilot observation region and its dictionary."""

import math

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._estimate import check_layout, pilot_phase
from otfs_scma.estimators._leaks import LeakTest
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import waveform_of
from otfs_scma.pilots._internal import dictionary, doppler_shifts

# Least squares through a Gram matrix cannot resolve noise further below a tap's energy.
_LEAST_NOISE = 1e-11


class Dictionary:
    """A frame's shrunk dictionary with unit-norm columns, and its Gram matrix."""

    def __init__(self, frame: Frame) -> None:
        values, (n_rows, _), reach = frame._pilot_values, frame.grid.shape, frame._spread[1]
        self.users = len(values)
        self.dopplers = doppler_shifts(reach).astype(float)
        self.size = self.users * len(self.dopplers)
        _checks.within_limit("J·(2·max_doppler + 1)", self.size, _limits.DICTIONARY_COLUMNS)
        self.energies = np.sum(np.abs(values) ** 2, axis=1)
        self.norms = np.sqrt(self.energies)
        columns = dictionary(values / self.norms[:, None], doppler_bins=n_rows, max_doppler=reach)
        # Not by BLAS, whose threads would keep spinning beside the detector.
        self.gram = np.einsum("ri,rk->ik", columns.conj(), columns, order="C")
        self.leaks = LeakTest(frame)
        self.reached, self.n_reached = self.leaks.reached, self.leaks.n_reached
        filled = np.count_nonzero(columns, axis=0).max()
        rows = np.argsort(columns.T == 0, kind="stable")[:, :filled]
        self.rows = np.ascontiguousarray(rows, np.int32)
        self.values = np.ascontiguousarray(np.take_along_axis(columns.T, rows, axis=1)).view(float)
        self.column = int(frame._pilot_columns[0])


class Region:
    """The columns of y in which the pilots' echoes lie: one for each delay tap."""

    def __init__(self, y: ArrayLike, frame: Frame, name: str) -> None:
        check_layout(frame, name, "shared")
        self.frame, self.dictionary = frame, frame._remember("dictionary", Dictionary)
        given = _checks.numeric("y", y)
        rows, columns = frame.grid.shape
        _checks.shape("y", given, {"doppler_bins": rows, "delay_bins": columns})
        self.y = np.require(given, np.complex128, ("C", "A"))
        self._energies = _kernels.column_energies(self.y.view(float), self.dictionary.reached)
        if not self._energies.max() < 1e300:
            _checks.finite("y", self.y)
        self.taps = self.y[:, self.dictionary.column :].T
        # Of each tap: in the rows that pilots cannot reach, and in those that they can.
        self.stray_energies, self.energies = self._energies[:, self.dictionary.column :]
        self.total_energy = float(self.energies.sum())

    def resolvable(self, noise_variance: float) -> float:
        return max(_checks.noise_variance(noise_variance), _LEAST_NOISE * self.total_energy, 1e-290)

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
        return PathTable(users, delays, dopplers, gains[:, None])

    def warn_of_leaks(self, noise_variance: float, fractional_doppler: bool = False) -> None:
        self.dictionary.leaks(self.y, self._energies, noise_variance, fractional_doppler)


def unexplained(residual: float, freedom: float) -> float:
    """The part of a residual, in noise variances, that lies beyond one deviation of pure noise."""
    return max(residual - freedom - math.sqrt(max(freedom, 0)), 0.0)
