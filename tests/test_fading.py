"""The law that the random models state for their gains, and its tilt."""

import numpy as np
import pytest
from support import SIGMAS, standard_error

from otfs_scma import channels, grid
from otfs_scma.channels._internal import Modes, Pulse, channel_from_table, fading_of

DD = grid.Grid(8, 16, pulse="rectangular", subcarrier_spacing_hz=60e3)
MOTION = {"speed_kmh": 500, "carrier_hz": 4e9}
MODELS = {
    "two on one delay": lambda users, rng: channels.rayleigh(
        users, delays=[0, 1, 1], max_doppler=1, rng=rng, fractional_doppler=True
    ),
    "Rician, antennas": lambda users, rng: channels.rayleigh(
        users, delays=[0, 1], powers_db=[0, -3], max_doppler=1, k_factor_db=3, antennas=2, rng=rng
    ),
    "rays": lambda users, rng: channels.from_profile(
        "EVA", users, DD, **MOTION, rays=3, fractional_doppler=True, rng=rng
    ),
    "line of sight": lambda users, rng: channels.from_profile(
        "TDL-D", users, DD, **MOTION, delay_spread_s=3e-7, antennas=2, rng=rng
    ),
}


def normals(fading):
    fades = fading.deviations > 0
    return (fading.table.gains - fading.steady)[fades] / fading.deviations[fades, None]


@pytest.mark.parametrize("name", MODELS)
def test_gains_are_their_steady_part_and_a_standard_normal(name):
    fading = fading_of(MODELS[name](256, 1))
    fixed = fading.deviations == 0
    assert np.array_equal(fading.table.gains[fixed], fading.steady[fixed])
    assert fixed.sum() == 256 * (name == "line of sight")
    # Each path by itself: |z|² is exponential, so its deviation is its mean.
    powers = (np.abs(normals(fading)) ** 2).reshape(256, -1)
    assert np.abs(powers.mean(axis=0) - 1).max() < SIGMAS / 16


@pytest.mark.parametrize("name", MODELS)
def test_the_tilt_has_the_density_that_its_weight_assumes(name):
    """Against the Gaussian whose precision is I + θ·A·G·A, with G from the channel's matrices."""
    fading, tilt = fading_of(MODELS[name](1, 2)), 7.0
    table, sizes = fading.table, fading.deviations
    rays = (table.select([p])._replace(gains=np.ones((1, 1), complex)) for p in range(len(sizes)))
    images = np.array([channel_from_table(1, ray).matrix(DD).toarray().ravel() for ray in rays])
    gram = images.conj() @ images.T / 128
    precision = np.eye(len(sizes)) + tilt * sizes[:, None] * gram * sizes
    mean = -tilt * np.linalg.solve(precision, sizes[:, None] * gram @ fading.steady)

    modes = Modes(fading, Pulse.of(DD))
    faded = fading._replace(table=table._replace(gains=modes.fade(tilt)))
    fades = sizes > 0
    z, precision, mean = normals(faded), precision[np.ix_(fades, fades)], mean[fades]
    distance = np.vdot(z - mean, precision @ (z - mean)).real
    # The move is the one that whitens back to the plain draw.
    assert distance == pytest.approx(np.sum(np.abs(normals(fading)) ** 2))
    expected = z.shape[1] * np.linalg.slogdet(precision)[1] - distance + np.vdot(z, z).real
    assert modes.log_ratios(np.array([0, tilt])) == pytest.approx([0, expected])
    assert np.array_equal(faded.table.gains[~fades], table.gains[~fades])


def test_the_mean_energy_is_that_of_tilted_draws():
    fading, tilt = fading_of(MODELS["Rician, antennas"](256, 3)), 2.0
    users = [Modes(fading.select(fading.table.users == u), Pulse.of(DD)) for u in range(256)]
    energies = [np.sum(np.abs(modes.fade(tilt)) ** 2) for modes in users]
    expected = pytest.approx([2, np.mean(energies)], abs=SIGMAS * standard_error(energies))
    assert users[0].mean_energies(np.array([0, tilt])) == expected
