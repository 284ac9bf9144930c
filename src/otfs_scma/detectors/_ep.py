"""Detection by expectation propagation."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import Job, check_damping, check_iterations
from otfs_scma.detectors._kernels import Workspace
from otfs_scma.detectors._link import Link, Reception, receive
from otfs_scma.detectors._plan import build_plan
from otfs_scma.grid import Frame

# A block of columns rests once its posteriors move by less than this, on average.
TOLERANCE = 1e-4
# A cell this many times above the chance level shows that EP has stuck on wrong codewords.
STUCK = 4

# Memory alone is kept between calls, never values: touching fresh pages can cost more than EP.
_spare_workspace: deque[Workspace] = deque(maxlen=1)
_KEPT_BYTES = 2**28


def chance_level(reception: Reception) -> float:
    """About one frame in twenty has a cell whose noise alone passes this many variances."""
    return math.log(reception.y.size) + 3


def run_ep(
    job: Job, reception: Reception, link: Link, iterations: int, damping: float
) -> tuple[int, Array]:
    """Return the iterations run, and each cell's squared posterior residual over the noise."""
    plan = reception.frame._remember("ep plan", build_plan)
    tasks = plan.tasks(int(link.delays.max(initial=0)))
    try:
        space = _spare_workspace.pop()
    except IndexError:
        space = Workspace()
    settings = iterations, damping, TOLERANCE, reception.is_fractional
    misfit = np.empty(reception.y.shape, np.float32)
    count = job.kernels.ep(link, *plan, tasks, *settings, misfit, space)
    if space.nbytes <= _KEPT_BYTES:
        _spare_workspace.append(space)
    return count, reception.without_pilot_cells(misfit)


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
        The most in a run. It stops sooner once the posteriors are still. If a few cells are then
        left unexplained, it has stuck, and makes one more run with heavier damping.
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
    reception = receive(y, frame, channel, noise_variance)
    iterations, damping = check_iterations(iterations), check_damping(damping)
    link, level = reception.link(reception.disturbance), STUCK * chance_level(reception)
    job = Job(frame.book, frame.n_codewords, prior_llr, threads)
    count, misfit = run_ep(job, reception, link, iterations, damping)
    if count < iterations and 0 < np.mean(misfit > level) < 0.01:
        retry = Job(frame.book, frame.n_codewords, prior_llr, threads)
        more, new_misfit = run_ep(retry, reception, link, iterations, (1 + damping) / 2)
        job, count = retry if new_misfit.sum() < misfit.sum() else job, count + more
    return job.result(count)
