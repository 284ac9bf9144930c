"""The linear model of brisk spectral EP: a channel that is cyclic within each symbol.

That holds with a prefix or a guard for each symbol, but for the tails of fractional delays. Within
a symbol the gains are a polynomial in time, whose terms are the *orders*.

A field is real, so half its frequencies along Doppler cover it, with one *problem* each. A problem
holds the symbols that this frequency reaches, and the conjugates of those that its opposite
reaches. Here a field is (J·dimensions, codewords), in the order of the codewords.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.channels._internal import Operator, is_smooth
from otfs_scma.codebooks._internal import occupancy_of
from otfs_scma.detectors import _dispatch
from otfs_scma.detectors._kernels import CyclicChannel, mix
from otfs_scma.detectors._methods.linear import diagonal_blocks
from otfs_scma.detectors._methods.placement import Aligned, placement_of
from otfs_scma.detectors._methods.workspace import workspace
from otfs_scma.detectors._reception import Reception
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import remember, waveform_of

_BUNDLE = 16  # bundle_tiles in kernels/api.hpp
# The orders that are left out hold under this share of the noise: 0.03 dB.
_TRUNCATION, _MOST_ORDERS = 0.007, 6
# So many tiles give a mean covariance to about one per cent.
_SAMPLE_TILES = 2048


class Layout(NamedTuple):
    along_doppler: bool
    rows: int  # of the lattice of blocks
    length: int
    filled: int  # its first columns, which hold the codewords
    symbols: Array  # (problems, 2, symbols of a half): the second half enter as conjugates
    basis: Array  # (problems or 1, 2K, J, dimensions, 1 or pitch), complex

    @property
    def pitch(self) -> int:
        return -(-self.length // _BUNDLE) * _BUNDLE

    def as_lines(self, values: Array) -> Array:
        """Store complex lines, along the last axis, as `Cyclic` in kernels/api.hpp says."""
        padded = np.zeros((values.size // self.length, self.pitch), np.complex64)
        padded[:, : self.length] = values.reshape(-1, self.length)
        parts = padded.view(np.float32).reshape(len(padded), -1, _BUNDLE, 2)
        return np.ascontiguousarray(parts.transpose(1, 0, 3, 2))

    def from_lines(self, stored: Array) -> Array:
        parts = stored.reshape(self.pitch // _BUNDLE, -1, 2, _BUNDLE).swapaxes(0, 1)
        values = np.empty((*parts.shape[:2], _BUNDLE), np.complex64)
        values.real, values.imag = parts[:, :, 0], parts[:, :, 1]
        return values.reshape(len(values), -1)[:, : self.length]


def _lay_out(frame: Frame) -> Layout | None:
    placement, (n_rows, n_columns) = placement_of(frame), frame.grid.shape
    if not (isinstance(placement, Aligned) and is_smooth(n_rows * n_columns)):
        return None
    size, along_doppler = frame.book.n_resources, frame.scheme == "doppler"
    rows, length = (n_rows // size, n_columns) if along_doppler else (n_rows, n_columns // size)
    blocks = np.arange(rows * length).reshape(rows, length)[:, : frame.n_codewords // rows]
    if not np.array_equal(placement.blocks, (blocks.T if along_doppler else blocks).ravel()):
        return None
    own = np.arange(rows // 2 + 1)[:, None] + rows * np.arange(n_rows // rows)
    symbols = np.stack([own, -own % n_rows], axis=1)
    subcarriers = np.arange(n_columns).reshape(size, -1) if not along_doppler else own
    cells = np.stack([subcarriers, -subcarriers % n_columns])[None]
    basis = placement.lattice.spectra(symbols[..., None] * n_columns if along_doppler else cells)
    basis[:, :, :, 1] = basis[:, :, :, 1].conj()
    basis = np.moveaxis(basis.reshape(*basis.shape[:3], 2 * size, -1), (0, 1), (2, 3))
    return Layout(along_doppler, rows, length, blocks.shape[1], symbols, basis)


def layout_of(frame: Frame) -> Layout | None:
    return remember(frame, "cyclic layout", _lay_out)


@functools.lru_cache(maxsize=8)
def _polynomials(columns: int) -> Array:
    """(orders, M), orthogonal and of unit mean square."""
    powers = np.vander(np.linspace(-1, 1, columns), min(_MOST_ORDERS, columns), increasing=True)
    orthonormal, triangle = np.linalg.qr(powers)
    scaled = (orthonormal * np.sign(triangle.diagonal())).T * math.sqrt(columns)
    return np.ascontiguousarray(scaled, np.float32)


def leakage_of(reception: Reception) -> float:
    """The share of the power that the gains' slopes within a symbol put on other subcarriers."""
    paths, waveform = reception.paths, waveform_of(reception.frame.grid)
    turns = paths.dopplers * waveform.ramp * waveform.shape[1]
    return float(paths.powers @ (np.pi * turns) ** 2) / 3


class CyclicModel:
    def __init__(self, reception: Reception) -> None:
        frame, layout = reception.frame, layout_of(reception.frame)
        assert layout is not None
        self._layout, self._shape, self._threads = layout, reception.y.shape, reception.threads
        self._words = placement_of(frame).span.basis.astype(np.complex64)
        self.operator = operator = reception.single_operator
        profiles, weights = self._expand(operator, reception)
        _, size, users, dimensions, _ = layout.basis.shape
        sizes = users, dimensions, reception.antennas, size // 2, *layout[1:4], len(profiles)
        sampling = max(layout.rows // 2 * layout.length // _SAMPLE_TILES, 1)
        settings = (*sizes, layout.pitch), layout.along_doppler, min(sampling, 4), profiles
        with workspace() as space:
            self._kernel = CyclicChannel(_dispatch.RANK, reception.threads, *settings, space)
        filters = operator.cyclic_filters
        # The kernels round the responses to 16 bits, and read them back 2¹⁶ times as large.
        largest = max(np.abs(weights[..., taps]).sum(axis=-1).max() for taps in operator.taps_of)
        weights, self._unit = weights * np.float32(32_000 / largest), largest / 32_000 / 2**16
        self._basis = self._table(layout.basis * np.float32(self._unit))
        both = np.stack([filters, np.roll(filters[:, ::-1], 1, axis=1).conj()])
        bands = both.reshape(2, len(filters), -1, layout.length).swapaxes(1, 2)
        first_tap = np.cumsum([0, *map(len, operator.tap_delays)], dtype=np.int32)
        taps = first_tap, self._by_problem(weights), layout.as_lines(bands)
        # The mean products of the unknowns' images, per cell and over all antennas.
        self.gram = self._kernel.respond(*taps, self._basis) / size
        self.own_grams = diagonal_blocks(self.gram, dimensions)
        self.identity = np.tile(np.eye(dimensions), (users, 1, 1))
        self.leakage = leakage_of(reception)
        self._unseen: Array | None = None
        self.filled_share = layout.filled / layout.length
        self.n_blocks = frame.data_mask.size // frame.book.n_resources

    @staticmethod
    def _expand(operator: Operator, reception: Reception) -> tuple[Array, Array]:
        """Return the profiles of the orders that matter, and their weights [r, n, order, tap]."""
        polynomials = _polynomials(operator.profiles.shape[1])
        mixing = polynomials @ operator.profiles.T / polynomials.shape[1]
        by_node = operator.weights.reshape(
            -1, reception.antennas, len(operator.profiles), len(operator.delays)
        )
        weights = (mixing @ by_node).swapaxes(0, 1)
        parts = np.sum(weights.real**2 + weights.imag**2, axis=(0, 1, 3), dtype=float)
        signal = occupancy_of(reception.frame.book).mean() / reception.antennas
        left_out = np.cumsum(parts[::-1])[::-1] / parts.sum() * signal
        orders = max(np.count_nonzero(left_out > _TRUNCATION * reception.noise), 1)
        return polynomials[:orders], weights[:, :, :orders]

    def _table(self, basis: Array) -> Array:
        if self._layout.along_doppler:
            return np.ascontiguousarray(basis, np.complex64).view(np.float32)
        return self._layout.as_lines(basis)

    def _by_problem(self, by_symbol: Array) -> Array:
        """Reorder complex values [antenna, symbol, ...] as the kernels take them."""
        chosen = by_symbol.take(self._layout.symbols, axis=1).swapaxes(0, 1)
        ordered = np.ascontiguousarray(chosen, np.complex64)
        np.conjugate(ordered[:, :, 1], out=ordered[:, :, 1])
        return ordered.view(np.float32)

    def set_received(self, symbols: Array) -> None:
        self._unseen = self._by_problem(symbols)

    def subtract(self, field: Array | None, base: Array | None) -> float:
        """Keep what field − base leaves of the received symbols, and return its mean power."""
        symbols, self._unseen = self._unseen, None
        return self._kernel.subtract(self._basis, field, base, symbols) / math.prod(self._shape)

    def residual(self) -> Array:
        """Return what `subtract` has left, as symbols (R, N, M)."""
        layout = self._layout
        spectra = layout.from_lines(self._kernel.residual)
        shape = len(layout.symbols), self._shape[0], *layout.symbols.shape[1:], self._shape[2]
        found = scipy.fft.ifft(spectra.reshape(shape), norm="ortho", overwrite_x=True).swapaxes(
            0, 1
        )
        symbols = np.empty(self._shape, np.complex64)
        symbols[:, layout.symbols[:, 1]] = found[:, :, 1].conj()
        symbols[:, layout.symbols[:, 0]] = found[:, :, 0]
        return symbols

    def match(self, root: Array, out: Array) -> Array:
        """With F the tiles times `root`, write about Fᴴ(I + F·Fᴴ)⁻¹ times the residual.

        Only the outer Fᴴ has the gains' slopes. Returns the mean (I + Fᴴ·F)⁻¹ of each user.
        """
        basis, scaled = self._layout.basis, (root * self._unit).astype(np.float32)
        blocks = np.einsum("ude,uv->udve", scaled, np.eye(len(root), dtype=np.float32))
        by_unknown = basis.reshape(-1, len(self.gram), basis.shape[-1]).swapaxes(1, 2)
        mixed = by_unknown.reshape(-1, len(self.gram)) @ blocks.reshape(len(self.gram), -1)
        return self._kernel.match(self._table(mixed.reshape(by_unknown.shape).swapaxes(1, 2)), out)

    def power(self, covariance: Array) -> float:
        """What errors of this covariance add to a cell, over all antennas."""
        return max(float(np.vdot(self.own_grams, covariance)), 0)

    def mix(self, out: Array | None, *terms: tuple[Array, Array]) -> Array:
        """Add up each user's matrices times fields, and return each unknown's sum of squares."""
        matrices, fields = zip(*terms, strict=True)
        return mix(_dispatch.RANK, self._threads, np.array(matrices, np.float32), fields, out)

    def field_power(self, field: Array, base: Array | None) -> float:
        """About what field − base adds to a cell, over all antennas."""
        taken = [] if base is None else [(-self.identity, base)]
        squares = self.mix(None, (self.identity, field), *taken)
        return float(self.gram.diagonal() @ squares) / self.n_blocks

    def project(self, field: Array, matrix: Array) -> Array:
        """Return the users' grids for a field, (J, N, M), times a real matrix."""
        layout, (users, _, size), width = self._layout, self._words.shape, matrix.shape[1]
        if layout.along_doppler:
            blocks = field.reshape(users, -1, layout.filled, layout.rows).swapaxes(2, 3)
            own = (blocks @ matrix[: layout.filled]).swapaxes(1, 2)
            return np.asarray(self._words.swapaxes(1, 2)[:, None] @ own).reshape(users, -1, width)
        own = field.reshape(-1, layout.filled) @ matrix[: layout.filled * size].reshape(
            -1, size * width
        )
        by_cell = own.reshape(users, -1, layout.rows, size, width)
        return np.asarray(np.einsum("udnkw,udk->unw", by_cell, self._words))


def cyclic_model(reception: Reception) -> CyclicModel:
    return reception.remember("cyclic model", CyclicModel)
