"""The paper's shrunk dictionary, for each group of users who share a pilot column."""

import numpy as np

from otfs_scma import _checks, _limits
from otfs_scma._types import Array
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._compiled import RANK
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import block_of, pilots_of, remember, spread_of
from otfs_scma.pilots._internal import dictionary, doppler_shifts


class Dictionary:
    """One group's shrunk dictionary with unit-norm columns, and its Gram matrix."""

    def __init__(self, frame: Frame, group: int) -> None:
        (n_rows, _), reach = frame.grid.shape, spread_of(frame)[1]
        self.senders = np.arange(group, len(pilots_of(frame)), frame.pilot_groups, dtype=np.int32)
        self.pilots, self.users = pilots_of(frame)[self.senders], len(self.senders)
        self.dopplers = doppler_shifts(reach).astype(float)
        self.size = self.users * len(self.dopplers)
        _checks.within_limit("J·(2·max_doppler + 1)", self.size, _limits.DICTIONARY_COLUMNS)
        self.energies = np.sum(np.abs(self.pilots) ** 2, axis=1)
        self.norms = np.sqrt(self.energies)
        unit = self.pilots / self.norms[:, None]
        columns = dictionary(unit, doppler_bins=n_rows, max_doppler=reach)
        # Not by BLAS, whose threads would keep spinning beside the detector.
        self.gram = np.einsum("ri,rk->ik", columns.conj(), columns, order="C")
        self.n_reached = min(unit.shape[1] + 2 * reach, n_rows)
        filled = np.count_nonzero(columns, axis=0).max()
        rows = np.argsort(columns.T == 0, kind="stable")[:, :filled]
        self.rows = np.ascontiguousarray((rows + block_of(frame).rows[0]) % n_rows, np.int32)
        self.values = np.ascontiguousarray(np.take_along_axis(columns.T, rows, axis=1)).view(float)
        self.column = int(block_of(frame).columns[group])
        self.taps = slice(self.column, self.column + spread_of(frame)[0] + 1)

    def pursue(
        self, taps: Array, energies: Array, starts: Array | None, limit: int
    ) -> tuple[Array, Array, Array, float, int]:
        """Run Algorithm 1 on each column of `taps`."""
        pairs = np.ascontiguousarray(taps.T).view(float)
        correlations = _kernels.correlate(pairs, self.rows, self.values)
        gram = self.gram.view(float)
        return _kernels.pursue(RANK, gram, correlations, energies, self.users, starts, limit)


def dictionaries_of(frame: Frame) -> list[Dictionary]:
    groups = range(frame.pilot_groups)
    return remember(frame, "dictionaries", lambda f: [Dictionary(f, group) for group in groups])
