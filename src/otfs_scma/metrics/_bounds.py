"""What no estimator or detector can beat."""

from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import merged_paths_of
from otfs_scma.detectors._internal import genie
from otfs_scma.grid import Frame
from otfs_scma.metrics._cramer_rao import error_bound, printed_bound
from otfs_scma.metrics._errors import ber
from otfs_scma.metrics._estimation import Draws, channel_power, decibels, draws


def crlb_db(
    channel: Draws,
    frame: Frame,
    noise_variance: float,
    *,
    fractional_doppler: bool | None = None,
    fractional_delay: bool | None = None,
    as_printed: bool = False,
) -> float:
    r"""Return the Cramér-Rao lower bound (CRLB) on `nmse_db` for an estimate from pilots alone.

    With the paths' positions known it is
    :math:`\sigma^2 \operatorname{tr} (\mathbf P_S^H \mathbf P_S)^{-1}
    / \lVert \mathbf h \rVert^2`, which least squares attains. With Doppler or delay unknown it is
    :math:`\operatorname{tr}(\mathbf F^{-1} \mathbf W) / \lVert \mathbf H \rVert_F^2`, for the
    Fisher matrix :math:`\mathbf F` of gains and positions and the Gram matrix :math:`\mathbf W` of
    the derivatives of :math:`\mathbf H`.

    That bound holds for unbiased estimators, and says nothing where paths cannot be resolved. There
    it gives way to a Bayesian bound: that of an estimator that is told each path's power, and each
    unknown position to within a fraction of a bin. See :doc:`/methods`.

    Parameters
    ----------
    channel : Channel, or a sequence of them
        The true channel, or several draws of it.
    frame : Frame
        The layout of data and pilots that was sent.
    noise_variance : float
        The complex noise variance σ² of one cell.
    fractional_doppler, fractional_delay : bool, optional
        Whether Doppler or delay is unknown; by default, whether the channel's is fractional.
    as_printed : bool
        Use the paper's Fisher matrix,
        :math:`2 \operatorname{Re}(\mathbf P_S^H \mathbf P_S) / \sigma^2`. It holds for real gains,
        and lies about 3 dB below what can be reached.

    Returns
    -------
    float
        The bound in dB.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> round(metrics.crlb_db(channel, frame, noise_variance), 1)
    -45.0
    """
    truths, noise = draws("channel", channel), _checks.noise_variance(noise_variance)
    _checks.instance("frame", frame, Frame)
    unknown = fractional_doppler, fractional_delay
    bounds = [error_bound(truth, frame, noise, *unknown) for truth in truths]
    if _checks.flag("as_printed", as_printed):
        if frame.pilot_layout == "common" or any(unknown):
            raise ValueError("the printed bound is for the uplink, with Doppler and delay known")
        bounds = [printed_bound(merged_paths_of(truth), frame, noise) for truth in truths]
    return decibels(sum(bounds), sum(channel_power(truth, frame.grid) for truth in truths))


def genie_ber(
    y: ArrayLike, frame: Frame, channel: Channel, noise_variance: float, bits: ArrayLike
) -> float:
    r"""The genie bound: the BER when each codeword is detected with all other codewords known.

    .. math:: P(a) \propto
              \exp(-\lVert \mathbf y - \mathbf H \mathbf x_{i \to a} \rVert^2 / \sigma^2)

    Here :math:`\mathbf x_{i \to a}` is the sent frame with codeword :math:`i` replaced by
    :math:`a`. No detector does better on average. It uses the same noise as the detector that it is
    compared with.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        The received grid, or one grid for each of R antennas.
    frame : Frame
        The layout of data and pilots that was sent.
    channel : Channel
        The true channel.
    noise_variance : float
        The complex noise variance σ² of one cell.
    bits : array_like, shape (J, n_bits)
        The bits that were sent.

    Returns
    -------
    float
        The genie's BER on this frame.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=2)
    >>> round(metrics.genie_ber(y, frame, channel, noise_variance, bits), 3)
    0.045
    """
    return ber(bits, genie(y, frame, channel, noise_variance, bits).bits)
