"""Estimation from a single QAM pilot by thresholding."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._diagnosis import GuardTest, warn
from otfs_scma.estimators._estimate import Estimate, Work, check_layout
from otfs_scma.estimators._kernels import column_energies
from otfs_scma.estimators._model import model_of
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import (
    block_of,
    check_noise,
    check_orientation,
    checked_grid,
    pilots_of,
    remember,
    spread_of,
)
from otfs_scma.pilots._internal import doppler_shifts


def qam_pilot(
    y: ArrayLike, frame: Frame, noise_variance: float, *, threshold: float = 3.0
) -> Estimate:
    r"""Find a path wherever the echo of a one-cell pilot stands out of the noise.

    .. math:: \hat h[k, l] = \frac{y[k, \bar l + l]}{\beta\, p}
              \quad\text{where}\quad |y[k, \bar l + l]| > t \sigma

    This is the paper's QAM-pilot baseline, the threshold method of Raviteja, Phan and Hong (IEEE
    Trans. Veh. Technol., 2019).

    Parameters
    ----------
    y : array_like, shape (N, M)
        The received grid of one antenna.
    frame : Frame
        The layout that was sent, with pilots of length 1. ``pilot_layout="per-user"`` is the uplink
        baseline. ``"common"`` is the downlink, and gives all J users the same paths.
    noise_variance : float
        The complex noise variance σ² of one cell.
    threshold : float
        The factor t. Noise alone passes it with probability :math:`e^{-t^2}`.

    Returns
    -------
    Estimate
        The paths that were found for each user.

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(8, 16), codebooks.get(), max_delay=1, max_doppler=1,
    ...                    pilots=np.ones((6, 1)), pilot_layout="per-user")
    >>> channel = channels.rayleigh(6, delays=[0, 1], max_doppler=1, rng=1)
    >>> estimators.qam_pilot(channel.apply(frame.pilot_grids, frame.grid), frame, 1e-9)
    Estimate(6 users, 12 paths)
    """
    check_layout(frame, "qam_pilot", "per-user", "common")
    values, n_users = pilots_of(frame), frame.book.n_users
    if values.shape[1] != 1:
        raise ValueError(f"qam_pilot needs pilots of length 1, got {values.shape[1]}")
    noise = _checks.noise_variance(noise_variance)
    max_delay, max_doppler = spread_of(frame)
    block, shifts = block_of(frame), doppler_shifts(max_doppler)
    rows = (block.rows + shifts) % frame.grid.doppler_bins
    columns = np.resize(block.columns, n_users)
    pilots = np.broadcast_to(values[:, 0], n_users)
    received, guard = checked_grid(frame, y), remember(frame, "guard test", GuardTest)
    check_orientation(received[None], frame)
    check_noise(received[None], frame, noise_variance)
    warn(guard(received[None], column_energies(received.view(float), guard.reached), noise))
    echoes = received[rows, (columns[:, None] + np.arange(max_delay + 1))[..., None]]
    sizes = np.abs(echoes)
    level = max(_checks.real("threshold", threshold, 0) * noise**0.5, 1e-12 * sizes.max())
    users, delays, bins = np.nonzero(sizes > level)
    dopplers = shifts[bins].astype(float)
    gains = echoes[users, delays, bins] / (
        pilots[users] * model_of(frame).pilot_phase(dopplers, columns[users])
    )
    variances = np.bincount(users, minlength=n_users) * noise / np.abs(pilots) ** 2
    table = PathTable(users.astype(np.int32), delays.astype(float), dopplers, gains[:, None])
    return Estimate._fitted(frame, table, variances, Work(1, 1, len(users)))
