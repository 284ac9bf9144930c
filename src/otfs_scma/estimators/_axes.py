"""Fine grids of Doppler and delay, and the echoes that their points have in a look."""

from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array
from otfs_scma.estimators._looks import Look, Model, energy
from otfs_scma.grid._internal import ramps, turn

# The nearest of four points in a bin holds at least 95% of a path's power.
POINTS_PER_BIN = 4


def _points(first: float, last: float, is_fractional: bool) -> Array:
    return np.linspace(first, last, round((last - first) * POINTS_PER_BIN**is_fractional) + 1)


def doppler_points(model: Model) -> Array:
    return _points(-model.doppler_reach, model.doppler_reach, model.fractional_doppler)


def delay_points(model: Model) -> Array:
    return _points(0, model.max_delay, model.fractional_delay)


class Plane(NamedTuple):
    """Senders who share one pilot column in one look, and so have the same delay factor."""

    look: int
    senders: Array
    in_time: Array  # (U, n, Dopplers)
    in_delay: Array  # (W, delays)

    @property
    def precision(self) -> float:
        """The mean energy of an echo, in noise variances, added over the senders."""
        in_time, in_delay = (energy(factor) / factor.shape[-1] for factor in self[2:])
        return float(in_time * in_delay)


def planes_of(looks: list[Look], model: Model) -> list[Plane]:
    dopplers, delays, planes = doppler_points(model), delay_points(model), []
    for index, look in enumerate(looks):
        for first in np.unique(look.lags[0]):
            (place,) = np.nonzero(look.lags[0] == first)
            turns = ramps(dopplers, len(look.waveforms)).T * turn(look.starts[place[0]] * dopplers)
            in_delay = look.whiten(model.pulse(look.lags[:, place[:1]], delays))
            in_time = look.waveforms.T[place, :, None] * turns
            planes.append(Plane(index, look.senders[place], in_time, in_delay))
    return planes


def total_power(looks: list[Look], model: Model) -> float:
    """A rough mean of the senders' channel power on one antenna, from the pilots' look."""
    look = looks[0]
    strength = np.mean(np.abs(look.whiten(np.eye(len(look.lags)))) ** 2) * len(look.lags)
    heard = np.sum(np.abs(look.values) ** 2) / len(look.values)
    return float(max(heard, 1) / (strength * model.pilot_energies.sum()))
