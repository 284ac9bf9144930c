"""The geometry of a satellite's pass."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels._models import LIGHT_M_PER_S, check_carrier

_EARTH_RADIUS_M = 6371e3
_EARTH_GM = 3.986004418e14  # m³/s²
# From the edge of space to well beyond the geostationary orbit. A height in metres lies outside.
_ALTITUDES_KM = 100, 1e5


class SatellitePass(NamedTuple):
    """The line of sight to a satellite. Each field has the shape of the elevations.

    Examples
    --------
    >>> zenith = channels.satellite_pass(altitude_km=600, elevation_deg=90, carrier_hz=2e9)
    >>> round(zenith.distance_km), round(zenith.doppler_hz), round(zenith.doppler_rate_hz_per_s)
    (600, 0, -581)
    """

    distance_km: float | Array
    """The distance between the user and the satellite."""
    delay_s: float | Array
    """The delay of one way."""
    doppler_hz: float | Array
    """The Doppler shift, which is positive while the satellite approaches."""
    doppler_rate_hz_per_s: float | Array
    """How fast that shift changes."""


def satellite_pass(
    *, altitude_km: float, elevation_deg: ArrayLike, carrier_hz: float
) -> SatellitePass:
    r"""Return the delay and the Doppler shift of a satellite that passes straight overhead.

    The orbit is a circle of radius r = R + h around an Earth of radius R, and the satellite's
    angular speed is :math:`\omega = \sqrt{GM / r^3}`. At an elevation α the distance and the shift
    are

    .. math:: d = \sqrt{r^2 - R^2 \cos^2 \alpha} - R \sin \alpha, \qquad
              \nu = f_c\, \omega R \cos(\alpha) / c.

    No other pass has a larger shift at that elevation. The Earth's rotation is left out. It adds up
    to 1.6 millionths of the carrier either way, so the shift is not that of a geostationary orbit.

    Parameters
    ----------
    altitude_km : float
        The height h of the orbit, from 100 to 100,000 km.
    elevation_deg : float or array_like
        The satellite's angle above the horizon at which it rose, in degrees. It is overhead at 90,
        and sets at 180.
    carrier_hz : float
        The carrier frequency in hertz.

    Returns
    -------
    SatellitePass
        The distance, the delay, the Doppler shift and its rate at each elevation.

    Examples
    --------
    >>> low = channels.satellite_pass(altitude_km=600, elevation_deg=10, carrier_hz=2e9)
    >>> round(low.distance_km), round(1e3 * low.delay_s, 2), round(low.doppler_hz / 1e3, 1)
    (1932, 6.44, 45.4)
    """
    radius = _EARTH_RADIUS_M + 1e3 * _checks.real("altitude_km", altitude_km, *_ALTITUDES_KM)
    given = _checks.numeric("elevation_deg", elevation_deg)
    degrees = _checks.real_array("elevation_deg", given.ravel(), angles=None).reshape(given.shape)
    if (degrees < 0).any() or (degrees > 180).any():
        raise ValueError(
            "elevation_deg must lie between 0 and 180, or the satellite is below the horizon; got "
            f"{degrees.min() if degrees.min() < 0 else degrees.max():g}"
        )
    per_metre = check_carrier(carrier_hz) / LIGHT_M_PER_S
    omega, angles = math.sqrt(_EARTH_GM / radius**3), np.radians(degrees)
    across, along = _EARTH_RADIUS_M * np.cos(angles), _EARTH_RADIUS_M * np.sin(angles)
    distance = np.sqrt(radius**2 - across**2) - along
    # From d² = R² + r² − 2Rr·cos ωt, differentiated twice.
    acceleration = omega**2 * along * (1 + along / distance)
    fields = (
        distance / 1e3,
        distance / LIGHT_M_PER_S,
        per_metre * omega * across,
        -per_metre * acceleration,
    )
    return SatellitePass(*(field if given.ndim else float(field) for field in fields))
