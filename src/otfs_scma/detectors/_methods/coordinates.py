"""Real unknowns on a regular lattice, from which the users' grids follow linearly."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.codebooks import Codebook
from otfs_scma.detectors._job import unit_codewords
from otfs_scma.grid._internal import turn

# Printed codebooks have four or five digits, so a dimension weaker than this is only rounding.
_FAINTEST_DIMENSION = 1e-4


class Span(NamedTuple):
    """A codebook in the real dimensions that its users span: codewords = points @ basis."""

    basis: Array  # (J, dimensions, K), complex
    points: Array  # (J, A, dimensions), real, of unit mean square where a dimension is used


def span_of(book: Codebook) -> Span:
    codewords, root = unit_codewords(book), book.alphabet_size**0.5
    left, sizes, right = np.linalg.svd(codewords.view(float), full_matrices=False)
    is_used = sizes > _FAINTEST_DIMENSION * sizes[:, :1]
    count = int(is_used.sum(axis=1).max())
    basis = np.ascontiguousarray((right * (sizes * is_used)[..., None])[:, :count]) / root
    points = (left * is_used[:, None])[..., :count] * root
    return Span(basis.view(complex), np.ascontiguousarray(points, np.float32))


def white_basis(n_users: int) -> Array:
    """Each cell as an unknown of its own: its real and its imaginary part."""
    return np.tile([[1], [1j]], (n_users, 1, 1))


class Lattice:
    """Blocks of K cells that tile the grid along one axis, with a basis for each user.

    A *field* holds the unknowns, as (J·dimensions, blocks), with the blocks in row-major order.
    """

    def __init__(self, basis: Array, shape: tuple[int, int], axis: int) -> None:
        self.basis, self._shape, self._axis = basis, shape, axis
        self._size = basis.shape[2]
        self._blocks = (
            (shape[0] // self._size, shape[1]) if axis == 0 else (shape[0], shape[1] // self._size)
        )
        self.n_blocks = self._blocks[0] * self._blocks[1]
        self._parts = np.stack([basis.real, basis.imag], axis=1).astype(np.float32)

    def block_of(self, first_cells: Array) -> Array:
        rows, columns = np.divmod(first_cells, self._shape[1])
        places = (rows // self._size, columns) if self._axis == 0 else (rows, columns // self._size)
        return np.asarray(np.ravel_multi_index(places, self._blocks))

    def _by_block(self, cells: Array) -> Array:
        """View the parts of the grids as [user, part, row of blocks, cell, column of blocks]."""
        if self._axis == 0:
            return cells.reshape(len(cells), 2, self._blocks[0], self._size, -1)
        return cells.reshape(len(cells), 2, *self._blocks, self._size).swapaxes(3, 4)

    def to_cells(self, field: Array, out: Array) -> None:
        """Write the real and imaginary parts of the users' grids, (J, 2, N, M)."""
        unknowns = field.reshape(len(out), 1, -1, *self._blocks).swapaxes(2, 3)
        np.matmul(self._parts[:, :, None].swapaxes(3, 4), unknowns, out=self._by_block(out))

    def from_cells(self, cells: Array) -> Array:
        """The transpose of `to_cells`."""
        by_part = (self._parts[:, :, None] @ self._by_block(cells)).swapaxes(2, 3)
        return np.add(by_part[:, 0], by_part[:, 1], order="C").reshape(-1, self.n_blocks)

    def to_spectra(self, field: Array) -> Array:
        """Return the ISFFT of each row of a field."""
        halfway = scipy.fft.ifft(field.reshape(-1, *self._blocks), axis=1, norm="ortho")
        return np.ascontiguousarray(scipy.fft.fft(halfway, norm="ortho", overwrite_x=True))

    def from_spectra(self, spectra: Array) -> Array:
        halfway = scipy.fft.ifft(spectra, norm="ortho", overwrite_x=True)
        field = scipy.fft.fft(halfway, axis=1, norm="ortho", overwrite_x=True).real
        return np.ascontiguousarray(field).reshape(len(field), -1)

    def tiles(self) -> tuple[Array, Array, Array]:
        """Return each tile's two frequencies, its 2K time-frequency cells, and its share in a mean.

        One frequency of a field reaches K cells. A field is real, so the K cells of the opposite
        frequency see the conjugates of the same unknowns, and join them in one tile.
        """
        (rows, columns), frequencies = self._shape, np.arange(self.n_blocks)
        n, m = np.divmod(frequencies, self._blocks[1])
        opposite = -n % self._blocks[0] * self._blocks[1] + -m % self._blocks[1]
        is_first = frequencies <= opposite
        images = np.arange(self._size) * self._blocks[self._axis]
        n, m = (
            n[is_first, None] + images * (1 - self._axis),
            m[is_first, None] + images * self._axis,
        )
        cells = np.hstack([n * columns + m, -n % rows * columns + -m % columns])
        pairs = np.stack([frequencies, opposite], axis=1)[is_first]
        return pairs, cells, (1 + (frequencies < opposite)[is_first]) / self.n_blocks

    def spectra(self, cells: Array) -> Array:
        """Return the gains from the unknowns' spectra to some cells, as (J, dimensions, ...)."""
        length, place = self._shape[self._axis], np.divmod(cells, self._shape[1])[self._axis]
        # The ISFFT is an inverse transform along Doppler, and a forward one along delay.
        cycles = np.outer(np.arange(self._size), np.arange(length)) / length * (1 - 2 * self._axis)
        return np.asarray(self.basis @ turn(cycles) / self._size**0.5, np.complex64)[..., place]
