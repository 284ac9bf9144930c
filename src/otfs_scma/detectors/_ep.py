"""Detection by expectation propagation."""

from numpy.typing import ArrayLike

from otfs_scma.channels import Channel
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import Job, check_damping, check_iterations
from otfs_scma.detectors._link import Link, Reception
from otfs_scma.detectors._plan import build_plan
from otfs_scma.grid import Frame

# A block of columns rests once its posteriors move by less than this, on average.
TOLERANCE = 1e-4


def run_ep(job: Job, reception: Reception, link: Link, iterations: int, damping: float) -> int:
    plan = reception.frame._remember("ep plan", build_plan)
    tasks = plan.tasks(int(link.delays.max(initial=0)))
    return job.kernels.ep(link, *plan, tasks, iterations, damping, TOLERANCE, reception.is_fractional)


def ep(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    iterations: int = 50,
    damping: float = 0.3,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""Detect all users by expectation propagation, in time linear in the number of paths.

    Each echo is a Gaussian message, matched to its codeword's posterior:

    .. math:: \frac{1}{v_{i \to c}} = \frac{1}{v_i} - \frac{|h|^2}{V_c - |h|^2 v_{i \to c}}

    Fractional Doppler is handled in the time domain. An estimate's error variance counts as noise.
    EP suits channels with many paths and can floor with one or two; `auto` covers both. See
    :doc:`/methods`.

    Parameters
    ----------
    y : array_like, shape (N, M)
    frame : Frame
    channel : Channel
        With whole delays.
    noise_variance : float
    iterations : int
        The most to run; it stops sooner once the posteriors are still.
    damping : float
        The share of each old message that is kept, from 0 to 0.95.
    prior_llr : array_like, shape (J, n_bits), optional
    threads : int
        The result does not depend on it.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=30)
    >>> detectors.ep(y, frame, channel, noise_variance).llr.shape
    (6, 464)
    """
    reception = Reception(y, frame, channel, noise_variance)
    settings = check_iterations(iterations), check_damping(damping)
    job = Job(frame.book, frame.n_codewords, prior_llr, threads)
    return job.result(run_ep(job, reception, reception.link(reception.disturbance), *settings))
