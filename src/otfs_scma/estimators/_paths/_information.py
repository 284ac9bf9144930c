"""What observations tell of given paths, and the error in the channel's effect that follows."""

from collections.abc import Sequence

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._compiled import RANK
from otfs_scma.estimators._kernels import Measurement, expected_errors
from otfs_scma.estimators._model import EFFECT_MARGIN, Model, model_of
from otfs_scma.estimators._observations import Observation, of_pilots, of_taps
from otfs_scma.grid import Frame

_NO_VALUES = np.empty(0)


def measurement_of(
    observations: Sequence[Observation], model: Model, can_move: bool = True
) -> Measurement:
    pulse = (
        (model.sampled_pulse.series, model.sampled_pulse.slope_series)
        if model.fractional_delay
        else None
    )
    free = model.fractional_doppler and can_move, model.fractional_delay and can_move
    return Measurement(observations, pulse, *free)


def effect_of(model: Model, lags: Array, delay: float, can_move: bool = True) -> Measurement:
    """Echoes whose energy is that of the channel matrix over N·M, for paths near a delay."""
    columns, ramp = model.pulse.shape[1], model.pulse.ramp
    # Two Gauss-Legendre nodes average the phase inside a symbol nearly as all M samples do.
    nodes = np.array([-1, 1]) / np.sqrt(3) if ramp else np.zeros(1)
    observations = [
        of_taps(model, sender, _NO_VALUES, start, lags, 1 / len(nodes))
        for sender in range(model.n_senders)
        for start in ramp * ((nodes + 1) * columns / 2 - 0.5 - delay)
    ]
    return measurement_of(observations, model, can_move)


class FisherInformation:
    """What a frame's pilots would tell of paths if the data, and so their tails, were known."""

    def __init__(self, frame: Frame, noise: float, unknown: tuple[bool, bool]) -> None:
        self._model = model = model_of(frame, *unknown)
        columns = frame.grid.delay_bins
        margin = -model.lags(EFFECT_MARGIN)[0] - model.precursors
        margin = int(np.clip(margin, 0, (columns - len(model.window)) // 2))
        window = np.arange(model.window[0] - margin, model.window[-1] + 1 + margin)
        self._pilots, self._noise = of_pilots(model, _NO_VALUES, window), noise

    def error(self, paths: PathTable, precisions: Array) -> tuple[float, float]:
        """Return the least error under Gaussian priors, and what lone gains would add up to.

        The priors' precisions have a row for the gains, and may have one for each unknown axis.
        Without those rows the positions are known.
        """
        model, can_move = self._model, len(precisions) > 1
        pilots = measurement_of([self._pilots], model, can_move)
        effect = effect_of(model, model.lags(EFFECT_MARGIN), float(paths.delays.mean()), can_move)
        errors, energies = expected_errors(RANK, pilots, effect, paths, precisions * self._noise)
        return self._noise * float(errors.sum()), self._noise * float(np.sum(1 / energies))
