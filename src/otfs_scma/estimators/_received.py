"""The received grids, and the checks that all estimators of embedded pilots make of them."""

import numpy as np
from numpy.typing import ArrayLike

from otfs_scma import _checks
from otfs_scma._types import Array
from otfs_scma.channels._internal import check_antennas
from otfs_scma.estimators import _kernels
from otfs_scma.estimators._diagnosis import GuardTest
from otfs_scma.grid import Frame
from otfs_scma.grid._internal import block_of, check_noise, check_orientation, remember

# Least squares through a Gram matrix cannot resolve noise further below a tap's energy.
_LEAST_NOISE = 1e-11


def received_grids(y: ArrayLike, frame: Frame) -> Array:
    """Check the shape of y, and return it as (R, N, M)."""
    given, (rows, columns) = _checks.numeric("y", y), frame.grid.shape
    antennas = {"antennas": check_antennas(len(given))} if given.ndim == 3 else {}
    _checks.shape("y", given, {**antennas, "doppler_bins": rows, "delay_bins": columns})
    return np.require(given, np.complex128, ("C", "A")).reshape(-1, rows, columns)


class Received:
    """The received grids, with each column's energy outside and inside the pilots' rows."""

    def __init__(self, y: ArrayLike, frame: Frame) -> None:
        self.frame, self.y = frame, received_grids(y, frame)
        self.antenna_axis = np.shape(y)[:-2]
        self._guard = remember(frame, "guard test", GuardTest)
        self.energies = np.array(
            [_kernels.column_energies(grid.view(float), self._guard.reached) for grid in self.y]
        )
        if not self.energies.max() < 1e300:
            _checks.finite("y", self.y)
        check_orientation(self.y, frame)
        self.pilot_energy = float(self.energies[:, 1, block_of(frame).echo_columns].sum())

    def check_noise(self, noise_variance: float) -> None:
        check_noise(self.y, self.frame, noise_variance)

    def resolvable(self, noise_variance: float) -> float:
        return max(_checks.noise_variance(noise_variance), _LEAST_NOISE * self.pilot_energy, 1e-290)

    def leakage(self, noise: float, fractional_doppler: bool, fractional_delay: bool) -> str | None:
        energies = self.energies.mean(axis=0)
        return self._guard(self.y, energies, noise, fractional_doppler, fractional_delay)
