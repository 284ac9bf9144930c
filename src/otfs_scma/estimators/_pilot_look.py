"""The pilot region as a look, with what leaks into it counted as noise."""

import numpy as np

from otfs_scma._types import Array
from otfs_scma.estimators._looks import FARTHEST_TAIL, Look, Model
from otfs_scma.grid import Frame

# Delays a quarter bin off the grid have the mean tails. The worst delays have twice their power.
_OFFSETS, _WORST_TAILS = (0.25, 0.75), 2.0


def window_values(y: Array, model: Model) -> Array:
    """Cut the pilot region from grids, (R, N, M), and turn it into symbols."""
    cells = y[..., model.window]
    if not model.fractional_doppler:  # The other rows hold noise or, under a reduced guard, data.
        cells = cells * np.isin(np.arange(cells.shape[1]), model.reached)[:, None]
    return model.waveform.to_symbols(cells)


def observed_rows(model: Model) -> int:
    return len(model.pilots) if model.fractional_doppler else len(model.reached)


class Leakage:
    """The covariance, across the region's columns, of the echoes that the look's model omits.

    They are the tails of the data, the tails of the other symbols' pilots, and the turning of the
    phase along an echo. All lie near one or two directions, so whitening costs little.
    """

    def __init__(self, values: Array, frame: Frame, model: Model, noise: float) -> None:
        (_, columns), rows, taps = frame.grid.shape, observed_rows(model), model.max_delay + 1
        excess = np.mean(np.sum(np.abs(values) ** 2, axis=1), axis=0) - rows * noise
        echoes = np.maximum(excess[model.precursors :], 0)
        # All senders' power on each delay, from what the pilots show.
        energies = np.array([model.pilot_energies[group].mean() for group in model.groups])
        profile = np.sum(echoes.reshape(-1, taps) / energies[:, None], axis=0)
        book = frame.book
        per_cell = book.codeword_energy / book.n_resources * book.n_users / model.n_senders
        data = np.convolve(profile, frame.data_mask[model.reached].mean(axis=0))[:columns]
        pilots = np.pad(echoes / rows, (columns - len(echoes), 0))

        # Arrivals are counted from the start of this symbol; its neighbours' lie beyond it.
        reach = FARTHEST_TAIL if model.waveform.wrap != "symbol" else min(FARTHEST_TAIL, columns)
        arrivals = np.arange(model.window[0] - reach, columns + reach)
        is_own = (arrivals >= 0) & (arrivals < columns)
        if model.waveform.wrap == "symbol":
            is_heard = np.abs(arrivals - model.window.mean()) <= columns / 2
        else:
            is_heard = is_own | (model.waveform.wrap == "frame")
        of_data = per_cell * data[arrivals % columns] * is_heard
        of_pilots = pilots[arrivals % columns]
        is_other = ~is_own & (model.waveform.wrap == "frame")
        turning = (2 * np.pi * model.waveform.ramp * model.doppler_reach) ** 2 / 2
        self._of_data = self._of_pilots = np.zeros((len(model.window),) * 2)
        for offset in _OFFSETS:
            lags = model.window[:, None] - arrivals + (offset > 0.5)
            distinct = np.arange(lags.min(), lags.max() + 1)
            tails = model.pulse(distinct[:, None], np.array([offset])).take(lags - distinct[0])
            tails = tails if tails.imag.any() else tails.real
            turned = tails * (lags - offset)
            self._of_data = self._of_data + (tails * of_data) @ tails.conj().T
            self._of_pilots = self._of_pilots + (tails * of_pilots * is_other) @ tails.conj().T
            self._of_pilots = (
                self._of_pilots + turning * (turned * of_pilots * is_own) @ turned.conj().T
            )

    def whitener(self, noise: float, data_share: float, pilot_share: float) -> Array:
        """The shares say how much of each kind has not been subtracted."""
        leaks = data_share * self._of_data + pilot_share * self._of_pilots
        powers, directions = np.linalg.eigh(leaks * (_WORST_TAILS / len(_OFFSETS)))
        return np.asarray((directions / np.sqrt(noise + np.maximum(powers, 0))).conj().T)


def whitened_look(values: Array, model: Model, whitener: Array) -> Look:
    return model.pilot_look(values @ whitener.T, whitener)
