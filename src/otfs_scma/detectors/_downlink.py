"""Downlink detection: all users' codewords arrive through one channel."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._taps import Taps
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import check_iterations
from otfs_scma.detectors._link import Reception, receive
from otfs_scma.detectors._scma import scma_mpa
from otfs_scma.grid import Frame
from otfs_scma.grid._transforms import to_doppler, to_time

_SOLVER_STEPS = 300
_STEP = 0.7


def is_downlink(reception: Reception) -> bool:
    """Whether all users share their paths and their cells."""
    paths, cells = reception.paths, reception.frame.cells
    return (
        len(paths.users) > 0 and paths.is_shared_by(len(cells)) and bool((cells == cells[0]).all())
    )


class _Equaliser:
    """LMMSE in time, by conjugate gradients with a one-tap equaliser as the preconditioner."""

    def __init__(self, reception: Reception) -> None:
        paths, book = reception.paths, reception.frame.book
        own, dd = paths.select(paths.users == 0), reception.frame.grid
        self.taps = Taps(own, dd)
        self.response = np.abs(self.taps.frequency_response()) ** 2
        self.y = to_time(reception.data_only)
        self.noise = max(reception.disturbance, 1e-9 * book.cell_energy * self.response.mean())
        # Inside a symbol, Doppler moves about this much power to other subcarriers.
        self.leakage = (
            float(np.sum(np.abs(own.gains * np.pi * own.dopplers * dd._ramp * dd.delay_bins) ** 2))
            / 3
        )

    def _solve(self, target: Array, variance: float, accuracy: float) -> Array:
        """Return (noise + variance·H·Hᴴ)⁻¹ target."""
        inverse = 1 / (self.noise + variance * (self.response + self.leakage))
        solution, direction, before = np.zeros_like(target), np.zeros_like(target), np.inf
        residual = target.copy()
        for _ in range(_SOLVER_STEPS):
            if np.mean(np.abs(residual) ** 2) <= accuracy:
                break
            smoothed = scipy.fft.ifft(scipy.fft.fft(residual) * inverse)
            remaining = np.sum(residual.conj() * smoothed).real
            direction = smoothed + remaining / before * direction
            image = self.noise * direction + variance * self.taps.forward(
                self.taps.adjoint(direction)
            )
            step, before = remaining / np.sum(direction.conj() * image).real, remaining
            solution += step * direction
            residual -= step * image
        return solution

    def extrinsic(self, mean: Array, variance: float) -> tuple[Array, float]:
        """Given a prior, return what y adds: the grid plus white noise, and its variance."""
        inverse = 1 / (self.noise + variance * self.response)
        unexplained, gain = self.noise * inverse.mean(), np.mean(self.response * inverse)
        if variance * self.leakage > 0.1 * self.noise:
            # The one-tap response then misjudges the nulls, so a fixed probe measures the trace.
            probe = np.exp(2j * np.pi * np.random.default_rng(0).random(self.y.shape))
            unexplained = (
                self.noise * np.mean(probe.conj() * self._solve(probe, variance, 1e-3)).real
            )
            gain = (1 - unexplained) / variance
        solution = self._solve(
            self.y - self.taps.forward(to_time(mean)), variance, 1e-3 * self.noise
        )
        return mean + to_doppler(self.taps.adjoint(solution)) / gain, float(unexplained / gain)

    def misfit(self, x: Array) -> float:
        return float(np.mean(np.abs(self.y - self.taps.forward(to_time(x))) ** 2)) / self.noise


def equalise_and_detect(
    reception: Reception, rounds: int, iterations: int, prior_llr: ArrayLike | None, threads: int
) -> Detection:
    """One round is the paper's receiver; further rounds feed the codewords back, as EP does."""
    frame, book, equaliser = reception.frame, reception.frame.book, _Equaliser(reception)
    cells = frame.cells[0]
    mean, energies = (
        np.zeros(frame.grid.shape, complex),
        np.sum(np.abs(book.codewords) ** 2, axis=-1),
    )
    variance = book.n_users * book.codeword_energy / book.n_resources
    least = np.inf
    for done in range(1, rounds + 1):
        seen, noise = equaliser.extrinsic(mean, variance)
        found = scma_mpa(
            seen.take(cells),
            book,
            noise,
            iterations=iterations,
            prior_llr=prior_llr,
            threads=threads,
        )
        if rounds == 1:
            return found
        weights = np.asarray(found.posteriors, float)
        words = weights @ book.codewords
        posterior = np.zeros_like(mean)
        posterior.ravel()[cells] = words.sum(axis=0)
        misfit = equaliser.misfit(posterior)
        # A round may lose its way far above the noise; near it, the misfit cannot rank rounds.
        if done > 1 and misfit > max(2 * least, 4):
            break
        kept, least = found, min(least, misfit)
        # The users' errors partly cancel, so their variances overstate the sum's. What the detector
        # removed and what it left add up to the input's noise, which measures that directly.
        ceiling = (
            max(np.sum(weights * energies[:, None]) - np.sum(np.abs(words) ** 2), 0) / mean.size
        )
        left = noise - np.mean(np.abs(seen - posterior) ** 2)
        spread = min(max(left, 0.1 * ceiling), ceiling, 0.9 * noise)
        fresh = spread / (1 - spread / noise)
        if abs(fresh - variance) < 0.02 * (variance + equaliser.noise / equaliser.response.mean()):
            break
        step = _STEP if done > 1 else 1.0
        mean += step * (posterior + fresh / noise * (posterior - seen) - mean)
        variance += step * (fresh - variance)
    return kept


def lmmse_mpa(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    iterations: int = 10,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""The paper's downlink detector: LMMSE equalisation of the sum, then `scma_mpa`.

    .. math:: \hat{\mathbf x}_\text{sum} \propto \mathbf H^H
              (\mathbf H \mathbf H^H + \sigma^2 / E_\text{sum}\, \mathbf I)^{-1} \mathbf y

    The estimate is scaled to be unbiased, and its error is taken as white noise. No matrix is
    formed. `auto` detects the same frame jointly, with fewer errors.

    Parameters
    ----------
    y : array_like, shape (N, M)
        What one user received.
    frame : Frame
    channel : Channel
        That user's paths, J times: ``Channel([paths] * J)``. Doppler may be fractional.
    noise_variance : float
    iterations : int
        Of `scma_mpa`.
    prior_llr : array_like, shape (J, n_bits), optional
    threads : int

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(8, 8), codebooks.get())
    >>> channel = channels.Channel([channels.Paths([0, 1], [0, 1], [1, 0.4j])] * 6)
    >>> bits = np.random.default_rng(1).integers(0, 2, (6, frame.n_bits))
    >>> y = channel.apply(frame.map(bits), frame.grid)
    >>> metrics.ber(bits, detectors.lmmse_mpa(y, frame, channel, 1e-4).bits)
    0.0
    """
    reception = receive(y, frame, channel, noise_variance)
    if len(reception.paths.users) == 0:
        return scma_mpa(np.zeros(frame.cells.shape[1:]), frame.book, 1e30, prior_llr=prior_llr)
    if not is_downlink(reception):
        raise ValueError(
            "lmmse_mpa is for the downlink, where all users share one channel and one interleaver: "
            "pass Channel([paths] * J); for the uplink use detectors.auto"
        )
    return equalise_and_detect(reception, 1, check_iterations(iterations), prior_llr, threads)
