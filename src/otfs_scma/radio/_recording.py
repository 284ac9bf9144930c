"""Samples with their rate, which are read and resampled only as far as they are asked for."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, DTypeLike

from otfs_scma import _checks, _limits
from otfs_scma._phases import turn
from otfs_scma._types import Array

# Resampling goes piece by piece. Beyond its margin, a sinc has 1e-4 of its energy on each side.
PIECE, _MARGIN = 2**15, 512
# With a larger ratio of rates, one piece would take gigabytes.
_LARGEST_RATIO = 256


class Source(NamedTuple):
    """`read(first, stop)` returns (antennas, stop − first), for indices inside the length."""

    read: Callable[[int, int], Array]
    axis: tuple[int, ...]  # (antennas,), or () if the samples have no such axis
    length: int


def _source_of(samples: ArrayLike) -> Source:
    given = _checks.numeric("the recording", samples)
    if given.ndim == 2 and given.shape[1] == 1:  # MATLAB's column
        given = given[:, 0]
    if (
        given.ndim not in (1, 2)
        or not given.size
        or given.size > _limits.ANTENNAS * given.shape[-1]
    ):
        raise ValueError(
            "the recording must have shape (samples,) or (antennas, samples), with up to "
            f"{_limits.ANTENNAS} antennas, got {given.shape}"
        )
    if given.dtype.kind != "c":
        raise TypeError(
            f"the recording must be complex, got {given.dtype}; radio.load_recording reads files "
            "of interleaved I and Q"
        )
    rows = np.atleast_2d(given)
    return Source(lambda first, stop: rows[:, first:stop], given.shape[:-1], given.shape[-1])


class Recording:
    """Complex baseband samples and their rate.

    `load_recording` returns one that stays in its file. ``np.asarray(recording)`` gives all of the
    samples, and ``recording[first:stop]`` a stretch in time, of all antennas.

    Parameters
    ----------
    samples : array_like, shape (n_samples,) or (R, n_samples)
        The samples of one antenna, or a row for each of R. They are not copied.
    sample_rate_hz : float, optional
        Without it, `synchronise` takes the samples to have the rate of the grid.

    Examples
    --------
    >>> recording = radio.Recording(np.ones(3000, complex), sample_rate_hz=3e6)
    >>> recording.shape, recording[:2].tolist()
    ((3000,), [(1+0j), (1+0j)])
    """

    # What the file's metadata say of the frame that was sent.
    _description: Mapping[str, Any] = {}

    def __init__(self, samples: ArrayLike, sample_rate_hz: float | None = None) -> None:
        self._open(_source_of(samples), sample_rate_hz)

    def _open(self, source: Source, rate: float | None) -> None:
        self._source, self._step = source, 1.0  # The step is in samples of the source.
        self._rate = None if rate is None else _checks.real("sample_rate_hz", rate, 1e-9)

    @classmethod
    def _of(cls, source: Source, rate: float | None, description: Mapping[str, Any]) -> "Recording":
        recording = cls.__new__(cls)
        recording._open(source, rate)
        recording._description = description
        return recording

    @property
    def sample_rate_hz(self) -> float | None:
        """The sample rate in hertz, if it is known."""
        return self._rate

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the samples, which is (n_samples,) or (R, n_samples)."""
        return *self._source.axis, math.ceil(self._source.length / self._step - 1e-6)

    def resampled(self, sample_rate_hz: float) -> "Recording":
        """Return the same signal at another rate, by band-limited interpolation.

        The band of the lower rate is kept whole, and all else is removed. The first sample keeps
        its time. Nothing is computed until the samples are read.

        Parameters
        ----------
        sample_rate_hz : float
            The new rate, in any ratio to the old one up to 256.

        Returns
        -------
        Recording
            The samples at that rate.

        Examples
        --------
        >>> radio.Recording(np.ones(3000, complex), 3e6).resampled(2e6).shape
        (2000,)
        """
        rate = _checks.real("sample_rate_hz", sample_rate_hz, 1e-9)
        if self._rate is None:
            raise ValueError("the recording's own rate is not known; give it as sample_rate_hz")
        step, other = self._step * self._rate / rate, copy.copy(self)
        if not 1 / _LARGEST_RATIO <= step <= _LARGEST_RATIO:
            raise ValueError(
                f"the rates {self._step * self._rate:g} Hz and {rate:g} Hz differ by more than the "
                f"limit of {_LARGEST_RATIO} times; both must be in hertz"
            )
        other._rate, other._step = rate, 1.0 if math.isclose(step, 1, rel_tol=1e-12) else step
        return other

    def _swapped(self) -> "Recording":
        """With I and Q swapped, but for a constant phase."""
        other, read = copy.copy(self), self._source.read
        other._source = self._source._replace(read=lambda first, stop: read(first, stop).conj())
        return other

    def _stored(self, first: int, stop: int, dc: Array | float, cycles: float) -> Array:
        source = self._source
        values = np.zeros((math.prod(source.axis), stop - first), complex)
        if (low := max(first, 0)) < (high := min(stop, source.length)):
            values[:, low - first : high - first] = source.read(low, high) - np.reshape(dc, (-1, 1))
        if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=0))):
            raise ValueError(
                f"the recording has NaN or infinity at sample {first + bad[0]}; if it is a raw "
                "file, check its datatype"
            )
        return values * turn(-cycles * np.arange(first, stop)) if cycles else values

    def _interpolated(self, first: int, stop: int, dc: Array | float, cycles: float) -> Array:
        from scipy.signal import czt

        step, margin = self._step, math.ceil(_MARGIN * max(self._step, 1))
        low = math.floor(first * step) - margin
        size = scipy.fft.next_fast_len(math.ceil(stop * step) + margin - low)
        spectrum = scipy.fft.fft(self._stored(low, low + size, dc, cycles / step), norm="forward")
        reach = math.ceil(size / (2 * max(step, 1))) - 1
        bins = np.arange(-reach, reach + 1)
        kept = spectrum[:, bins] * turn(bins * ((first * step - low) / size))
        values = czt(kept, stop - first, complex(turn(step / size)))
        return np.asarray(values * turn(-reach * step / size * np.arange(stop - first)))

    def _read(self, first: int, stop: int, dc: Array | float = 0.0, cycles: float = 0.0) -> Array:
        """Return (R, stop − first), with zeros beyond the ends.

        DC, and a carrier offset of so many cycles per sample, are removed before any resampling,
        which would otherwise cut off one edge of the frame's band.
        """
        if self._step == 1 or stop <= first:
            return self._stored(first, max(first, stop), dc, cycles)
        edges = range(first, stop, PIECE)
        return np.hstack([self._interpolated(a, min(a + PIECE, stop), dc, cycles) for a in edges])

    def _dc(self, first: int, stop: int) -> Array:
        """(R,): the centre of a Cauchy fit, which silence decides and strong pilots do not move."""
        low, high = (int(np.clip(i * self._step, 0, self._source.length)) for i in (first, stop))
        samples = self._stored(min(low, high - 1), high, 0.0, 0.0)
        centre = samples.mean(axis=1, keepdims=True)
        for _ in range(4):
            powers = np.abs(samples - centre) ** 2
            weights = 1 / (powers + np.median(powers, axis=1, keepdims=True) + 1e-290)
            centre = np.average(samples, axis=1, weights=weights, keepdims=True)
        return np.asarray(centre[:, 0])

    def __getitem__(self, stretch: slice) -> Array:
        if not isinstance(stretch, slice) or stretch.step not in (None, 1):
            raise TypeError("index a Recording as [first:stop], or convert it with np.asarray")
        first, stop, _ = stretch.indices(self.shape[-1])
        values = self._read(first, stop)
        return values if self._source.axis else values[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"Recording(shape={self.shape}, sample_rate_hz={self._rate})"


def as_recording(recording: ArrayLike | Recording) -> Recording:
    return recording if isinstance(recording, Recording) else Recording(recording)
