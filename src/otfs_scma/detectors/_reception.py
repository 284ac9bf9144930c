"""A received frame and its channel, checked, and scaled for single precision."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import (
    SINGLE,
    LinearModel,
    PathTable,
    check_dopplers_in_bins,
    error_variance_of,
    merged_paths_of,
)
from otfs_scma.detectors._job import check_threads, job_for
from otfs_scma.detectors._kernels import Job
from otfs_scma.detectors._spectral.coordinates import Span, Spreading, span_of
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import (
    block_of,
    check_delay,
    check_noise,
    check_orientation,
    has_seeded_pilots,
    is_superimposed,
    modulation_of,
    pilot_share_of,
    place_words,
    remember,
    unit_pilots_of,
)

# An error in the channel's effect that stays below this share of the noise costs under 0.01 dB.
_NEGLIGIBLE = 1e-3
# Single precision resolves no noise further below the signal than this, and holds no larger values.
_NOISE_RANGE = (1e-10, 1e12)
_LARGEST_VALUE = 1e8
# A power per user that is path loss and no fade, if the noise is also this far above the signal.
_FAINT, _HOPELESS_NOISE = 1e-7, 100.0

T = TypeVar("T")


@dataclass(frozen=True)
class Reception:
    """A frame detector's arguments, in units where cell energy and total path power are 1."""

    frame: Frame
    y: Array  # (R, N, M), as it was given
    scale: float  # what brings y to these units
    paths: PathTable  # merged
    thermal_noise: float
    estimation_noise: float  # the data that an estimate's error leaves on a cell
    threads: int
    _memory: dict[str, object] = dataclasses.field(default_factory=dict, repr=False)

    def remember(self, key: str, build: Callable[["Reception"], T]) -> T:
        """Keep what several methods derive from this reception, whatever noise they assume."""
        if key not in self._memory:
            self._memory[key] = build(self)
        return cast(T, self._memory[key])

    def with_noise(self, noise: float) -> "Reception":
        return dataclasses.replace(self, thermal_noise=noise, estimation_noise=0.0)

    def with_users(self, frame: Frame, paths: PathTable) -> "Reception":
        """The same data, as the sum of other users' signals."""
        return dataclasses.replace(self, frame=frame, paths=paths, _memory={"data": self.data})

    @property
    def antennas(self) -> int:
        return len(self.y)

    @property
    def noise(self) -> float:
        return min(self.thermal_noise + self.estimation_noise, _NOISE_RANGE[1])

    @property
    def job(self) -> Job:
        return self.remember("job", lambda r: job_for(r.frame.book, r.frame.n_codewords, r.threads))

    def _error_for(self, power: float) -> float:
        """The relative error in the image of a signal of this power that is lost in the noise."""
        return min(math.sqrt(_NEGLIGIBLE * self.noise / power), 1e-2)

    def _model_for(self, tolerance: float) -> LinearModel:
        users, dd = self.frame.book.n_users, self.frame.grid
        return LinearModel(self.paths, users, dd, tolerance, self.threads)

    @property
    def model(self) -> LinearModel:
        """It works in single precision, and is as accurate as the data and the pilots call for."""

        def build(own: Reception) -> LinearModel:
            power = _pilot_power(own.frame) if own._pilots_leak() else 1
            return own._model_for(max(own._error_for(power), SINGLE))

        return self.remember("model", build)

    def _pilots_leak(self) -> bool:
        """Whether their echoes reach the data's cells."""
        frame, paths = self.frame, self.paths
        if frame.pilots is None:
            return has_seeded_pilots(frame)
        is_full = len(pilot_cells(frame)[0]) == frame.grid.doppler_bins
        return paths.has_fractional_delay or (paths.has_fractional_doppler and not is_full)

    def _without_pilots(self) -> Array:
        with np.errstate(over="ignore"):
            data: Array = (self.y.view(float) * self.scale).view(complex)
        if not self._pilots_leak():
            # Emptying these cells also removes what an estimate's error would leave of the pilots.
            data[:, *pilot_cells(self.frame)] = 0
            return data
        if (error := self._error_for(_pilot_power(self.frame))) > 10 * SINGLE:
            return np.asarray(data - self.model.forward(unit_pilots_of(self.frame)))
        unit = self.frame.pilot_grids / math.sqrt(self.frame.book.cell_energy)
        return np.asarray(data - self._model_for(min(error, SINGLE / 10)).forward(unit))

    @property
    def data(self) -> Array:
        """(R, N, M), single precision: y without the pilots' echoes."""

        def build(own: Reception) -> Array:
            parts = own._without_pilots().view(float).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
            return np.asarray(parts.astype(np.float32).view(np.complex64))

        return self.remember("data", build)

    @functools.cached_property
    def whole_bins(self) -> PathTable | None:
        """The paths as shifts of the grid, if rounding them to whole bins is lost in the noise."""
        paths = self.paths
        if not self.model.modulation.shifts_whole_bins:
            return None
        if not paths.is_fractional:
            return paths
        rounded = paths._replace(delays=np.rint(paths.delays), dopplers=np.rint(paths.dopplers))
        # An offset of d bins turns no sample and no subcarrier by more than d cycles.
        offsets = np.abs(paths.delays - rounded.delays) + np.abs(paths.dopplers - rounded.dopplers)
        error = np.sum(2 * np.pi * offsets * np.sqrt(paths.powers)) ** 2
        return rounded.merged() if error < _NEGLIGIBLE * self.noise else None

    def grids_of(self, words: Array) -> Array:
        """Place codewords, (J, B, K), on the users' grids."""
        return place_words(
            self.frame, words, np.zeros((len(words), *self.frame.grid.shape), complex)
        )

    def residual(self, chosen: Array) -> Array:
        """Return what the codewords with these indices, (J, B), leave on the cells of the data."""
        span, spreading = remember(self.frame, "exact codewords", _exact_codewords)
        return self.left_by(spreading.to_grids(span.field_of(chosen), self.threads))

    def left_by(self, x: Array) -> Array:
        """Return the same for the users' grids, (J, N, M)."""
        left: Array = self.data - self.model.forward(x, self._error_for(1))
        left[:, *pilot_cells(self.frame)] = 0
        return left


def _exact_codewords(frame: Frame) -> tuple[Span, Spreading]:
    span = span_of(frame.book, SINGLE)
    return span, Spreading.by_codeword(frame, span)


def _pilot_power(frame: Frame) -> float:
    """That of the pilots' strongest column, if it is above 1."""

    def build(frame: Frame) -> float:
        return max(float(np.mean(np.abs(unit_pilots_of(frame)) ** 2, axis=1).max()), 1)

    return remember(frame, "pilot power", build)


def pilot_cells(frame: Frame) -> tuple[Array, slice]:
    """Return the rows and columns that the pilots' echoes reach, and whole-bin data does not."""
    if frame.pilots is None:
        return np.empty(0, int), slice(0)
    block = block_of(frame)
    is_full = len(block.guard_rows) == frame.grid.doppler_bins
    return block.guard_rows if is_full else block.echo_rows, block.echo_columns


def _check_paths(paths: PathTable, frame: Frame) -> None:
    delay, doppler = paths.delays.max(initial=0), np.abs(paths.dopplers).max(initial=0)
    check_delay(frame.grid, "a delay", delay)
    check_dopplers_in_bins(doppler, frame.grid)
    if frame.max_delay is not None and delay >= frame.max_delay + 1:
        raise ValueError(
            f"channel has delay {delay:g}, outside the frame's guard of max_delay={frame.max_delay}"
        )
    if frame.max_doppler is not None and doppler >= frame.max_doppler + 1:
        raise ValueError(
            f"channel has Doppler ±{doppler:g}, outside the frame's guard of "
            f"max_doppler={frame.max_doppler}"
        )
    rows = frame.grid.doppler_bins
    if 2 * doppler >= rows and not paths.is_fractional:
        bins = np.stack([paths.users, paths.delays, paths.dopplers % rows])
        if np.unique(bins, axis=1).shape[1] < bins.shape[1]:
            raise ValueError(
                f"two paths of one user alias into one bin: Doppler ±{doppler:g} needs at least "
                f"{2 * doppler + 1:g} Doppler bins, but doppler_bins is {rows}"
            )


def check_shifts_bins(frame: Frame, name: str) -> None:
    if not modulation_of(_checks.instance("frame", frame, Frame).grid).shifts_whole_bins:
        raise ValueError(
            f"{name} is for OTFS; detect other waveforms with auto, or OFDM with one_tap"
        )


def check_spreads(frame: Frame, name: str) -> None:
    if modulation_of(_checks.instance("frame", frame, Frame).grid).subcarriers:
        raise ValueError(
            f"{name} is for OTFS and other waveforms that spread their cells; detect OFDM with "
            "auto or one_tap"
        )


def check_arguments(y: ArrayLike, frame: Frame, channel: Channel) -> Array:
    """Return y with an axis for the antennas, once it fits the frame and the channel."""
    book = _checks.instance("frame", frame, Frame).book
    if len(_checks.instance("channel", channel, Channel)) != book.n_users:
        raise ValueError(f"channel has {len(channel)} users, the codebook {book.n_users}")
    if frame.n_codewords == 0:
        raise ValueError("frame holds pilots alone; detect with the frame that carried the data")
    _check_paths(merged_paths_of(channel), frame)
    given, antennas = _checks.numeric("y", y), merged_paths_of(channel).n_antennas
    if given.ndim == 3 and len(given) != antennas and given.shape[1:] == frame.grid.shape:
        raise ValueError(
            f"y has {len(given)} antennas, but the channel has {antennas}; "
            "give its paths gains of shape (antennas, paths)"
        )
    axes = {"antennas": antennas} if antennas > 1 or given.ndim == 3 else {}
    axes |= {"doppler_bins": frame.grid.doppler_bins, "delay_bins": frame.grid.delay_bins}
    grids = _checks.complex_array("y", given, **axes).reshape(antennas, *frame.grid.shape)
    check_orientation(grids, frame)
    return grids


def receive(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    threads: int = 1,
) -> Reception:
    received, noise = check_arguments(y, frame, channel), _checks.noise_variance(noise_variance)
    check_noise(received, frame, noise)
    reception = scaled_reception(received, frame, channel, noise, check_threads(threads))
    power = merged_paths_of(channel).powers.sum() / frame.book.n_users
    if 0 < power < _FAINT and reception.thermal_noise > _HOPELESS_NOISE:
        warnings.warn(
            f"the channel has a power of {power:.1e} per user, far below the noise. An SNR "
            "assumes a mean power of 1, so take the path loss out",
            stacklevel=3,
        )
    return reception


def scaled_reception(
    received: Array, frame: Frame, channel: Channel, noise_variance: float, threads: int
) -> Reception:
    """Of arguments that have been checked."""
    book, paths, errors = frame.book, merged_paths_of(channel), error_variance_of(channel)
    amplitude = math.sqrt(paths.powers.sum()) or 1.0
    scale = 1 / (amplitude * math.sqrt(book.cell_energy))
    noise = noise_variance * scale * scale
    missed = 0.0 if errors is None else float(errors.sum()) / paths.n_antennas
    if is_superimposed(frame):  # The error then acts on the pilots too.
        missed /= 1 - pilot_share_of(frame)
    return Reception(
        frame,
        received,
        scale,
        paths._replace(gains=paths.gains / amplitude),
        min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1]),
        min(missed * book.codeword_energy / book.n_resources * scale * scale, _NOISE_RANGE[1]),
        threads,
    )
