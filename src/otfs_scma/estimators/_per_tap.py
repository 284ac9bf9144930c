"""The compiled search for paths on each whole delay by itself, with one antenna."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._looks import DataEvidence, Fitted, Model
from otfs_scma.estimators._region import Received, Region, unexplained
from otfs_scma.grid._internal import spread_of

# Prices are in noise variances, above the log of the number of places that a path could be in.
_LONE_PATH_MARGIN = 5.0
_LAST_USER_MARGIN = 1.0
_OFF_GRID_MARGIN = 1.0
# A silent user is given paths in about one frame in e^10.
_USER_MARGIN = 10.0

Found = tuple[Array, float, int]
Solver = Callable[[Array, float, Array], Found]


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
    size = length * (6 * spread_of(frame)[1] + 3)
    _checks.within_limit("N·(6·max_doppler + 3)", size, _limits.DICTIONARY_ENTRIES)
    unit = region.dictionary.pilots * (share / region.dictionary.norms)[:, None]
    pilots = np.ascontiguousarray(scipy.fft.ifft(unit, length, norm="ortho")).view(float)
    shared = np.ascontiguousarray(scipy.fft.ifft(region.taps, norm="ortho") / math.sqrt(noise))
    pairs = None if own is None else np.ascontiguousarray(own).view(float)
    arrays = pilots, shared.view(float), pairs, np.sqrt((1 - share**2) / length)
    reach = spread_of(frame)[1] + 0.5, region.dictionary.n_reached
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


def _fit_group(region: Region, model: Model, noise: float, data: DataEvidence | None) -> Fitted:
    book, is_fractional = region.dictionary, model.fractional_doppler
    precision, own, lag, start = book.energies / noise, None, 0.0, np.empty((0, 3))
    if data is not None:
        precision = precision + data.precision[book.senders]
        weights = np.sqrt(data.precision[book.senders] / len(model.pilots))
        own = data.series[0, book.senders].transpose(2, 0, 1) * weights[:, None]
        lag = data.time - book.column * model.waveform.ramp
        known = data.paths.select(model.columns[data.paths.users] == book.column)
        start = np.stack([known.delays, known.users // len(model.groups), known.dopplers], axis=1)
    share = np.sqrt(book.energies / noise / precision)
    if is_fractional:
        solve, observations = _off_grid(region, noise, share, own, lag, start)
    else:
        solve, observations = _on_grid(region, noise, share, own, lag)
    found, residual, steps = _select(solve, region, _OFF_GRID_MARGIN if is_fractional else 0.0)

    dopplers = found[:, 2].copy() if is_fractional else book.dopplers[found[:, 2].astype(np.intp)]
    table = region.paths(found, found[:, 0].copy(), dopplers, np.sqrt(precision))
    # An unknown Doppler is half a complex unknown more for each path.
    each, users = np.full(len(found), 1.5 if is_fractional else 1), found[:, 1].astype(np.intp)
    variances: Array = np.bincount(users, each if is_fractional else found[:, 3], book.users)
    freedom = len(region.energies) * observations - each.sum()
    # For each path that only just paid its price, about one more was missed or misplaced.
    price = math.log(book.size) + _LONE_PATH_MARGIN
    doubtful = np.count_nonzero(_explained(found) < 2 * price)
    variances = variances + (unexplained(residual, freedom) + 0.8 * price * doubtful) / book.users
    errors = np.bincount(book.senders, variances / precision, model.n_senders)
    return Fitted(table, errors, residual, each.sum(), freedom, steps)


def fit_each_tap(
    received: Received, model: Model, noise: float, data: DataEvidence | None
) -> Fitted:
    fits = [_fit_group(region, model, noise, data) for region in received.regions()]
    tables, *sums = zip(*fits, strict=True)
    return Fitted._make([PathTable.joined(tables), *map(sum, sums)])
