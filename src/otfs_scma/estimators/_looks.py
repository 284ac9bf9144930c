"""Observations of a channel in which a path's echo is a time factor times a delay factor.

The pilot region is such a *look* at all users at once. Detected data give one more at each user.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._pulse import SampledPulse
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import (
    pilot_columns_of,
    pilots_of,
    ramps,
    spread_of,
    turn,
    waveform_of,
)

# Columns before the pilots that are read for the precursors of fractional delays.
PRECURSORS = 4
# Tails from further away than this many samples are below −35 dB of the nearest ones.
FARTHEST_TAIL = 512
# Lags beyond the guard that still count towards a path's effect, to within 1% of its power.
_EFFECT_MARGIN = 16


class Look(NamedTuple):
    """values[r, n] = Σ h·waveform[n]·e(ν·(start + n/N))·(whitener @ g(lags − τ)) + CN(0, 1)."""

    values: Array  # (R, n, W)
    senders: Array  # (U,), sorted: those who are heard
    waveforms: Array  # (n, U)
    starts: Array  # (U,): the time of the first symbol, in frames
    lags: Array  # (W, U), rising in steps of one
    whitener: Array | None = None

    def whiten(self, responses: Array) -> Array:
        return responses if self.whitener is None else np.asarray(self.whitener @ responses)


class Model:
    """The channels that a frame's pilots are meant for.

    A *sender* is a user or, in the downlink, the base station, whose channel all users share.
    """

    def __init__(self, frame: Frame, fractional_doppler: bool, fractional_delay: bool) -> None:
        self.fractional_doppler, self.fractional_delay = fractional_doppler, fractional_delay
        self.waveform = waveform_of(frame.grid)
        self.max_delay, self.max_doppler = spread_of(frame)
        (rows, columns), (self.n_senders, length) = frame.grid.shape, pilots_of(frame).shape
        self.columns = np.resize(pilot_columns_of(frame), self.n_senders)
        self.groups = [np.flatnonzero(self.columns == c) for c in pilot_columns_of(frame)]
        self.pilots = scipy.fft.ifft(pilots_of(frame), rows, norm="ortho").T
        self.pilot_energies = np.sum(np.abs(self.pilots) ** 2, axis=0)
        self.reached = np.unique(np.arange(-self.max_doppler, length + self.max_doppler) % rows)
        self.doppler_reach = self.max_doppler + 0.5 * fractional_doppler
        self.precursors = min(PRECURSORS, int(self.columns[0])) * fractional_delay
        self.window = np.arange(self.columns[0] - self.precursors, columns)

    @functools.cached_property
    def pulse(self) -> SampledPulse:
        return SampledPulse(self.waveform, 2 * len(self.window) + FARTHEST_TAIL + _EFFECT_MARGIN)

    @property
    def holds_spectra(self) -> bool:
        """Whether the echoes reach a row for each Doppler bin of each sender of a group."""
        return len(self.reached) >= len(self.groups[0]) * (2 * self.max_doppler + 1)

    def lags(self, margin: int) -> Array:
        """The guard's delays, with a margin for fractional ones, and none twice round a symbol."""
        spare = (self.waveform.shape[1] - self.max_delay - 1) // 2
        margin = min(margin, spare) * self.fractional_delay
        return np.arange(-margin, self.max_delay + margin + 1)

    def pilot_look(self, values: Array, whitener: Array | None = None) -> Look:
        starts, lags = self.waveform.ramp * self.columns, self.window[:, None] - self.columns
        return Look(values, np.arange(self.n_senders), self.pilots, starts, lags, whitener)

    def clean_look(self) -> Look:
        """The pilots' look if the data were known, so that their tails could be read further."""
        margin = -self.lags(_EFFECT_MARGIN)[0] - self.precursors
        columns = self.waveform.shape[1]
        margin = int(np.clip(margin, 0, (columns - len(self.window)) // 2))
        lags = np.arange(self.window[0] - margin, columns + margin)[:, None] - self.columns
        return self.pilot_look(np.empty(0))._replace(lags=lags)

    def direct_look(
        self, sender: int, values: Array, start: float, lags: Array, gain: float
    ) -> Look:
        """A look at one sender's taps themselves. A path of unit gain has the energy gain²."""
        waveform = np.full((len(self.pilots), 1), gain / np.sqrt(len(self.pilots)))
        return Look(values, np.array([sender]), waveform, np.array([start]), lags[:, None])

    def effect_looks(self, delay: float) -> list[Look]:
        """Looks whose energy is that of the channel matrix over N·M, for paths near a delay."""
        columns, lags = self.waveform.shape[1], self.lags(_EFFECT_MARGIN)
        # Two Gauss-Legendre nodes average the phase inside a symbol nearly as all M samples do.
        nodes = np.array([-1, 1]) / np.sqrt(3) if self.waveform.ramp else np.zeros(1)
        within = self.waveform.ramp * ((nodes + 1) * columns / 2 - 0.5 - delay)
        return [
            self.direct_look(sender, np.empty(0), start, lags, len(nodes) ** -0.5)
            for sender in range(self.n_senders)
            for start in within
        ]


def image(look: Look, model: Model, paths: PathTable) -> Array:
    """Return what the paths add to a look."""
    paths = paths.select(np.isin(paths.users, look.senders))
    place = np.searchsorted(look.senders, paths.users)
    in_time = look.waveforms[:, place] * turn(look.starts[place] * paths.dopplers)
    in_time *= ramps(paths.dopplers, len(in_time)).T
    in_delay = look.whiten(model.pulse(look.lags[:, place], paths.delays))
    return np.asarray((in_time * paths.gains.T[:, None]) @ in_delay.T)


def misfit(look: Look, model: Model, paths: PathTable) -> float:
    return energy(look.values - image(look, model, paths))


def energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


class Fitted(NamedTuple):
    """A channel that was fitted to some looks."""

    paths: PathTable  # of the senders
    errors: Array  # each sender's expected squared error, added over the antennas
    residual: float  # in noise variances
    unknowns: float  # the complex dimensions that the fit took from the looks
    freedom: float  # the dimensions that it left to the residual
    steps: int
    cost: float = 0.0  # −ln of the looks' probability under the model, but for a constant


def tap_series(paths: PathTable, model: Model, time: float) -> Array:
    """Return each tap's gain at some time inside each symbol, as (R, senders, N, lags)."""
    rows, lags = len(model.pilots), model.lags(PRECURSORS)
    series = np.empty((paths.n_antennas, model.n_senders, rows, len(lags)), complex)
    for sender in range(model.n_senders):
        own = paths.of_user(sender)
        in_time = ramps(own.dopplers, rows).T * turn(time * own.dopplers)
        series[:, sender] = (
            in_time * own.gains.T[:, None] @ model.pulse(lags[:, None], own.delays).T
        )
    return series


class DataEvidence(NamedTuple):
    """What detected data adds to the pilots: a noisy look at each sender's taps by themselves."""

    series: Array  # as from `tap_series`
    precision: Array  # (senders,): the inverse variance of a gain fitted to a series
    time: float
    paths: PathTable  # the current estimate
    residual: Array  # (R, N, M): what it leaves of y, with the mean codewords
    doubt: float  # the share of the data's energy that is not known
    nmse: float  # the share of the channel's power that is not known

    def looks(self, model: Model) -> list[Look]:
        rows, lags = len(model.pilots), model.lags(PRECURSORS)
        return [
            model.direct_look(u, self.series[:, u] * gain / rows**0.5, self.time, lags, gain)
            for u, gain in enumerate(np.sqrt(self.precision))
        ]
