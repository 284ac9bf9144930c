"""From gains on a fine grid to few paths with the same effect."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from otfs_scma._phases import turn
from otfs_scma._types import Array
from otfs_scma.channels._internal import PathTable

# Dimensions with less than this share of the strongest one's power are left out.
LEAST_POWER = 1e-9
# Thinning may add this share to an estimate's error, on each axis.
_THINNING = 0.01


class Axis(NamedTuple):
    """Points of Doppler or delay, and orthonormal coordinates for the effects of their paths."""

    points: Array
    coordinates: Array  # (dimensions, points)
    lift: Array  # (points, dimensions): its pseudo-inverse
    is_fractional: bool

    @classmethod
    def of(cls, points: Array, overlaps: Array, is_fractional: bool) -> "Axis":
        if not is_fractional:
            return cls(points, np.eye(len(points)), np.eye(len(points)), False)
        powers, vectors = np.linalg.eigh(overlaps)
        kept = powers > LEAST_POWER * powers[-1]
        sizes, vectors = np.sqrt(powers[kept]), vectors[:, kept]
        return cls(points, (vectors * sizes).conj().T, vectors / sizes, True)

    def root(self, variances: Array) -> tuple[Array, Array]:
        """Factor coordinates·√variances as root @ mixing^H, with orthonormal columns in mixing."""
        mixing, triangle = np.linalg.qr(self.coordinates.conj().T * np.sqrt(variances)[..., None])
        return triangle.conj().swapaxes(-1, -2), mixing

    def thinned(self, effects: Array, tolerance: float) -> tuple[Array, Array]:
        """Pick the points that span the others' effects, to within a tolerance on the energy.

        `effects` has a row for each point. Returns the chosen points' indices, and the matrix that
        moves all gains on to them.
        """
        weights = np.linalg.norm(effects, axis=1)
        basis, triangle, order = scipy.linalg.qr(
            self.coordinates * weights, pivoting=True, mode="economic", check_finite=False
        )
        rotated = basis.conj().T @ self.coordinates
        by_dimension = np.sum(np.abs(rotated @ effects) ** 2, axis=1)
        is_needed = np.cumsum(by_dimension[::-1])[::-1] > tolerance
        count = np.count_nonzero(is_needed & (np.abs(triangle.diagonal()) > 1e-7 * weights.max()))
        chosen = order[:count]
        if not self.is_fractional:
            return chosen, self.coordinates[chosen]
        return chosen, np.linalg.solve(rotated[:count, chosen], rotated[:count])


def as_paths(gains: Array, doppler: Axis, delay: Axis, errors: Array, ramp: float) -> PathTable:
    """Gains are indexed [antenna, sender, ν, τ], and `errors` holds each sender's."""
    # With its phase referred to the time of arrival, a path's effect is a product of two factors.
    arriving = gains * turn(-ramp * np.outer(doppler.points, delay.points))
    tables = []
    for sender, error in enumerate(errors):
        own = arriving[:, sender]
        rows, to_rows = doppler.thinned(
            np.hstack(list(own @ delay.coordinates.T)), _THINNING * error
        )
        effects = np.vstack(list(doppler.coordinates @ own)).T
        columns, to_columns = delay.thinned(effects, _THINNING * error)
        dopplers, delays = np.meshgrid(doppler.points[rows], delay.points[columns], indexing="ij")
        kept = (to_rows @ own @ to_columns.T) * turn(ramp * dopplers * delays)
        users = np.full(delays.size, sender, np.int32)
        by_path = kept.reshape(len(own), delays.size).T
        tables.append((users, delays.ravel(), dopplers.ravel(), by_path))
    return PathTable.joined(tables)
