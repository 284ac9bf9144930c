"""Random channels: the paper's model and the 3GPP profiles."""

import math

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._phases import turn
from otfs_scma._types import Array, Seed
from otfs_scma.channels._channel import Channel
from otfs_scma.channels._fading import Fading
from otfs_scma.channels._noise import complex_normal
from otfs_scma.channels._paths import PathTable, check_antennas
from otfs_scma.channels._tap_tables import PROFILES, Profile
from otfs_scma.grid import Grid
from otfs_scma.grid._internal import check_delay
from otfs_scma.pilots._internal import check_doppler_range

LIGHT_M_PER_S = 299_792_458.0
# TR 38.901, section 7.7.2, puts the specular path at this share of the largest Doppler shift.
_LINE_OF_SIGHT_DOPPLER = 0.7


def _amplitudes(powers_db: ArrayLike) -> Array:
    powers = 10 ** ((np.asarray(powers_db) - np.max(powers_db)) / 10)
    amplitudes: Array = np.sqrt(powers / powers.sum())
    return amplitudes


def _table(delays: Array, dopplers: Array, gains: Array) -> PathTable:
    """Gains are indexed [antenna, user, path]."""
    antennas, n_users, n_paths = gains.shape
    users = np.repeat(np.arange(n_users, dtype=np.int32), n_paths)
    by_path = np.ascontiguousarray(gains.reshape(antennas, -1).T)
    return PathTable(users, np.tile(delays, n_users), dopplers.ravel() + 0.0, by_path)


def _fading(delays: Array, dopplers: Array, gains: Array, sizes: Array, steady: Array) -> Fading:
    """`sizes` are the paths' deviations, and `steady` is the first's mean for [antenna, user]."""
    table = _table(delays, dopplers, gains)
    means = np.zeros_like(table.gains)
    means[:: len(delays)] = steady.T
    return Fading(table, means, np.tile(sizes, gains.shape[1]))


def _with_its_law(n_users: int, table: PathTable, fading: Fading) -> Channel:
    channel = Channel._from_table(n_users, table)
    channel._fading = fading
    return channel


def _on_more_antennas(first: Array, antennas: int, rng: np.random.Generator) -> Array:
    """Further antennas are drawn last, so that a seed gives the first one the same channel."""
    others = complex_normal(rng, (check_antennas(antennas) - 1, *first.shape))
    return np.concatenate([first[None], others])


def rayleigh(
    n_users: int,
    *,
    delays: ArrayLike,
    max_doppler: int,
    rng: Seed,
    powers_db: ArrayLike | None = None,
    fractional_doppler: bool = False,
    antennas: int = 1,
    k_factor_db: float | None = None,
) -> Channel:
    """Draw the paper's random channel, with one Rayleigh-fading path per user on each delay.

    Parameters
    ----------
    n_users : int
        The number of users J.
    delays : array_like, shape (P,)
        The delays in bins. By default each of the P paths has a mean power of 1 / P.
    max_doppler : int
        The largest Doppler shift k_ν, in bins. Each path's shift is uniform from −k_ν to k_ν.
    rng : int or Generator
        A seed, or a NumPy random generator.
    powers_db : array_like, shape (P,), optional
        Relative mean powers in place of equal ones. They are scaled to add up to 1.
    fractional_doppler : bool
        Whether to draw the shifts from the whole interval, and not only from its integers.
    antennas : int
        The number of receive antennas. They share delays and Dopplers, and fade independently.
    k_factor_db : float, optional
        Makes the first path Rician: this is the power of its steady part over that of its fading
        part. The steady part has a random phase on each antenna, and the mean power stays the same.

    Returns
    -------
    Channel
        An independent draw for each user.

    Examples
    --------
    >>> channels.rayleigh(6, delays=[0, 1], max_doppler=1, rng=1)
    Channel(6 users, 12 paths)
    """
    given = _checks.numeric("delays", delays)
    _checks.within_limit("the number of delays", given.size, _limits.PATHS)
    taps = _checks.real_array("delays", given, paths=None)
    _checks.delays_in_bins(taps)
    if not len(taps) or taps.min() < 0:
        raise ValueError(f"delays must list at least one delay, none negative, got {taps}")
    shape = _checks.integer("n_users", n_users, 1, _limits.USERS), len(taps)
    _checks.within_limit("the number of paths", math.prod(shape), _limits.PATHS)
    reach = _checks.integer("max_doppler", max_doppler, 0, _limits.GRID_CELLS)
    levels = np.zeros(len(taps)) if powers_db is None else powers_db
    amplitudes = _amplitudes(_checks.real_array("powers_db", levels, paths=len(taps)))
    random = _checks.generator(rng)
    gains = complex_normal(random, shape)
    if _checks.flag("fractional_doppler", fractional_doppler):
        dopplers: Array = random.uniform(-reach, reach, shape)
    else:
        dopplers = random.integers(-reach, reach + 1, shape)
    gains = _on_more_antennas(gains, antennas, random)
    sizes, mean = amplitudes.copy(), np.zeros(gains.shape[:2])
    if k_factor_db is not None:
        ratio = 10 ** (_checks.decibels("k_factor_db", k_factor_db) / 10)
        steady = math.sqrt(ratio) * turn(random.random(gains.shape[:2]))
        gains[..., 0] = (steady + gains[..., 0]) / math.sqrt(ratio + 1)
        sizes[0] /= math.sqrt(ratio + 1)
        mean = sizes[0] * steady
    fading = _fading(taps, dopplers, amplitudes * gains, sizes, mean)
    return _with_its_law(shape[0], fading.table, fading)


def jakes_channel(
    profile: Profile,
    delays: Array,
    reach: float,
    n_users: int,
    rng: np.random.Generator,
    fractional: bool,
    rays: int = 1,
    antennas: int = 1,
) -> Channel:
    """Draw a profile's powers on given delays, with Doppler up to `reach` bins."""
    counts = np.full(len(delays), _checks.integer("rays", rays, 1, _limits.PATHS))
    counts[: profile.line_of_sight] = 1
    _checks.within_limit("the number of paths", n_users * int(counts.sum()), _limits.PATHS)
    gains = complex_normal(rng, (n_users, int(counts.sum())))
    dopplers = reach * np.cos(rng.uniform(-np.pi, np.pi, gains.shape))
    gains = _on_more_antennas(gains, antennas, rng)
    if profile.line_of_sight:
        gains[..., 0] /= np.abs(gains[..., 0])
        dopplers[:, 0] = _LINE_OF_SIGHT_DOPPLER * reach
    dopplers = dopplers if _checks.flag("fractional_doppler", fractional) else np.rint(dopplers)
    sizes = np.repeat(_amplitudes(profile.powers_db) / np.sqrt(counts), counts)
    gains *= sizes
    sizes[: profile.line_of_sight] = 0  # The specular ray is all steady.
    steady = gains[..., 0] * profile.line_of_sight
    fading = _fading(np.repeat(delays, counts), dopplers, gains, sizes, steady)
    return _with_its_law(n_users, fading.table.merged(), fading)


def check_carrier(carrier_hz: float) -> float:
    if _checks.real("carrier_hz", carrier_hz) < 1e5:
        raise ValueError(f"carrier_hz is in Hz, got {carrier_hz:g}; 4 GHz is written 4e9")
    return float(carrier_hz)


def profile_in_bins(
    name: str, dd: Grid, speed_kmh: float, carrier_hz: float, delay_spread_s: float | None
) -> tuple[Profile, Array, float]:
    """Return a profile with its delays and its largest Doppler shift in bins."""
    name = _checks.choice("profile", name, PROFILES)
    profile = PROFILES[name]
    _checks.instance("dd", dd, Grid)
    if profile.scalable != (delay_spread_s is not None):
        raise ValueError(
            f"{name} needs delay_spread_s, the RMS delay spread in seconds, such as 100e-9"
            if profile.scalable
            else f"{name} has fixed delays; leave out delay_spread_s={delay_spread_s}"
        )
    unit_s = 1e-9 if delay_spread_s is None else _checks.real("delay_spread_s", delay_spread_s, 0)
    if unit_s > 1e-3:
        raise ValueError(
            f"delay_spread_s is in seconds, got {unit_s:g}; for ns write {unit_s:g}e-9"
        )
    carrier_hz = check_carrier(carrier_hz)
    shift_hz = carrier_hz * _checks.real("speed_kmh", speed_kmh, 0, 1e9) / 3.6 / LIGHT_M_PER_S
    delays = np.array(profile.delays) * unit_s * dd.sample_rate_hz
    if shift_hz > dd.subcarrier_spacing_hz:
        raise ValueError(
            f"the Doppler shift of {shift_hz:.4g} Hz exceeds the subcarrier spacing of "
            f"{dd.subcarrier_spacing_hz:g} Hz; subcarrier_spacing_hz and carrier_hz are in Hz, and "
            "speed_kmh is in km/h"
        )
    return profile, delays, shift_hz * dd.doppler_bins * dd.symbol_duration_s


def profile_spread(
    name: str, dd: Grid, *, speed_kmh: float, carrier_hz: float, delay_spread_s: float | None = None
) -> tuple[int, int]:
    """Return the ``(max_delay, max_doppler)`` that a frame needs for a profile.

    Parameters
    ----------
    name : str
        A profile of `from_profile`, such as ``"EVA"``.
    dd : Grid
        The grid, which sets the waveform and the size of a bin.
    speed_kmh : float
        The users' speed in km/h.
    carrier_hz : float
        The carrier frequency in hertz.
    delay_spread_s : float, optional
        The RMS delay spread in seconds, for the TDL profiles only.

    Returns
    -------
    tuple of int
        The largest delay and Doppler shift in bins, rounded up.

    Examples
    --------
    >>> channels.profile_spread("EVA", grid.Grid(128, 512), speed_kmh=500, carrier_hz=4e9)
    (20, 16)
    """
    _, delays, doppler = profile_in_bins(name, dd, speed_kmh, carrier_hz, delay_spread_s)
    return math.ceil(delays.max()), math.ceil(doppler)


def from_profile(
    name: str,
    n_users: int,
    dd: Grid,
    *,
    speed_kmh: float,
    carrier_hz: float,
    rng: Seed,
    fractional_doppler: bool = False,
    fractional_delay: bool = False,
    delay_spread_s: float | None = None,
    rays: int = 1,
    antennas: int = 1,
) -> Channel:
    r"""Draw a 3GPP tapped delay line of mean power 1 for each user, with Jakes Doppler.

    Each ray of a tap has Doppler :math:`\nu_{\max} \cos\theta`, with :math:`\theta` uniform. The
    specular path of TDL-D, TDL-E, NTN-TDL-C and NTN-TDL-D is one ray, with a fixed magnitude and
    Doppler :math:`0.7\,\nu_{\max}`. Rays that round into one bin become one path.

    Parameters
    ----------
    name : str
        The profile: "EPA", "EVA" or "ETU" of 3GPP TS 36.101, "TDL-A" to "TDL-E" of TR 38.901, or
        "NTN-TDL-A" to "NTN-TDL-D" of TR 38.811. Those last are the echoes around a satellite's
        user, without the delay and the Doppler shift of the `satellite_pass` itself.
    n_users : int
        The number of users J.
    dd : Grid
        The grid, which sets the size of a bin.
    speed_kmh, carrier_hz : float
        The speed in km/h and the carrier frequency in hertz. They give the largest Doppler shift,
        :math:`\nu_{\max} = f_c v / c`.
    rng : int or Generator
        A seed, or a NumPy random generator.
    fractional_doppler, fractional_delay : bool
        Whether to keep the exact values instead of rounding them to the nearest bin.
    delay_spread_s : float, optional
        The RMS delay spread, for the TDL profiles only.
    rays : int
        The number of paths per tap, at independent angles. One is usual in the OTFS literature.
        Twenty, with ``fractional_doppler``, give the classical Doppler spectrum of 3GPP.
    antennas : int
        The number of receive antennas. They share delays and Dopplers, and fade independently.

    Returns
    -------
    Channel
        An independent draw for each user.

    Examples
    --------
    >>> dd = grid.Grid(128, 512)
    >>> channel = channels.from_profile("EVA", 6, dd, speed_kmh=500, carrier_hz=4e9, rng=1)
    >>> np.unique(channel[0].delays).tolist()
    [0.0, 1.0, 2.0, 3.0, 5.0, 8.0, 13.0, 19.0]
    """
    profile, delays, reach = profile_in_bins(name, dd, speed_kmh, carrier_hz, delay_spread_s)
    delays = delays if _checks.flag("fractional_delay", fractional_delay) else np.rint(delays)
    check_delay(dd, f"the longest delay of {name}", delays.max())
    check_doppler_range(dd.doppler_bins, round(reach))
    n_users, random = _checks.integer("n_users", n_users, 1, _limits.USERS), _checks.generator(rng)
    return jakes_channel(
        profile, delays, reach, n_users, random, fractional_doppler, rays, antennas
    )
