"""Brisk spectral EP: spectral EP for large frames, without conjugate gradients.

What leaks between subcarriers is cancelled and matched through the channel, but weighed as noise.
That is enough while the leak is weak and the symbols do not run into each other.
"""

import math

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import on_grids, suits_tap_by_tap, tap_by_tap
from otfs_scma.detectors import _dispatch
from otfs_scma.detectors._kernels import mix
from otfs_scma.detectors._methods import spectral
from otfs_scma.detectors._methods.codewords import CodewordStep
from otfs_scma.detectors._methods.cyclic import CyclicModel
from otfs_scma.detectors._methods.linear import Evidence, Gaussian, with_eigenvalues
from otfs_scma.detectors._methods.placement import Aligned, placement_of
from otfs_scma.detectors._reception import Reception, pilot_cells
from otfs_scma.grid._internal import waveform_of

# The exact channel is consulted once the tails that the model lacks exceed these shares of the
# noise and of the interference. The first stays in the result, where it costs 0.02 dB.
_NOISE_SHARE, _INTERFERENCE_SHARE = 0.005, 0.05
# A step has settled if it moves a cell by less than this share of its noise and interference.
_SETTLED = 2e-3
# Steps shrink about this many times in the last two iterations, which get the exact residual.
_NEARLY = 10
_LEAST_NOISE = 1e-5
# The first and last columns get three times the mean leak, and the noise must allow for them.
_EDGE_LEAK = 3
# Where that margin is over this share of the noise at the end, it may be what has caused a stall.
_COSTLY_MARGIN = 0.1


def cyclic_model(reception: Reception) -> CyclicModel:
    return reception.remember("cyclic model", CyclicModel)


def empty_columns(reception: Reception) -> int:
    """The columns without data between one symbol's data and the next one's."""
    return int(np.argmax(np.flip(reception.frame.data_mask.any(axis=0))))


class _Residual:
    """What a field leaves of y. The exact channel gives that for one field, the *anchor*."""

    def __init__(self, reception: Reception) -> None:
        self._reception, self._model = reception, cyclic_model(reception)
        self._waveform, paths, frame = (
            waveform_of(reception.frame.grid),
            reception.paths,
            reception.frame,
        )
        symbols = self._waveform.to_symbols(reception.without_pilot_cells)
        self._symbols = self._model.by_problem(symbols)
        self._anchor: Array | None = None
        # A sinc's tail holds (sin πτ / πd)² of a path's power at a distance d, on each side.
        tails = 2 * float(paths.powers @ np.sin(np.pi * paths.delays) ** 2) / np.pi**2
        columns, gap = frame.grid.delay_bins, max(empty_columns(reception), 1)
        self._tail_share = 2 * tails * math.log(1 + columns / gap) / columns
        self._tail_share *= self._waveform.wrap != "symbol" and paths.has_fractional_delay
        self._largest_change = 2 * reception.frame.book._occupied.mean() / reception.antennas
        self._pilot_tails = self.error = 0.0
        if frame.pilots is not None and paths.has_fractional_delay:
            energy = np.mean(np.sum(np.abs(frame._pilot_values) ** 2, axis=1))
            energy /= frame.book.cell_energy * reception.y.size
            self._pilot_tails = tails * float(energy) / max((frame.max_delay or 0) / 2, 1)

    def _set_anchor(self, field: Array) -> None:
        reception, waveform = self._reception, self._waveform
        frame, layout = reception.frame, placement_of(reception.frame)
        assert isinstance(layout, Aligned)
        x = layout.grids_of(field, frame)
        if suits_tap_by_tap(waveform):
            image = tap_by_tap(self._model.operator, x, reception.threads)
        else:
            image = waveform.to_symbols(on_grids(reception.paths, x.astype(complex), frame.grid))
        left = waveform.to_symbols(reception.in_single(reception.y)) - image
        self._symbols, self._anchor = self._model.by_problem(left), field.copy()
        self._pilot_tails = 0.0

    def level(self, field: Array, tolerated: float) -> float:
        """Return the residual's mean power, of which errors up to `tolerated` may be a part."""
        error = self._pilot_tails
        largest = error + self._tail_share * self._largest_change
        if self._tail_share and largest > _NOISE_SHARE * self._reception.noise:
            change = field_power(self._reception, field, self._anchor)
            error += self._tail_share * change / self._reception.antennas
        if error > tolerated:
            self._set_anchor(field)
        self.error = 0.0 if error > tolerated else error
        return self._model.subtract(self._symbols, field, self._anchor)


def _mix(reception: Reception, out: Array | None, *terms: tuple[Array, Array]) -> Array:
    matrices, fields = zip(*terms, strict=True)
    return mix(_dispatch.RANK, reception.threads, np.array(matrices, np.float32), fields, out)


def field_power(reception: Reception, field: Array, base: Array | None) -> float:
    """About what field − base adds to a cell, over all antennas."""
    model = cyclic_model(reception)
    one = np.broadcast_to(np.eye(model.own_grams.shape[1]), model.own_grams.shape)
    squares = _mix(reception, None, (one, field), *([] if base is None else [(-one, base)]))
    return float(model.gram.diagonal() @ squares) / model.n_blocks


class BriskEp:
    def __init__(self, reception: Reception, damping: float) -> None:
        self._reception, self._noise, self._damping = reception, reception.noise, damping
        self._model, self._span = cyclic_model(reception), placement_of(reception.frame).span
        self._codewords, self._left = (
            CodewordStep(reception, self._span, None),
            _Residual(reception),
        )
        gains = np.maximum(self._model.gram.diagonal() * len(self._model.gram), self._noise)
        self._one = np.broadcast_to(np.eye(self._span.points.shape[2]), self._model.own_grams.shape)
        least = spectral.FAINTEST_ERROR * self._noise / gains
        self._least_covariance = least.reshape(len(self._one), -1, 1) * self._one
        self._pulls = np.empty((len(gains), reception.frame.n_codewords), np.float32)
        self._prior: Gaussian | None = None
        self._means: Array | None = None
        self._levels: list[float] = []
        self._interference, self._is_ending, self._leak_factor = 0.0, False, _EDGE_LEAK
        self.likelihoods = self._codewords.likelihoods

    def _leak(self, covariance: Array) -> float:
        return self._model.leakage * self._model.power(covariance) / self._reception.antennas

    def _drop_costly_margin(self) -> bool:
        assert self._prior is not None
        margin = (self._leak_factor - 1) * self._leak(self._prior.covariance)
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
        noise = max(noise + self._leak_factor * self._leak(covariance), _LEAST_NOISE * power)
        scaled, cells = root / math.sqrt(noise), 2 * self._span.basis.shape[2]
        kept = model.match(scaled, self._pulls)
        shares, axes = np.linalg.eigh(kept)
        widths = with_eigenvalues(axes, 1 / shares.clip(_LEAST_NOISE / 100, 1))
        # What leaks is weighed by the mean of (I + F·Fᴴ)⁻¹, and adds to what is known.
        weight = 1 - np.sum(1 - shares) / (cells * antennas)
        precision = inverse_root @ (widths - self._one) @ inverse_root
        precision += model.leakage * weight * cells / noise * model.own_grams
        unbiased = inverse_root @ widths / math.sqrt(noise)
        _mix(self._reception, self._pulls, (unbiased, self._pulls), (precision, mean))
        clear = cells * np.trace(model.gram) / self._noise
        self._interference = 1 - min(np.trace(precision, 0, 1, 2).sum() / max(clear, 1e-300), 1)
        return Evidence(self._pulls, precision)

    def _iterate(self, prior: Gaussian, prior_llr: Array | None) -> bool:
        """Run one iteration, and return whether it has settled."""
        model, reception = self._model, self._reception
        covariance = prior.covariance + self._least_covariance
        claimed = model.power(covariance) * model.filled_share / reception.antennas
        tolerated = _NOISE_SHARE * self._noise
        tolerated += 0 if self._is_ending else _INTERFERENCE_SHARE * claimed
        self._levels.append(self._left.level(prior.mean, tolerated))
        covariance, noise = spectral.widened(covariance, claimed, self._levels[-1], self._noise)
        evidence = self._evidence(prior.mean, covariance, noise)
        posterior, before = self._codewords(evidence, prior_llr), self._means
        self._means = posterior.mean
        fresh = spectral.divided_covariance(posterior.covariance, evidence.precision)
        level = noise * reception.antennas + model.power(fresh)
        step = math.inf if before is None else field_power(reception, posterior.mean, before)
        is_still, self._is_ending = step < _SETTLED * level, step < _NEARLY * _SETTLED * level
        kept = 0.0 if before is None or is_still else self._damping
        _mix(
            reception,
            prior.mean,
            (kept * self._one, prior.mean),
            ((1 - kept) * (self._one + fresh @ evidence.precision), posterior.mean),
            ((kept - 1) * fresh, evidence.pulls),
        )
        self._prior = Gaussian(prior.mean, kept * covariance + (1 - kept) * fresh)
        lag = 0.0 if prior_llr is None else model.power(covariance - fresh)
        is_exact = self._left.error <= _NOISE_SHARE * self._noise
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
        self._left.level(field, _NOISE_SHARE * self._noise)
        left = waveform_of(self._reception.frame.grid).to_cells(self._model.residual())
        left[:, *pilot_cells(self._reception.frame)] = 0
        return left
