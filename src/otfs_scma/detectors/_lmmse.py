"""The paper's downlink detector."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._job import check_iterations
from otfs_scma.detectors._methods.coordinates import Lattice, white_basis
from otfs_scma.detectors._methods.linear import Gaussian, LinearModel
from otfs_scma.detectors._methods.placement import shares_blocks
from otfs_scma.detectors._operator import compile_operator
from otfs_scma.detectors._reception import Reception, receive
from otfs_scma.detectors._scma import scma_mpa
from otfs_scma.grid import Frame


def equalise(reception: Reception) -> tuple[Array, float]:
    """Return the unbiased LMMSE estimate of the users' sum, (N, M), and its error variance."""
    frame, book, noise = reception.frame, reception.frame.book, reception.noise
    operator = compile_operator(reception.paths.of_user(0), 1, frame.grid, noise, reception.threads)
    lattice = Lattice(white_basis(1), frame.grid.shape, 1)
    model = LinearModel(operator, lattice, frame.data_mask, reception.threads)
    variance = book._occupied.sum() / book.n_resources
    prior = Gaussian(np.zeros((2, lattice.n_blocks), np.float32), np.eye(2)[None] * variance / 2)
    pulls, precision = model.evidence(prior, reception.spectra, noise, 0.0)
    error = 2 / max(np.trace(precision[0]) / 2, 1e-30)
    return (pulls[0] + 1j * pulls[1]).reshape(frame.grid.shape) * (error / 2), float(error)


def lmmse_mpa(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    iterations: int = 10,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""The paper's downlink detector: LMMSE equalisation of the sum, then `scma_mpa`.

    .. math:: \hat{\mathbf x}_\text{sum} \propto \mathbf H^H
              (\mathbf H \mathbf H^H + \sigma^2 / E_\text{sum}\, \mathbf I)^{-1} \mathbf y

    The estimate is scaled to be unbiased, and its error is taken as white noise. No matrix is
    formed. `auto` detects the same frame jointly, with fewer errors.

    Parameters
    ----------
    y : array_like, shape (N, M) or (R, N, M)
        What one user received.
    frame : Frame
    channel : Channel
        That user's paths, J times: ``Channel([paths] * J)``. They may be fractional.
    noise_variance : float
    iterations : int
        Of `scma_mpa`.
    prior_llr : array_like, shape (J, n_bits), optional
    threads : int

    Returns
    -------
    Detection

    Examples
    --------
    >>> frame = grid.Frame(grid.Grid(8, 8), codebooks.get())
    >>> channel = channels.Channel([channels.Paths([0, 1], [0, 1], [1, 0.4j])] * 6)
    >>> bits = np.random.default_rng(1).integers(0, 2, (6, frame.n_bits))
    >>> y = channel.apply(frame.map(bits), frame.grid)
    >>> metrics.ber(bits, detectors.lmmse_mpa(y, frame, channel, 1e-4).bits)
    0.0
    """
    reception = receive(y, frame, channel, noise_variance, threads)
    if not (reception.paths.is_shared_by(len(channel)) and shares_blocks(frame)):
        raise ValueError(
            "lmmse_mpa is for the downlink, where all users share one channel and one interleaver: "
            "pass Channel([paths] * J); for the uplink use detectors.auto"
        )
    limit, energy = check_iterations(iterations), frame.book.cell_energy
    equalised, error = equalise(reception)
    blocks = equalised.take(frame.cells[0]) * energy**0.5
    return scma_mpa(
        blocks, frame.book, error * energy, iterations=limit, prior_llr=prior_llr, threads=threads
    )
