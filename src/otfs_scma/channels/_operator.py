"""The one linear operator behind every channel.

A *tap* is one user's signal at one delay. Each received sample is a weighted sum of the taps, and
a tap's weight is the sum of its paths' turning gains. Inside a symbol the weights change slowly, so
they are held at a few instants, the *nodes*, and interpolated. At one node of one symbol the
channel is then a fixed filter. The work grows with the number of distinct delays, not of paths.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._filters import Tails, Windows
from otfs_scma.channels._interpolation import nodes_for
from otfs_scma.channels._paths import PathTable
from otfs_scma.grid._internal import Waveform, ramps, turn

# Symbols are filtered in groups of about this many values, which stay in the cache.
_GROUP_VALUES = 2**16


def _taps(delays: Array, waveform: Waveform, tolerance: float) -> tuple[Array, Array]:
    """Return the delays of one user's taps, and each path's share in each tap, (taps, paths)."""
    if (delays % 1).any():  # Many delays within a few bins are interpolated from fewer.
        return nodes_for(delays, 1 if waveform.is_ideal else (1 + waveform.rolloff) / 2, tolerance)
    distinct = np.unique(delays)
    return distinct, delays == distinct[:, None]


class Operator:
    """From the users' symbols, (J, N, M), to those received on each antenna, (R, N, M).

    The results are within about `tolerance` of the exact ones, relative to the channel's gain. A
    call that can bear a larger `error`, in the same sense, may be faster for it.
    """

    def __init__(
        self,
        paths: PathTable,
        n_users: int,
        waveform: Waveform,
        *,
        dtype: Any = np.complex128,
        tolerance: float = 1e-14,
    ) -> None:
        self.waveform, self.n_users, self.n_antennas = waveform, n_users, paths.n_antennas
        self.dtype, self.tolerance, (rows, columns) = dtype, tolerance, waveform.shape
        self._paths = [paths.of_user(user) for user in range(n_users)]
        self.columns = np.arange(columns) + 0.0
        self.fastest_turn = float(np.abs(paths.dopplers).max(initial=0)) * waveform.ramp
        nodes, profiles = nodes_for(self.columns, self.fastest_turn, tolerance)
        self.profiles = profiles.astype(dtype)
        taps = [_taps(own.delays, waveform, tolerance) for own in self._paths]
        self.tap_delays, self._shares = zip(*taps, strict=True)
        self.delays, ends = (
            np.concatenate(self.tap_delays),
            np.cumsum(list(map(len, self.tap_delays))),
        )
        self.taps_of = [
            slice(end - len(own), end) for end, own in zip(ends, self.tap_delays, strict=True)
        ]
        gains = np.concatenate([self.tap_gains(u, nodes) for u in range(n_users)], -1, dtype=dtype)
        self._mean_gains = (self.profiles.mean(axis=1) @ gains).swapaxes(0, 1)
        # Indexed [n, antenna and node, tap].
        self.weights = gains.reshape(rows, self.n_antennas * len(nodes), len(self.delays))
        self._has_tails = waveform.wrap == "frame" and paths.has_fractional_delay

    @functools.cached_property
    def tap_users(self) -> Array:
        return np.repeat(np.arange(self.n_users, dtype=np.int32), list(map(len, self.tap_delays)))

    @functools.cached_property
    def windows(self) -> Windows:
        return Windows(self.waveform, self.delays)

    @functools.cached_property
    def filters(self) -> Array:
        return self.windows.filters(self.delays).astype(self.dtype)

    def tap_gains(self, user: int, instants: Array) -> Array:
        """Return a user's tap gains at instants inside each symbol, (N, R, instants, taps)."""
        own, rows = self._paths[user], self.waveform.shape[0]
        across = ramps(own.dopplers, rows).T
        within = turn(own.dopplers * self.waveform.ramp * (instants[:, None] - own.delays))
        gains = (own.gains.T[:, None] * within)[:, :, None] * self._shares[user]
        by_path = gains.reshape(math.prod(gains.shape[:-1]), len(own.delays)).T
        return np.asarray(across @ by_path).reshape(rows, *gains.shape[:-1])

    @functools.cached_property
    def _tails(self) -> tuple[Tails, Array, Array]:
        """The tails, their weights [mode, n, antenna and node, user], and the error before each."""
        tails = Tails(self.waveform, self.windows, self.delays, self.dtype)
        by_user = [self.weights[..., taps] @ tails.shares[taps] for taps in self.taps_of]
        weights = np.moveaxis(np.stack(by_user, axis=-1, dtype=self.dtype), 2, 0)
        energies = np.sum(np.abs(weights) ** 2, axis=(1, 2, 3), dtype=float) * tails.sizes**2
        total = np.sum(np.abs(self.weights) ** 2, dtype=float) + 1e-300
        return tails, weights, np.sqrt(np.cumsum(energies[::-1])[::-1] / total)

    def _modes(self, error: float) -> list[tuple[Array, Array]]:
        """Return the filters and the weights of the tails' modes that matter."""
        if not self._has_tails:
            return []
        tails, weights, errors = self._tails
        needed = np.flatnonzero(errors > max(error, self.tolerance)).tolist()
        return [(tails.filter(mode), weights[mode]) for mode in needed]

    def has_tails(self, error: float) -> bool:
        """Whether the windows alone would miss more than `error`."""
        return bool(self._modes(error))

    def _groups(self) -> Iterator[tuple[slice, Array]]:
        """Yield some symbols at a time, with room for their taps' spectra."""
        rows = self.waveform.shape[0]
        step = min(max(1, _GROUP_VALUES // max(self.filters.size, 1)), rows)
        room = np.empty((step, *self.filters.shape), self.dtype)
        return (
            (slice(first, first + step), room[: rows - first]) for first in range(0, rows, step)
        )

    def _interpolated(self, at_nodes: Array) -> Array:
        by_antenna = at_nodes.reshape(len(at_nodes), self.n_antennas, *self.profiles.shape)
        return np.asarray(np.einsum("nrbl,bl->rnl", by_antenna, self.profiles, order="C"))

    def spread_over_symbols(self, amounts: Array, shapes: Array) -> Array:
        """Add up shapes, (S, M), in amounts that are indexed like `weights`, to give (R, N, M)."""
        rows, nodes = len(amounts), len(self.profiles)
        basis = (self.profiles.real[:, None] * shapes).reshape(nodes * len(shapes), -1)
        by_antenna = amounts.reshape(rows, self.n_antennas, -1).swapaxes(0, 1)
        if np.iscomplexobj(basis):
            return np.asarray(by_antenna @ basis)
        total = np.empty((self.n_antennas, *self.waveform.shape), self.dtype)
        total.real, total.imag = np.stack([by_antenna.real, by_antenna.imag]) @ basis
        return total

    def _at_nodes(self, received: Array) -> Array:
        """The adjoint of `_interpolated`."""
        spread = received.swapaxes(0, 1)[:, :, None] * self.profiles
        return np.asarray(spread.reshape(len(spread), -1, len(self.columns)))

    def forward_tails(self, symbols: Array, error: float) -> Array:
        spectra = scipy.fft.fft(symbols.reshape(self.n_users, -1))
        at_nodes = np.zeros((*self.weights.shape[:2], len(self.columns)), self.dtype)
        for response, weights in self._modes(error):
            tails = scipy.fft.ifft(spectra * response, overwrite_x=True)
            at_nodes += weights @ tails.reshape(symbols.shape).swapaxes(0, 1)
        return self._interpolated(at_nodes)

    def adjoint_tails(self, received: Array, error: float) -> Array:
        at_nodes, spectra = (
            self._at_nodes(received),
            np.zeros((self.n_users, received[0].size), self.dtype),
        )
        for response, weights in self._modes(error):
            tails = (weights.conj().swapaxes(1, 2) @ at_nodes).swapaxes(0, 1)
            spectra += scipy.fft.fft(tails.reshape(self.n_users, -1)) * response.conj()
        return np.asarray(scipy.fft.ifft(spectra, overwrite_x=True)).reshape(
            -1, *self.waveform.shape
        )

    def forward(self, symbols: Array, error: float = 0.0) -> Array:
        (rows, columns), size = self.waveform.shape, self.windows.size
        windows = np.empty((self.n_users, rows, size), self.dtype)
        windows[..., :columns] = symbols
        self.windows.surround(windows)
        spectra = scipy.fft.fft(windows, overwrite_x=True)
        at_nodes = np.empty((*self.weights.shape[:2], size), self.dtype)
        for group, echoes in self._groups():
            for taps, own in zip(self.taps_of, spectra, strict=True):
                np.multiply(own[group, None], self.filters[taps], out=echoes[:, taps])
            np.matmul(self.weights[group], echoes, out=at_nodes[group])
        received = self._interpolated(scipy.fft.ifft(at_nodes, overwrite_x=True)[..., :columns])
        return received + self.forward_tails(symbols, error) if self.has_tails(error) else received

    def adjoint(self, received: Array, error: float = 0.0) -> Array:
        (rows, columns), size = self.waveform.shape, self.windows.size
        spectra, filters = scipy.fft.fft(self._at_nodes(received), size), self.filters.conj()
        total = np.empty((self.n_users, rows, size), self.dtype)
        for group, echoes in self._groups():
            np.matmul(self.weights[group].conj().swapaxes(1, 2), spectra[group], out=echoes)
            echoes *= filters
            for taps, own in zip(self.taps_of, total, strict=True):
                np.add.reduce(echoes[:, taps], axis=1, out=own[group])
        windows = scipy.fft.ifft(total, overwrite_x=True)
        self.windows.overlap(windows)
        symbols: Array = windows[..., :columns]
        return symbols + self.adjoint_tails(received, error) if self.has_tails(error) else symbols

    @functools.cached_property
    def cyclic_filters(self) -> Array:
        return self.waveform.delay_spectra(self.delays, len(self.columns)).astype(self.dtype)

    def response(self, user: int) -> Array:
        """Return a user's gain in each symbol and subcarrier, (R, N, M).

        With the ideal pulse that is the whole channel. With the rectangular pulse it leaves out
        the interference between subcarriers and between symbols.
        """
        taps = self.taps_of[user]
        return np.asarray(self._mean_gains[..., taps] @ self.cyclic_filters[taps])

    def strongest_bins(self, share: float, most: int) -> PathTable:
        """Return paths in whole bins that, with the ideal pulse, have nearly this `response`.

        Each user keeps the bins that hold a `share` of its power, up to a number.
        """
        tables = []
        for user in range(self.n_users):
            gains = scipy.fft.fft(scipy.fft.ifft(self.response(user)), axis=1, norm="forward")
            gains = gains.reshape(self.n_antennas, -1).T.astype(complex)
            powers = np.sum(np.abs(gains) ** 2, axis=1)
            bins = np.argsort(-powers)[:most]
            bins = bins[np.cumsum(powers[bins]) - powers[bins] < share * powers.sum()]
            dopplers, delays = np.divmod(bins, len(self.columns))
            tables.append(
                (np.full(len(bins), user, np.int32), delays + 0.0, dopplers + 0.0, gains[bins])
            )
        return PathTable.joined(tables)
