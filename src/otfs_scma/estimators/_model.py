"""The channels that a frame's pilots are meant for, and what a fit of one returns."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._phases import ramps, turn
from otfs_scma._types import Array
from otfs_scma.channels._internal import FARTHEST_TAIL, PathTable, Pulse, SampledPulse
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import block_of, modulation_of, pilots_of, remember, spread_of

# Columns before the pilots that are read for the precursors of fractional delays.
PRECURSORS = 4
# Lags beyond the guard that still count towards a path's effect, to within 1% of its power.
EFFECT_MARGIN = 16
# The nearest of four points in a bin holds at least 95% of a path's power.
_POINTS_PER_BIN = 4


def _points(first: float, last: float, is_fractional: bool) -> Array:
    return np.linspace(first, last, round((last - first) * _POINTS_PER_BIN**is_fractional) + 1)


class Model:
    """Where a frame's pilots lie, and where its paths may.

    A *sender* is a user or, in the downlink, the base station, whose channel all users share.
    """

    def __init__(self, frame: Frame, fractional_doppler: bool, fractional_delay: bool) -> None:
        self.fractional_doppler, self.fractional_delay = fractional_doppler, fractional_delay
        self.pulse, self.modulation = Pulse.of(frame.grid), modulation_of(frame.grid)
        self.max_delay, self.max_doppler = spread_of(frame)
        block, self.n_senders = block_of(frame), len(pilots_of(frame))
        self.columns, self.echo_columns = (
            np.resize(block.columns, self.n_senders),
            block.echo_columns,
        )
        self.groups = [np.flatnonzero(self.columns == c) for c in block.columns]
        cells = np.zeros((self.n_senders, frame.grid.doppler_bins), complex)
        cells[:, block.rows] = pilots_of(frame)
        self.pilots = scipy.fft.ifft(cells, norm="ortho").T
        self.pilot_energies = np.sum(np.abs(self.pilots) ** 2, axis=0)
        self.reached = np.sort(block.echo_rows)
        self.doppler_reach = self.max_doppler + 0.5 * fractional_doppler
        self.precursors = min(PRECURSORS, int(self.columns[0])) * fractional_delay
        self.window = np.arange(self.columns[0] - self.precursors, block.echo_columns.stop)
        self.free_axes = fractional_doppler + fractional_delay
        self.dopplers = _points(-self.doppler_reach, self.doppler_reach, fractional_doppler)
        self.delays = _points(0, self.max_delay, fractional_delay)
        # What all senders' channels of unit power bring to a cell of data, for each sender.
        book = frame.book
        self.data_power = book.codeword_energy / book.n_resources * book.n_users / self.n_senders

    @functools.cached_property
    def sampled_pulse(self) -> SampledPulse:
        return SampledPulse(self.pulse, 2 * len(self.window) + FARTHEST_TAIL + EFFECT_MARGIN)

    @property
    def holds_spectra(self) -> bool:
        """Whether the echoes reach a row for each Doppler bin of each sender of a group."""
        return len(self.reached) >= len(self.groups[0]) * (2 * self.max_doppler + 1)

    def lags(self, margin: int) -> Array:
        """The guard's delays, with a margin for fractional ones, and none twice round a symbol."""
        spare = (self.pulse.shape[1] - self.max_delay - 1) // 2
        margin = min(margin, spare) * self.fractional_delay
        return np.arange(-margin, self.max_delay + margin + 1)

    def most_on_a_tap(self, paths: PathTable) -> int:
        """The largest number of paths whose pilots' echoes share a column."""
        columns = (self.columns[paths.users] + paths.delays).astype(np.intp)
        return int(np.bincount(columns).max(initial=0))

    def pilot_phase(self, dopplers: Array, columns: int | Array) -> Array:
        """The paper's β on a pilot's echo: it depends on the pilot's column and the Doppler."""
        return turn(self.pulse.ramp * columns * dopplers)

    def tap_series(self, paths: PathTable, time: float) -> Array:
        """Return each tap's gain at some time inside each symbol, as (R, senders, N, lags)."""
        rows, lags = len(self.pilots), self.lags(PRECURSORS)
        series = np.empty((paths.n_antennas, self.n_senders, rows, len(lags)), complex)
        for sender in range(self.n_senders):
            own = paths.of_user(sender)
            in_time = ramps(own.dopplers, rows).T * turn(time * own.dopplers)
            in_delay = self.sampled_pulse(lags[:, None], own.delays)
            series[:, sender] = in_time * own.gains.T[:, None] @ in_delay.T
        return series


def model_of(
    frame: Frame, fractional_doppler: bool = False, fractional_delay: bool = False
) -> Model:
    flags = fractional_doppler, fractional_delay
    return remember(frame, ("model", *flags), lambda f: Model(f, *flags))


class Fitted(NamedTuple):
    """A channel that was fitted to some observations."""

    paths: PathTable  # of the senders
    errors: Array  # each sender's expected squared error, added over the antennas
    residual: float  # in noise variances
    unknowns: float  # the complex dimensions that the fit took from the observations
    freedom: float  # the dimensions that it left to the residual
    steps: int
    cost: float = 0.0  # −ln of the observations' probability under the model, plus a constant


def unexplained(residual: float, freedom: float) -> float:
    """The part of a residual, in noise variances, that lies beyond one deviation of pure noise."""
    return max(residual - freedom - math.sqrt(max(freedom, 0)), 0.0)
