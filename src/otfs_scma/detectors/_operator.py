"""The channel operator between the users' cells and the received time-frequency plane."""

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._internal import Operator, PathTable, is_smooth
from otfs_scma.detectors import _dispatch
from otfs_scma.detectors._kernels import Filters
from otfs_scma.grid import Grid
from otfs_scma.grid._internal import waveform_of

# An error in the channel's effect that stays below this share of the noise costs under 0.01 dB.
NEGLIGIBLE = 1e-3
# The kernels' scratch holds a window for each user and lane, however few the symbols are.
_LARGEST_SCRATCH = 2**24


def _joined(parts: Array) -> Array:
    values = np.empty((len(parts), *parts.shape[2:]), np.complex64)
    values.real, values.imag = parts[:, 0], parts[:, 1]
    return values


class CompiledOperator:
    """Single precision. `cells`, (J, 2, N, M), holds the real and imaginary parts of the grids."""

    def __init__(self, operator: Operator, threads: int) -> None:
        self.exact, (rows, columns), size = operator, operator.waveform.shape, operator.windows.size
        self._windows = np.zeros((operator.n_users, 2, rows, size), np.float32)
        self.cells, self._filters = self._windows[..., :columns], None
        scratch = operator.n_users * size * _dispatch.LANES * threads
        if is_smooth(rows * columns) and scratch <= _LARGEST_SCRATCH:
            first_tap = np.cumsum([0, *map(len, operator.tap_delays)], dtype=np.int32)
            tables = operator.weights.view(np.float32), operator.filters.view(np.float32)
            profiles = np.ascontiguousarray(operator.profiles.real)
            self._filters = Filters(
                _dispatch.RANK, threads, self._windows, first_tap, *tables, profiles
            )

    def forward(self, error: float = 0.0) -> Array:
        """Return the received spectra, (R, N, M), for the grids in `cells`, which are lost."""
        exact = self.exact
        if self._filters is None:
            symbols = exact.waveform.to_symbols(_joined(self.cells))
            return np.asarray(scipy.fft.fft(exact.forward(symbols, error), norm="ortho"))
        self._filters.transform_columns(True)
        exact.windows.surround(self._windows)
        received = np.empty((exact.n_antennas, *exact.waveform.shape), np.complex64)
        self._filters.run(received.view(np.float32), False)
        if exact.has_tails(error):
            received += scipy.fft.fft(exact.forward_tails(_joined(self.cells), error), norm="ortho")
        return received

    def adjoint(self, received: Array, error: float = 0.0) -> Array:
        """Return `cells`, filled with the matched grids."""
        exact = self.exact
        if self._filters is None:
            symbols = exact.adjoint(scipy.fft.ifft(received, norm="ortho"), error)
            matched = exact.waveform.to_cells(symbols)
            self.cells[:, 0], self.cells[:, 1] = matched.real, matched.imag
            return self.cells
        self._filters.run(received.view(np.float32), True)
        exact.windows.overlap(self._windows)
        if exact.has_tails(error):
            tails = exact.adjoint_tails(scipy.fft.ifft(received, norm="ortho"), error)
            self.cells[:, 0] += tails.real
            self.cells[:, 1] += tails.imag
        self._filters.transform_columns(False)
        return self.cells


def single_operator(paths: PathTable, n_users: int, dd: Grid, noise: float) -> Operator:
    """Return the operator for paths of total power 1, as accurate as the noise calls for."""
    tolerance = min((NEGLIGIBLE * noise) ** 0.5, 1e-2)
    return Operator(paths, n_users, waveform_of(dd), dtype=np.complex64, tolerance=tolerance)
