"""The impairments of a radio, each as a function on time samples."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._phases import turn
from otfs_scma._types import Array, Seed
from otfs_scma.channels._internal import Pulse, convolved
from otfs_scma.grid import Grid

# Real amplifiers have 1 to 10 or so. The upper limit is a hard limiter for all purposes.
_SMOOTHNESS_RANGE = 0.1, 1e6


def _in_rows(samples: ArrayLike) -> Array:
    values = _checks.complex_array("samples", samples)
    if not values.ndim or values.shape[-1] < 2:
        raise ValueError(
            f"samples must have time along their last axis, got shape {values.shape}; "
            "transpose a column"
        )
    return values


def _for_each_row(name: str, given: ArrayLike, samples: Array) -> Array:
    values, rows = _checks.numeric(name, given), samples.shape[:-1]
    if values.ndim and values.shape != rows:
        raise ValueError(
            f"{name} must be one number, or one for each row of samples, which is the shape "
            f"{rows}; got shape {values.shape}"
        )
    return _checks.real_array(name, np.broadcast_to(values, rows).ravel(), rows=None).reshape(rows)


def _sample_rate(sample_rate_hz: float) -> float:
    return _checks.real("sample_rate_hz", sample_rate_hz, 1e-9)


def _mean_power(samples: Array) -> Array:
    """A silent transmitter gets 1, so that dividing by it leaves the zeros as they are."""
    power = np.mean(np.abs(samples) ** 2, axis=-1, keepdims=True)
    return np.where(power > 0, power, 1)


def amplify(
    samples: ArrayLike, *, backoff_db: float, smoothness: float = 3.0, keep_energy: bool = False
) -> Array:
    r"""Pass each transmitter's samples through a power amplifier of Rapp's model.

    A sample :math:`s` becomes :math:`s / (1 + (|s| / A)^{2p})^{1 / (2p)}`, and so keeps its phase.
    The model acts at the given sample rate. Without oversampling, the distortion that would leave
    the band stays in it.

    Parameters
    ----------
    samples : array_like, shape (..., n_samples)
        Time samples along the last axis. Each row has an amplifier of its own.
    backoff_db : float
        The input back-off: how far the saturation power :math:`A^2` lies above the row's mean
        power, in dB. More back-off gives less distortion.
    smoothness : float
        The exponent p. The larger it is, the closer the amplifier comes to a hard limiter.
    keep_energy : bool
        If true, each row is scaled to the energy that was put in, as in a
        `Scenario <otfs_scma.simulation.Scenario>`. Otherwise weak samples have a gain of 1.

    Returns
    -------
    ndarray, shape (..., n_samples)
        The amplified samples.

    Examples
    --------
    >>> radio.amplify([0.1, 0.1, 0.1, 2], backoff_db=0).real.round(3).tolist()
    [0.1, 0.1, 0.1, 1.001]
    """
    values = _in_rows(samples)
    saturation = 10 ** (_checks.decibels("backoff_db", backoff_db) / 10)
    p = _checks.real("smoothness", smoothness, *_SMOOTHNESS_RANGE)
    power = _mean_power(values)
    drive = np.abs(values) ** 2 / (power * saturation)
    # With the larger of drive and 1 taken out of the bracket, no power of it can overflow.
    larger, smaller = np.maximum(drive, 1), np.minimum(drive, 1)
    output: Array = values / (np.sqrt(larger) * (1 + (smaller / larger) ** p) ** (0.5 / p))
    if _checks.flag("keep_energy", keep_energy):
        output *= np.sqrt(power / _mean_power(output))
    return output


def delay(
    samples: ArrayLike, *, delay_s: ArrayLike, sample_rate_hz: float, rolloff: float = 0.0
) -> Array:
    r"""Give each row a timing error, so that :math:`s(t)` becomes :math:`s(t - \tau)`.

    There is silence before and after the samples, and what moves past either end is lost. Pad the
    rows with zeros to keep it.

    Parameters
    ----------
    samples : array_like, shape (..., n_samples)
        Time samples along the last axis.
    delay_s : float or array_like, shape (...)
        The delay τ in seconds, for all rows or for each. It is negative for an early user.
    sample_rate_hz : float
        The sample rate, such as a grid's `sample_rate_hz <otfs_scma.grid.Grid.sample_rate_hz>`.
    rolloff : float
        Between samples the signal is interpolated by a raised cosine of this roll-off, as on a
        `Grid <otfs_scma.grid.Grid>`. With 0 it is a sinc.

    Returns
    -------
    ndarray, shape (..., n_samples)
        The delayed samples.

    Examples
    --------
    >>> radio.delay([[1, 2, 3], [1, 2, 3]], delay_s=[1e-6, -1e-6], sample_rate_hz=1e6).real.tolist()
    [[0.0, 1.0, 2.0], [2.0, 3.0, 0.0]]
    """
    values, rate = _in_rows(samples), _sample_rate(sample_rate_hz)
    seconds, duration = _for_each_row("delay_s", delay_s, values), values.shape[-1] / rate
    if (longest := np.abs(seconds).max(initial=0)) >= duration:
        raise ValueError(
            f"delay_s is in seconds, and {longest:g} leaves nothing of samples that last "
            f"{duration:.3g} seconds; 2 µs is written 2e-6"
        )
    pulse = Pulse.of(Grid(1, 1, pulse="rectangular", rolloff=rolloff))
    output = np.empty_like(values)
    for row, lag in np.ndenumerate(np.round(seconds * rate, 9)):  # A whole lag stays whole.
        output[row] = convolved(values[row], float(lag), pulse)
    return output


def shift_carrier(samples: ArrayLike, *, offset_hz: ArrayLike, sample_rate_hz: float) -> Array:
    r"""Give each row a carrier offset f, by the factor :math:`e^{j 2 \pi f t}`.

    The first sample is at t = 0. The opposite offset undoes it.

    Parameters
    ----------
    samples : array_like, shape (..., n_samples)
        Time samples along the last axis.
    offset_hz : float or array_like, shape (...)
        The signed offset in hertz, for all rows or for each, up to half the sample rate.
    sample_rate_hz : float
        The sample rate, such as a grid's `sample_rate_hz <otfs_scma.grid.Grid.sample_rate_hz>`.

    Returns
    -------
    ndarray, shape (..., n_samples)
        The shifted samples.

    Examples
    --------
    >>> np.angle(radio.shift_carrier([1, 1, 1], offset_hz=250, sample_rate_hz=1e3), True).tolist()
    [0.0, 90.0, 180.0]
    """
    values, rate = _in_rows(samples), _sample_rate(sample_rate_hz)
    offsets = _for_each_row("offset_hz", offset_hz, values)
    if (largest := np.abs(offsets).max(initial=0)) > rate / 2:
        raise ValueError(
            f"offset_hz={largest:g} exceeds half of sample_rate_hz={rate:g}, so it would alias; "
            "both are in Hz"
        )
    return np.asarray(values * turn(offsets[..., None] / rate * np.arange(values.shape[-1])))


def add_phase_noise(
    samples: ArrayLike, *, linewidth_hz: ArrayLike, sample_rate_hz: float, rng: Seed
) -> Array:
    r"""Give each row the phase noise of a free-running oscillator of its own.

    The phase is a Wiener process that starts at 0, and whose variance after a time t is
    :math:`2 \pi \beta t`. A tone thus becomes a Lorentzian line of width β.

    Parameters
    ----------
    samples : array_like, shape (..., n_samples)
        Time samples along the last axis.
    linewidth_hz : float or array_like, shape (...)
        The line's full width β at half its height, in hertz, for all rows or for each.
    sample_rate_hz : float
        The sample rate, such as a grid's `sample_rate_hz <otfs_scma.grid.Grid.sample_rate_hz>`.
    rng : int or Generator
        A seed, or a NumPy random generator. Antennas that share an oscillator need one call each,
        with the same seed.

    Returns
    -------
    ndarray, shape (..., n_samples)
        The samples, with their magnitudes unchanged.

    Examples
    --------
    >>> tones = radio.add_phase_noise(np.ones((9999, 2)), linewidth_hz=8, sample_rate_hz=500, rng=0)
    >>> np.angle(tones).var(axis=0).round(2).tolist()
    [0.0, 0.1]
    """
    values, rate = _in_rows(samples), _sample_rate(sample_rate_hz)
    widths = _for_each_row("linewidth_hz", linewidth_hz, values)
    if widths.min(initial=0) < 0 or widths.max(initial=0) > rate:
        raise ValueError(
            f"linewidth_hz must lie between 0 and sample_rate_hz={rate:g}, got {widths}; "
            "it is a width in Hz, not a level in dBc/Hz"
        )
    steps = _checks.generator(rng).standard_normal(values.shape)
    steps[..., 0] = 0
    cycles = np.sqrt(widths[..., None] / (2 * np.pi * rate)) * np.cumsum(steps, axis=-1)
    return np.asarray(values * turn(cycles))
