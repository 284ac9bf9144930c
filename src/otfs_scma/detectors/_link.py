"""A received frame and its channel, checked and scaled for the kernels."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.channels._effect import on_grids
from otfs_scma.channels._paths import PathTable
from otfs_scma.grid import Frame
from otfs_scma.grid._transforms import to_time

# Single precision cannot resolve noise further below the received signal than this.
_NOISE_RANGE = (1e-10, 1e12)


class Link(NamedTuple):
    """The kernels' view: complex values as pairs, and received signal power scaled to 1."""

    y: Array
    first_path: Array
    delays: Array
    dopplers: Array
    gains: Array
    y_scale: float
    noise: float
    ramp: float
    wrap: str


@dataclass(frozen=True)
class Reception:
    """A frame detector's checked arguments."""

    y: Array
    frame: Frame
    paths: PathTable  # merged
    noise_variance: float
    disturbance: float  # the noise, plus the data that an estimate's error leaves on a cell

    @functools.cached_property
    def is_fractional(self) -> bool:
        return self.paths.has_fractional_doppler

    @functools.cached_property
    def n_edges(self) -> int:
        return int(self.frame.book._occupied[self.paths.users].sum()) * self.frame.n_codewords

    @property
    def mean_degree(self) -> float:
        """The mean number of echoes on a data cell."""
        return self.n_edges / (self.frame.n_codewords * self.frame.book.n_resources)

    @functools.cached_property
    def data_only(self) -> Array:
        """y without the pilots' echoes, wherever they land."""
        if self.frame.pilots is None:
            return self.y
        data: Array = self.y - on_grids(self.paths, self.frame.pilot_grids, self.frame.grid)
        return data

    def without_pilot_cells(self, values: Array) -> Array:
        """Zero, in place, the cells that the pilots' echoes reach: they say nothing of the data."""
        frame = self.frame
        if frame.pilots is not None:
            rows, reach = frame._guard[0], frame._spread[1]
            inner = rows if len(rows) == len(values) else rows[reach : len(rows) - reach]
            values[inner, frame._pilot_columns[0] :] = 0
        return values

    def link(self, noise_variance: float) -> Link:
        """Scale for the kernels. With fractional Doppler, y becomes symbols in time."""
        paths, frame, y = self.paths, self.frame, self.y
        if self.is_fractional:
            y = np.ascontiguousarray(to_time(y if frame.guard == "full" else self.data_only))
        amplitude = math.sqrt(np.vdot(paths.gains, paths.gains).real) or 1.0
        y_scale = 1 / (amplitude * math.sqrt(frame.book.cell_energy))
        noise = min(max(noise_variance * y_scale * y_scale, _NOISE_RANGE[0]), _NOISE_RANGE[1])
        first_path = paths.users.searchsorted(np.arange(frame.book.n_users + 1)).astype(np.int32)
        columns = (
            paths.delays.astype(np.int32),
            paths.dopplers,
            (paths.gains / amplitude).view(float),
        )
        return Link(
            y.view(float), first_path, *columns, y_scale, noise, frame.grid._ramp, frame.grid._wrap
        )


def receive(y: ArrayLike, frame: Frame, channel: Channel, noise_variance: float) -> Reception:
    book = _checks.instance("frame", frame, Frame).book
    if len(_checks.instance("channel", channel, Channel)) != book.n_users:
        raise ValueError(f"channel has {len(channel)} users, the codebook {book.n_users}")
    if frame.n_codewords == 0:
        raise ValueError("frame holds pilots alone; detect with the frame that carried the data")
    noise, errors = _checks.noise_variance(noise_variance), channel._error_variance
    missed = (
        0.0 if errors is None else float(errors.sum()) * book.codeword_energy / book.n_resources
    )
    reception = Reception(frame._received(y), frame, channel._merged, noise, noise + missed)
    _check_paths(reception.paths, frame, reception.is_fractional)
    _checks.within_limit("the number of graph edges", reception.n_edges, _limits.EDGES)
    return reception


def _check_paths(paths: PathTable, frame: Frame, is_fractional: bool) -> None:
    if paths.has_fractional_delay:
        raise ValueError(
            f"channel has the fractional delay {paths.delays[paths.delays % 1 != 0][0]}, and "
            "detectors handle whole delay bins only; round the delays"
        )
    delay, doppler = paths.delays.max(initial=0), np.abs(paths.dopplers).max(initial=0)
    frame.grid._check_delay("a delay", delay)
    if frame.max_delay is not None and delay > frame.max_delay:
        raise ValueError(
            f"channel has delay {delay:g}, outside the frame's guard of max_delay={frame.max_delay}"
        )
    if frame.max_doppler is not None and doppler >= frame.max_doppler + 1:
        raise ValueError(
            f"channel has Doppler ±{doppler:g}, outside the frame's guard of "
            f"max_doppler={frame.max_doppler}"
        )
    rows = frame.grid.doppler_bins
    if 2 * doppler >= rows and not is_fractional:
        bins = np.stack([paths.users, paths.delays, paths.dopplers % rows])
        if np.unique(bins, axis=1).shape[1] < bins.shape[1]:
            raise ValueError(
                f"two paths of one user alias into one bin: Doppler ±{doppler:g} needs at least "
                f"{2 * doppler + 1:g} Doppler bins, but doppler_bins is {rows}"
            )
