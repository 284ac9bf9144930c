"""Brisk spectral EP: spectral EP for large frames, without conjugate gradients.

What leaks between subcarriers is cancelled and matched through the channel, but weighed as noise.
That is enough while the leak is weak and the symbols do not run into each other.
"""

import math

import numpy as np

from otfs_scma._types import Array
from otfs_scma.detectors._methods import spectral
from otfs_scma.detectors._methods.brisk_residual import NOISE_SHARE, CyclicResidual
from otfs_scma.detectors._methods.codewords import CodewordStep
from otfs_scma.detectors._methods.cyclic import cyclic_model
from otfs_scma.detectors._methods.linear import Evidence, Gaussian, with_eigenvalues
from otfs_scma.detectors._methods.placement import placement_of
from otfs_scma.detectors._reception import Reception, pilot_cells
from otfs_scma.grid._internal import waveform_of

# Until the last iterations, the residual's errors may also be this share of the interference.
_INTERFERENCE_SHARE = 0.05
# A step has settled if it moves a cell by less than this share of its noise and interference.
_SETTLED = 2e-3
# Steps shrink about this many times in the last two iterations, which get the exact residual.
_NEARLY = 10
_LEAST_NOISE = 1e-5
# Without priors, most codebooks start from a mean that is only rounding.
_ZERO_MEAN = 1e-5
# The first and last columns get three times the mean leak, and the noise must allow for them.
_EDGE_LEAK = 3
# Where that margin is over this share of the noise at the end, it may be what has caused a stall.
_COSTLY_MARGIN = 0.1


class BriskEp:
    def __init__(self, reception: Reception, damping: float) -> None:
        self._reception, self._noise, self._damping = reception, reception.noise, damping
        self._model, self._span = cyclic_model(reception), placement_of(reception.frame).span
        self._codewords = CodewordStep(reception, self._span, None)
        self._left = CyclicResidual(reception)
        gains = np.maximum(self._model.gram.diagonal() * len(self._model.gram), self._noise)
        least = spectral.FAINTEST_ERROR * self._noise / gains
        self._least_covariance = least.reshape(len(self._span.points), -1, 1) * self._model.identity
        self._pulls = np.empty((len(gains), reception.frame.n_codewords), np.float32)
        self._prior: Gaussian | None = None
        self._means: Array | None = None
        self._levels: list[float] = []
        self._interference, self._is_ending, self._leak_factor = 0.0, False, _EDGE_LEAK
        self.likelihoods = self._codewords.likelihoods

    def _leak(self, power: float) -> float:
        return self._model.leakage * power / self._reception.antennas

    def _drop_costly_margin(self) -> bool:
        assert self._prior is not None
        margin = (self._leak_factor - 1) * self._leak(self._model.power(self._prior.covariance))
        if margin <= _COSTLY_MARGIN * self._noise:
            return False
        self._leak_factor, self._levels = 1, []
        return True

    def _evidence(self, mean: Array, covariance: Array, noise: float) -> Evidence:
        model, antennas = self._model, self._reception.antennas
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(1e-12 * variances.max(axis=1, keepdims=True))
        root, inverse_root = (with_eigenvalues(axes, variances**p) for p in (0.5, -0.5))
        power = model.power(covariance)
        noise = max(noise + self._leak_factor * self._leak(power), _LEAST_NOISE * power)
        scaled, cells = root / math.sqrt(noise), 2 * self._span.basis.shape[2]
        kept = model.match(scaled, self._pulls)
        shares, axes = np.linalg.eigh(kept)
        widths = with_eigenvalues(axes, 1 / shares.clip(_LEAST_NOISE / 100, 1))
        # What leaks is weighed by the mean of (I + F·Fᴴ)⁻¹, and adds to what is known.
        weight = 1 - np.sum(1 - shares) / (cells * antennas)
        precision = inverse_root @ (widths - model.identity) @ inverse_root
        precision += model.leakage * weight * cells / noise * model.own_grams
        unbiased = inverse_root @ widths / math.sqrt(noise)
        model.mix(self._pulls, (unbiased, self._pulls), (precision, mean))
        clear = cells * np.trace(model.gram) / self._noise
        self._interference = 1 - min(np.trace(precision, 0, 1, 2).sum() / max(clear, 1e-300), 1)
        return Evidence(self._pulls, precision)

    def _iterate(self, prior: Gaussian, prior_llr: Array | None) -> bool:
        """Run one iteration, and return whether it has settled."""
        model, reception = self._model, self._reception
        covariance = prior.covariance + self._least_covariance
        claimed = model.power(covariance) * model.filled_share / reception.antennas
        tolerated = NOISE_SHARE * self._noise
        tolerated += 0 if self._is_ending else _INTERFERENCE_SHARE * claimed
        is_zero = self._means is None and np.abs(prior.mean).max() < _ZERO_MEAN
        self._levels.append(self._left.level(prior.mean, tolerated, is_zero))
        covariance, noise = spectral.widened(covariance, claimed, self._levels[-1], self._noise)
        evidence = self._evidence(prior.mean, covariance, noise)
        posterior, before = self._codewords(evidence, prior_llr), self._means
        self._means = posterior.mean
        fresh = spectral.divided_covariance(posterior.covariance, evidence.precision)
        level = noise * reception.antennas + model.power(fresh)
        step = math.inf if before is None else model.field_power(posterior.mean, before)
        is_still, self._is_ending = step < _SETTLED * level, step < _NEARLY * _SETTLED * level
        kept = 0.0 if before is None or is_still else self._damping
        model.mix(
            prior.mean,
            (kept * model.identity, prior.mean),
            ((1 - kept) * (model.identity + fresh @ evidence.precision), posterior.mean),
            ((kept - 1) * fresh, evidence.pulls),
        )
        self._prior = Gaussian(prior.mean, kept * covariance + (1 - kept) * fresh)
        lag = 0.0 if prior_llr is None else model.power(covariance - fresh)
        is_exact = self._left.error <= NOISE_SHARE * self._noise
        return is_still and is_exact and lag < spectral.LAG * level

    def advance(self, iterations: int, prior_llr: Array | None) -> int:
        done, is_settled, self._levels = 0, False, []
        while done < iterations and not is_settled:
            prior = self._prior or self._codewords.without_evidence(prior_llr)
            is_settled = self._iterate(prior, prior_llr) or spectral.has_stagnated(self._levels)
            is_settled = is_settled and not self._drop_costly_margin()
            done += 1
        self.likelihoods = spectral.hedged_against_bursts(
            self._reception, self._codewords.likelihoods, prior_llr, self._interference
        )
        return done

    def residual(self, chosen: Array) -> Array:
        """The same as `Reception.residual`, to within a small share of the noise."""
        points = self._span.points.swapaxes(1, 2)
        field = np.concatenate(
            [own.take(row, axis=1) for own, row in zip(points, chosen, strict=True)]
        )
        self._left.level(field, NOISE_SHARE * self._noise)
        left = waveform_of(self._reception.frame.grid).to_cells(self._model.residual())
        left[:, *pilot_cells(self._reception.frame)] = 0
        return left
