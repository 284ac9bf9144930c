"""Channel estimation that finds the number of paths for itself."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._estimate import Estimate, Work, build_estimate
from otfs_scma.estimators._leaks import warn
from otfs_scma.estimators._region import Region, unexplained
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import waveform_of

# Prices are in noise variances, above the log of the number of places that a path could be in.
_LONE_PATH_MARGIN = 5.0
_LAST_USER_MARGIN = 1.0
_OFF_GRID_MARGIN = 1.0
# A silent user is given paths in about one frame in e^10.
_USER_MARGIN = 10.0

Found = tuple[Array, float, int]
Solver = Callable[[Array, float, Array], Found]


class DataEvidence(NamedTuple):
    """What detected data adds to the pilots: a noisy look at each user's taps by themselves."""

    series: Array  # (taps, J, N): the sum of h·exp(j2πν(n/N + time)) over a tap's paths
    precision: Array  # (J,): the inverse variance of a gain fitted to a series
    time: float
    paths: PathTable  # the current estimate


def _on_grid(
    region: Region, noise: float, share: Array, own: Array | None, lag: float
) -> tuple[Solver, int]:
    book = region.dictionary
    gram, energies, observations = book.gram, region.energies / noise, book.n_reached
    correlations = region.correlate(region.taps) / math.sqrt(noise)
    if own is not None:
        bins = scipy.fft.fft(own, norm="ortho")[..., book.dopplers.astype(int)]
        bins = (
            (bins * np.exp(-2j * np.pi * lag * book.dopplers)).swapaxes(1, 2).reshape(len(own), -1)
        )
        pilot = np.tile(share, len(book.dopplers))
        gram = gram * np.outer(pilot, pilot) + np.diag(1 - pilot**2)
        correlations = (correlations.view(complex) * pilot + bins * np.sqrt(1 - pilot**2)).view(
            float
        )
        energies, observations = (
            energies + np.sum(np.abs(bins) ** 2, axis=1),
            observations + book.size,
        )
    arrays = gram.view(float), correlations, energies
    return lambda *prices: _kernels.search(*arrays, observations, *prices), observations


def _off_grid(
    region: Region, noise: float, share: Array, own: Array | None, lag: float, start: Array
) -> tuple[Solver, int]:
    frame, length = region.frame, region.frame.grid.doppler_bins
    size = length * (6 * frame._spread[1] + 3)
    _checks.within_limit("N·(6·max_doppler + 3)", size, _limits.DICTIONARY_ENTRIES)
    unit = frame._pilot_values * (share / region.dictionary.norms)[:, None]
    pilots = np.ascontiguousarray(scipy.fft.ifft(unit, length, norm="ortho")).view(float)
    shared = np.ascontiguousarray(scipy.fft.ifft(region.taps, norm="ortho") / math.sqrt(noise))
    pairs = None if own is None else np.ascontiguousarray(own).view(float)
    arrays = pilots, shared.view(float), pairs, np.sqrt((1 - share**2) / length)
    reach = frame._spread[1] + 0.5, region.dictionary.n_reached
    observations = length if own is None else length * (len(share) + 1)
    return lambda *prices: _kernels.search_off_grid(
        *arrays, lag, *reach, start, *prices
    ), observations


def _explained(found: Array) -> Array:
    """By how many noise variances the residual would grow without each path."""
    growth: Array = (found[:, 4] ** 2 + found[:, 5] ** 2) / found[:, 3]
    return growth


def _select(solve: Solver, region: Region, margin: float) -> Found:
    """Solve all taps, then again without the users whose paths noise alone could explain."""
    book = region.dictionary
    further = math.log(book.size) + _LONE_PATH_MARGIN + margin
    # Users tend to share delays, so each user on a tap makes the next one's path more credible.
    last = math.log(len(book.dopplers)) + _LAST_USER_MARGIN + margin
    opening = np.interp(np.arange(book.users), [1, max(book.users - 1, 2)], [further, last])
    found, residual, steps = solve(opening, further, np.ones(book.users, np.uint8))
    users, explained = found[:, 1].astype(np.intp), _explained(found)
    chance = math.log(len(book.dopplers) * len(region.energies)) + margin
    present = np.bincount(users, np.maximum(explained - chance, 0), book.users) > _USER_MARGIN
    if present[users].all():
        return found, residual, steps
    found, residual, more = solve(opening, further, present.view(np.uint8))
    return found, residual, steps + more


def fit(
    region: Region, noise: float, fractional_doppler: bool, data: DataEvidence | None = None
) -> tuple[Estimate, float]:
    """Return the estimate, and its residual per degree of freedom in noise variances."""
    book, frame = region.dictionary, region.frame
    precision, own, lag, start = book.energies / noise, None, 0.0, np.empty((0, 3))
    if data is not None:
        precision = precision + data.precision
        own = data.series * np.sqrt(data.precision / frame.grid.doppler_bins)[:, None]
        lag = data.time - book.column * waveform_of(frame.grid).ramp
        start = np.stack([data.paths.delays, data.paths.users, data.paths.dopplers], axis=1)
    share = np.sqrt(book.energies / noise / precision)
    if fractional_doppler:
        solve, observations = _off_grid(region, noise, share, own, lag, start)
    else:
        solve, observations = _on_grid(region, noise, share, own, lag)
    found, residual, steps = _select(solve, region, _OFF_GRID_MARGIN if fractional_doppler else 0.0)

    dopplers = (
        found[:, 2].copy() if fractional_doppler else book.dopplers[found[:, 2].astype(np.intp)]
    )
    table = region.paths(found, found[:, 0].copy(), dopplers, np.sqrt(precision))
    # An unknown Doppler is half a complex unknown more for each path.
    unknowns = np.bincount(table.users, minlength=book.users) * 1.5
    variances = (
        unknowns if fractional_doppler else np.bincount(table.users, found[:, 3], book.users)
    )
    freedom = len(region.energies) * observations - (
        unknowns.sum() if fractional_doppler else len(found)
    )
    # For each path that only just paid its price, about one more was missed or misplaced.
    price = math.log(book.size) + _LONE_PATH_MARGIN
    doubtful = np.count_nonzero(_explained(found) < 2 * price)
    variances = variances + (unexplained(residual, freedom) + 0.8 * price * doubtful) / book.users
    estimate = build_estimate(
        frame, table, variances / precision, Work(steps, len(region.energies))
    )
    return estimate, residual / max(freedom, 1)


def from_pilots(region: Region, noise: float, fractional_doppler: bool) -> Estimate:
    region.warn_of_leaks(noise, fractional_doppler)
    estimate, book = fit(region, noise, fractional_doppler)[0], region.dictionary
    most = np.bincount(estimate._table.delays.astype(np.intp)).max(initial=0)
    if most > max(0.8 * book.n_reached, book.users) and book.size > book.n_reached:
        warn(
            "one tap needs about as many paths as the pilots have echoes, so they cannot be told "
            "apart: the channel is fractional or outside the guard, or the pilots are too short"
        )
    return estimate


def observe(y: ArrayLike, frame: Frame, name: str, fractional_doppler: bool) -> Region:
    region = Region(y, frame, name)
    has_full_guard = len(frame._guard[0]) == frame.grid.doppler_bins
    if _checks.flag("fractional_doppler", fractional_doppler) and not has_full_guard:
        raise ValueError(
            "fractional_doppler=True needs guard='full': under a reduced guard, fractional "
            "Doppler spreads data into the pilots"
        )
    return region


def adaptive(
    y: ArrayLike, frame: Frame, noise_variance: float, *, fractional_doppler: bool = False
) -> Estimate:
    r"""Estimate all channels without knowing how many paths any user has on any tap.

    For each delay tap it seeks the support :math:`S` of least penalised residual,

    .. math:: \min_{S, \mathbf h}
              \frac{\lVert \mathbf y_l - \mathbf P_S \mathbf h \rVert^2}{\sigma^2}
              + \sum_{i \in S} \lambda_i,

    so a path is kept only if it explains more than noise could. A silent user gets no paths.
    :doc:`/methods` gives the prices :math:`\lambda_i` and the search.

    Parameters
    ----------
    y : array_like, shape (N, M)
    frame : Frame
        With shared pilots.
    noise_variance : float
        If it is not known, see `noise_variance`.
    fractional_doppler : bool
        Estimate Doppler off the grid, up to half a bin beyond ``max_doppler``. Needs the full
        guard.

    Warns
    -----
    LeakageWarning
        If the channel evidently lies outside the guard or has a fractional delay.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> metrics.nmse_db(channel, estimators.adaptive(y, frame, noise_variance)) < -35
    True
    """
    region = observe(y, frame, "adaptive", fractional_doppler)
    return from_pilots(region, region.resolvable(noise_variance), fractional_doppler)
