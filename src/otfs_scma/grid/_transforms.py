"""The unitary transforms between the delay-Doppler and time-frequency domains."""

import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array


def _grids(name: str, value: ArrayLike) -> Array:
    values = _checks.complex_array(name, value)
    if values.ndim < 2 or values.size == 0:
        raise ValueError(f"{name} must have shape (..., N, M), got {values.shape}")
    return values


def isfft(x: ArrayLike) -> Array:
    r"""The inverse symplectic finite Fourier transform, from ``[k, l]`` to ``[n, m]``.

    .. math:: X[n, m] = \frac{1}{\sqrt{NM}} \sum_{k, l} x[k, l] e^{j 2 \pi (nk/N - ml/M)}

    Parameters
    ----------
    x : array_like, shape (..., N, M)
        Grids in the delay-Doppler domain.

    Returns
    -------
    ndarray, shape (..., N, M)
        The same grids in time and frequency.

    Examples
    --------
    >>> grid.isfft([[2, 0], [0, 0]]).real.round(6).tolist()
    [[1.0, 1.0], [1.0, 1.0]]
    """
    symbols = scipy.fft.ifft(_grids("x", x), axis=-2, norm="ortho")
    spectrum: Array = scipy.fft.fft(symbols, norm="ortho")
    return spectrum


def sfft(spectrum: ArrayLike) -> Array:
    r"""The symplectic finite Fourier transform, the inverse of `isfft`.

    .. math:: x[k, l] = \frac{1}{\sqrt{NM}} \sum_{n, m} X[n, m] e^{-j 2 \pi (nk/N - ml/M)}

    Parameters
    ----------
    spectrum : array_like, shape (..., N, M)
        Grids in time and frequency.

    Returns
    -------
    ndarray, shape (..., N, M)
        The same grids in the delay-Doppler domain.

    Examples
    --------
    >>> grid.sfft([[1, 1], [1, 1]]).real.round(6).tolist()
    [[2.0, 0.0], [0.0, 0.0]]
    """
    symbols = scipy.fft.ifft(_grids("spectrum", spectrum), norm="ortho")
    x: Array = scipy.fft.fft(symbols, axis=-2, norm="ortho")
    return x
