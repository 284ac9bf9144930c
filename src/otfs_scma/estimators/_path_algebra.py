"""Least squares for the gains of given paths, and its linearisation in their positions."""

import functools
from collections.abc import Sequence

import numpy as np

from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._looks import Echoes, Look, Model, energy


def gram_of(in_time: Array, in_delay: Array) -> Array:
    return np.asarray((in_time.conj().T @ in_time) * (in_delay.conj().T @ in_delay))


def correlations_of(in_time: Array, in_delay: Array, values: Array) -> Array:
    """Return each echo's inner product with the values on each antenna, (P, R)."""
    return np.asarray(np.einsum("rnp,np->pr", values.conj() @ in_delay, in_time).conj())


def balanced_inverse(matrix: Array) -> Array:
    """Invert a Hermitian matrix whose rows differ widely in scale, and that may be singular."""
    scale = np.outer(*[1 / np.sqrt(np.maximum(matrix.diagonal().real, 1e-300))] * 2)
    return np.asarray(np.linalg.inv(matrix * scale + 1e-13 * np.eye(len(matrix))) * scale)


def add_at(matrix: Array, places: Array, block: Array) -> None:
    """`places` are sorted, and often all."""
    matrix[np.s_[:] if len(places) == len(matrix) else np.ix_(places, places)] += block


def _sloped(echoes: Echoes, n_paths: int, axes: int) -> Array:
    """Where a look's echoes and their derivatives stand among those of all paths."""
    return (echoes.heard + n_paths * np.arange(axes + 1)[:, None]).ravel()


def _products(factors: list[Array]) -> dict[tuple[int, int], Array]:
    """Those of a factor and its derivative, for the upper triangle of their blocks."""
    adjoints = [factor.conj().T for factor in factors]
    return {(a, b): adjoints[a] @ factors[b] for b in range(len(factors)) for a in range(b + 1)}


def _block(products: dict[tuple[int, int], Array], a: int, b: int) -> Array:
    return products[a, b] if a <= b else products[b, a].conj().T


def sloped_gram(all_echoes: Sequence[Echoes], n_paths: int, axes: int) -> Array:
    gram = np.zeros(((axes + 1) * n_paths,) * 2, complex)
    blocks = gram.reshape(axes + 1, n_paths, axes + 1, n_paths)
    for echoes in all_echoes:
        times, delays, kinds = echoes.with_slopes if axes else echoes.without_slopes
        in_time, in_delay = _products(times), _products(delays)
        for row, (t, d) in enumerate(kinds):
            for column, (u, e) in enumerate(kinds[row:], row):
                block = _block(in_time, t, u) * _block(in_delay, d, e)
                add_at(blocks[row, :, column], echoes.heard, block)
                if row != column:
                    add_at(blocks[column, :, row], echoes.heard, block.conj().T)
    return gram


class Linearisation:
    """The information on the positions that are off the grid, once the gains have adjusted.

    Each antenna has its own gains, which absorb a part of any change in the shared positions.
    """

    def __init__(self, gram: Array, inverse: Array, gains: Array) -> None:
        count, self.inverse = len(gains), inverse
        self.absorbed = inverse @ gram[:count, count:]
        self.repeated = np.tile(gains, (len(gram) // count - 1, 1))
        self.products = self.repeated.conj() @ self.repeated.T
        left = gram[count:, count:] - gram[count:, :count] @ self.absorbed
        self.fisher = 2 * (left * self.products).real

    def errors(self, effect: Array, position_precision: Array | float) -> Array:
        """Return each path's share in the expected error of the channel's effect."""
        count, antennas = len(self.inverse), self.repeated.shape[1]
        of_gains = antennas * np.sum(effect[:count, :count] * self.inverse.T, axis=1).real
        if not len(self.fisher):
            return np.asarray(of_gains)
        change = np.vstack([-self.absorbed, np.eye(len(self.fisher))])
        cost = (change.conj().T @ effect @ change * self.products).real
        prior = np.diag(np.broadcast_to(position_precision, len(self.fisher)))
        of_positions = np.sum(balanced_inverse(self.fisher + prior) * cost, axis=1)
        return np.asarray(of_gains + of_positions.reshape(-1, count).sum(axis=0))


def free_axes(model: Model) -> int:
    return model.fractional_doppler + model.fractional_delay


def effect_gram(model: Model, paths: PathTable, axes: int) -> Array:
    looks = model.effect_looks(float(paths.delays.mean()))
    return sloped_gram([Echoes(look, model, paths) for look in looks], len(paths.users), axes)


class GainFit:
    """The most probable gains of paths at given positions, under a prior of precision `ridge`."""

    def __init__(self, looks: Sequence[Look], model: Model, at: PathTable, ridge: float) -> None:
        self.looks, self.model, self.ridge, count = looks, model, ridge, len(at.users)
        self.echoes = [Echoes(look, model, at) for look in looks]
        gram = ridge * np.eye(count, dtype=complex)
        pulls = np.zeros((count, len(looks[0].values)), complex)
        for e in self.echoes:
            add_at(gram, e.heard, gram_of(e.in_time, e.in_delay))
            pulls[e.heard] += correlations_of(e.in_time, e.in_delay, e.look.values)
        self.inverse = balanced_inverse(gram)
        self.paths = at._replace(gains=self.inverse @ pulls)
        self.residuals = [e.look.values - e.image(self.paths.gains) for e in self.echoes]
        self.misfit = sum(map(energy, self.residuals)) + ridge * energy(self.paths.gains)

    def __len__(self) -> int:
        return len(self.paths.users)

    def at(self, positions: PathTable) -> "GainFit":
        return GainFit(self.looks, self.model, positions, self.ridge)

    @property
    def explained(self) -> Array:
        """By how much the misfit would grow without each path."""
        return np.asarray(self.paths.powers / self.inverse.diagonal().real)

    @functools.cached_property
    def linearisation(self) -> Linearisation:
        gram = sloped_gram(self.echoes, len(self), free_axes(self.model))
        return Linearisation(gram, self.inverse, self.paths.gains)

    @functools.cached_property
    def descent(self) -> Array:
        """Minus the gradient of the misfit by the free Dopplers, then the free delays."""
        axes, count = free_axes(self.model), len(self)
        pulls = np.zeros((axes * count, self.paths.n_antennas), complex)
        for echoes, residual in zip(self.echoes, self.residuals, strict=True):
            times, delays, kinds = echoes.with_slopes
            own = [correlations_of(times[t], delays[d], residual) for t, d in kinds[1:]]
            pulls[_sloped(echoes, count, axes - 1)] += np.concatenate(own)
        return np.asarray(2 * np.sum(self.linearisation.repeated.conj() * pulls, 1).real)

    def newton_step(self, damping: float, precision: float, free: Array) -> Array:
        """A Levenberg-Marquardt step in the free positions, with the gains projected out."""
        fisher = self.linearisation.fisher[np.ix_(free, free)]
        step = np.zeros(len(free))
        matrix = fisher + np.diag(damping * np.abs(fisher.diagonal()) + precision)
        step[free] = np.linalg.solve(matrix, self.descent[free])
        return step
