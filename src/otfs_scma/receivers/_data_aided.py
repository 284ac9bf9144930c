"""The loop of estimation and detection."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.detectors import auto
from otfs_scma.detectors._internal import quietly, warn_unreliable
from otfs_scma.estimators._internal import Region, build_estimate, fit, from_pilots, observe
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import waveform_of
from otfs_scma.receivers._chain import Decoded, Detector
from otfs_scma.receivers._soft_pilots import data_evidence, tap_series

# A change of the estimate that moves a cell by less than this share of the noise is no change.
_SETTLED = 0.02
# While the estimate's error is above this share of the noise, the data's bias matters little.
_ROUGH = 0.1


def _pilot_misfit(region: Region, series: Array) -> float:
    length = region.frame.grid.doppler_bins
    pilots = scipy.fft.ifft(region.frame._pilot_values, length)
    left = region.taps - scipy.fft.fft(np.sum(series * pilots, axis=1))
    return float(np.sum(np.abs(left[:, region.dictionary.reached > 0]) ** 2))


def data_aided(
    y: ArrayLike,
    frame: Frame,
    noise_variance: float,
    *,
    fractional_doppler: bool = False,
    detector: Detector = auto,
    rounds: int = 16,
) -> Decoded:
    r"""Estimate, detect, and estimate again from pilots and soft data together, until it settles.

    The posterior means :math:`\bar{\mathbf x}` act as further pilots:

    .. math:: \min_{S, \mathbf h}
        \frac{\lVert \mathbf y_p - \mathbf P_S \mathbf h \rVert^2}{\sigma^2}
        + \frac{\lVert \mathbf y_d - \bar{\mathbf X}_S \mathbf h \rVert^2}{\sigma_d^2}
        + \sum_{i \in S} \lambda_i

    The support is sought afresh each round, so paths that the pilots missed are found. Uncertain
    data gets little weight, and an estimate that contradicts the pilots is not taken. See
    :doc:`/methods`.

    Parameters
    ----------
    y : array_like, shape (N, M)
    frame : Frame
        With shared pilots.
    noise_variance : float
    fractional_doppler : bool
        As in `adaptive <otfs_scma.estimators.adaptive>`.
    detector : callable
        Any detector that gives ``posteriors``.
    rounds : int
        The most detections.

    Warns
    -----
    LeakageWarning
        If the channel evidently lies outside the guard or has a fractional delay.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=20, pilot_snr_db=25)
    >>> pilots_alone = estimators.adaptive(y, frame, noise_variance)
    >>> decoded = receivers.data_aided(y, frame, noise_variance)
    >>> metrics.nmse_db(channel, decoded.channel) < metrics.nmse_db(channel, pilots_alone) - 6
    True
    """
    region = observe(y, frame, "data_aided", fractional_doppler)
    noise, limit = (
        region.resolvable(noise_variance),
        _checks.integer("rounds", rounds, 1, _limits.ITERATIONS),
    )
    estimate = from_pilots(region, noise, fractional_doppler)
    pilot_time = region.dictionary.column * waveform_of(frame.grid).ramp
    series = tap_series(estimate._merged, frame, pilot_time)
    # Fitting noise lets the pilots' own estimate beat the truth by a few variances a path.
    plausible = _pilot_misfit(region, series) + (5 * len(estimate._table.users) + 40) * noise
    to_cell = frame.book.codeword_energy / frame.book.n_resources
    is_final = False
    for done in range(1, limit + 1):
        is_final = is_final or done == limit
        missed = float(estimate.error_variance.sum()) * to_cell
        is_rough = missed > _ROUGH * noise
        # Only the last round's verdict is of interest.
        with quietly():
            detection = detector(region.y, frame, estimate, noise_variance)
        shape = frame.book.n_users, frame.n_codewords, frame.book.alphabet_size
        if detection.posteriors is None or detection.posteriors.shape != shape:
            raise ValueError(f"data_aided needs a detector that gives posteriors of shape {shape}")
        if is_final:
            break
        data, left = data_evidence(
            region.y, frame, estimate, detection.posteriors, noise + missed, is_rough
        )
        fresh = fit(region, noise, fractional_doppler, data)[0]
        before, series = series, tap_series(fresh._merged, frame, pilot_time)
        is_final = _pilot_misfit(region, series) > plausible
        if not is_final:
            change = np.sum(np.abs(series - before) ** 2) / frame.grid.doppler_bins * to_cell
            # What the step did not explain of the data's residual is still missing from the
            # estimate.
            remaining = min(left - noise - change, missed) / to_cell / frame.book.n_users
            estimate = build_estimate(
                frame, fresh._table, np.maximum(fresh.error_variance, remaining), fresh._work
            )
            is_final = change < _SETTLED * noise
        if is_final:
            break
    if not getattr(detection, "reliable", True):
        warn_unreliable(stacklevel=3)
    return Decoded(estimate, detection, done)
