"""The paper's Algorithm 1."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from otfs_scma import _checks, _limits
from otfs_scma._types import Array, Seed
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._estimate import Estimate, Work, check_layout
from otfs_scma.estimators._leaks import warn
from otfs_scma.estimators._region import Received, Region, unexplained
from otfs_scma.grid import Frame


def _pursue(
    region: Region, noise: float, false_alarm: float, limit: int, rng: np.random.Generator | None
) -> tuple[PathTable, Array, Array]:
    """Return one group's paths, all users' error variances, and the fields of its `Work`."""
    book, frame, starts = region.dictionary, region.frame, None
    (dominant,) = (region.energies > noise * gammainccinv(book.n_reached, false_alarm)).nonzero()
    if rng is not None:
        keys = rng.random((len(dominant), book.size))
        starts = np.ascontiguousarray(keys.argsort()[:, : book.users], np.int32)
    correlations = region.correlate(region.taps[dominant])
    found, residual, steps = _kernels.pursue(
        book.gram.view(float), correlations, region.energies[dominant], book.users, starts, limit
    )
    delays, dopplers = dominant.repeat(book.users), book.dopplers[found[:, 2].astype(np.intp)]
    table = region.paths(found, delays.astype(float), dopplers, book.norms)
    missed = unexplained(residual / noise, len(dominant) * (book.n_reached - book.users))
    variances = np.bincount(table.users, found[:, 3], frame.book.n_users) + 0.0
    variances[book.senders] = (
        (variances[book.senders] + missed / book.users) * noise / book.energies
    )
    cost = steps * frame.grid.doppler_bins * (book.size + book.users**2)
    return table, variances, np.array([steps, len(dominant), cost])


def csc_sp(
    y: ArrayLike,
    frame: Frame,
    noise_variance: float,
    *,
    false_alarm: float = 1e-4,
    iterations: int = 20,
    initialisation: str = "sequential",
    rng: Seed | None = None,
) -> Estimate:
    r"""Estimate all channels by convolutional sparse coding and subspace pursuit.

    This is Algorithm 1 of the paper (Thomas et al., IEEE Trans. Commun., 2022), which builds on
    subspace pursuit (Dai and Milenkovic, IEEE Trans. Inf. Theory, 2009). For each delay tap with
    :math:`\lVert\mathbf y_l\rVert > \mathcal T` it seeks

    .. math:: \min_{\mathbf h} \lVert \mathbf y_l - \mathbf P \mathbf h \rVert
              \quad\text{with}\quad \lVert \mathbf h \rVert_0 = J,

    starting from each user's best-matching shift, and stops when the support repeats or the
    residual no longer falls. It is right only where each user has exactly one path on each occupied
    tap; `adaptive` has no such need.

    Parameters
    ----------
    y : array_like, shape (N, M)
        The received grid of one antenna.
    frame : Frame
        The layout that was sent, with shared pilots. With several pilot groups, J above is the
        number of users in each.
    noise_variance : float
        The complex noise variance σ² of one cell.
    false_alarm : float
        The probability that a tap of pure noise passes :math:`\mathcal T`.
    iterations : int
        The largest number of iterations for one tap.
    initialisation : {"sequential", "random"}
        The search starts with the paper's steps A1 to A5, or with J columns drawn at random.
    rng : int or Generator, optional
        A seed or a generator. Only the random initialisation needs it.

    Returns
    -------
    Estimate
        The paths that were found for each user.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> round(metrics.nmse_db(channel, estimators.csc_sp(y, frame, noise_variance)), 1)
    -43.0
    """
    check_layout(frame, "csc_sp", "shared")
    received = Received(y, frame)
    if received.antenna_axis:
        raise ValueError(
            f"csc_sp handles one antenna, so y must have shape {frame.grid.shape}; use adaptive"
        )
    received.check_noise(noise_variance)
    noise = received.resolvable(noise_variance)
    limit = _checks.integer("iterations", iterations, 1, _limits.ITERATIONS)
    chance, random = _checks.probability("false_alarm", false_alarm), None
    if _checks.choice("initialisation", initialisation, ("sequential", "random")) == "random":
        if rng is None:
            raise ValueError("initialisation='random' needs rng, a seed or a Generator")
        random = _checks.generator(rng)
    warn(received.leak(noise, False, False))
    groups = (_pursue(region, noise, chance, limit, random) for region in received.regions())
    tables, variances, work = zip(*groups, strict=True)
    total = Work(*np.sum(work, axis=0).tolist())
    return Estimate._fitted(frame, PathTable.joined(tables), np.sum(variances, axis=0), total)
