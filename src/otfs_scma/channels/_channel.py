"""The channels of all users."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.channels._fading import Fading
from otfs_scma.channels._linear.matrix import as_matrix
from otfs_scma.channels._linear.model import LinearModel
from otfs_scma.channels._linear.samples import on_samples
from otfs_scma.channels._paths import Paths, PathTable, check_dopplers_in_bins
from otfs_scma.grid import Grid
from otfs_scma.grid._internal import check_delay

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Channel:
    r"""The paths of all users. ``channel[u]`` returns those of user u, and ``len(channel)`` is J.

    For whole bins the received grid is

    .. math:: y[k, l] = \sum_{u} \sum_{i} h_{ui}\, \beta_{ui}[k, l]\,
              x_u[(k - \nu_{ui}) \bmod N,\ (l - \tau_{ui}) \bmod M]

    with :math:`\beta = 1` for the ideal pulse. :doc:`/conventions` gives :math:`\beta` for the
    rectangular pulse, and the fractional cases.

    Parameters
    ----------
    paths : sequence of Paths
        The paths of each user. All must have the same number of antennas.

    Examples
    --------
    >>> channel = channels.Channel([channels.Paths(delays=[1], dopplers=[0], gains=[2])])
    >>> channel.apply([[[1, 0, 0]]], grid.Grid(1, 3)).real.tolist()
    [[0.0, 2.0, 0.0]]
    """

    # What an estimate knows beyond its paths; a true channel has no error.
    _error_variance: Array | None = None
    _grid: Grid | None = None
    # The law that a built-in model drew the gains from.
    _fading: Fading | None = None
    # The axis that received arrays have for the antennas: () or (R,).
    _antenna_axis: tuple[int, ...] = ()

    def __init__(self, paths: Iterable[Paths]) -> None:
        if not isinstance(paths, Iterable):
            raise TypeError(
                f"paths must be a list with one Paths per user, got {type(paths).__name__}"
            )
        users = [_checks.instance("each user's paths", item, Paths) for item in paths]
        self._n_users = _checks.integer("the number of users", len(users), 1, _limits.USERS)
        counts = [len(user) for user in users]
        _checks.within_limit("the number of paths", sum(counts), _limits.PATHS)
        # A silent user needs no antenna axis of its own.
        axes = {user.gains.shape[:-1] for user in users if len(user) or user.gains.ndim == 2}
        if len(axes) > 1:
            shapes = ", ".join(str(user.gains.shape) for user in users)
            raise ValueError(f"all users need the same antennas, but gains have shapes {shapes}")
        self._antenna_axis = axes.pop() if axes else ()
        antennas = math.prod(self._antenna_axis)
        self._table = PathTable(
            np.repeat(np.arange(len(users), dtype=np.int32), counts),
            np.concatenate([user.delays for user in users]),
            np.concatenate([user.dopplers for user in users]),
            np.concatenate([user.gains.T.reshape(len(user), antennas) for user in users]),
        )

    @classmethod
    def _from_table(
        cls, n_users: int, table: PathTable, dd: Grid | None = None, axis: tuple[int, ...] = ()
    ) -> Self:
        """Wrap paths that the library made itself, without checking them again."""
        channel = cls.__new__(cls)
        channel._n_users, channel._table, channel._grid = n_users, table, dd
        channel._antenna_axis = (table.n_antennas,) if table.n_antennas > 1 else axis
        return channel

    @functools.cached_property
    def _merged(self) -> PathTable:
        return self._table.merged()

    def __len__(self) -> int:
        return self._n_users

    def __getitem__(self, user: int) -> Paths:
        if not -self._n_users <= _checks.integer("user", user, -(2**62)) < self._n_users:
            raise IndexError(f"user {user} is not among the channel's {self._n_users} users")
        _, delays, dopplers, gains = self._table.of_user(user % self._n_users)
        return Paths._in_bins(delays, dopplers, self._as_given(gains.T))

    def _as_given(self, by_antenna: Array) -> Array:
        """Drop the antennas' axis if the gains came without one."""
        return by_antenna.reshape(self._antenna_axis + by_antenna.shape[1:])

    def __iter__(self) -> Iterator[Paths]:
        return (self[user] for user in range(self._n_users))

    def __repr__(self) -> str:
        antennas = "".join(f", {count} antennas" for count in self._antenna_axis)
        sizes = f"{self._n_users} users, {len(self._table.users)} paths{antennas}"
        return f"{type(self).__name__}({sizes})"

    def _on(self, dd: Grid) -> PathTable:
        check_delay(_checks.instance("dd", dd, Grid), "a delay", self._table.delays.max(initial=0))
        check_dopplers_in_bins(np.abs(self._table.dopplers).max(initial=0), dd)
        cells = self._table.n_antennas * dd.doppler_bins * dd.delay_bins
        _checks.within_limit("R·N·M", cells, _limits.USER_CELLS)
        return self._table

    def apply(self, x: ArrayLike, dd: Grid) -> Array:
        """Pass each user's grid through its paths, and add the results. No noise is added.

        Parameters
        ----------
        x : array_like, shape (J, N, M)
            The grid that each user sends.
        dd : Grid
            The grid, which sets the waveform and the size of a bin.

        Returns
        -------
        ndarray, shape (N, M) or (R, N, M)
            The received grid, or one grid for each of R antennas.

        Examples
        --------
        >>> channel = channels.rayleigh(6, delays=[0, 1], max_doppler=1, rng=1)
        >>> channel.apply(np.ones((6, 8, 4)), grid.Grid(8, 4)).shape
        (8, 4)
        """
        table = self._on(dd)
        axes = {
            "users": self._n_users,
            "doppler_bins": dd.doppler_bins,
            "delay_bins": dd.delay_bins,
        }
        grids = _checks.complex_array("x", x, **axes)
        return self._as_given(LinearModel(table, self._n_users, dd).forward(grids))

    def apply_to_samples(self, samples: ArrayLike, dd: Grid, *, linear: bool = False) -> Array:
        """Pass each user's time samples through its paths, and add the results.

        Time 0 is the first sample after the first prefix. With ``dd.prefix_length`` above 0, whole
        delays act on the samples as given, with silence before them. A fractional delay acts as it
        does in `apply`, so it is cyclic over the part that one cyclic prefix covers. This needs the
        rectangular pulse.

        Parameters
        ----------
        samples : array_like, shape (J, n_samples)
            What each user sends, as `Grid.modulate <otfs_scma.grid.Grid.modulate>` gives it.
        dd : Grid
            The grid, which sets the waveform and the size of a bin.
        linear : bool
            If true, every delay is one linear convolution of all the samples with the grid's pulse,
            with silence before and after them. A sinc's tails then reach past the prefixes.

        Returns
        -------
        ndarray, shape (n_samples,) or (R, n_samples)
            The received samples, or those of each of R antennas.

        Examples
        --------
        >>> dd = grid.Grid(1, 4, pulse="rectangular", prefix_length=1)
        >>> channel = channels.Channel([channels.Paths(delays=[1], dopplers=[0], gains=[2])])
        >>> channel.apply_to_samples([[4, 1, 2, 3, 4]], dd).real.round(6).tolist()
        [0.0, 8.0, 2.0, 4.0, 6.0]
        """
        table = self._on(dd)
        if dd.pulse == "ideal":
            raise ValueError(
                "no time signal has the ideal pulse; use pulse='rectangular', or apply on the grid"
            )
        given = _checks.numeric("samples", samples)
        if given.shape[-2:] == (dd.n_samples, 1) and dd.n_samples > 1:  # MATLAB's column
            given = np.atleast_2d(given[..., 0])
        values = _checks.complex_array("samples", given, users=len(self), n_samples=dd.n_samples)
        return self._as_given(on_samples(table, values, dd, _checks.flag("linear", linear)))

    def matrix(self, dd: Grid) -> "csr_array[np.complex128]":
        """Return the channel as a sparse matrix H, with ``H @ x.ravel() == apply(x, dd).ravel()``.

        Parameters
        ----------
        dd : Grid
            The grid, which sets the waveform and the size of a bin.

        Returns
        -------
        scipy.sparse.csr_array, shape (R·N·M, J·N·M)
            The matrix. R is the number of receive antennas.

        Examples
        --------
        >>> channels.rayleigh(2, delays=[0, 1], max_doppler=1, rng=1).matrix(grid.Grid(4, 4)).nnz
        64
        """
        return as_matrix(self._on(dd), self._n_users, dd)
