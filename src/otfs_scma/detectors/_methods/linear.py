"""The linear step of spectral EP: LMMSE estimation of a field from the received frame.

Covariances are stacks of blocks, (groups, size, size), over consecutive unknowns.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from otfs_scma._types import Array
from otfs_scma.detectors._methods.coordinates import Lattice
from otfs_scma.detectors._methods.tiles import Tiles
from otfs_scma.detectors._operator import CompiledOperator

# A tile is solved in single precision, which bears this ratio of noise to interference.
_LEAST_NOISE = 1e-5
# Leakage between symbols falls on the columns at their edges, which are about the same share of all
# columns as the leakage is of the power. So does the error of conjugate gradients, and they stop
# once it is, in those columns, this share of the exact estimate's error.
_SOLVER_SHARE = 0.25
# They are not needed while the leakage is under this share of the noise.
_FAINT_LEAK = 3e-3
# The tails of fractional delays are left out while they are under this share of the noise.
_TAIL_SHARE = 0.05


class Gaussian(NamedTuple):
    mean: Array  # a field
    covariance: Array


class Evidence(NamedTuple):
    """The likelihood exp(pull·x − x·precision·x / 2) of the unknowns x of each block."""

    pulls: Array  # a field
    precision: Array


class Levels(NamedTuple):
    noise: float
    leaked: float  # what the tiles leave out of the power of the prior's errors
    error: float  # what the operator may leave out, as a relative amplitude

    @property
    def steps(self) -> int:
        """Conjugate gradients need steps in proportion to the root of the condition number."""
        return round(8 + 3 * math.sqrt(self.leaked / self.noise))


def times(blocks: Array, field: Array) -> Array:
    product = blocks.astype(np.float32) @ field.reshape(*blocks.shape[:2], -1)
    return np.asarray(product).reshape(field.shape)


def with_eigenvalues(vectors: Array, values: Array) -> Array:
    return np.asarray(vectors * values[:, None] @ vectors.swapaxes(1, 2))


def diagonal_blocks(matrix: Array, size: int) -> Array:
    count = len(matrix) // size
    return matrix.reshape(count, size, count, size)[range(count), :, range(count)]


def inner(first: Array, second: Array) -> float:
    # Not by BLAS, whose result would depend on its threads.
    parts = (a.reshape(-1, a.shape[-1]).view(np.float32) for a in (first, second))
    return float(np.einsum("ij,ij->i", *parts).sum(dtype=float))


def _conjugate_gradients(
    target: Array,
    apply: Callable[[Array], tuple[Array, Array]],
    precondition: Callable[[Array], Array],
    goal: float,
    steps: int,
) -> tuple[Array, float]:
    """Solve A·x = target, where `apply(x)` gives A·x and some linear function of x.

    Returns that function of the solution, and the energy of its error in the norm of A.
    """
    direction = precondition(target)
    remaining = inner(target, direction)
    result: Array = np.zeros(1, np.float32)
    for _ in range(steps):
        image, output = apply(direction)
        curvature = inner(direction, image)
        step = max(remaining, 0) / curvature if curvature > 0 else 0.0
        result, target = result + step * output, target - step * image
        weighed, before = precondition(target), remaining
        remaining = inner(target, weighed)
        if not (remaining > goal and step > 0):
            break
        direction = weighed + remaining / before * direction
    return result, max(remaining, 0)


class LinearModel:
    """The channel as a field sees it: exactly through the operator, and nearly through `Tiles`.

    The tiles only weigh residuals. What is cancelled and matched comes from the operator, so their
    approximation leaves no floor.
    """

    def __init__(
        self, operator: CompiledOperator, lattice: Lattice, is_data: Array, threads: int
    ) -> None:
        self._lattice, self._operator = lattice, operator
        self._tiles = Tiles(operator.exact, lattice, threads)
        self.gram = self._tiles.mean_gram()
        self.leakage = 0.0 if operator.exact.waveform.is_ideal else self._measure_leakage(is_data)

    def _measure_leakage(self, is_data: Array) -> float:
        """The share of the received power that one gain per time-frequency cell leaves out."""
        operator, exact = self._operator, self._operator.exact
        draws = (np.random.default_rng(0).random((2, *is_data.shape), np.float32) - 0.5) * is_data
        operator.cells[:] = draws
        missed = operator.forward(error=1)
        total = inner(missed, missed)
        probe = scipy.fft.fft(exact.waveform.to_symbols(draws[0] + 1j * draws[1]), norm="ortho")
        missed -= sum(map(exact.response, range(exact.n_users))) * probe
        return inner(missed, missed) / total if total else 0.0

    def power(self, covariance: Array) -> float:
        """What errors of this covariance add to a cell, over all antennas."""
        return max(float(np.sum(diagonal_blocks(self.gram, covariance.shape[1]) * covariance)), 0)

    def field_power(self, field: Array) -> float:
        """About what a field adds to a cell, over all antennas."""
        return float(self.gram.diagonal() @ np.einsum("db,db->d", field, field)) / len(field[0])

    def efficiency(self, evidence: Evidence, noise: float) -> float:
        """The precision of some evidence, over that of a frame in which all else is known."""
        clear = 2 * self._lattice.basis.shape[2] * np.trace(self.gram) / noise
        return min(float(np.trace(evidence.precision, 0, 1, 2).sum() / max(clear, 1e-300)), 1)

    def has_tails(self, error: float) -> bool:
        return self._operator.exact.has_tails(error)

    def forward(self, field: Array, error: float) -> Array:
        """Return the received spectra."""
        self._lattice.to_cells(field, self._operator.cells)
        return self._operator.forward(error)

    def _match(self, spectra: Array, error: float) -> Array:
        return 2 * self._lattice.from_cells(self._operator.adjoint(spectra, error))

    def _solve_for_residual(
        self, residual: Array, root: Array, levels: Levels, least: float
    ) -> tuple[Array, float]:
        """Solve (I + H·C·Hᴴ / noise) w = residual, which suits more unknowns than observations.

        Returns Hᴴ w, and the variance of the error that is left, over the prior's.
        """
        scaled = root @ root / levels.noise
        unit = levels.noise * len(self.gram) * self._lattice.n_blocks / 2

        def apply(direction: Array) -> tuple[Array, Array]:
            matched = self._match(direction, levels.error)
            return direction + self.forward(times(scaled, matched), levels.error), matched

        whiten = partial(self._tiles.whiten, root=root / math.sqrt(levels.noise + levels.leaked))
        goal = _SOLVER_SHARE * self.leakage * least * unit
        matched, left = _conjugate_gradients(residual, apply, whiten, goal, levels.steps)
        return matched, min(left / unit, 1)

    def _solve_for_field(self, residual: Array, root: Array, levels: Levels) -> tuple[Array, float]:
        """Solve the normal equations, in units of the prior, which suits more observations.

        Returns the change of the mean, and the variance of its error over the posterior's.
        """
        scaled = root / math.sqrt(levels.noise)

        def apply(direction: Array) -> tuple[Array, Array]:
            image = self.forward(times(scaled, direction), levels.error)
            return direction + times(scaled, self._match(image, levels.error)), direction

        target = times(root / levels.noise, self._match(residual, levels.error))
        shrink, goal = (
            partial(self._tiles.shrink, root=scaled),
            _SOLVER_SHARE * self.leakage * target.size,
        )
        change, left = _conjugate_gradients(target, apply, shrink, goal, levels.steps)
        return change, left / target.size

    def evidence(self, prior: Gaussian, residual: Array, noise: float, depth: float) -> Evidence:
        """Return what the frame adds to a prior, given the `residual` that its mean leaves.

        Leakage below `depth` times the power of the prior's errors is taken as noise, which saves
        steps. With a depth of 0 this is the exact LMMSE estimate.
        """
        variances, axes = np.linalg.eigh(prior.covariance)
        variances = variances.clip(1e-12 * variances.max(axis=1, keepdims=True))
        root, inverse_root = (with_eigenvalues(axes, variances**p) for p in (0.5, -0.5))
        power = self.power(prior.covariance) / len(residual)
        leaked = self.leakage * power
        noise = max(noise, _LEAST_NOISE * power * len(residual), min(leaked, depth * power))
        kept = np.empty_like(root)
        whitened = self._tiles.whiten(residual, root / math.sqrt(noise), kept)
        # In units of the prior, the posterior covariance is `kept`, and the precision 1/kept − 1.
        shares, axes = np.linalg.eigh(kept)
        shares = shares.clip(_LEAST_NOISE / 100, 1)
        levels = Levels(noise, leaked, math.sqrt(_TAIL_SHARE * noise / max(power, 1e-30)))
        if leaked <= _FAINT_LEAK * noise:
            change = times(root / noise, self._match(whitened, levels.error))
        elif self._tiles.is_tall:
            change, unsolved = self._solve_for_field(residual, root, levels)
            shares = np.minimum(shares * (1 + unsolved), 1)
        else:
            matched, unsolved = self._solve_for_residual(residual, root, levels, shares.min())
            change, shares = times(root / noise, matched), shares + unsolved * (1 - shares)
        precision = inverse_root @ with_eigenvalues(axes, 1 / shares - 1) @ inverse_root
        unbiased = inverse_root @ with_eigenvalues(axes, 1 / shares)
        return Evidence(times(unbiased, change) + times(precision, prior.mean), precision)
