"""The noise variance, for those who do not know it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma.estimators._model import Fitted
from otfs_scma.estimators._paper import left_by_one_path_each
from otfs_scma.estimators._selection import ChannelFitter
from otfs_scma.grid import Frame

# What an unknown must add to the log-likelihood, when fits from different starts are compared.
_UNKNOWN_PRICE = 6.7


def _share_beside_tails(fitter: ChannelFitter, fitted: Fitted, assumed: float) -> float:
    """Return the true noise over the assumed one, in a region that data's tails leak into.

    The whitening allows for the worst tails, and weaker ones would pass for weaker noise. Each
    whitened direction has its own mix of the two, so a regression tells them apart.
    """
    from scipy.optimize import nnls

    pilots = fitter.region.observation(assumed)
    of_noise = assumed * pilots.precisions(fitter.model)
    left = np.abs(pilots.residual(fitter.model, fitted.paths)) ** 2
    # The fit takes most from the directions in which it sees best.
    freedom = (fitted.freedom + fitted.unknowns) / len(of_noise)
    freedom = np.maximum(freedom - fitted.unknowns * of_noise / of_noise.sum(), 1)
    levels = left.sum(axis=(0, 1)) / freedom
    (share, _), _ = nnls(np.stack([of_noise, 1 - of_noise], axis=1), levels)
    return float(share) or float(levels.mean())


def _settle(
    fitter: ChannelFitter, noise: float, stray: float, stray_cells: int
) -> tuple[float, float]:
    """Fit and re-estimate in turn. Returns the variance and the number of unknowns."""
    for _ in range(12):
        before = fitter.resolvable(noise)
        fitted = fitter.fit(before)
        left, freedom = max(fitted.residual, 0) * before, max(fitted.freedom, 0)
        noise = (left + stray) / max(freedom + stray_cells, 1)
        if fitter.model.fractional_delay:
            noise = before * _share_beside_tails(fitter, fitted, before)
        if abs(fitter.resolvable(noise) / before - 1) < 0.05:
            break
    return fitter.resolvable(noise), fitted.unknowns


def noise_variance(
    y: ArrayLike, frame: Frame, *, fractional_doppler: bool = False, fractional_delay: bool = False
) -> float:
    r"""Estimate :math:`\sigma^2` from what `adaptive` leaves unexplained in the pilot region.

    The fit and the variance are found in turn. With n spare cells, the relative error is about
    :math:`1 / \sqrt n`.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        The received grid, or one grid for each of R antennas.
    frame : Frame
        The layout of data and pilots that was sent.
    fractional_doppler : bool
        Whether Doppler shifts may lie between the bins.
    fractional_delay : bool
        Whether delays may lie between the bins.

    Returns
    -------
    float
        The estimated noise variance per cell.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> round(noise_variance, 3), round(estimators.noise_variance(y, frame), 3)
    (0.031, 0.033)
    """

    def fresh() -> ChannelFitter:
        return ChannelFitter(y, frame, "noise_variance", fractional_doppler, fractional_delay)

    fitter = fresh()
    model, received = fitter.model, fitter.received
    n_taps, rows = len(model.window) - model.precursors, len(model.pilots)
    cells = len(received.y) * rows * n_taps
    is_clean = frame.guard == "full" and not model.fractional_delay
    stray_cells = cells // rows * (rows - len(model.reached)) * is_clean
    stray = float(received.energies[:, 0, model.echo_columns].sum()) * is_clean
    fitted_cells = len(model.reached) * n_taps - model.n_senders * (model.max_delay + 1)
    if stray_cells + fitted_cells < 2:
        raise ValueError(
            "the pilot region has no spare cells to measure noise in; lengthen the guard"
        )
    if stray_cells >= 8 or fitted_cells < 1:
        noise = stray / stray_cells
    else:
        noise = left_by_one_path_each(received) / fitted_cells
    if not model.fractional_doppler:
        return _settle(fitter, noise, stray, stray_cells)[0]
    if stray_cells >= 2 * cells / 5:
        return _settle(fitter, noise, 0, 0)[0]
    # The start is then mostly leakage, and can hold a fit with too few paths in place.
    fits = [_settle(fresh(), noise * share, 0, 0) for share in (1, 1e-2, 1e-4)]
    credible = [found for found in fits if found[1] <= 0.75 * cells] or fits[:1]
    return min(credible, key=lambda f: cells * math.log(f[0]) + _UNKNOWN_PRICE * f[1])[0]
