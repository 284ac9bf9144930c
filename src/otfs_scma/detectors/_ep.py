"""Detection by expectation propagation."""

from numpy.typing import ArrayLike

from otfs_scma.channels import Channel
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import check_damping, check_iterations, check_priors
from otfs_scma.detectors._methods.table import CAUTIOUS_EDGE_EP, EDGE_EP, JOINT_EP, SPECTRAL_EP
from otfs_scma.detectors._reception import receive
from otfs_scma.detectors._rule import best_attempt, report, with_honest_llrs
from otfs_scma.grid import Frame


def ep(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    iterations: int = 60,
    damping: float = 0.5,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""Detect all users by expectation propagation (EP), in time linear in the number of paths.

    EP (Minka, UAI 2001) replaces each codeword's discrete message by the Gaussian that gives the
    same posterior mean and variance. In whole bins, each echo on each cell has its own:

    .. math:: \frac{1}{v_{i \to c}} = \frac{1}{v_i} - \frac{|h|^2}{V_c - |h|^2 v_{i \to c}}

    On other channels, and with several antennas, the messages pass between the codewords and an
    LMMSE step in the time-frequency plane. EP suits channels with many paths and can floor with one
    or two; `auto` covers both. See :doc:`/methods`.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        The received grid, or one for each of R antennas.
    frame : Frame
        The layout that was sent.
    channel : Channel
        The true channel or an estimate. Delays and Dopplers may be fractional.
    noise_variance : float
        The noise variance σ² on each antenna. An estimate's error variance is added to it.
    iterations : int
        The largest number of iterations in one run, which stops sooner once the posteriors have
        settled. If its decisions do not explain ``y``, they are repaired as in `auto`, and then
        other forms of EP get a run.
    damping : float
        The share of each old message that is kept, from 0 to 0.95.
    prior_llr : array_like, shape (J, n_bits), optional
        The prior LLR of each bit, for example from a decoder.
    threads : int
        The number of threads. The result does not depend on it.

    Returns
    -------
    Detection
        The bits, their LLRs and the probabilities of the codewords.

    Warns
    -----
    DetectionWarning
        If no run explains ``y``.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=30)
    >>> detectors.ep(y, frame, channel, noise_variance).llr.shape
    (6, 464)
    """
    reception = receive(y, frame, channel, noise_variance, threads)
    limit, kept = check_iterations(iterations), check_damping(damping)
    methods = [m._replace(iterations=limit, damping=kept) for m in (EDGE_EP, SPECTRAL_EP, JOINT_EP)]
    methods.insert(1, CAUTIOUS_EDGE_EP._replace(iterations=limit, damping=(1 + kept) / 2))
    priors = check_priors(prior_llr, frame.book, frame.n_codewords)
    best = best_attempt(reception, methods, priors)
    return report(reception, with_honest_llrs(reception, best, priors), priors)
