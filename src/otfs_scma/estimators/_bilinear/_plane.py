"""The time-frequency plane, as the Wiener filter works on its cells."""

import numpy as np

from otfs_scma._types import Array
from otfs_scma.estimators._bilinear import _kernels
from otfs_scma.estimators._compiled import RANK


def energies_of(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def mean_energies(grids: Array) -> Array:
    """That of each grid in a stack."""
    parts = grids.view(grids.real.dtype)
    return np.asarray(
        np.einsum("gnm,gnm->gn", parts, parts).sum(axis=1, dtype=float) / grids[0].size
    )


def _rows(grids: Array) -> Array:
    return grids.reshape(*grids.shape[:-2], -1).view(np.float32)


class Plane:
    """All arrays are in single precision. It changes the `responses` and the `residual` in place.

    Posterior means lean towards the noise by their `variances`, and extrinsic ones do not.
    """

    def __init__(
        self,
        sent: Array,
        variances: Array,
        responses: Array,
        residual: Array,
        leans: bool,
        threads: int,
    ) -> None:
        self.residual, self.disturbance = residual, np.empty(residual.shape, np.float32)
        self._sent, self._variances, self._leans = sent, variances, leans
        self.energies = mean_energies(sent)
        arrays = sent, variances, responses, residual, self.disturbance
        self._kernel = _kernels.Plane(RANK, threads, *map(_rows, arrays))

    @property
    def level(self) -> float:
        """The residual's mean power."""
        return float(mean_energies(self.residual).mean())

    def disturb(self, errors: Array, floor: float) -> None:
        """(S1), for these errors of the responses."""
        self._kernel.disturb(errors.astype(np.float32), floor)

    def score(self, sender: int, passed_on: float) -> tuple[Array, float, float]:
        """Return r·s*/d of (S2), and one antenna's sums of the precision and of the `weights`."""
        gradient = np.empty_like(self.residual)
        sums = self._kernel.score(sender, self._leans, passed_on, _rows(gradient))
        return gradient, sums[0] / len(gradient), sums[1] / len(gradient)

    def weights(self, sender: int) -> Array:
        """Those that A of (S2) gives the cells."""
        known = energies_of(self._sent[sender]) + self._leans * self._variances[sender]
        return np.asarray(known / self.disturbance)

    def replace(self, sender: int, response: Array) -> None:
        self._kernel.replace(sender, _rows(response))
