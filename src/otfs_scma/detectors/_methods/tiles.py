"""The channel as small matrices, one for each frequency of a field.

In the time-frequency plane a channel is close to one gain per cell. An LMMSE problem then falls
apart into the *tiles* of `Lattice.tiles`, which the kernels solve.
"""

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import Operator
from otfs_scma.detectors import _dispatch
from otfs_scma.detectors._kernels import whiten_tiles
from otfs_scma.detectors._methods.coordinates import Lattice

_BUNDLE = 16  # bundle_tiles in kernels/api.hpp


def _bundled(rows: Array, dtype: type) -> Array:
    """Turn one row per tile into (bundles, columns, 16), padded with zeros."""
    padded = np.pad(rows, ((0, -len(rows) % _BUNDLE), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, _BUNDLE, rows.shape[1]).swapaxes(1, 2), dtype)


class Tiles:
    """Below, F is a tile's matrix times `root`, a stack of blocks over consecutive unknowns."""

    def __init__(self, operator: Operator, lattice: Lattice, threads: int) -> None:
        self._lattice, self._threads = lattice, threads
        frequencies, cells, shares = lattice.tiles()
        self._frequencies, self._cells = _bundled(frequencies, np.int32), _bundled(cells, np.int32)
        self._shares = _bundled(shares[:, None], np.float32)[:, 0]
        self._matrices = self._form_matrices(operator)
        self.is_tall = self._matrices.shape[1] > self._matrices.shape[2]

    def _form_matrices(self, operator: Operator) -> Array:
        bundles, size, _ = self._cells.shape
        spectra = self._lattice.spectra(self._cells)
        shape = bundles, operator.n_antennas, size, *spectra.shape[:2], 2, _BUNDLE
        matrices = np.empty(shape, np.float32)
        for user, own in enumerate(spectra):
            gains = operator.response(user).reshape(operator.n_antennas, -1).take(self._cells, 1)
            for dimension, spectrum in enumerate(own):
                column = (gains * spectrum).swapaxes(0, 1)
                np.conjugate(column[:, :, size // 2 :], out=column[:, :, size // 2 :])
                out = matrices[:, :, :, user, dimension]
                out[..., 0, :], out[..., 1, :] = column.real, column.imag
        return matrices.reshape(bundles, operator.n_antennas * size, -1, 2 * _BUNDLE)

    def mean_gram(self) -> Array:
        """Return the mean products of the unknowns' images, per cell and over all antennas."""
        weights = np.tile(self._shares, 2)[:, None]
        total = np.zeros((self._matrices.shape[2],) * 2)
        for rows in self._matrices.swapaxes(0, 1):
            total += np.sum(rows * weights @ rows.swapaxes(1, 2), axis=0)
        return np.asarray(total / self._cells.shape[1])

    def _solve(self, spectra: Array, places: Array, root: Array, kept: Array | None) -> Array:
        solved = np.empty_like(spectra)
        source, target = (a.view(np.float32).reshape(len(a), -1) for a in (spectra, solved))
        given = places, self._matrices, self._shares, root.astype(np.float32)
        whiten_tiles(
            _dispatch.RANK, self._threads, *given, source, target, kept, places is self._frequencies
        )
        return solved

    def whiten(self, residual: Array, root: Array, kept: Array | None = None) -> Array:
        """Return (I + F·Fᴴ)⁻¹ times received spectra, and write the mean (I + Fᴴ·F)⁻¹ to kept."""
        return self._solve(residual, self._cells, root, kept)

    def shrink(self, field: Array, root: Array) -> Array:
        """Return (I + Fᴴ·F)⁻¹ times a field. The tiles must be tall."""
        spectra = self._solve(self._lattice.to_spectra(field), self._frequencies, root, None)
        return self._lattice.from_spectra(spectra)
