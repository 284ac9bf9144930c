"""What no estimator or detector can beat."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import PathTable, image_of_each
from otfs_scma.detectors._internal import genie
from otfs_scma.grid import Frame, Grid
from otfs_scma.grid._internal import turn, waveform_of
from otfs_scma.metrics._errors import ber
from otfs_scma.metrics._estimation import Draws, channel_power, decibels, draws


def _effect_gram(tap: PathTable, dd: Grid) -> Array:
    """The Gram matrix, over N·M, of the paths' channel matrices and their Doppler derivatives."""
    # A few Gauss-Legendre nodes average the phase inside a symbol as well as all M samples do.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    within = waveform_of(dd).ramp * ((nodes + 1) * dd.delay_bins / 2 - 0.5 - tap.delays[0])
    times = (np.arange(dd.doppler_bins)[:, None] / dd.doppler_bins + within).ravel()
    atoms = turn(tap.dopplers[:, None] * times)
    atoms = np.concatenate([atoms, 2j * np.pi * times * atoms])
    gram = (atoms.conj() * np.tile(weights / 2, dd.doppler_bins)) @ atoms.T / dd.doppler_bins
    return np.asarray(gram * np.tile(tap.users == tap.users[:, None], (2, 2)))


def _balanced_inverse(matrix: Array) -> Array:
    scale = np.outer(*[1 / np.sqrt(np.maximum(matrix.diagonal().real, 1e-300))] * 2)
    return np.asarray(np.linalg.pinv(matrix * scale, 1e-13, hermitian=True) * scale)


def _tap_bound(tap: PathTable, frame: Frame, unknown_doppler: bool) -> float:
    dd, values, count = frame.grid, frame._pilot_values, len(tap.users)
    columns = frame._pilot_columns[tap.users % len(frame._pilot_columns)]
    times = np.arange(dd.doppler_bins) / dd.doppler_bins + waveform_of(dd).ramp * columns[:, None]
    pilots = scipy.fft.ifft(values, dd.doppler_bins, norm="ortho")[tap.users % len(values)]
    atoms, together = pilots * turn(tap.dopplers[:, None] * times), columns == columns[:, None]
    gram = atoms.conj() @ atoms.T * together
    if not unknown_doppler:
        return tap.n_antennas * _inverse_trace(gram)
    # Each antenna has its own gains, which absorb a part of any change in the shared Dopplers.
    slopes, inverse, effect = (
        2j * np.pi * times * atoms,
        _balanced_inverse(gram),
        _effect_gram(tap, dd),
    )
    absorbed = inverse @ (atoms.conj() @ slopes.T * together)
    left = slopes.conj() @ slopes.T * together - absorbed.conj().T @ gram @ absorbed
    change, products = np.vstack([-absorbed, np.eye(count)]), tap.gains.conj() @ tap.gains.T
    cost = (change.conj().T @ effect @ change * products).real
    of_dopplers = np.sum(_balanced_inverse(2 * (left * products).real) * cost)
    return float(tap.n_antennas * np.trace(inverse @ effect[:count, :count]).real + of_dopplers)


def _inverse_trace(gram: Array) -> float:
    eigenvalues = np.linalg.eigvalsh(gram)
    singular = len(gram) and eigenvalues[0] <= 1e-13 * eigenvalues[-1]
    return math.inf if singular else float(np.sum(1 / eigenvalues))


def error_bound(channel: Channel, frame: Frame, unknown_doppler: bool | None = None) -> float:
    """The least mean squared error of one draw, for unit noise variance."""
    if frame.pilots is None:
        raise ValueError("frame has no pilots, so no channel can be estimated from it")
    table = channel._merged
    if len(channel) != frame.book.n_users:
        raise ValueError(f"channel has {len(channel)} users, the codebook {frame.book.n_users}")
    if table.has_fractional_delay or table.delays.max(initial=0) > frame._spread[0]:
        raise ValueError(f"the bound needs whole delays within max_delay={frame.max_delay}")
    if np.abs(table.dopplers).max(initial=0) >= frame._spread[1] + 1:
        raise ValueError(f"the bound needs Doppler within max_doppler={frame.max_doppler}")
    unknown = table.has_fractional_doppler if unknown_doppler is None else unknown_doppler
    if frame._is_dedicated:
        if unknown or table.has_fractional_doppler:
            raise ValueError("on a dedicated pilot frame the bound needs whole Doppler bins")
        return table.n_antennas * _inverse_trace(_pilot_gram(table, frame))
    # In the downlink all users have one channel, which the one pilot sounds.
    copies = len(channel) if frame.pilot_layout == "common" else 1
    if copies > 1 and not table.is_shared_by(copies):
        raise ValueError("with a common pilot all users have one channel: Channel([paths] * J)")
    table = table.select(table.users == 0) if copies > 1 else table
    taps = (table.select(table.delays == delay) for delay in np.unique(table.delays))
    return copies * sum(_tap_bound(tap, frame, unknown) for tap in taps)


def crlb_db(
    channel: Draws,
    frame: Frame,
    noise_variance: float,
    *,
    fractional_doppler: bool | None = None,
    as_printed: bool = False,
) -> float:
    r"""The Cramér-Rao bound on `nmse_db` from pilots alone, with the paths' delays known.

    With Doppler known too it is :math:`\sigma^2 \operatorname{tr} (\mathbf P_S^H \mathbf P_S)^{-1}
    / \lVert \mathbf h \rVert^2`, which least squares attains. With Doppler unknown it is
    :math:`\operatorname{tr}(\mathbf F^{-1} \mathbf W) / \lVert \mathbf H \rVert_F^2`, for the
    Fisher matrix :math:`\mathbf F` of gains and Dopplers and the Gram matrix :math:`\mathbf W` of
    the derivatives of :math:`\mathbf H`.

    Parameters
    ----------
    channel : Channel, or a sequence of them
    frame : Frame
    noise_variance : float
    fractional_doppler : bool, optional
        Whether Doppler is unknown; by default, whether the channel's is fractional.
    as_printed : bool
        Use the paper's Fisher matrix, :math:`2 \operatorname{Re}(\mathbf P_S^H \mathbf P_S) /
        \sigma^2`. It holds for real gains, and lies about 3 dB below what can be reached.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=12)
    >>> -46 < metrics.crlb_db(channel, frame, noise_variance) < -41
    True
    """
    truths, noise = draws("channel", channel), _checks.noise_variance(noise_variance)
    _checks.instance("frame", frame, Frame)
    bounds = [error_bound(truth, frame, fractional_doppler) for truth in truths]
    if _checks.flag("as_printed", as_printed):
        if frame.pilot_layout == "common" or fractional_doppler:
            raise ValueError("the printed bound is for the uplink, with Doppler known")
        tables = (truth._merged for truth in truths)
        bounds = [t.n_antennas * _inverse_trace(2 * _pilot_gram(t, frame).real) for t in tables]
    return decibels(noise * sum(bounds), sum(channel_power(truth, frame.grid) for truth in truths))


def _pilot_gram(table: PathTable, frame: Frame) -> Array:
    unit = table._replace(gains=np.ones((len(table.users), 1), complex))
    atoms = image_of_each(unit, frame.pilot_grids, frame.grid)
    return np.asarray(atoms.conj() @ atoms.T)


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
    frame : Frame
    channel : Channel
        The true one.
    noise_variance : float
    bits : array_like, shape (J, n_bits)
        What was sent.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=8)
    >>> 0 < metrics.genie_ber(y, frame, channel, noise_variance, bits) < 0.05
    True
    """
    return ber(bits, genie(y, frame, channel, noise_variance, bits).bits)
