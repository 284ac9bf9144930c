"""Detection of OFDM, where each cell has one gain and its neighbours interfere."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import Operator
from otfs_scma.codebooks import Codebook
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import unit_codewords
from otfs_scma.detectors._reception import Reception, receive
from otfs_scma.detectors._scma import scma_mpa
from otfs_scma.detectors._verdict import judge, warn_unreliable
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import waveform_of

_ROUNDS = 8
# The share of the last round's variance that a cell keeps, since posteriors are too sure.
_MEMORY = 0.3
# Rounds end once the interference is below this share of the noise, or no longer falls by it.
_SETTLED = 0.05


class _Subcarriers:
    """A reception as the gains of its cells, and the power that leaks between them."""

    def __init__(self, reception: Reception) -> None:
        frame, paths = reception.frame, reception.paths
        if frame.interleaver is not None and np.ndim(frame.interleaver) == 2:
            raise ValueError("OFDM needs one interleaver for all users, or none")
        self.reception, self.waveform = reception, waveform_of(frame.grid)
        self.codewords, users = unit_codewords(frame.book), range(frame.book.n_users)
        self._operator = Operator(paths, len(users), self.waveform, tolerance=1e-7)
        self.gains = np.stack([self._operator.response(user) for user in users], axis=1)
        # A gain that changes by g' over a symbol puts |g'|² / (2πd)² on the subcarrier d away.
        turns = 2 * np.pi * paths.dopplers * self.waveform.ramp * frame.grid.delay_bins
        turning = paths._replace(gains=paths.gains * turns[:, None])
        slopes = Operator(turning, len(users), self.waveform, tolerance=1e-3)
        self._leaking = np.stack([np.abs(slopes.response(user)) ** 2 for user in users], axis=1)
        columns = frame.grid.delay_bins
        sines = 2 * columns * np.sin(np.pi * np.arange(1, columns) / columns)
        self._spread = scipy.fft.fft(np.append(0, sines**-2.0))
        # Without a cyclic prefix for each symbol, an echo's first τ samples are not the cell's own.
        cut = 2 * paths.delays / columns * (self.waveform.wrap != "symbol")
        self._cut = np.bincount(paths.users, cut * paths.powers, len(users)) / paths.n_antennas

    def interference(self, variances: Array) -> Array:
        """The power, (R, N, M), that the users' cells of these variances leak into each cell."""
        leaks = scipy.fft.fft(np.sum(self._leaking * variances, axis=1)) * self._spread
        between_symbols = np.tensordot(self._cut, variances.mean(axis=(1, 2)), 1)
        return np.asarray(np.maximum(scipy.fft.ifft(leaks).real, 0) + between_symbols)

    def without_neighbours(self, means: Array) -> Array:
        """Cancel what these grids send to other cells than their own."""
        symbols = self._operator.forward(self.waveform.to_symbols(means))
        own = np.sum(self.gains * means, axis=1)
        return np.asarray(self.reception.data - self.waveform.to_cells(symbols) + own)

    def detect(self, cells: Array, noise: Array, **options: Any) -> Detection:
        """Run the MPA on each block. Further antennas are further resources of the block."""
        frame, weights = self.reception.frame, noise**-0.5
        places, occupied = frame.cells[0], frame.book._occupied
        y = np.moveaxis((cells * weights).reshape(len(cells), -1)[:, places], 0, -1)
        gains = (self.gains * weights[:, None]).reshape(*self.gains.shape[:2], -1)[..., places]
        gains = gains.transpose(2, 3, 0, 1) * occupied.T[:, None]
        rank = min(len(cells), int(occupied.sum(axis=0).max()))
        if rank < len(cells):  # A cell's users span no more dimensions than their number.
            basis = np.linalg.svd(gains, full_matrices=False)[0][..., :rank].conj().swapaxes(2, 3)
            y, gains = (basis @ y[..., None])[..., 0], basis @ gains
        book = Codebook(np.repeat(self.codewords, rank, axis=2))
        by_user = gains.reshape(len(y), -1, book.n_users).swapaxes(1, 2)
        threads = self.reception.threads
        return scma_mpa(y.reshape(len(y), -1), book, 1, gains=by_user, threads=threads, **options)

    def prior_variances(self) -> Array:
        energies = np.mean(np.abs(self.codewords) ** 2, axis=1)[:, None]
        return self.reception.grids_of(
            np.broadcast_to(energies, self.reception.frame.cells.shape)
        ).real


def cancel_interference(reception: Reception, prior_llr: ArrayLike | None) -> Detection:
    """Detect, subtract the soft decisions' interference, and repeat with what is left of it."""
    cells = _Subcarriers(reception)
    seen, variances, before, done = reception.data, cells.prior_variances(), np.inf, 0
    while True:
        interference, done = cells.interference(variances), done + 1
        found = cells.detect(seen, reception.noise + interference, prior_llr=prior_llr)
        assert found.posteriors is not None
        level = float(interference.mean())
        if done == _ROUNDS or level < _SETTLED * reception.noise or level > (1 - _SETTLED) * before:
            break
        means = found.posteriors @ cells.codewords
        doubts = np.maximum(found.posteriors @ np.abs(cells.codewords) ** 2 - np.abs(means) ** 2, 0)
        variances = _MEMORY * variances + (1 - _MEMORY) * reception.grids_of(doubts).real
        seen, before = cells.without_neighbours(reception.grids_of(means)), level
    reliable = judge(reception, found.bits, found.posteriors).reliable
    if not reliable:
        warn_unreliable(stacklevel=4)
    soft = found.llr, found.bits, found.posteriors
    return Detection._adopt(soft, done, found.extrinsic_llr, reliable)


def one_tap(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    iterations: int = 10,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""The usual OFDM receiver: one gain for each user and cell, then `scma_mpa` on each block.

    .. math:: y[n, m] = \sum_u H_u[n, m]\, x_u[n, m] + w[n, m]

    The interference between subcarriers counts as part of :math:`w`, at its mean power. It is not
    cancelled, so the BER has a floor at high Doppler. `auto` does cancel it.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        The received symbols and subcarriers, or those of each of R antennas.
    frame : Frame
        On a grid with ``waveform="ofdm"``.
    channel : Channel
    noise_variance : float
        σ² on each antenna.
    iterations : int
        Of the MPA.
    prior_llr : array_like, shape (J, n_bits), optional
        What a decoder knows of the bits.
    threads : int
        The result does not depend on it.

    Returns
    -------
    Detection

    Examples
    --------
    >>> dd = grid.Grid(4, 8, pulse="rectangular", prefix="symbol", waveform="ofdm")
    >>> frame = grid.Frame(dd, codebooks.qam(4))
    >>> channel = channels.Channel([channels.Paths([0, 1], [0, 0], [1, 0.5])])
    >>> bits = np.random.default_rng(1).integers(0, 2, (1, frame.n_bits))
    >>> y = channel.apply(frame.map(bits), dd)
    >>> metrics.ber(bits, detectors.one_tap(y, frame, channel, 1e-3).bits)
    0.0
    """
    if _checks.instance("frame", frame, Frame).grid.waveform != "ofdm":
        raise ValueError("one_tap needs a grid with waveform='ofdm'; for OTFS use auto")
    reception = receive(y, frame, channel, noise_variance, threads, takes_ofdm=True)
    cells = _Subcarriers(reception)
    level = reception.noise + cells.interference(cells.prior_variances()).mean()
    noise = np.full(reception.data.shape, level)
    return cells.detect(reception.data, noise, iterations=iterations, prior_llr=prior_llr)
