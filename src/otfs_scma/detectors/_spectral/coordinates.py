"""Real coordinates for codewords, and the linear map from them to the users' grids."""

import functools
import math
from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array
from otfs_scma.codebooks import Codebook
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors import _dispatch, _kernels
from otfs_scma.detectors._job import unit_codewords
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import turns_of

# Printed codebooks have four or five digits, so a dimension weaker than this is only rounding.
_FAINTEST_DIMENSION = 1e-4


class Span(NamedTuple):
    """A codebook in the real dimensions that its users span: codewords = points @ basis."""

    basis: Array  # (J, dimensions, K), complex
    points: Array  # (J, A, dimensions), real, of unit mean square where a dimension is used

    def field_of(self, chosen: Array) -> Array:
        """Return the coordinates of the codewords with these indices, (J, B)."""
        points = self.points.swapaxes(1, 2)
        return np.concatenate([own.take(row, 1) for own, row in zip(points, chosen, strict=True)])


def span_of(book: Codebook, faintest: float = _FAINTEST_DIMENSION) -> Span:
    codewords, root = unit_codewords(book), book.alphabet_size**0.5
    left, sizes, right = np.linalg.svd(codewords.view(float), full_matrices=False)
    is_used = sizes > faintest * sizes[:, :1]
    count = int(is_used.sum(axis=1).max())
    basis = np.ascontiguousarray((right * (sizes * is_used)[..., None])[:, :count]) / root
    points = (left * is_used[:, None])[..., :count] * root
    return Span(
        basis.view(complex) * occupancy_of(book)[:, None], np.ascontiguousarray(points, np.float32)
    )


class Spreading:
    """Each block of a field puts its unknowns times a user's basis on K cells of that user."""

    def __init__(
        self, basis: Array, cells: Array, shape: tuple[int, int], turns: Array | None = None
    ) -> None:
        """`cells` and any quarter `turns` of them are (J, blocks, K)."""
        self.basis, self.shape, self.n_blocks = basis, shape, cells.shape[1]
        self._cells, is_shared = cells, bool((cells == cells[0]).all())
        order = np.argsort(cells[0, :, 0]) if is_shared else np.arange(self.n_blocks)
        self._tables = (
            np.ascontiguousarray(basis, np.complex64).view(np.float32),
            np.ascontiguousarray(cells[:1, order] if is_shared else cells, np.int32),
            np.asarray(order, np.int32),
            None if turns is None else np.ascontiguousarray(turns[:, order]),
        )

    @classmethod
    def by_codeword(cls, frame: Frame, span: Span) -> "Spreading":
        return cls(span.basis, frame.cells, frame.grid.shape, turns_of(frame))

    @classmethod
    def by_cell(cls, n_users: int, is_data: Array) -> "Spreading":
        """Each cell with data is a block, whose unknowns are its real and its imaginary part."""
        basis, cells = np.tile([[1], [1j]], (n_users, 1, 1)), np.flatnonzero(is_data)
        return cls(basis, cells[None, :, None], (len(is_data), is_data.shape[1]))

    @functools.cached_property
    def filled_up(self) -> "Spreading":
        """The same, followed by the blocks that its lattice has on the grid's empty cells."""
        first, (rows, columns) = self._cells[0], self.shape
        if first.size == rows * columns:
            return self
        offsets, is_free = first[0] - first[0, 0], np.ones(self.shape, bool)
        is_free.ravel()[first] = False
        along = np.indices(self.shape)[int(offsets[-1] < columns)]
        more = np.flatnonzero(is_free & (along % len(offsets) == 0))[:, None] + offsets
        return Spreading(self.basis, np.concatenate([first, more])[None], self.shape)

    def _run(self, field: Array, cells: Array, threads: int, *flags: bool) -> None:
        rows = cells.reshape(len(self.basis), -1).view(np.float32)
        _kernels.spread(_dispatch.RANK, threads, *self._tables, field, rows, *flags)

    def to_grids(self, field: Array, threads: int) -> Array:
        grids = np.zeros((len(self.basis), *self.shape), np.complex64)
        self._run(field, grids, threads, False)
        return grids

    def to_parts(self, field: Array, threads: int) -> Array:
        """The same as a field, whose blocks are the cells and whose unknowns are their parts."""
        parts = np.zeros((2 * len(self.basis), math.prod(self.shape)), np.float32)
        self._run(field, parts, threads, False, True)
        return parts

    def to_field(self, cells: Array, threads: int) -> Array:
        """The transpose of `to_grids` or, if the cells are real, of `to_parts`."""
        field = np.empty((math.prod(self.basis.shape[:2]), self.n_blocks), np.float32)
        self._run(field, cells, threads, True, np.isrealobj(cells))
        return field
