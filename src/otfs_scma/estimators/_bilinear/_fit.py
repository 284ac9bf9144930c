"""A Wiener filter for each sender, which takes the means of its cells as known symbols.

In the time-frequency plane a sender's response is U_t·c·U_fᵀ, on the few modes that span the
Doppler shifts and the delays. The coefficients c have a Gaussian prior, which is the sender's power
times a Doppler spectrum times a delay profile, and all three are learned. What is not known of the
data is noise. The equations are those of docs/methods.md.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._bilinear._plane import Plane, energies_of
from otfs_scma.estimators._bilinear._spectra import Spectrum
from otfs_scma.estimators._gaussian._thinning import as_paths, on_few_delays

# No sender's power falls further below the strongest, so that one who shows late is still found.
_LEAST_POWER = 1e-6
# Each sweep goes on from the last one, so a few steps of conjugate gradients are enough.
_STEPS, _PRECISION = 8, 1e-4


class WienerFit:
    def __init__(
        self, doppler: Spectrum, delay: Spectrum, powers: Array, antennas: int, is_spread: bool
    ) -> None:
        self._doppler, self._delay, self._powers = doppler, delay, powers
        self._is_spread = is_spread
        leading = len(powers), antennas
        # α is c over its prior variance, on the eigenmodes. c itself is kept on the fixed modes.
        self._coefficients = np.zeros((*leading, len(doppler.powers), len(delay.powers)), complex)
        self._alphas, self._precisions = np.zeros_like(self._coefficients), np.zeros(len(powers))
        self.responses = np.zeros((*leading, len(doppler.shapes), len(delay.shapes)), np.complex64)

    @property
    def _priors(self) -> Array:
        """Each sender's variance on each pair of eigenmodes."""
        shape = np.outer(self._doppler.powers, self._delay.powers)
        return np.asarray(self._powers[:, None, None] * shape)

    @property
    def errors(self) -> Array:
        """The variance of each sender's response, on a cell of one antenna."""
        priors = self._priors
        return np.asarray(np.sum(priors / (1 + priors * self._precisions[:, None, None]), (1, 2)))

    def log_evidence(self) -> Array:
        """How much likelier the frame is with each sender than without it."""
        precisions = self._precisions[:, None, None] + 1e-300
        gains = self._priors * precisions
        found = energies_of(self._alphas).sum(axis=1) * self._priors * (1 + gains)
        return np.asarray(np.sum(found - self._alphas.shape[1] * np.log1p(gains), axis=(1, 2)))

    @property
    def powers(self) -> Array:
        """The mean power of each sender's response, on a cell of one antenna."""
        return np.asarray(energies_of(self._coefficients).sum(axis=(2, 3)).mean(axis=1))

    def sweep(self, plane: Plane) -> None:
        """(S2) for one sender after the other, each on the residual that the others leave."""
        doppler, delay = self._doppler, self._delay
        passed_on, on_symbols = float(self.errors @ plane.energies), doppler.shapes.conj().T
        on_subcarriers = delay.shapes.conj()
        presents = doppler.vectors.conj().T @ self._coefficients @ delay.vectors.conj()
        for sender, (prior, present) in enumerate(zip(self._priors, presents, strict=True)):
            score, self._precisions[sender], curvature = plane.score(sender, passed_on)
            gradient = on_symbols @ (score @ on_subcarriers)
            if self._is_spread:  # Random signals on all cells leave the modes uncoupled.
                self._alphas[sender] = (curvature * present + gradient) / (1 + curvature * prior)
            else:
                self._alphas[sender] = self._solved(plane.weights(sender), prior, present, gradient)
            found = (prior * self._alphas[sender]).astype(np.complex64)
            plane.replace(sender, doppler.shapes @ found @ delay.shapes.T)
        found = self._priors[:, None] * self._alphas
        self._coefficients = doppler.vectors @ found @ delay.vectors.T

    def _solved(self, weights: Array, prior: Array, present: Array, gradient: Array) -> Array:
        """Return α for any `weights` of the cells, such as a comb's, on which modes can alias."""
        by_symbol, by_subcarrier, shape = self._doppler.shapes, self._delay.shapes, present.shape
        roots, curvature = np.sqrt(prior) + 1e-20, weights.sum(dtype=float) / len(weights)

        def weighed(modes: Array) -> Array:
            response = by_symbol @ modes.astype(np.complex64) @ by_subcarrier.T
            return np.asarray(by_symbol.conj().T @ (response * weights) @ by_subcarrier.conj())

        def operator(apply: Callable[[Array], Array]) -> LinearOperator:
            size = present.size, present.size
            return LinearOperator(size, lambda z: apply(z.reshape(shape)).ravel(), dtype=complex)

        whitened, _ = cg(
            operator(lambda z: z + roots * weighed(roots * z)),
            (roots * (gradient + weighed(present))).ravel(),
            (roots * present * curvature / (curvature * prior + _PRECISION)).ravel(),
            rtol=_PRECISION,
            maxiter=_STEPS,
            M=operator(lambda z: z / (1 + curvature * prior)),
        )
        return np.asarray(whitened.reshape(shape) / roots)

    def learn(self) -> None:
        """(S3): a step of MacKay's fixed point on the powers, the spectrum and the profile."""
        doppler, delay, precisions = self._doppler, self._delay, self._precisions[:, None, None]
        expected = self._alphas.shape[1] * precisions / (1 + self._priors * precisions)
        shape = np.outer(doppler.powers, delay.powers)
        found = np.sum(shape * energies_of(self._alphas).sum(axis=1), axis=(1, 2))
        growth = found / (np.sum(shape * expected, axis=(1, 2)) + 1e-300)

        samples = self._alphas * np.sqrt(self._powers)[:, None, None, None]
        by_doppler = np.moveaxis(samples * np.sqrt(delay.powers), 2, 0).reshape(len(shape), -1)
        by_delay = (samples * np.sqrt(doppler.powers)[:, None]).reshape(-1, shape.shape[1]).T
        expected = np.tensordot(self._powers, expected, 1)
        of_doppler, of_delay = expected @ delay.powers, doppler.powers @ expected
        doppler.learn(by_doppler, of_doppler)
        delay.learn(by_delay, of_delay)
        self._powers = np.maximum(self._powers * growth, _LEAST_POWER * self._powers.max())

    def paths(self, ramp: float, is_final: bool) -> PathTable:
        """Return paths with the estimate's effect, and as few as possible if it is final."""
        doppler, delay = self._doppler, self._delay
        to_dopplers = (doppler.effects.conj() * doppler.variances).T
        to_delays = delay.effects.conj() * delay.variances
        gains = to_dopplers @ (self._powers[:, None, None, None] * self._alphas) @ to_delays
        thinning = as_paths if is_final else on_few_delays
        return thinning(gains, doppler.axis, delay.axis, self.errors * gains.shape[1], ramp)
