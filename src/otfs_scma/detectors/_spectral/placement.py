"""Which unknowns the linear step estimates, and how the codewords follow from them."""

import functools

import numpy as np

from otfs_scma._types import Array
from otfs_scma.detectors._spectral.coordinates import Span, Spreading, span_of
from otfs_scma.detectors._spectral.fields import Evidence, Gaussian
from otfs_scma.detectors._spectral.tiles import Tiling, tiling_of
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import is_permuted, modulation_of, remember, turns_of

# A tile's matrix has 2K·R rows and J·dimensions columns. Its cost grows with their product.
_LARGEST_TILE = 1024


def cells_as_blocks(frame: Frame) -> tuple[Spreading, Tiling]:
    def build(own: Frame) -> tuple[Spreading, Tiling]:
        return Spreading.by_cell(own.book.n_users, own.data_mask), tiling_of(own.grid.shape, 1, 1)

    return remember(frame, "cells as blocks", build)


class ByCodeword:
    """Codewords lie in a regular lattice, and the unknowns are their own coordinates."""

    def __init__(self, frame: Frame, span: Span, axis: int) -> None:
        self.span, self.spreading = span, Spreading.by_codeword(frame, span)
        self._axis = axis

    @functools.cached_property
    def tiling(self) -> Tiling:
        return tiling_of(self.spreading.shape, self.span.basis.shape[2], self._axis)

    def to_codeword_precision(self, precision: Array) -> Array:
        return precision

    def to_codewords(self, evidence: Evidence, threads: int) -> Evidence:
        return evidence

    def to_field(self, posterior: Gaussian, threads: int) -> Gaussian:
        return posterior


class ByCell:
    """Codewords may lie on any cells, so each user's cells are the unknowns, and look white."""

    def __init__(self, frame: Frame, span: Span) -> None:
        self.span, (self.spreading, self.tiling) = span, cells_as_blocks(frame)
        blocks = np.cumsum(frame.data_mask.ravel())[frame.cells] - 1
        self._codewords = Spreading(
            span.basis, blocks, (1, self.spreading.n_blocks), turns_of(frame)
        )
        self._has_real_symmetry = (
            modulation_of(frame.grid).shifts_whole_bins and turns_of(frame) is None
        )
        # Indexed [user, dimension, part, resource].
        self._basis = np.stack([span.basis.real, span.basis.imag], axis=2)

    def _by_resource(self, groups: int) -> Array:
        """The basis as (resources, groups, dimensions of a group, parts of a group)."""
        users, dimensions, _, resources = self._basis.shape
        members = users // groups
        own = self._basis.reshape(groups, members, dimensions, 1, 2, resources)
        apart = np.asarray(own * np.eye(members)[:, None, :, None, None])
        return np.moveaxis(apart.reshape(groups, members * dimensions, -1, resources), -1, 0)

    def to_codeword_precision(self, precision: Array) -> Array:
        basis = self._by_resource(len(precision))
        return np.asarray(np.sum(basis @ precision @ basis.swapaxes(2, 3), axis=0))

    def to_codewords(self, evidence: Evidence, threads: int) -> Evidence:
        precision = self.to_codeword_precision(evidence.precision)
        return Evidence(self._codewords.to_field(evidence.information, threads), precision)

    def to_field(self, posterior: Gaussian, threads: int) -> Gaussian:
        basis = self._by_resource(len(posterior.covariance))
        covariance = np.mean(basis.swapaxes(2, 3) @ posterior.covariance @ basis, axis=0)
        if not self._has_real_symmetry:  # Only the circular part of it fits the tiles.
            quarter_turn = np.kron(np.eye(covariance.shape[1] // 2), [[0, -1], [1, 0]])
            covariance = (covariance + quarter_turn @ covariance @ quarter_turn.T) / 2
        return Gaussian(self._codewords.to_parts(posterior.mean, threads), covariance)


def shares_blocks(frame: Frame) -> bool:
    """Whether all users' codewords lie on the same sets of cells, with no phases of their own."""
    is_same = remember(frame, "shares cells", lambda f: bool((f.cells == f.cells[0]).all()))
    return is_same and turns_of(frame) is None


def _place(frame: Frame) -> ByCodeword | ByCell:
    span, axis, size = span_of(frame.book), int(frame.scheme == "delay"), frame.book.n_resources
    along = np.divmod(frame.cells[0], frame.grid.delay_bins)[axis]
    is_aligned = not is_permuted(frame) and bool((along % size == np.arange(size)).all())
    if is_aligned and 2 * span.basis.size <= _LARGEST_TILE:
        return ByCodeword(frame, span, axis)
    return ByCell(frame, span)


def placement_of(frame: Frame) -> ByCodeword | ByCell:
    return remember(frame, "placement", _place)
