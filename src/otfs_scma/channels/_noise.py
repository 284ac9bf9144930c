"""White Gaussian noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array, Seed


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw CN(0, 1)."""
    pairs = rng.standard_normal((*shape, 2))
    pairs *= math.sqrt(0.5)
    return pairs.view(complex).reshape(shape)


def awgn(signal: ArrayLike, noise_variance: float, *, rng: Seed) -> Array:
    r"""Add independent :math:`\mathcal{CN}(0, \sigma^2)` noise to each entry of a signal.

    Parameters
    ----------
    signal : array_like
        Grids or time samples. The transforms are unitary, so the variance is the same for both.
    noise_variance : float
        The variance σ², which is the sum of the real and imaginary parts' variances.
    rng : int or Generator
        A seed, or a NumPy random generator.

    Returns
    -------
    ndarray
        The noisy signal, in the same shape.

    Examples
    --------
    >>> round(float(np.var(channels.awgn(np.zeros(100_000), 0.5, rng=1))), 2)
    0.5
    """
    values = _checks.complex_array("signal", signal)
    deviation = math.sqrt(_checks.noise_variance(noise_variance))
    noisy = complex_normal(_checks.generator(rng), values.shape)
    noisy *= deviation
    noisy += values
    return noisy
