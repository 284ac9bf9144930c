"""The noise variance, for those who do not know it."""

import math

from numpy.typing import ArrayLike

from otfs_scma.estimators import _kernels
from otfs_scma.estimators._adaptive import fit, observe
from otfs_scma.estimators._region import Region
from otfs_scma.grid import Frame

# What a path must add to the log-likelihood, when fits from different starts are compared.
_PATH_PRICE = 10.0


def _settle(
    region: Region, noise: float, stray: float, stray_cells: int, fractional: bool
) -> tuple[float, int]:
    """Fit and re-estimate in turn. Returns the variance and the number of paths."""
    reached_cells = region.dictionary.n_reached * len(region.energies)
    for _ in range(12):
        before = region.resolvable(noise)
        estimate, ratio = fit(region, before, fractional)
        n_paths, noise = len(estimate._table.users), max(ratio, 0) * before
        if not fractional:
            freedom = max(reached_cells - n_paths, 0)
            noise = (noise * freedom + stray) / max(freedom + stray_cells, 1)
        if abs(region.resolvable(noise) / before - 1) < 0.05:
            break
    return noise, n_paths


def noise_variance(y: ArrayLike, frame: Frame, *, fractional_doppler: bool = False) -> float:
    r"""Estimate :math:`\sigma^2` from what `adaptive` leaves unexplained in the pilot region.

    The fit and the variance are found in turn. With n spare cells, the relative error is about
    :math:`1 / \sqrt n`. The arguments are those of `adaptive`.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> 0.5 < estimators.noise_variance(y, frame) / noise_variance < 2
    True
    """
    region = observe(y, frame, "noise_variance", fractional_doppler)
    book, n_taps = region.dictionary, len(region.energies)
    stray_cells = (len(book.reached) - book.n_reached) * n_taps if frame.guard == "full" else 0
    stray = float(region.stray_energies.sum()) if stray_cells else 0.0
    fitted_cells = (book.n_reached - book.users) * n_taps
    if stray_cells + fitted_cells < 2:
        raise ValueError(
            "the pilot region has no spare cells to measure noise in; lengthen the guard"
        )
    if stray_cells >= 8 or fitted_cells < 1:
        noise = stray / stray_cells
    else:
        correlations = region.correlate(region.taps)
        arrays = book.gram.view(float), correlations, region.energies
        noise = max(_kernels.pursue(*arrays, book.users, None, 20)[1], 0) / fitted_cells
    if not fractional_doppler or stray_cells >= 2 * region.taps.size / 5:
        return _settle(region, noise, stray, stray_cells, fractional_doppler)[0]
    # The start is then mostly leakage, and can hold a fit with too few paths in place.
    fits = [_settle(region, noise * share, stray, stray_cells, True) for share in (1, 1e-2, 1e-4)]
    cells = region.taps.size
    credible = [found for found in fits if 1.5 * found[1] <= 0.75 * cells] or fits[:1]
    return min(
        credible, key=lambda f: cells * math.log(region.resolvable(f[0])) + _PATH_PRICE * f[1]
    )[0]
