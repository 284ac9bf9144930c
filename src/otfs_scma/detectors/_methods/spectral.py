"""Spectral EP: expectation propagation between an LMMSE step and the codewords.

It is vector AMP (Rangan, Schniter and Fletcher, IEEE Trans. Inf. Theory, 2019) with a covariance
matrix in place of the one variance. docs/methods.md derives the updates.
"""

import math

import numpy as np

from otfs_scma._types import Array
from otfs_scma.detectors._job import hedged
from otfs_scma.detectors._methods.codewords import CodewordStep
from otfs_scma.detectors._methods.linear import (
    Evidence,
    Gaussian,
    LinearModel,
    inner,
    times,
    with_eigenvalues,
)
from otfs_scma.detectors._methods.placement import placement_of, shares_blocks
from otfs_scma.detectors._reception import Reception
from otfs_scma.grid import Frame

# Where the codewords remove almost none of the evidence's variance, dividing the two would give an
# arbitrarily wide prior. It is held to ten times the posterior's variance.
_LEAST_REMOVED = 0.1
# A prior's error that adds less than this share of the noise to a cell need not shrink further.
FAINTEST_ERROR = 1e-3
# A step has settled if it moves a cell by less than this share of its noise and interference.
_SETTLED = 1e-3
# With priors, the interference that damping still holds must be under this share as well.
LAG = 0.05
# Or the residual has fallen by less than this share in this many iterations.
_LEAST_FALL, _PATIENCE = 0.005, 4
# A prior is never wider than this many times the codewords' own variance.
_WIDEST = 10.0
# The search costs the square of the dimensions of a block.
_MOST_JOINT_DIMENSIONS = 64
# The residual may be off by this share of the noise and interference.
_NEGLIGIBLE = 0.002
# Over A², how far below the interference one step must see for the codewords to take over: 19 dB
# at A = 4, and 55 dB for 256-QAM.
_DEPTH = 0.2
# Interference is burstier than the one covariance for the whole frame says. So for each codeword in
# doubt, this many more are taken to be wrong but sure, times the share of the interference.
_HEDGE = 0.3


def linear_model(reception: Reception) -> LinearModel:
    def build(reception: Reception) -> LinearModel:
        lattice = placement_of(reception.frame).lattice
        return LinearModel(
            reception.operator, lattice, reception.frame.data_mask, reception.threads
        )

    return reception.remember("linear model", build)


def can_search(frame: Frame) -> bool:
    """Whether the users of a block can be weighed together."""
    users, _, dimensions = placement_of(frame).span.points.shape
    return users * dimensions <= _MOST_JOINT_DIMENSIONS and shares_blocks(frame)


def coupling(reception: Reception, gram: Array) -> float:
    """The mean share of a user's image that lies along those of the other users of its block."""
    placement, users = placement_of(reception.frame), reception.frame.book.n_users
    products = placement.to_codeword_precision(gram[None])[0]
    blocks = np.sum(products.reshape(users, -1, users, len(products) // users) ** 2, axis=(1, 3))
    sizes = np.sqrt(blocks.diagonal()) + 1e-30
    return float(np.sum(blocks / np.outer(sizes, sizes) * (1 - np.eye(users)))) / users


def divided_covariance(posterior: Array, precision: Array) -> Array:
    variances, axes = np.linalg.eigh(posterior)
    root = with_eigenvalues(axes, np.sqrt(variances.clip(0)))
    explained, axes = np.linalg.eigh(root @ precision @ root)
    return np.asarray(
        root @ with_eigenvalues(axes, 1 / (1 - explained).clip(_LEAST_REMOVED)) @ root
    )


def _divide(posterior: Gaussian, evidence: Evidence) -> Gaussian:
    """Return the prior that gives the posterior's moments when multiplied by the evidence."""
    covariance = divided_covariance(posterior.covariance, evidence.precision)
    surplus = evidence.pulls - times(evidence.precision, posterior.mean)
    return Gaussian(posterior.mean - times(covariance, surplus), covariance)


def widened(covariance: Array, claimed: float, level: float, noise: float) -> tuple[Array, float]:
    """Widen a prior whose residual is above what it claims, and return the noise besides.

    Without this, one confident wrong decision would hold for ever.
    """
    shown, widest = level - noise, _WIDEST / covariance.diagonal(0, 1, 2).max()
    factor = max(min(shown / max(claimed, 1e-30), widest), 1)
    return factor * covariance, noise + max(shown - factor * claimed, 0)


def has_stagnated(levels: list[float]) -> bool:
    earlier, recent = levels[:-_PATIENCE], levels[-_PATIENCE:]
    return bool(earlier) and min(recent) > (1 - _LEAST_FALL) * min(earlier)


def hedged_against_bursts(
    reception: Reception, likelihoods: Array, prior_llr: Array | None, interference: float
) -> Array:
    """`interference` is its share in what disturbs a codeword."""
    doubt = reception.job.doubt(prior_llr, likelihoods)
    return hedged(reception.job, likelihoods, _HEDGE * interference * (doubt - 1e-6))


class SpectralEp:
    """With a search `width`, a block's users are weighed together, and their errors correlate."""

    def __init__(self, reception: Reception, damping: float, *, width: int | None = None) -> None:
        self._reception, self._noise, self._damping = reception, reception.noise, damping
        self._placement, self._model = placement_of(reception.frame), linear_model(reception)
        self._codewords = CodewordStep(reception, self._placement.span, width)
        # A field, and what it leaves of the received spectra.
        self._anchor = np.zeros(1, np.float32), reception.spectra
        gains = np.maximum(self._model.gram.diagonal() * len(self._model.gram), self._noise)
        self._least_variances = FAINTEST_ERROR * self._noise / gains
        self._prior: Gaussian | None = None
        self._means: Array | None = None
        self._interference = 0.0
        self._levels: list[float] = []
        self.likelihoods = self._codewords.likelihoods

    def _residual(self, prior: Gaussian) -> Array:
        """Return what the prior's mean leaves of the received spectra.

        The far tails of fractional delays are dear. So the change since they were last computed
        goes without them, for as long as it is too small to matter.
        """
        known, left = self._anchor
        change, noise = prior.mean - known, self._noise * len(left)
        size = max(self._model.field_power(change), 1e-30)
        error = math.sqrt(_NEGLIGIBLE * (noise + self._model.power(prior.covariance)) / size)
        if not self._model.has_tails(error):
            return np.asarray(left - self._model.forward(change, error))
        left = left - self._model.forward(change, math.sqrt(_NEGLIGIBLE * noise / size))
        self._anchor = prior.mean, left
        return left

    def _widened(self, prior: Gaussian, residual: Array) -> tuple[Gaussian, float]:
        size = prior.covariance.shape[1]
        covariance = prior.covariance + self._least_variances.reshape(-1, size, 1) * np.eye(size)
        claimed = self._model.power(covariance) * np.mean(self._placement.is_data) / len(residual)
        covariance, noise = widened(covariance, claimed, self._levels[-1], self._noise)
        return Gaussian(prior.mean, covariance), noise

    def _iterate(self, prior: Gaussian, prior_llr: Array | None) -> bool:
        """Run one iteration, and return whether it has settled."""
        model, residual = self._model, self._residual(prior)
        self._levels.append(inner(residual, residual) / residual.size)
        prior, noise = self._widened(prior, residual)
        depth = _DEPTH / self._reception.frame.book.alphabet_size**2
        evidence = model.evidence(prior, residual, noise, depth)
        self._interference = 1 - model.efficiency(evidence, self._noise)
        found = self._codewords(self._placement.to_codewords(evidence), prior_llr)
        posterior = self._placement.to_field(found)
        fresh, before, self._means = _divide(posterior, evidence), self._means, posterior.mean
        level = noise * len(residual) + model.power(fresh.covariance)
        is_still = (
            before is not None and model.field_power(posterior.mean - before) < _SETTLED * level
        )
        kept = 0.0 if before is None or is_still else self._damping
        mean = (kept * prior.mean + (1 - kept) * fresh.mean) * self._placement.is_data
        self._prior = Gaussian(mean, kept * prior.covariance + (1 - kept) * fresh.covariance)
        # Strong priors hold the posteriors still while the evidence has yet to catch up with them.
        lag = 0.0 if prior_llr is None else model.power(prior.covariance - fresh.covariance)
        return is_still and lag < LAG * level

    def advance(self, iterations: int, prior_llr: Array | None) -> int:
        done, is_settled, self._levels = 0, False, []
        while done < iterations and not is_settled:
            prior = self._prior or self._placement.to_field(
                self._codewords.without_evidence(prior_llr)
            )
            done, is_settled = (
                done + 1,
                self._iterate(prior, prior_llr) or has_stagnated(self._levels),
            )
        self.likelihoods = hedged_against_bursts(
            self._reception, self._codewords.likelihoods, prior_llr, self._interference
        )
        return done
