"""The loop of estimation and detection."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma.codes import PerUser
from otfs_scma.detectors import auto
from otfs_scma.detectors._internal import quietly, warn_unreliable
from otfs_scma.estimators._internal import Sounding, tap_series, warn
from otfs_scma.grid import Frame
from otfs_scma.receivers._chain import Decoded, Detector
from otfs_scma.receivers._soft_pilots import data_evidence
from otfs_scma.receivers._turbo import check_code, detect_and_decode
from otfs_scma.receivers._turbo_loop import Decoders

# A change of the estimate that moves a cell by less than this share of the noise is no change.
_SETTLED = 0.02
# While the estimate's error is above this share of the noise, the data's bias matters little.
_ROUGH = 0.1


def data_aided(
    y: ArrayLike,
    frame: Frame,
    noise_variance: float,
    *,
    fractional_doppler: bool = False,
    fractional_delay: bool = False,
    detector: Detector = auto,
    rounds: int = 16,
    code: PerUser | None = None,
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
    y : array_like, shape (N, M) or (R, N, M)
        The received grid, or one grid for each of R antennas.
    frame : Frame
        The layout that was sent, with shared pilots or with the downlink's common pilot.
    noise_variance : float
        The complex noise variance σ² of one cell.
    fractional_doppler, fractional_delay : bool
        Whether Doppler shifts or delays may lie between the bins, as in
        `adaptive <otfs_scma.estimators.adaptive>`.
    detector : callable
        Any detector that gives ``posteriors``.
    rounds : int
        The largest number of detections.
    code : PerUser, optional
        With a code, each detection is a run of `turbo`, so that decoded data serve as the pilots.
        The detector must then take ``prior_llr``.

    Returns
    -------
    Decoded
        The last estimate and detection.

    Warns
    -----
    LeakageWarning
        If the channel evidently lies outside the guard, or is fractional without that being said.
    DetectionWarning
        If the last detection does not explain ``y``.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=20, pilot_snr_db=25)
    >>> round(metrics.nmse_db(channel, estimators.adaptive(y, frame, noise_variance)), 1)
    -28.0
    >>> round(metrics.nmse_db(channel, receivers.data_aided(y, frame, noise_variance).channel), 1)
    -42.1
    """
    sounding = Sounding(y, frame, "data_aided", fractional_doppler, fractional_delay)
    noise, model, book = sounding.resolvable(noise_variance), sounding.model, frame.book
    limit = _checks.integer("rounds", rounds, 1, _limits.ITERATIONS)
    decoders = None if code is None else Decoders(check_code(code, book.n_users, frame.n_bits))
    fitted = sounding.fit(noise)
    cause, may_pass = sounding.diagnosis(fitted, noise)
    warn(None if may_pass else cause)
    # Fitting noise lets the pilots' own estimate beat the truth by a few variances per unknown.
    misfit = sounding.pilot_misfit(noise)
    plausible = misfit(fitted.paths) + 5 * fitted.unknowns + 40
    # What a sender's error of unit power adds to a cell of one antenna.
    to_cell = book.codeword_energy / book.n_resources * book.n_users / model.n_senders
    to_cell /= len(sounding.received.y)
    series, shape = tap_series(fitted.paths, model, 0), (*frame.cells.shape[:2], book.alphabet_size)
    is_settled = False
    for done in range(1, limit + 1):
        # Only the last round's verdict is of interest.
        link = y, frame, sounding.as_estimate(fitted), noise_variance
        with quietly():
            detection = (
                detector(*link)
                if decoders is None
                else detect_and_decode(*link, decoders, detector)[0]
            )
        if detection.posteriors is None or detection.posteriors.shape != shape:
            raise ValueError(f"data_aided needs a detector that gives posteriors of shape {shape}")
        if done == limit or is_settled:
            break
        missed = float(fitted.errors.sum()) * to_cell
        data, left = data_evidence(
            sounding, fitted, detection.posteriors, noise + missed, missed > _ROUGH * noise
        )
        fresh = sounding.fit(noise, data)
        if misfit(fresh.paths) > plausible:
            break
        before, series = series, tap_series(fresh.paths, model, 0)
        change = np.sum(np.abs(series - before) ** 2) / frame.grid.doppler_bins * to_cell
        # What the step did not explain of the data's residual is still missing from the estimate.
        remaining = min(left - noise - change, missed) / to_cell / model.n_senders
        fitted = fresh._replace(errors=np.maximum(fresh.errors, remaining))
        is_settled = change < _SETTLED * noise
        if decoders is not None and decoders.is_known.all():
            break
    warn(cause if may_pass and sounding.is_poor(fitted) else None)
    is_decoded = decoders is not None and decoders.is_known.all()
    if not (is_decoded or getattr(detection, "reliable", True)):
        warn_unreliable(stacklevel=3)
    return Decoded(
        sounding.as_estimate(fitted),
        detection,
        done,
        None if decoders is None else decoders.decoding(),
    )
