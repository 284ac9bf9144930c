"""What a field leaves of y: the cyclic model's residual, less the tails that this model lacks."""

import functools
import math

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._internal import (
    SincTails,
    has_sinc_tails,
    on_grids,
    suits_tap_by_tap,
    tap_by_tap,
)
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors._methods.cyclic import cyclic_model
from otfs_scma.detectors._methods.placement import Aligned, placement_of
from otfs_scma.detectors._reception import Reception
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import pilot_columns_of, pilots_of, waveform_of

# Errors under this share of the noise may stay in the result, where they cost 0.02 dB.
NOISE_SHARE = 0.005


def empty_columns(frame: Frame) -> int:
    """The columns without data between one symbol's data and the next one's."""
    return int(np.argmax(np.flip(frame.data_mask.any(axis=0))))


def _pilot_columns(frame: Frame) -> tuple[Array, Array]:
    """Return the column of each user's pilot, and what it holds at unit cell energy, (J, N)."""
    users = np.arange(frame.book.n_users)
    columns = np.resize(pilot_columns_of(frame), len(users))
    return columns, frame.pilot_grids[users, :, columns] / frame.book.cell_energy**0.5


class CyclicResidual:
    """The tails are worked out for one field, the *anchor*, and kept while it stays near that."""

    def __init__(self, reception: Reception) -> None:
        self._reception, self._model = reception, cyclic_model(reception)
        paths, frame = reception.paths, reception.frame
        self._waveform = waveform = waveform_of(frame.grid)
        self._model.set_received(waveform.to_symbols(reception.without_pilot_cells))
        self._anchor: Array | None = None
        self._base: Array | None = None
        # A sinc's tail holds (sin πτ / πd)² of a path's power at a distance d, on each side.
        tails = 2 * float(paths.powers @ np.sin(np.pi * paths.delays) ** 2) / np.pi**2
        columns, gap = frame.grid.delay_bins, max(empty_columns(frame), 1)
        self._tail_share = 2 * tails * math.log(1 + columns / gap) / columns
        self._tail_share *= waveform.wrap != "symbol" and paths.has_fractional_delay
        self._largest_change = 2 * occupancy_of(frame.book).mean() / reception.antennas
        self._pilot_tails = self.error = 0.0
        if frame.pilots is not None and paths.has_fractional_delay:
            energy = np.mean(np.sum(np.abs(pilots_of(frame)) ** 2, axis=1))
            energy /= frame.book.cell_energy * reception.y.size
            self._pilot_tails = tails * float(energy) / max((frame.max_delay or 0) / 2, 1)

    @functools.cached_property
    def _symbols(self) -> Array:
        return self._waveform.to_symbols(self._reception.in_single(self._reception.y))

    def _less_exact_image(self, field: Array) -> Array:
        reception, waveform = self._reception, self._waveform
        frame, layout = reception.frame, placement_of(reception.frame)
        assert isinstance(layout, Aligned)
        x = layout.grids_of(field, frame)
        if suits_tap_by_tap(waveform):
            image = tap_by_tap(self._model.operator, x, reception.threads)
        else:
            image = waveform.to_symbols(on_grids(reception.paths, x.astype(complex), frame.grid))
        return np.asarray(self._symbols - image)

    @functools.cached_property
    def _less_cyclic_pilots(self) -> Array:
        operator, (columns, pilots) = self._model.operator, _pilot_columns(self._reception.frame)
        users = operator.tap_users
        sent = scipy.fft.ifft(pilots.astype(np.complex64), norm="ortho")[users].T
        lags = np.arange(self._waveform.shape[1]) - columns[users, None]
        echoes = np.take_along_axis(scipy.fft.ifft(operator.cyclic_filters), lags, axis=1)
        image = operator.spread_over_symbols(operator.weights * sent[:, None], echoes)
        return np.asarray(self._symbols - image)

    @functools.cached_property
    def _sinc_tails(self) -> SincTails:
        last_column = int(pilot_columns_of(self._reception.frame)[-1])
        return SincTails(self._model.operator, last_column)

    def _tails_of(self, field: Array) -> Array:
        tails, frame = self._sinc_tails, self._reception.frame
        columns, pilots = _pilot_columns(frame)
        of_data = self._model.project(field, tails.sources)
        return tails(of_data + pilots[..., None] * tails.sources[columns, None])

    def _set_anchor(self, field: Array) -> None:
        self._anchor, self._pilot_tails = field.copy(), 0.0
        if self._waveform.wrap == "symbol":
            self._model.set_received(self._less_cyclic_pilots)
        elif has_sinc_tails(self._waveform) and self._reception.frame.pilots is not None:
            self._model.set_received(self._less_cyclic_pilots - self._tails_of(field))
        else:
            self._model.set_received(self._less_exact_image(field))
            self._base = self._anchor

    def level(self, field: Array, tolerated: float, is_zero: bool = False) -> float:
        """Return the residual's mean power, of which errors up to `tolerated` may be a part."""
        error, reception = self._pilot_tails, self._reception
        largest = error + self._tail_share * self._largest_change
        if self._tail_share and largest > NOISE_SHARE * reception.noise:
            change = self._model.field_power(field, self._anchor)
            error += self._tail_share * change / reception.antennas
        if error > tolerated:
            self._set_anchor(field)
        self.error = 0.0 if error > tolerated else error
        return self._model.subtract(*(None, None) if is_zero else (field, self._base))
