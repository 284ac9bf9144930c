"""A detector that chooses between enumeration and EP, and checks its own answer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _limits
from otfs_scma._types import Array
from otfs_scma.channels import Channel
from otfs_scma.detectors import _near_bins, _repair
from otfs_scma.detectors._detection import Detection
from otfs_scma.detectors._downlink import equalise_and_detect, is_downlink
from otfs_scma.detectors._ep import STUCK, chance_level, run_ep
from otfs_scma.detectors._job import Job
from otfs_scma.detectors._link import Reception, receive
from otfs_scma.detectors._projections import split_entries
from otfs_scma.detectors._scma import is_tractable
from otfs_scma.grid import Frame

# EP's iterations and damping: on rich channels with small alphabets, on others, and as a retry.
_BRISK, _STEADY, _CAUTIOUS = (40, 0.15), (80, 0.5), (200, 0.75)
_DRAFT, _PATIENT_DRAFT = (8, 0.1), (25, 0.15)
_RICH_DEGREE = 20
# The last resort enumerates up to 2^20 terms a cell, and this many an iteration.
_DEEP_CELL_BITS, _DEEP_TERMS = 20, 2**30
_DOWNLINK_ROUNDS = 12
_FRACTIONAL_REPAIRS = 6
# Decisions whose residual is this many times the noise mean that detection broke down.
_BREAKDOWN = 4.0


def _is_sparse(reception: Reception) -> bool:
    """Whether few enough echoes matter on a cell for enumeration to beat EP."""
    book, paths, degree = reception.frame.book, reception.paths, reception.mean_degree
    if book._occupied.sum(axis=0).max() == 1:
        # With one user on a resource, EP is enough as soon as a third echo arrives.
        return degree < 2.5 and book.bits_per_codeword <= 6
    if degree * book.bits_per_codeword <= 14 or book.alphabet_size > 4:
        return degree * book.bits_per_codeword <= 14
    powers = np.abs(paths.gains / np.abs(paths.gains).max()) ** 2
    squares = np.bincount(paths.users, powers**2, book.n_users)
    strong_paths = np.bincount(paths.users, powers, book.n_users) ** 2 / np.maximum(squares, 1e-300)
    return degree <= 9.5 or strong_paths @ book._occupied.mean(axis=1) <= 5.5


class _Verdict(NamedTuple):
    job: Job
    residual: float = 0.0  # of the decisions: its mean over the cells, in noise variances
    peak: float = 0.0

    def passes(self, outlier: float) -> bool:
        # Near the noise, decision errors are to be expected and raise all residuals alike.
        return self.residual < _BREAKDOWN and self.peak < outlier * max(self.residual, 1)


class _Cascade:
    """Runs detectors in turn until one explains y, and keeps the one that explains it best."""

    def __init__(self, reception: Reception, prior_llr: ArrayLike | None, threads: int) -> None:
        size = reception.n_edges * reception.frame.book.alphabet_size
        self.can_enumerate = size * (5 if reception.is_fractional else 1) <= _limits.EDGES
        resolved = reception
        if reception.is_fractional:
            # Paths less than a bin apart act as one.
            rounded = reception.paths._replace(dopplers=np.rint(reception.paths.dopplers))
            resolved = replace(reception, paths=rounded.merged())
        self.is_sparse = self.can_enumerate and _is_sparse(resolved)
        if self.is_sparse and reception.is_fractional:
            reception = _near_bins.centred(reception)
        self.reception, self.options = reception, (prior_llr, threads)
        self.link = reception.link(reception.disturbance)
        self.noise = self.link.noise / self.link.y_scale**2
        self.is_rich = resolved.mean_degree >= _RICH_DEGREE
        self.iterations = 0

    def _job(self) -> Job:
        return Job(self.reception.frame.book, self.reception.frame.n_codewords, *self.options)

    def _weigh(self, job: Job) -> _Verdict:
        energies = np.abs(_repair.residual(self.reception, job.posteriors)[1]) ** 2 / self.noise
        return _Verdict(job, float(energies.mean()), float(energies.max()))

    def _by_enumeration(self, degree: int | None = None) -> _Verdict:
        job = self._job()
        self.iterations += _repair.enumerate_cells(job, self.reception, degree=degree)
        return self._weigh(job)

    def _by_ep(self, iterations: int, damping: float) -> _Verdict:
        job, reception, level = self._job(), self.reception, chance_level(self.reception)
        count, misfit = run_ep(job, reception, self.link, iterations, damping)
        self.iterations += count
        if reception.is_fractional:
            verdict = self._weigh(job)
            return self._repair_fractional(
                self._enumerate_fractional(verdict) if self.is_sparse else verdict
            )
        # Among many echoes EP seldom sticks, and milder misfits are not worth a repair.
        if misfit.max() > level * (2 if self.is_rich else 1):
            self.iterations += _repair.repair(job, reception, misfit > level, reception.mean_degree)
        elif (
            np.einsum("jba,jba", job.posteriors, job.posteriors)
            > 0.98 * job.posteriors[..., 0].size
        ):
            return _Verdict(job)
        return self._weigh(job)

    def _enumerate_fractional(self, best: _Verdict) -> _Verdict:
        latest = best
        for done in range(_FRACTIONAL_REPAIRS):
            job = latest.job.copy()
            self.iterations += _near_bins.enumerate_all(job, self.reception, self.noise)
            before, latest = latest, self._weigh(job)
            best = min(best, latest, key=lambda verdict: verdict.residual)
            if done and latest.residual > 0.98 * before.residual:
                break
        return best

    def _repair_fractional(self, best: _Verdict) -> _Verdict:
        level = chance_level(self.reception) * (2 if self.is_rich else 1)
        for _ in range(_FRACTIONAL_REPAIRS):
            if best.passes(level) or best.peak < level:
                break
            job = best.job.copy()
            self.iterations += _near_bins.repair_worst(job, self.reception, self.noise)
            verdict = self._weigh(job)
            if verdict.residual >= best.residual:
                break
            best = verdict
        return best

    def _attempts(self) -> Iterator[_Verdict]:
        is_whole, book = not self.reception.is_fractional, self.reception.frame.book
        if is_whole and self.is_sparse:
            yield self._by_enumeration()
        yield self._by_ep(*(_BRISK if self.is_rich and book.alphabet_size <= 4 else _STEADY))
        yield self._by_ep(*_CAUTIOUS)
        if is_whole and self.can_enumerate and not (self.is_sparse or self.is_rich):
            yield self._by_enumeration()
        cell_bits = min(_DEEP_CELL_BITS, (_DEEP_TERMS // self.reception.y.size).bit_length() - 1)
        degree = cell_bits // book.bits_per_codeword
        if is_whole and self.can_enumerate and 0.75 * self.reception.mean_degree <= degree:
            yield self._by_enumeration(degree)

    def decide(self) -> Detection:
        verdicts = []
        for verdict in self._attempts():
            verdicts.append(verdict)
            if verdict.passes(STUCK * chance_level(self.reception)):
                break
        return min(verdicts, key=lambda verdict: verdict.residual).job.result(self.iterations)


def auto(
    y: ArrayLike,
    frame: Frame,
    channel: Channel,
    noise_variance: float,
    *,
    prior_llr: ArrayLike | None = None,
    threads: int = 1,
) -> Detection:
    r"""Detect all users with the method that suits the channel. There is nothing to tune.

    Sparse channels get `mpa` with as much enumeration as each cell needs. Rich or fractional ones
    get `ep`, and enumeration where that leaves cells unexplained. If
    :math:`\lVert \mathbf y - \mathbf H \hat{\mathbf x} \rVert^2` is still implausible, the other
    methods are tried. A downlink is equalised and detected jointly. An estimate's error variance
    counts as noise. See :doc:`/methods`.

    Parameters
    ----------
    y : array_like, shape (N, M)
    frame : Frame
    channel : Channel
        With whole delays. Doppler may be fractional.
    noise_variance : float
    prior_llr : array_like, shape (J, n_bits), optional
    threads : int
        The result does not depend on it.

    Examples
    --------
    >>> bits, frame, channel, y, noise_variance = paper.example(snr_db=30)
    >>> estimate = estimators.adaptive(y, frame, noise_variance)
    >>> metrics.ber(bits, detectors.auto(y, frame, estimate, noise_variance).bits)
    0.0
    """
    reception = receive(y, frame, channel, noise_variance)
    if (
        frame.book._occupied.sum(axis=0).max() > 1
        and is_downlink(reception)
        and is_tractable(frame.book)
    ):
        return equalise_and_detect(reception, _DOWNLINK_ROUNDS, 10, prior_llr, threads)
    if split := frame._remember("split", split_entries):
        parts = _Cascade(split.reception(reception), split.priors(frame, prior_llr), threads)
        return split.joined(frame, parts.decide())
    return _Cascade(reception, prior_llr, threads).decide()


def draft(
    y: Array, frame: Frame, channel: Channel, noise_variance: float, *, patient: bool
) -> Detection:
    """Like `auto`, but on a rich channel a few unchecked iterations of EP."""
    reception = receive(y, frame, channel, noise_variance)
    if reception.mean_degree < _RICH_DEGREE or frame.book.alphabet_size > 4:
        return auto(y, frame, channel, noise_variance)
    job = Job(frame.book, frame.n_codewords, None, 1)
    return job.result(
        run_ep(
            job,
            reception,
            reception.link(reception.disturbance),
            *(_PATIENT_DRAFT if patient else _DRAFT),
        )[0]
    )
