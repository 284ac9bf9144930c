"""The paths of one user, and of all users as one table."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array


class Paths:
    r"""The paths of one user. Each is :math:`h\, e^{j 2 \pi \nu (t - \tau)} s(t - \tau)`.

    Paths in one bin add. No paths at all is a silent user.

    Parameters
    ----------
    delays : array_like, shape (P,)
        τ in bins, not negative; may be fractional.
    dopplers : array_like, shape (P,)
        ν in bins, signed; may be fractional.
    gains : array_like, shape (P,)
        The complex h.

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
        self._gains = _checks.frozen(_checks.complex_array("gains", gains, paths=count))
        if count and self._delays.min() < 0:
            raise ValueError(f"delays must not be negative, got {self._delays.min():g}")
        if count and np.abs(self._dopplers).max() > _limits.GRID_CELLS:
            raise ValueError(f"dopplers are in bins, not Hz, got {np.abs(self._dopplers).max():g}")

    @property
    def delays(self) -> Array:
        """τ in bins, shape (P,)."""
        return self._delays

    @property
    def dopplers(self) -> Array:
        """ν in bins, shape (P,)."""
        return self._dopplers

    @property
    def gains(self) -> Array:
        """h, shape (P,)."""
        return self._gains

    def __len__(self) -> int:
        return len(self._gains)

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self._delays, self._dopplers, self._gains)

    def __repr__(self) -> str:
        return f"Paths(delays={self._delays}, dopplers={self._dopplers}, gains={self._gains})"


class PathTable(NamedTuple):
    """All users' paths as columns: int32 users, float delays and dopplers, complex gains."""

    users: Array
    delays: Array
    dopplers: Array
    gains: Array

    def select(self, rows: Array) -> "PathTable":
        return PathTable(*(column[rows] for column in self))

    def merged(self) -> "PathTable":
        """Sort by user, delay and Doppler; add paths that coincide; drop those with no gain."""
        if not len(self.users):
            return self
        table = self.select(np.lexsort((self.dopplers, self.delays, self.users)))
        keys = np.stack(table[:3])
        first = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        gains = np.add.reduceat(table.gains, first)
        return table.select(first[gains != 0])._replace(gains=gains[gains != 0])

    def is_shared_by(self, n_users: int) -> bool:
        """Whether, once merged, all users have the same paths."""
        if np.any(np.bincount(self.users, minlength=n_users) * n_users != len(self.users)):
            return False
        rows = (column.reshape(n_users, len(column) // n_users) for column in self[:0:-1])
        return all((row == row[0]).all() for row in rows)

    @property
    def has_fractional_delay(self) -> bool:
        return bool((self.delays % 1).any())

    @property
    def has_fractional_doppler(self) -> bool:
        return bool((self.dopplers % 1).any())
