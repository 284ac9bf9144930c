"""The inner products of paths' echoes, and the errors of a fit that follow from them."""

from collections.abc import Sequence

import numpy as np

from otfs_scma._instruction_sets import chosen_rank
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._looks import Look, Model
from otfs_scma.estimators._path_kernels import Scene, available

RANK = chosen_rank(available())


def scene_of(looks: Sequence[Look], model: Model, with_slopes: bool = True) -> Scene:
    pulse = (model.pulse.series, model.pulse.slope_series) if model.fractional_delay else None
    free = model.fractional_doppler and with_slopes, model.fractional_delay and with_slopes
    return Scene(RANK, looks, pulse, *free)


def balanced_inverse(matrix: Array) -> Array:
    """Invert a Hermitian matrix whose rows differ widely in scale, and that may be singular."""
    scale = np.outer(*[1 / np.sqrt(np.maximum(matrix.diagonal().real, 1e-300))] * 2)
    return np.asarray(np.linalg.inv(matrix * scale + 1e-13 * np.eye(len(matrix))) * scale)


class Linearisation:
    """The information on the positions that are off the grid, once the gains have adjusted.

    Each antenna has its own gains, which absorb a part of any change in the shared positions.
    """

    def __init__(self, gram: Array, inverse: Array, gains: Array) -> None:
        count, self.inverse = len(gains), inverse
        self.absorbed = inverse @ gram[:count, count:]
        repeated, self.antennas = np.tile(gains, (len(gram) // count - 1, 1)), gains.shape[1]
        self.products = repeated.conj() @ repeated.T
        left = gram[count:, count:] - gram[count:, :count] @ self.absorbed
        self.fisher = 2 * (left * self.products).real

    def errors(self, effect: Array, position_precision: Array | float) -> Array:
        """Return each path's share in the expected error of the channel's effect."""
        count = len(self.inverse)
        of_gains = self.antennas * np.sum(effect[:count, :count] * self.inverse.T, axis=1).real
        if not len(self.fisher):
            return np.asarray(of_gains)
        moved = effect[:, count:] - effect[:, :count] @ self.absorbed
        cost = ((moved[count:] - self.absorbed.conj().T @ moved[:count]) * self.products).real
        prior = np.diag(np.broadcast_to(position_precision, len(self.fisher)))
        of_positions = np.sum(balanced_inverse(self.fisher + prior) * cost, axis=1)
        return np.asarray(of_gains + of_positions.reshape(-1, count).sum(axis=0))


def free_axes(model: Model) -> int:
    return model.fractional_doppler + model.fractional_delay


def effect_gram(model: Model, paths: PathTable, with_slopes: bool = True) -> Array:
    looks = model.effect_looks(float(paths.delays.mean()))
    return scene_of(looks, model, with_slopes).sloped_gram(paths)
