"""Estimation followed by detection."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma.channels import Channel
from otfs_scma.codes import Decoding
from otfs_scma.detectors import Detection, auto
from otfs_scma.estimators import adaptive
from otfs_scma.grid import Frame

Estimator = Callable[[Any, Frame, float], Channel]
Detector = Callable[[Any, Frame, Channel, float], Detection]


@dataclass(frozen=True)
class Decoded:
    """What a receiver returns.

    Parameters
    ----------
    channel : Channel
        The last estimate.
    detection : Detection
        The last detection. In a coded link its bits are the coded ones.
    rounds : int
        How often the frame was detected.
    decoding : Decoding, optional
        The information bits, if the receiver was given a code.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example()
    >>> receivers.Decoded(channel, detectors.auto(y, frame, channel, noise_variance)).rounds
    1
    """

    channel: Channel
    detection: Detection
    rounds: int = 1
    decoding: Decoding | None = None


def chain(
    y: ArrayLike,
    frame: Frame,
    noise_variance: float,
    *,
    estimator: Estimator = adaptive,
    detector: Detector = auto,
) -> Decoded:
    """Estimate the channel from the pilots, then detect with that estimate.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        The received grid, or one grid for each of R antennas.
    frame : Frame
        The layout of data and pilots that was sent.
    noise_variance : float
        The complex noise variance σ² of one cell.
    estimator : callable
        Any ``f(y, frame, noise_variance) -> Channel``.
    detector : callable
        Any ``f(y, frame, channel, noise_variance) -> Detection``.

    Returns
    -------
    Decoded
        The estimate and the detection.

    Examples
    --------
    The paper's receiver:

    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=30)
    >>> decoded = receivers.chain(
    ...     y, frame, noise_variance, estimator=estimators.csc_sp, detector=detectors.mpa
    ... )
    >>> metrics.ber(bits, decoded.detection.bits)
    0.0
    """
    estimate = _checks.instance(
        "the estimator's result", estimator(y, frame, noise_variance), Channel
    )
    return Decoded(estimate, detector(y, frame, estimate, noise_variance))
