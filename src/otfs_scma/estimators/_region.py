"""The pilot observation region and its dictionary."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._paths import PathTable
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._estimate import check_layout, pilot_phase
from otfs_scma.grid import Frame
from otfs_scma.pilots._dictionary import dictionary, doppler_shifts

# Least squares through a Gram matrix cannot resolve noise further below a tap's energy.
_LEAST_NOISE = 1e-11


class LeakageWarning(UserWarning):
    """Pilot energy arrived where a channel within the frame's guard cannot put it.

    The channel is longer or faster than ``max_delay`` and ``max_doppler`` allow, or it is
    fractional. The estimate will be poor.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", estimators.LeakageWarning)
    """


class Dictionary:
    """A frame's shrunk dictionary with unit-norm columns, and its Gram matrix."""

    def __init__(self, frame: Frame) -> None:
        values, (n_rows, _), reach = frame._pilot_values, frame.grid.shape, frame._spread[1]
        self.users, length = values.shape
        self.dopplers = doppler_shifts(reach).astype(float)
        self.size = self.users * len(self.dopplers)
        _checks.within_limit("J·(2·max_doppler + 1)", self.size, _limits.DICTIONARY_COLUMNS)
        self.energies = np.sum(np.abs(values) ** 2, axis=1)
        self.norms, self.least_energy = np.sqrt(self.energies), float(self.energies.min())
        columns = dictionary(values / self.norms[:, None], doppler_bins=n_rows, max_doppler=reach)
        # Not by BLAS, whose threads would keep spinning beside the detector.
        self.gram = np.einsum("ri,rk->ik", columns.conj(), columns, order="C")
        self.reached = np.zeros(n_rows, np.uint8)
        self.reached[np.arange(-reach, length + reach) % n_rows] = 1
        self.n_reached = int(self.reached.sum())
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
        if self.frame.grid._ramp:
            gains /= pilot_phase(self.frame, dopplers, self.dictionary.column)
        return PathTable(users, delays, dopplers, gains)

    def warn_of_leaks(self, noise_variance: float, fractional_doppler: bool = False) -> None:
        book, frame, rows = self.dictionary, self.frame, self.dictionary.n_reached
        # The pilots tell the channels' power, and so how much data a column can hold. Data reaches
        # the column before the pilots along the last tap only.
        margin, reached = (3 + 17 / math.sqrt(rows)) * rows, self._energies[1, : book.column]
        data_per_pilot = frame.book.cell_energy / book.least_energy
        if book.column and (
            reached.max() > margin * (noise_variance + data_per_pilot * self.total_energy)
            or reached[-1] > margin * (noise_variance + data_per_pilot * self.energies[-1])
        ):
            _warn(
                "the data columns hold far more energy than the pilots account for: the channel "
                f"has a delay outside the guard of max_delay={frame.max_delay}, or a fractional "
                "delay, which the estimators cannot handle"
            )
        cells = (len(book.reached) - rows) * len(self.energies)
        plausible = (2 * cells + 40) * noise_variance + 1e-5 * self.total_energy
        if (
            frame.guard == "full"
            and not fractional_doppler
            and self.stray_energies.sum() > plausible
        ):
            _warn(
                "the guard holds energy that neither pilots nor noise_variance account for: the "
                f"channel is outside max_doppler={frame.max_doppler} or "
                f"max_delay={frame.max_delay}, or its Doppler is fractional (use adaptive with "
                "fractional_doppler=True)"
            )


def _warn(message: str) -> None:
    warnings.warn(message, LeakageWarning, stacklevel=4)


def unexplained(residual: float, freedom: float) -> float:
    """The part of a residual, in noise variances, that lies beyond one deviation of pure noise."""
    return max(residual - freedom - math.sqrt(max(freedom, 0)), 0.0)
