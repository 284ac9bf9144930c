"""The paths of one user, and of all users as one table."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.grid import Grid

# Toy grids are tried with shifts that wrap around, so smaller ones are never taken for hertz.
_LEAST_HERTZ = 32


def _without_rounding_dust(bins: Array) -> Array:
    """A whole bin that was given in seconds or hertz stays a whole bin."""
    return np.where(np.abs(bins - np.rint(bins)) < 1e-9, np.rint(bins), bins) + 0.0


class Paths:
    r"""The paths of one user. Each is :math:`h\, e^{j 2 \pi \nu (t - \tau)} s(t - \tau)`.

    Paths that lie in the same bin add up. A user without any path is silent.

    Parameters
    ----------
    delays : array_like, shape (P,)
        The delay τ of each path, in bins. It may be fractional, but not negative.
    dopplers : array_like, shape (P,)
        The Doppler shift ν of each path, in bins. It is signed, and may be fractional.
    gains : array_like, shape (P,) or (R, P)
        The complex gain h of each path. With R rows there are R receive antennas, at most 64, and a
        received grid has the shape (R, N, M).

    Examples
    --------
    >>> paths = channels.Paths(delays=[0, 1], dopplers=[1, -2.5], gains=[1, 0.5j])
    >>> len(paths), paths.dopplers.tolist()
    (2, [1.0, -2.5])
    """

    def __init__(self, delays: ArrayLike, dopplers: ArrayLike, gains: ArrayLike) -> None:
        count = _checks.numeric("delays", delays).size
        _checks.within_limit("the number of paths", count, _limits.PATHS)
        self._delays = _checks.frozen(_checks.real_array("delays", delays, paths=None))
        self._dopplers = _checks.frozen(_checks.real_array("dopplers", dopplers, paths=count))
        given, axes = _checks.numeric("gains", gains), {"paths": count}
        if given.ndim == 2 and not (count > 1 and given.shape == (count, 1)):
            _checks.shape("gains", given, {"antennas": None, **axes})
            axes = {"antennas": check_antennas(len(given)), **axes}
        self._gains = _checks.frozen(_checks.complex_array("gains", given, **axes))
        if count and self._delays.min() < 0:
            raise ValueError(f"delays must not be negative, got {self._delays.min():g}")
        _checks.delays_in_bins(self._delays)
        if count and np.abs(self._dopplers).max() > _limits.GRID_CELLS:
            raise ValueError(f"dopplers are in bins, not Hz, got {np.abs(self._dopplers).max():g}")

    @classmethod
    def _in_bins(cls, delays: ArrayLike, dopplers: ArrayLike, gains: ArrayLike) -> Self:
        with _checks.trusting_units():
            return cls(delays, dopplers, gains)

    @classmethod
    def from_physical(
        cls, dd: Grid, *, delays_s: ArrayLike, dopplers_hz: ArrayLike, gains: ArrayLike
    ) -> Self:
        """Make paths from delays in seconds and Doppler shifts in hertz. Nothing is rounded.

        Parameters
        ----------
        dd : Grid
            It sets the size of a bin: 1 / (M·Δf) seconds and 1 / (N·T) hertz.
        delays_s, dopplers_hz : array_like, shape (P,)
            The delay and the signed Doppler shift of each path.
        gains : array_like, shape (P,) or (R, P)
            The complex gains. An SNR assumes that their mean power adds up to 1 on each antenna.

        Returns
        -------
        Paths
            The same paths in bins.

        Examples
        --------
        >>> dd = grid.Grid(128, 512)
        >>> paths = channels.Paths.from_physical(
        ...     dd, delays_s=[0, 2.1e-6], dopplers_hz=[310, -120], gains=[0.8, 0.6j]
        ... )
        >>> paths.delays.round(2).tolist(), paths.dopplers.round(2).tolist()
        ([0.0, 16.13], [2.65, -1.02])
        """
        _checks.instance("dd", dd, Grid)
        seconds = _checks.real_array("delays_s", delays_s, paths=None)
        hertz = _checks.real_array("dopplers_hz", dopplers_hz, paths=len(seconds))
        delays = _without_rounding_dust(seconds * dd.sample_rate_hz)
        if delays.max(initial=0) > dd.delay_bins - 1:
            raise ValueError(
                f"delays_s has {seconds.max():g}, but the grid holds delays up to "
                f"{(dd.delay_bins - 1) / dd.sample_rate_hz:.3g} seconds; 30 ns is written 30e-9"
            )
        frame_s = dd.doppler_bins * dd.symbol_duration_s
        return cls._in_bins(delays, _without_rounding_dust(hertz * frame_s), gains)

    @property
    def delays(self) -> Array:
        """The delays τ in bins, shape (P,)."""
        return self._delays

    @property
    def dopplers(self) -> Array:
        """The Doppler shifts ν in bins, shape (P,)."""
        return self._dopplers

    @property
    def gains(self) -> Array:
        """The complex gains h, shape (P,), or (R, P) with R receive antennas."""
        return self._gains

    def __len__(self) -> int:
        return len(self._delays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths._in_bins, (self._delays, self._dopplers, self._gains)

    def __repr__(self) -> str:
        return f"Paths(delays={self._delays}, dopplers={self._dopplers}, gains={self._gains})"


def check_dopplers_in_bins(largest: float, dd: Grid) -> None:
    """N bins are the subcarrier spacing, which a Doppler shift stays far below."""
    if largest > max(dd.doppler_bins, _LEAST_HERTZ):
        raise ValueError(
            f"dopplers and max_doppler are in bins, but {largest:g} looks like hertz on a grid of "
            f"{dd.doppler_bins} Doppler bins; Paths.from_physical converts hertz to bins"
        )


def check_antennas(antennas: int) -> int:
    return _checks.integer("the number of antennas", antennas, 1, _limits.ANTENNAS)


class PathTable(NamedTuple):
    """All users' paths, one per row: int32 users, float delays and dopplers, (P, R) gains."""

    users: Array
    delays: Array
    dopplers: Array
    gains: Array

    @classmethod
    def empty(cls, antennas: int) -> "PathTable":
        return cls(
            np.empty(0, np.int32), np.empty(0), np.empty(0), np.empty((0, antennas), complex)
        )

    @classmethod
    def joined(cls, tables: Iterable[Iterable[Array]]) -> "PathTable":
        return cls(*map(np.concatenate, zip(*tables, strict=True)))

    def for_each_of(self, n_users: int) -> "PathTable":
        """Give the paths of user 0 to all users, as in the downlink."""
        return self.joined(self._replace(users=self.users + user) for user in range(n_users))

    def select(self, rows: Array | slice) -> "PathTable":
        return PathTable(*(column[rows] for column in self))

    def of_user(self, user: int) -> "PathTable":
        """Return one user's paths as those of user 0."""
        own = self.select(self.users == user)
        return own._replace(users=np.zeros_like(own.users))

    def merged(self) -> "PathTable":
        """Sort by user, delay and Doppler; add paths that coincide; drop those with no gain."""
        if not len(self.users):
            return self
        table = self.select(np.lexsort((self.dopplers, self.delays, self.users)))
        keys = np.array(table[:3])
        is_new = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
        if is_new.all() and table.gains.all():
            return table
        first = np.flatnonzero(np.append(True, is_new))
        gains = np.add.reduceat(table.gains, first)
        heard = gains.any(axis=1)
        return table.select(first[heard])._replace(gains=gains[heard])

    def is_shared_by(self, n_users: int) -> bool:
        """Whether, once merged, all users have the same paths."""
        count = len(self.users) // n_users
        if 0 < count < len(self.users) and self.gains[0, 0] != self.gains[count, 0]:
            return False
        if np.any(np.bincount(self.users, minlength=n_users) * n_users != len(self.users)):
            return False
        rows = (column.reshape(n_users, column.size // n_users) for column in self[:0:-1])
        return all((row == row[0]).all() for row in rows)

    @property
    def n_antennas(self) -> int:
        return int(self.gains.shape[1])

    @property
    def powers(self) -> Array:
        """Each path's power, added over the antennas."""
        powers: Array = (self.gains.real**2 + self.gains.imag**2).sum(axis=1)
        return powers

    @property
    def has_fractional_delay(self) -> bool:
        return bool(np.count_nonzero(self.delays % 1))

    @property
    def has_fractional_doppler(self) -> bool:
        return bool(np.count_nonzero(self.dopplers % 1))

    @property
    def is_fractional(self) -> bool:
        return self.has_fractional_doppler or self.has_fractional_delay
