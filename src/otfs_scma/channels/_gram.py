"""Inner products: of whole paths, and of the images that single cells have through a channel."""

import functools
import math

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._interpolation import nodes_for
from otfs_scma.channels._operator import Operator
from otfs_scma.channels._paths import PathTable
from otfs_scma.grid._internal import Waveform, turn


def mean_turn(cycles: Array, count: float) -> Array:
    """The mean of exp(j2π·cycles·i/count) over i = 0, ..., count − 1; count may be infinite."""
    if np.isfinite(count):
        cycles = cycles - count * np.rint(cycles / count)
    ratio = np.sinc(cycles) / np.sinc(cycles / count)
    mean: Array = np.exp(1j * np.pi * cycles * (1 - 1 / count)) * ratio
    return mean


def _pulse_overlaps(delays: Array, waveform: Waveform) -> Array:
    """The inner products of the sampled pulses, over an endless row of samples."""
    apart = delays - delays[:, None]
    if waveform.rolloff == 0:
        return np.asarray(np.sinc(apart))
    # The roll-off band lowers the pulse's own spectrum, and brings in its alias.
    band = waveform.rolloff * apart
    folded = waveform.rolloff / 8 * (2 * np.sinc(band) + np.sinc(band + 1) + np.sinc(band - 1))
    both = np.sin(np.pi * delays)
    overlaps: Array = waveform.pulse(apart) - 2 * folded * np.outer(both, both)
    return overlaps


def doppler_overlaps(dopplers: Array, waveform: Waveform | None) -> Array:
    """The inner products of paths that differ in Doppler alone, over N·M."""
    rows, columns = (math.inf, math.inf) if waveform is None else waveform.shape
    apart = dopplers - dopplers[:, None]
    overlaps = mean_turn(apart, rows)
    if waveform is not None and waveform.ramp:
        overlaps *= mean_turn(apart * waveform.ramp * columns, columns)
    return overlaps


def delay_overlaps(delays: Array, waveform: Waveform | None) -> Array:
    """The same for paths that differ in delay alone."""
    if waveform is None or waveform.is_ideal:
        columns = math.inf if waveform is None else waveform.shape[1]
        return mean_turn(delays[:, None] - delays, columns)
    return _pulse_overlaps(delays, waveform)


def _own_power(own: PathTable, waveform: Waveform | None) -> float:
    """Overlaps are a product of a Doppler and a delay factor, so equal values are met once."""
    from scipy.sparse import csr_array

    dopplers, row = np.unique(own.dopplers, return_inverse=True)
    delays, column = np.unique(own.delays, return_inverse=True)
    in_doppler, in_delay = doppler_overlaps(dopplers, waveform), delay_overlaps(delays, waveform)
    phases = turn(-own.dopplers * own.delays * (0.0 if waveform is None else waveform.ramp))
    planes = (csr_array((gains * phases, (row, column))) for gains in own.gains.T)
    return max(sum(float(np.vdot(in_doppler @ g, g @ in_delay.T).real) for g in planes), 0.0)


def power(table: PathTable, waveform: Waveform | None) -> float:
    """The squared norm of the channel matrix over N·M, for paths that are already merged."""
    if not table.is_fractional:
        return float(table.powers.sum())
    return sum(_own_power(table.of_user(user), waveform) for user in np.unique(table.users))


class CellGram:
    """The inner products of the images of one user's cells, added over the antennas.

    Through tap t, cell [k, l] arrives in column c as z_t[k, c − l] times the tap's gain there and
    the cell's own tone. So a product is a sum over c of two such responses and of the spectrum, at
    the cells' Doppler offset, of two gains. That spectrum is smooth in c, and is interpolated.
    """

    def __init__(self, operator: Operator, user: int) -> None:
        nodes, profiles = nodes_for(operator.columns, 2 * operator.fastest_turn, operator.tolerance)
        gains = operator.tap_gains(user, nodes).astype(operator.dtype)
        self._profiles = profiles.astype(operator.dtype)
        # Indexed [Doppler offset, node, tap, tap].
        self._spectra = scipy.fft.ifft(np.einsum("nrbt,nrbu->nbtu", gains.conj(), gains), axis=0)
        self._responses = operator.waveform.cell_responses(
            operator.tap_delays[user], operator.dtype
        )
        self._is_reached = np.asarray(self._responses.any(axis=(0, 1)))

    def _at_offset(self, rows: Array, columns: Array, down: int, across: int) -> Array:
        n_rows, width = len(self._responses), self._profiles.shape[1]
        lags = np.flatnonzero(self._is_reached)
        lags = lags[(lags >= across) & (lags - across < 2 * width - 1)]
        lags = lags[self._is_reached[lags - across]]
        if not len(lags):
            return np.zeros(len(rows))
        distinct, row_of = np.unique(rows, return_inverse=True)
        first = self._responses[distinct][..., lags].conj()
        second = self._responses[(distinct + down) % n_rows][..., lags - across]
        terms = np.stack([np.sum(first * (q @ second), axis=1) for q in self._spectra[down]], 1)
        if len(rows) * len(lags) <= 32 * len(distinct) * width:  # Less work than the FFTs below.
            padded = np.pad(self._profiles, ((0, 0), (width - 1, width - 1)))
            return np.asarray(
                np.einsum("cbd,bcd->c", terms[row_of], padded[:, columns[:, None] + lags])
            )
        spread = np.zeros((*terms.shape[:2], 2 * width), terms.dtype)
        spread[..., width - 1 - lags] = terms
        product = scipy.fft.fft(spread) * scipy.fft.fft(self._profiles, 2 * width)
        return np.asarray(scipy.fft.ifft(product.sum(axis=1))[row_of, columns])

    def __call__(self, rows: Array, columns: Array) -> Array:
        """Return, as (B, E, E), the products within each of B sets of E cells."""
        count, size = rows.shape
        words, left, right = np.nonzero(np.triu(np.ones((count, size, size), bool)))
        down = (rows[words, right] - rows[words, left]) % len(self._responses)
        across = columns[words, right] - columns[words, left]
        order = np.lexsort((down, across))
        starts = np.flatnonzero((np.diff(down[order]) != 0) | (np.diff(across[order]) != 0)) + 1
        gram = np.empty((count, size, size), complex)
        for chosen in np.split(order, starts):
            word, e, f = words[chosen], left[chosen], right[chosen]
            offset = down[chosen[0]], across[chosen[0]]
            gram[word, e, f] = self._at_offset(rows[word, e], columns[word, e], *offset)
            gram[word, f, e] = gram[word, e, f].conj()
        return gram


class CellImages:
    """Parts of the channel matrix: what sent cells add to received ones. See `CellGram`."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._tables = operator, functools.cache(self._tables_of)

    def _tables_of(self, user: int) -> tuple[Array, Array]:
        operator = self._operator
        responses = operator.waveform.cell_responses(operator.tap_delays[user], operator.dtype)
        gains = operator.weights[..., operator.taps_of[user]]
        spectra = scipy.fft.fft(gains, axis=0, norm="forward")
        spectra = spectra.reshape(
            len(gains), operator.n_antennas, len(operator.profiles), gains.shape[-1]
        )
        # Indexed [k, lag + M − 1, tap] and [node, tap, antenna, Doppler offset].
        return responses.swapaxes(1, 2).copy(), spectra.transpose(2, 3, 1, 0).copy()

    def __call__(self, user: int, sent: Array, received: Array) -> Array:
        """Return the entries for two lists of cells, as (sent, R, received)."""
        (n_rows, width), (responses, spectra) = self._operator.waveform.shape, self._tables(user)
        (rows, columns), (to_rows, to_columns) = np.divmod(sent, width), np.divmod(received, width)
        distinct, column_of = np.unique(to_columns, return_inverse=True)
        gains = np.tensordot(self._operator.profiles[:, distinct], spectra, (0, 0))
        by_tap = gains.reshape(*gains.shape[:2], math.prod(gains.shape[2:]))
        images = responses[rows, distinct[:, None] - columns + width - 1] @ by_tap
        images = images.reshape(len(distinct), len(sent), -1, n_rows)
        entries = images[
            column_of, np.arange(len(sent))[:, None], :, (to_rows - rows[:, None]) % n_rows
        ]
        return np.asarray(entries.swapaxes(1, 2))
