"""The channel as a short list of paths, anywhere in delay and Doppler, shared by the antennas."""

import functools
import math

import numpy as np
from scipy.special import gammainccinv

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._axes import Plane, delay_points, doppler_points, total_power
from otfs_scma.estimators._looks import Fitted, Look, Model, energy
from otfs_scma.estimators._path_algebra import (
    RANK,
    Linearisation,
    effect_gram,
    free_axes,
    scene_of,
)
from otfs_scma.estimators._path_kernels import Fit, Scene, find_peaks

# A step costs the cube of the number of paths, and a channel with more is a spectrum.
MOST_PATHS = 256
# Up to this many, finishing the search is cheap, and its outcome is hard to foresee.
_FEW_PATHS = 64
# A path half a bin from where it should be is another path. That limits steps and errors.
_POSITION_SPREAD = 0.5
# A path that is still on the fine grid leaves up to a tenth of its power behind. Weaker
# candidates may be such remains, so they wait for the next round.
_DYNAMIC_RANGE = 0.1
# The number of paths in a frame that noise alone pays the usual price for, and the safe one.
_FALSE_PATHS, _RARE_FALSE_PATHS = 1 / 3, 1 / 100
_CANDIDATES, _ROUNDS, _NEWTON_STEPS = 96, 40, 8


class GainFit:
    """The most probable gains of paths at given positions, under a prior of precision `ridge`."""

    def __init__(self, scene: Scene, at: PathTable, ridge: float) -> None:
        self.scene, self.ridge, self.kernel = scene, ridge, Fit(scene, at, ridge)
        self.paths, self.misfit = at._replace(gains=self.kernel.gains), self.kernel.misfit

    def __len__(self) -> int:
        return len(self.paths.users)

    def at(self, positions: PathTable) -> "GainFit":
        return GainFit(self.scene, positions, self.ridge)

    @functools.cached_property
    def inverse(self) -> Array:
        return self.kernel.inverse()

    @property
    def explained(self) -> Array:
        """By how much the misfit would grow without each path."""
        return np.asarray(self.paths.powers / self.inverse.diagonal().real)


def _matcher(plane: Plane, size: float) -> Plane:
    """The conjugate factors over `size`, with one row in time for each sender and Doppler."""
    scale = math.sqrt(energy(plane.in_time)) or 1.0
    in_time = np.ascontiguousarray((plane.in_time * (1 / scale)).swapaxes(1, 2), np.complex64)
    in_delay = (plane.in_delay * (scale / size)).astype(np.complex64)
    return plane._replace(
        in_time=in_time.reshape(-1, in_time.shape[2]).conj(), in_delay=in_delay.conj()
    )


class _Search:
    """Adds paths, moves them by Gauss-Newton steps and drops them, while the objective falls."""

    def __init__(self, looks: list[Look], model: Model, planes: list[Plane], cells: int) -> None:
        self.model, self._planes, self._cells, self.steps = model, planes, cells, 0
        self._dopplers, self._delays = doppler_points(model), delay_points(model)
        self.antennas, self.axes = len(looks[0].values), free_axes(model)
        self.places = math.log(
            model.n_senders * (2 * model.max_doppler + 1) * (model.max_delay + 1)
        )
        # Each free axis gives noise about e times as many places to pay a price in.
        chances = np.array([_FALSE_PATHS, _RARE_FALSE_PATHS]) * math.exp(-self.places - self.axes)
        self.price, self._safe_price = gammainccinv(self.antennas, chances).tolist()
        self._norms = np.full((model.n_senders, len(self._dopplers), len(self._delays)), 1e-300)
        for plane in planes:
            # A Doppler shift leaves an echo's energy as it is.
            in_time = np.sum(np.abs(plane.in_time[:, :, :1]) ** 2, axis=1, keepdims=True)
            self._norms[plane.senders] += in_time * np.sum(np.abs(plane.in_delay) ** 2, axis=0)
        # Candidates are only ranked, so single precision will do once all is scaled to fit it.
        self._to_unit = max(sum(energy(look.values) for look in looks), 1) ** -0.5
        size = math.sqrt(self._norms.max())
        self._weights = np.minimum(size**2 / self._norms, 1e30).astype(np.float32)
        self._matchers = [_matcher(plane, size) for plane in planes]

    def objective(self, fit: GainFit) -> float:
        return float(fit.misfit + self.price * len(fit))

    def excess(self, fit: GainFit) -> float:
        return max(fit.misfit - self._cells, 0)

    def _moved(self, fit: GainFit, damping: float) -> GainFit:
        model, paths = self.model, fit.paths
        axes = [("dopplers", -model.doppler_reach, model.doppler_reach)] * model.fractional_doppler
        axes += [("delays", 0, model.max_delay)] * model.fractional_delay
        names, *limits = zip(*axes, strict=True)
        low, high = (np.repeat(limit, len(fit)) for limit in limits)
        now = np.concatenate([getattr(paths, name) for name in names])
        free = np.where(fit.kernel.descent() > 0, now < high, now > low)
        step = fit.kernel.step(damping, _POSITION_SPREAD**-2, free)
        moved = np.clip(now + np.clip(step, -_POSITION_SPREAD, _POSITION_SPREAD), low, high)
        return fit.at(paths._replace(**dict(zip(names, moved.reshape(self.axes, -1), strict=True))))

    def refined(self, fit: GainFit) -> GainFit:
        damping = 1e-3
        for _ in range(_NEWTON_STEPS if self.axes and len(fit) else 0):
            self.steps += 1
            moved = self._moved(fit, damping)
            fall = fit.misfit - moved.misfit
            fit, damping = (moved, damping / 10) if fall > 0 else (fit, damping * 30)
            # While much is unexplained, new paths will move these again.
            if abs(fall) < 1 + _DYNAMIC_RANGE * self.excess(fit):
                break
        return fit

    def pruned(self, fit: GainFit) -> GainFit:
        inverse, gains, kept = fit.inverse.copy(), fit.paths.gains.copy(), np.ones(len(fit), bool)
        while kept.any():
            variances = np.maximum(inverse.diagonal().real, 1e-300)
            explained = np.where(kept, np.sum(np.abs(gains) ** 2, axis=1), np.inf)
            weakest = int(np.argmin(explained / np.where(kept, variances, 1)))
            if explained[weakest] > self.price * variances[weakest]:
                break
            column = inverse[:, weakest] / variances[weakest]
            gains -= np.outer(column, gains[weakest])
            inverse -= np.outer(column, inverse[weakest])
            kept[weakest] = False
        return fit if kept.all() else self.refined(fit.at(fit.paths.select(kept)))

    def without_strays(self, fit: GainFit) -> GainFit:
        """Many marginal paths are the tail of a profile, but one or two are likelier noise."""
        is_safe = fit.explained > self._safe_price
        is_noise = 0 < np.count_nonzero(~is_safe) <= 2
        return self.refined(fit.at(fit.paths.select(is_safe))) if is_noise else fit

    def _candidates(self, fit: GainFit) -> PathTable:
        """The strongest peaks of the residual's correlation with the fine grid."""
        matches, model = np.zeros((self.antennas, *self._norms.shape), np.complex64), self.model
        for look, senders, in_time, in_delay in self._matchers:
            in_doppler = in_time @ (fit.kernel.residual(look) * self._to_unit).astype(np.complex64)
            by_sender = in_doppler.reshape(self.antennas, len(senders), -1, len(in_delay))
            for place, sender in enumerate(senders):
                matches[:, sender] += by_sender[:, place] @ in_delay
        # A candidate can explain more than its score, as the paths near it make way.
        least = self.price / 3 * self._to_unit**2
        free = model.fractional_doppler, model.fractional_delay
        places, scores = find_peaks(RANK, matches.view(np.float32), self._weights, *free, least)
        places = places[np.argsort(-scores)[:_CANDIDATES]]
        senders, rows, columns = np.unravel_index(places, self._norms.shape)
        gains = np.zeros((len(senders), self.antennas), complex)
        return PathTable(
            senders.astype(np.int32), self._delays[columns], self._dopplers[rows], gains
        )

    def additions(self, fit: GainFit) -> tuple[PathTable, float]:
        """Select among the candidates by exact gains. Also return the largest gain."""
        pool = self._candidates(fit)
        chosen, best = fit.kernel.select(pool, MOST_PATHS - len(fit), self.price, _DYNAMIC_RANGE)
        return pool.select(chosen), best

    def description(self, explained: Array) -> Array:
        """What it costs, in nats, to name a path's place and gains as finely as they are known."""
        snr = np.log1p(explained / self.antennas)
        return np.asarray(self.places + self.antennas * (1 + snr) + self.axes * (1 + snr) / 2)

    def least_cost(self, fit: GainFit, best: float) -> float:
        """A forecast of the final cost, if the paths still to come fall off geometrically."""
        if best <= self.price or len(fit) < _FEW_PATHS:
            return 0.0
        to_come = self.excess(fit) / best * math.log(best / self.price)
        typical = float(self.description(np.sqrt(best * self.price)))
        taken = (len(fit) + to_come) * (self.antennas + self.axes / 2)
        return (
            self._cells - taken + float(self.description(fit.explained).sum()) + to_come * typical
        )

    def result(self, fit: GainFit) -> Fitted:
        paths, model = fit.paths, self.model
        errors = np.zeros(model.n_senders)
        if len(fit):
            linear = Linearisation(fit.scene.sloped_gram(paths), fit.inverse, paths.gains)
            shares = linear.errors(effect_gram(model, paths), _POSITION_SPREAD**-2)
            errors += np.abs(np.bincount(paths.users, shares, model.n_senders))
        # For each path that only just paid its price, about one more was missed or misplaced.
        doubtful = np.count_nonzero(fit.explained < 2 * self.price)
        errors += 0.8 * self.price * doubtful / self._norms.mean(axis=(1, 2)) / model.n_senders
        cost = fit.misfit + float(self.description(fit.explained).sum())
        unknowns = len(fit) * (self.antennas + self.axes / 2)
        return Fitted(paths, errors, fit.misfit, unknowns, self._cells - unknowns, self.steps, cost)


def search_paths(
    looks: list[Look], model: Model, planes: list[Plane], cells: int, start: PathTable, rival: float
) -> Fitted | None:
    """Return None as soon as no list of paths is likely to cost less than the `rival`."""
    search, ridge = _Search(looks, model, planes, cells), 1 / total_power(looks, model)
    fit = search.pruned(search.refined(GainFit(scene_of(looks, model), start, ridge)))
    for _ in range(_ROUNDS):
        search.steps += 1
        added, best = search.additions(fit)
        if search.least_cost(fit, best) > rival:
            return None
        grown = search.pruned(search.refined(fit.at(PathTable.joined([fit.paths, added]))))
        fall = search.objective(fit) - search.objective(grown)
        fit = grown if fall > 0 else fit
        if fall < 1:
            break
    return search.result(search.without_strays(fit))
