"""The linear step of spectral EP: LMMSE estimation of a field from the received frame.

With a prior of covariance C, and F = H·C^½ / σ, the estimate moves by C^½·Fᴴ·w / σ, where

    (I + F·Fᴴ)·w = the residual.                                                           (E1)

Tiles solve that but for what leaks between subcarriers and symbols. The leak is weighed as noise,
or resolved by solver steps. Either way it is cancelled and matched, so the tiles leave no floor.
The equations are those of docs/methods.md.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import LinearModel
from otfs_scma.detectors._spectral.coordinates import Spreading
from otfs_scma.detectors._spectral.fields import (
    Evidence,
    Gaussian,
    diagonal_blocks,
    mixed,
    squared_distances,
    with_eigenvalues,
)

# A tile is solved in single precision, which bears this ratio of noise to interference.
_LEAST_NOISE = 1e-5


class Anchor(NamedTuple):
    """A field, and the exact residual that it leaves."""

    field: Array
    residual: Array


class Update(NamedTuple):
    """What the residual has added to a prior, in units where that prior is white."""

    change: Array  # a field that is the mean's change once multiplied by `scale`
    scale: Array
    variances: Array  # the eigenvalues of the mean posterior covariance
    axes: Array  # and its eigenvectors
    leak_precision: Array | float = 0.0  # what a leak that was matched but not resolved adds


def posterior_axes(posterior: Array) -> tuple[Array, Array]:
    variances, axes = np.linalg.eigh(posterior)
    return variances.clip(_LEAST_NOISE / 100, 1), axes


class LinearStep(ABC):
    """A back end finds the residual and solves the tiles. It serves one run of EP at a time."""

    # The mean products of the unknowns' images, per cell and over all antennas.
    gram: Array

    def __init__(self, model: LinearModel, spreading: Spreading, gap: int) -> None:
        """The last `gap` samples of each symbol hold no data."""
        self._model, self._threads = model, model.modulation.threads
        self.leakage = model.leakage(gap)
        self._use(spreading)

    def _use(self, spreading: Spreading) -> None:
        self._spreading, self._tile_cells = spreading, 2 * spreading.basis.shape[2]
        self._lattice_blocks: float = 2 * math.prod(spreading.shape) / self._tile_cells
        self.filled_share = spreading.n_blocks / self._lattice_blocks

    @abstractmethod
    def can_subtract(self, error: float) -> bool:
        """Whether `subtract` is within this relative error, and cheaper than `forward`."""

    @abstractmethod
    def subtract(self, anchor: Anchor, field: Array | None, error: float) -> float:
        """Keep the residual of a field, or else of the anchor. Return its mean power."""

    @abstractmethod
    def _update(self, root: Array, noise: float, interference: float) -> Update:
        """`root` is C^½, and `interference` what the prior's errors put on a cell of an antenna."""

    def forward(self, field: Array, error: float) -> Array:
        return self._model.forward(self._spreading.to_grids(field, self._threads), error)

    def power(self, covariance: Array) -> float:
        """What errors of this covariance add to a cell, over all antennas."""
        return max(float(np.vdot(diagonal_blocks(self.gram, covariance.shape[1]), covariance)), 0)

    def distance(self, first: Array, second: Array) -> float:
        """About what the difference of two fields adds to a cell, over all antennas."""
        squares = squared_distances(self._threads, first, second)
        return float(self.gram.diagonal() @ squares) / self._lattice_blocks

    def efficiency(self, evidence: Evidence, noise: float) -> float:
        """The precision of some evidence, over that of a frame in which all else is known."""
        clear = self._tile_cells * np.trace(self.gram) / noise
        return min(float(np.trace(evidence.precision, 0, 1, 2).sum() / max(clear, 1e-300)), 1)

    def evidence(self, prior: Gaussian, noise: float, feedback: Array | None = None) -> Evidence:
        """Return what the frame adds to a prior, whose mean has been subtracted.

        `feedback` is the part of the matched residual that an estimate has taken from that mean.
        """
        sizes, axes = np.linalg.eigh(prior.covariance)
        sizes = sizes.clip(1e-12 * sizes.max(axis=1, keepdims=True))
        root, inverse_root = (with_eigenvalues(axes, sizes**p) for p in (0.5, -0.5))
        power = self.power(prior.covariance)
        found = self._update(root, max(noise, _LEAST_NOISE * power), power / self._model.n_antennas)

        # (E2): Λ = P⁻¹ − C⁻¹, and η = P⁻¹·(the mean's change) + Λ·μ.
        added = with_eigenvalues(found.axes, 1 / found.variances - 1)
        precision = inverse_root @ added @ inverse_root + found.leak_precision
        weights = inverse_root @ with_eigenvalues(found.axes, 1 / found.variances)
        terms = [(weights @ found.scale, found.change), (precision, prior.mean)]
        terms += [] if feedback is None else [(-2 * weights @ root, feedback)]
        information = mixed(self._threads, *terms)
        return Evidence(information, precision)
