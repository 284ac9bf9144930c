"""A received frame and its channel, checked, and scaled for single precision."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._internal import (
    Operator,
    PathTable,
    check_dopplers_in_bins,
    error_variance_of,
    merged_paths_of,
    on_grids,
)
from otfs_scma.detectors._job import check_threads, job_for, unit_codewords
from otfs_scma.detectors._kernels import Job
from otfs_scma.detectors._observation import observe_on
from otfs_scma.detectors._operator import NEGLIGIBLE, CompiledOperator, single_operator
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import (
    check_delay,
    check_noise,
    check_orientation,
    guard_of,
    pilot_columns_of,
    place_words,
    spread_of,
    waveform_of,
)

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

    def remember(self, key: str, build: Callable[["Reception"], T]) -> T:
        """Keep what several methods derive from this reception."""
        memory: dict[str, T] = vars(self)
        if key not in memory:
            memory[key] = build(self)
        return memory[key]

    def varied(self, **changes: Any) -> "Reception":
        """The same data, with another noise or with the users split up."""
        other = dataclasses.replace(self, **changes)
        vars(other).update(data=self.data, without_pilot_cells=self.without_pilot_cells)
        return other

    @property
    def antennas(self) -> int:
        return len(self.y)

    def in_single(self, y: Array) -> Array:
        single = np.empty(y.shape, np.complex64)
        with np.errstate(over="ignore"):
            parts = np.multiply(y.view(float), self.scale, out=single.view(np.float32))
        parts.clip(-_LARGEST_VALUE, _LARGEST_VALUE, out=parts)
        return single

    @functools.cached_property
    def without_pilot_cells(self) -> Array:
        """(R, N, M), single precision. It is the `data`, unless the pilots' echoes leak."""
        data = self.in_single(self.y)
        # Emptying these cells also removes what an estimate's error would leave of strong pilots.
        data[:, *pilot_cells(self.frame)] = 0
        return data

    @functools.cached_property
    def data(self) -> Array:
        """(R, N, M), single precision: y without the pilots' echoes."""
        frame, paths = self.frame, self.paths
        is_full = len(pilot_cells(frame)[0]) == frame.grid.doppler_bins
        leaks = paths.has_fractional_delay or (paths.has_fractional_doppler and not is_full)
        if frame.pilots is None or not leaks:
            return self.without_pilot_cells
        echoes = on_grids(paths, frame.pilot_grids, frame.grid)
        return self.in_single(self.y - echoes / (self.scale * math.sqrt(frame.book.cell_energy)))

    @property
    def noise(self) -> float:
        return min(self.thermal_noise + self.estimation_noise, _NOISE_RANGE[1])

    @functools.cached_property
    def job(self) -> Job:
        return job_for(self.frame.book, self.frame.n_codewords, self.threads)

    @functools.cached_property
    def single_operator(self) -> Operator:
        return single_operator(self.paths, self.frame.book.n_users, self.frame.grid, self.noise)

    @functools.cached_property
    def operator(self) -> CompiledOperator:
        return CompiledOperator(self.single_operator, self.threads)

    @functools.cached_property
    def spectra(self) -> Array:
        """The data in the time-frequency plane, (R, N, M)."""
        symbols = waveform_of(self.frame.grid).to_symbols(self.data)
        return np.asarray(scipy.fft.fft(symbols, norm="ortho"))

    @functools.cached_property
    def whole_bins(self) -> PathTable | None:
        """The paths rounded to whole bins, if the difference is lost in the noise."""
        paths = self.paths
        if not paths.is_fractional:
            return paths
        rounded = paths._replace(delays=np.rint(paths.delays), dopplers=np.rint(paths.dopplers))
        # An offset of d bins turns no sample and no subcarrier by more than d cycles.
        offsets = np.abs(paths.delays - rounded.delays) + np.abs(paths.dopplers - rounded.dopplers)
        error = np.sum(2 * np.pi * offsets * np.sqrt(paths.powers)) ** 2
        return rounded.merged() if error < NEGLIGIBLE * self.noise else None

    def grids_of(self, words: Array) -> Array:
        """Place codewords, (J, B, K), on the users' grids."""
        return place_words(
            self.frame, words, np.zeros((len(words), *self.frame.grid.shape), complex)
        )

    def residual(self, chosen: Array) -> Array:
        """Return what the codewords with these indices, (J, B), leave on the cells of the data."""
        frame, book = self.frame, self.frame.book
        if not self.paths.is_fractional and frame.grid.waveform == "otfs":
            seen = observe_on(self.data, self.paths, book.n_users, 0, waveform_of(frame.grid))
            left = self.job.subtract(seen, frame.cells, np.ascontiguousarray(chosen, np.intp))
            left[:, *pilot_cells(frame)] = 0
            return left
        rows = chosen + book.alphabet_size * np.arange(book.n_users)[:, None]
        words = unit_codewords(book).reshape(-1, book.n_resources).take(rows, axis=0)
        return self.left_by(self.grids_of(words))

    def left_by(self, x: Array) -> Array:
        """Return the same for the users' grids, (J, N, M)."""
        frame = self.frame
        if self.paths.is_fractional and frame.grid.waveform == "otfs":
            self.operator.cells[:, 0], self.operator.cells[:, 1] = x.real, x.imag
            symbols = scipy.fft.ifft(self.operator.forward(), norm="ortho")
            left: Array = self.data - waveform_of(frame.grid).to_cells(symbols)
        else:
            left = self.data - on_grids(self.paths, x, frame.grid)
        left[:, *pilot_cells(frame)] = 0
        return left


def pilot_cells(frame: Frame) -> tuple[Array, slice]:
    """Return the rows and columns that the pilots' echoes reach, and whole-bin data does not."""
    if frame.pilots is None:
        return np.empty(0, int), slice(0)
    rows, reach = guard_of(frame)[0], spread_of(frame)[1]
    inner = rows if len(rows) == frame.grid.doppler_bins else rows[reach : len(rows) - reach]
    return inner, slice(int(pilot_columns_of(frame)[0]), None)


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


def check_arguments(
    y: ArrayLike, frame: Frame, channel: Channel, takes_ofdm: bool = False
) -> Array:
    """Return y with an axis for the antennas, once it fits the frame and the channel."""
    book = _checks.instance("frame", frame, Frame).book
    if len(_checks.instance("channel", channel, Channel)) != book.n_users:
        raise ValueError(f"channel has {len(channel)} users, the codebook {book.n_users}")
    if frame.grid.waveform == "ofdm" and not takes_ofdm:
        raise ValueError("this method is for OTFS; detect OFDM with auto or one_tap")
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
    *,
    takes_ofdm: bool = False,
) -> Reception:
    received = check_arguments(y, frame, channel, takes_ofdm)
    book, paths, errors = frame.book, merged_paths_of(channel), error_variance_of(channel)
    amplitude = math.sqrt(paths.powers.sum()) or 1.0
    scale = 1 / (amplitude * math.sqrt(book.cell_energy))
    noise = _checks.noise_variance(noise_variance) * scale * scale
    check_noise(received, frame, noise_variance)
    if 0 < paths.powers.sum() < _FAINT * book.n_users and noise > _HOPELESS_NOISE:
        warnings.warn(
            f"the channel has a power of {paths.powers.sum() / book.n_users:.1e} per user, far "
            "below the noise. An SNR assumes a mean power of 1, so take the path loss out",
            stacklevel=3,
        )
    missed = 0.0 if errors is None else float(errors.sum()) / paths.n_antennas
    return Reception(
        frame,
        received,
        scale,
        paths._replace(gains=paths.gains / amplitude),
        min(max(noise, _NOISE_RANGE[0]), _NOISE_RANGE[1]),
        min(missed * book.codeword_energy / book.n_resources * scale * scale, _NOISE_RANGE[1]),
        check_threads(threads),
    )
