"""Signs, in a received grid, of a channel that the frame was not made for."""

import math
import warnings

import numpy as np

from otfs_scma._types import Array
from otfs_scma.grid import Frame


class LeakageWarning(UserWarning):
    """The pilots' echoes do not fit a sparse channel within the frame's guard.

    The channel is longer or faster than ``max_delay`` and ``max_doppler`` allow, or it is
    fractional, or the noise is understated. The estimate will be poor. Leakage that does not stand
    out of the data and the noise goes unnoticed, more often so under the reduced guard.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", estimators.LeakageWarning)
    """


def warn(message: str) -> None:
    warnings.warn(message, LeakageWarning, stacklevel=5)


def _plausible(cells: int, variance: float) -> float:
    return (3 + 17 / math.sqrt(cells)) * cells * variance


class LeakTest:
    """Knows which rows a frame's pilots can reach."""

    def __init__(self, frame: Frame) -> None:
        values, rows, reach = frame._pilot_values, frame.grid.doppler_bins, frame._spread[1]
        self.reached = np.zeros(rows, np.uint8)
        self.reached[np.arange(-reach, values.shape[1] + reach) % rows] = 1
        self.n_reached = int(self.reached.sum())
        self._edges = np.array([-reach - 1, values.shape[1] + reach]) % rows
        self._column, self._is_full = int(frame._pilot_columns[0]), len(frame._guard[0]) == rows
        # The pilots tell the channels' power, and so how much data a cell can hold.
        senders = frame.book.n_users / len(values)
        self._data_per_pilot = (
            senders * frame.book.cell_energy / np.sum(np.abs(values) ** 2, axis=1).min()
        )
        self._has_one_column = len(frame._pilot_columns) == 1
        self._guard = f"max_delay={frame.max_delay} or max_doppler={frame.max_doppler}"

    def __call__(
        self, y: Array, energies: Array, noise: float, fractional_doppler: bool = False
    ) -> None:
        """`energies` is each column's, outside and inside the rows that pilots can reach."""
        data, pilots = energies[1, : self._column], energies[1, self._column :]
        total = float(pilots.sum())
        per_cell = noise + self._data_per_pilot * total
        # Data reaches the column before the pilots along the last tap only.
        last = noise + self._data_per_pilot * pilots[-1] if self._has_one_column else per_cell
        if len(data) and (
            data.max() > _plausible(self.n_reached, per_cell)
            or data[-1] > _plausible(self.n_reached, last)
        ):
            warn(
                "the data columns hold far more energy than the pilots account for: the channel is "
                f"outside the guard of {self._guard}, or has a fractional delay, which the "
                "estimators cannot handle"
            )
        if fractional_doppler or self.n_reached == len(y):
            return
        if self._is_full:
            stray = energies[0, self._column :].sum()
            allowed = (2 * (len(y) - self.n_reached) * len(pilots) + 40) * noise + 1e-5 * total
        else:
            stray = np.sum(np.abs(y[self._edges, self._column :]) ** 2)
            allowed = _plausible(2 * len(pilots), per_cell)
        if stray > allowed:
            warn(
                "the guard holds energy that neither pilots nor noise_variance account for: the "
                f"channel is outside {self._guard}, or its Doppler is fractional (which only "
                "adaptive with fractional_doppler=True handles)"
            )
