"""Signs, in a received grid, of a channel that the frame was not made for."""

import math
import warnings

import numpy as np

from otfs_scma._types import Array
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import block_of, pilots_of, spread_of

# A sinc's tail holds up to 1/(πd)² of a path's power at a distance of d columns, on each side.
_TAIL = 2 / math.pi**2
# Its power falls at most ninefold from one row to the next. A steeper fall ends a whole shift.
_CLIFF = 12

NOISE = (
    "the noise is stronger than noise_variance says; pass its true value, or measure it with "
    "estimators.noise_variance"
)
FRACTIONAL_DOPPLER = (
    "the channel has a fractional Doppler shift; use adaptive with fractional_doppler=True"
)
FRACTIONAL_DELAY = "the channel has a fractional delay; use adaptive with fractional_delay=True"
# The pilots alone cannot tell damage to the samples from a channel that the frame was not made for.
_UNLESS_DAMAGED = (
    ", unless y is a damaged recording: phase noise, an amplifier's distortion, a timing error, "
    "a carrier offset, DC, swapped I and Q, and clipped or missing pilots look the same, and are "
    "cured only in the samples"
)


class LeakageWarning(UserWarning):
    """The pilots cannot identify the channel, so the estimate will be poor.

    The message names the likeliest cause and its cure. The channel may be longer or faster than
    ``max_delay`` and ``max_doppler`` allow, or fractional without the estimator being told, or it
    may have more unknowns than the pilots have echoes, or the noise may be understated. Leakage
    that does not stand out of the data and the noise goes unnoticed, more often so under the
    reduced guard. Damage to a recording can look like any of these, and needs another cure.

    :doc:`/howto/warnings` lists the messages.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", estimators.LeakageWarning)
    """


def warn(cause: str | None, depth: int = 1) -> None:
    """The public function lies `depth` calls above this one."""
    if cause is not None:
        warnings.warn(cause + _UNLESS_DAMAGED, LeakageWarning, stacklevel=depth + 2)


def too_fast(max_doppler: int) -> str:
    return f"the channel's Doppler is outside the guard of max_doppler={max_doppler}; raise it"


def _plausible(cells: int, variance: float) -> float:
    return (3 + 17 / math.sqrt(cells)) * cells * variance


class GuardTest:
    """Looks for energy in the cells that a frame's pilots should not reach."""

    def __init__(self, frame: Frame) -> None:
        values, rows = pilots_of(frame), frame.grid.doppler_bins
        self._max_delay, self._reach = spread_of(frame)
        self._block = block = block_of(frame)
        self.reached = np.zeros(rows, np.uint8)
        self.reached[block.echo_rows] = 1
        self.n_reached = len(block.echo_rows)
        self._edges = (block.echo_rows[[0, -1]] + [-1, 1]) % rows
        # The number of columns beside the echoes, which `echoes_last` puts first.
        self._column = frame.grid.delay_bins - (block.echo_columns.stop - block.echo_columns.start)
        self._is_full = len(block.guard_rows) == rows
        # The pilots tell the channels' power, and so how much data a cell can hold.
        senders = frame.book.n_users / len(values)
        self._data_per_pilot = (
            senders * frame.book.cell_energy / np.sum(np.abs(values) ** 2, axis=1).min()
        )
        self._has_one_column = len(block.columns) == 1

    def __call__(
        self,
        y: Array,
        energies: Array,
        noise: float,
        fractional_doppler: bool = False,
        fractional_delay: bool = False,
    ) -> str | None:
        """Name a cause. `energies` is each column's, outside and inside the pilots' rows."""
        energies = self._block.echoes_last(energies)
        total = float(energies[1, self._column :].sum())
        per_cell = noise + self._data_per_pilot * total
        in_delay = self._in_delay(energies, noise, per_cell, fractional_delay)
        if in_delay or fractional_doppler or self.n_reached == y.shape[1]:
            return in_delay
        echoes = y[..., self._block.echo_columns]
        if not self._is_full:
            stray = np.sum(np.abs(echoes[:, self._edges]) ** 2) / len(y)
            if stray <= _plausible(2 * echoes.shape[2], per_cell):
                return None
            return (
                f"the channel's Doppler spreads beyond max_doppler={self._reach} into the data "
                "beside the reduced guard; use guard='full'"
            )
        if fractional_delay:  # The data's tails reach every row, at a sinc's share of its power.
            noise += _TAIL * (per_cell - noise)
        cells = (y.shape[1] - self.n_reached) * echoes.shape[2]
        if energies[0, self._column :].sum() <= (2 * cells + 40) * noise + 1e-5 * total:
            return None
        return self._in_doppler(np.mean(np.abs(echoes[:, self.reached == 0]) ** 2, axis=0), noise)

    def _in_delay(
        self, energies: Array, noise: float, per_cell: float, fractional_delay: bool
    ) -> str | None:
        data, pilots = energies[1, : self._column], energies[1, self._column :]
        if not len(data):
            return None
        allowed = _plausible(self.n_reached, per_cell)
        too_long = (
            f"the channel's delay is outside the guard of max_delay={self._max_delay}; raise it"
        )
        if fractional_delay:
            distances = np.minimum(np.arange(len(data)), np.arange(len(data))[::-1]) + 1
            return (
                too_long if (data > allowed + _TAIL * pilots.sum() / distances**2).any() else None
            )
        # Data reaches the column before the pilots along the last tap only.
        last = noise + self._data_per_pilot * pilots[-1] if self._has_one_column else per_cell
        if data.max() <= allowed and data[-1] <= _plausible(self.n_reached, last):
            return None
        # Noise makes an empty tap as loud as that column.
        if data.max() <= allowed and pilots.min() / 2 < data[-1] < 2 * pilots.min():
            return NOISE
        # In the column before the pilots, only their precursor can stand out of the data, which
        # is alike on all rows.
        other_rows = len(self.reached) - self.n_reached
        if self._is_full and other_rows:
            beside = energies[0, self._column - 1] / other_rows
            per_cell = min(per_cell, _plausible(self.n_reached, beside) / self.n_reached)
        return FRACTIONAL_DELAY if data[-1] > self.n_reached * per_cell else too_long

    def _in_doppler(self, powers: Array, noise: float) -> str:
        """`powers` is that of each cell, [row, column], which the pilots should not reach."""
        by_row = np.sort(np.maximum(powers.mean(axis=1), noise))
        if by_row[-1] < (1 + 8 / math.sqrt(powers.shape[1])) * np.median(by_row):
            return NOISE
        is_whole = (by_row[1:] > _CLIFF * by_row[:-1]).any()
        return too_fast(self._reach) if is_whole else FRACTIONAL_DOPPLER
