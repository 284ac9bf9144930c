"""Where the codewords lie in the field that the linear step estimates."""

import numpy as np

from otfs_scma._types import Array
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors._methods.coordinates import Lattice, Span, span_of, white_basis
from otfs_scma.detectors._methods.linear import Evidence, Gaussian
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import plain_cells_of, remember

# A tile's matrix has 2K·R rows and J·dimensions columns. Its cost grows with their product.
_LARGEST_TILE = 1024


class Aligned:
    """Codewords are the blocks of the lattice, so the unknowns are their own coordinates."""

    def __init__(self, frame: Frame, span: Span, axis: int) -> None:
        self.span, self.lattice = span, Lattice(span.basis, frame.grid.shape, axis)
        self.blocks = self.lattice.block_of(frame.cells[0, :, 0])
        self._codeword_of = np.full(self.lattice.n_blocks, len(self.blocks))
        self._codeword_of[self.blocks] = np.arange(len(self.blocks))
        self.is_data = self._codeword_of < len(self.blocks)

    def to_codeword_precision(self, precision: Array) -> Array:
        return precision

    def to_codewords(self, evidence: Evidence) -> Evidence:
        return evidence._replace(pulls=evidence.pulls.take(self.blocks, axis=1))

    def to_field(self, posterior: Gaussian) -> Gaussian:
        with_empty = np.pad(posterior.mean, ((0, 0), (0, 1)))
        return posterior._replace(mean=with_empty.take(self._codeword_of, axis=1))

    def grids_of(self, means: Array, frame: Frame) -> Array:
        """Return the users' grids with their pilots, (J, N, M), at unit cell energy."""
        grids = remember(frame, "unit pilots", _unit_pilots).copy()
        basis = self.span.basis.astype(np.complex64).view(np.float32)
        words = (means.reshape(*basis.shape[:2], -1).swapaxes(1, 2) @ basis).view(np.complex64)
        for own, used, entries in zip(grids, occupancy_of(frame.book), words, strict=True):
            for resource in np.flatnonzero(used):
                own.reshape(-1)[plain_cells_of(frame)[:, resource]] = entries[:, resource]
        return grids


def _unit_pilots(frame: Frame) -> Array:
    return np.asarray(frame.pilot_grids / frame.book.cell_energy**0.5, np.complex64)


class Scattered:
    """Codewords may lie on any cells, so each user's cells are the unknowns, and look white."""

    def __init__(self, frame: Frame, span: Span) -> None:
        users = frame.book.n_users
        self.span, self.lattice = span, Lattice(white_basis(users), frame.grid.shape, 1)
        self.is_data = frame.data_mask.ravel()
        # Indexed [user, dimension, part, resource], and [user, part, resource, codeword].
        self._basis = np.stack([span.basis.real, span.basis.imag], axis=2).astype(np.float32)
        planes = self.is_data.size * np.arange(2 * users).reshape(users, 2, 1, 1)
        self._places = planes + frame.cells.swapaxes(1, 2)[:, None]

    def _grouped(self, groups: int) -> Array:
        """The basis as (groups, dimensions of a group, parts of a group, resources)."""
        users, dimensions, _, resources = self._basis.shape
        members = users // groups
        own = self._basis.reshape(groups, members, dimensions, 1, 2, resources)
        apart = own * np.eye(members)[:, None, :, None, None]
        return np.asarray(apart).reshape(groups, members * dimensions, 2 * members, resources)

    def to_codewords(self, evidence: Evidence) -> Evidence:
        users, dimensions = self._basis.shape[:2]
        entries = evidence.pulls.take(self._places).reshape(users, -1, self._places.shape[-1])
        pulls = self._basis.reshape(users, dimensions, -1) @ entries
        precision = self.to_codeword_precision(evidence.precision)
        return Evidence(pulls.reshape(users * dimensions, -1), precision)

    def to_codeword_precision(self, precision: Array) -> Array:
        basis = np.moveaxis(self._grouped(len(precision)), -1, 0)
        return np.asarray(np.sum(basis @ precision @ basis.swapaxes(2, 3), axis=0))

    def to_field(self, posterior: Gaussian) -> Gaussian:
        users, dimensions = self._basis.shape[:2]
        means = posterior.mean.reshape(users, dimensions, -1)
        entries = self._basis.reshape(users, dimensions, -1).swapaxes(1, 2) @ means
        field = np.zeros((2 * users, self.is_data.size), np.float32)
        field.ravel()[self._places] = entries.reshape(self._places.shape)
        basis = np.moveaxis(self._grouped(len(posterior.covariance)), -1, 0)
        return Gaussian(field, np.mean(basis.swapaxes(2, 3) @ posterior.covariance @ basis, axis=0))


def shares_blocks(frame: Frame) -> bool:
    """Whether all users' codewords lie on the same sets of cells."""
    return frame.interleaver is None or bool((frame.cells == frame.cells[0]).all())


def _place(frame: Frame) -> Aligned | Scattered:
    span, axis, size = span_of(frame.book), int(frame.scheme == "delay"), frame.book.n_resources
    along = np.divmod(frame.cells[0], frame.grid.delay_bins)[axis]
    is_aligned = frame.interleaver is None and bool((along % size == np.arange(size)).all())
    if is_aligned and 2 * span.basis.size <= _LARGEST_TILE:
        return Aligned(frame, span, axis)
    return Scattered(frame, span)


def placement_of(frame: Frame) -> Aligned | Scattered:
    return remember(frame, "placement", _place)
