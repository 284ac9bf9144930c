"""A received frame and its channel, checked and scaled for the kernels."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels import Channel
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


class Reception:
    """Checks the arguments that all frame detectors share."""

    def __init__(self, y: ArrayLike, frame: Frame, channel: Channel, noise_variance: float) -> None:
        self.frame = _checks.instance("frame", frame, Frame)
        self.channel = _checks.instance("channel", channel, Channel)
        self.y = frame._received(y)
        self.noise_variance = _checks.noise_variance(noise_variance)
        if len(channel) != frame.book.n_users:
            raise ValueError(f"channel has {len(channel)} users, the codebook {frame.book.n_users}")
        if frame.n_codewords == 0:
            raise ValueError("frame holds pilots alone; detect with the frame that carried the data")
        self.paths = channel._merged
        self.is_fractional = self.paths.has_fractional_doppler
        _check_paths(self.paths, frame, self.is_fractional)
        # The mean number of echoes on a data cell.
        entries = int(frame.book._occupied[self.paths.users].sum())
        self.mean_degree = entries / frame.book.n_resources
        self.n_edges = entries * frame.n_codewords
        _checks.within_limit("the number of graph edges", self.n_edges, _limits.EDGES)

    @property
    def disturbance(self) -> float:
        """The noise variance plus the data that the estimate's error leaves on a cell."""
        errors, book = self.channel._error_variance, self.frame.book
        if errors is None:
            return self.noise_variance
        return self.noise_variance + float(errors.sum()) * book.codeword_energy / book.n_resources

    def data_only(self) -> Array:
        """Return y without the pilots' echoes, wherever they land."""
        if self.frame.pilots is None:
            return self.y
        data: Array = self.y - self.channel.apply(self.frame.pilot_grids, self.frame.grid)
        return data

    def link(self, noise_variance: float) -> Link:
        """Scale for the kernels. With fractional Doppler, y becomes symbols in time."""
        paths, frame, y = self.paths, self.frame, self.y
        if self.is_fractional:
            y = np.ascontiguousarray(to_time(y if frame.guard == "full" else self.data_only()))
        amplitude = math.sqrt(np.vdot(paths.gains, paths.gains).real) or 1.0
        y_scale = 1 / (amplitude * math.sqrt(frame.book.cell_energy))
        noise = min(max(noise_variance * y_scale * y_scale, _NOISE_RANGE[0]), _NOISE_RANGE[1])
        first_path = paths.users.searchsorted(np.arange(len(self.channel) + 1)).astype(np.int32)
        columns = paths.delays.astype(np.int32), paths.dopplers, (paths.gains / amplitude).view(float)
        return Link(y.view(float), first_path, *columns, y_scale, noise, frame.grid._ramp, frame.grid._wrap)


def _check_paths(paths: PathTable, frame: Frame, is_fractional: bool) -> None:
    if paths.has_fractional_delay:
        raise ValueError(
            f"channel has the fractional delay {paths.delays[paths.delays % 1 != 0][0]:g}, and "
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
