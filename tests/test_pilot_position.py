"""Pilots and guard anywhere on the grid."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOOK, WAVEFORMS, learned, normal, rayleigh, send
from twins import channel as twin

from otfs_scma import channels, codebooks, detectors, estimators, grid, metrics, receivers

# In the middle, with the pilots' rows round the edge, and with the guard's columns round it.
PLACES = [(8, 7), (13, 4), (5, 0)]
SPREAD = {"max_delay": 1, "max_doppler": 1}
OFF_THE_GRID = {"fractional_delay": True, "fractional_doppler": True}


def placed(position, pulse="rectangular", prefix="frame", shape=(16, 16), **options):
    dd = grid.Grid(*shape, pulse=pulse, prefix=prefix)
    layout = {"pilots": learned(12, 1), "pilot_boost_db": 25, **SPREAD} | options
    return grid.Frame(dd, BOOK, pilot_position=position, **layout)


@pytest.mark.parametrize("guard", ["full", "reduced"])
def test_a_pilot_in_the_middle_gives_the_layout_of_raviteja_phan_and_hong(guard):
    """IEEE Trans. Veh. Technol., 2019: no data within l_τ columns and 2k_ν rows, or any row."""
    layout = {"max_delay": 3, "max_doppler": 1, "guard": guard, "pilot_position": (8, 10)}
    frame = grid.Frame(grid.Grid(16, 20), codebooks.qam(4), pilots=[[1]], **layout)
    k, m = np.indices((16, 20))
    is_guard = (abs(m - 10) <= 3) & ((abs(k - 8) <= 2) | (guard == "full"))
    assert np.array_equal(frame.data_mask, ~is_guard)
    assert np.argwhere(frame.pilot_grids[0]).tolist() == [[8, 10]]
    assert pickle.loads(pickle.dumps(frame)).pilot_position == (8, 10)


@given(
    st.tuples(st.integers(0, 15), st.integers(0, 14)),
    st.sampled_from(["doppler", "delay"]),
    st.sampled_from(["full", "reduced"]),
)
def test_no_echo_of_the_data_meets_one_of_the_pilots(position, scheme, guard):
    layout = {"max_delay": 2, "pilot_groups": 2, "scheme": scheme, "guard": guard}
    frame = placed(position, shape=(16, 20), pilots=np.ones((6, 4)), **layout)

    def reach(mask):
        return np.any([np.roll(mask, (k, m), (0, 1)) for k in (-1, 0, 1) for m in range(3)], axis=0)

    assert frame.pilot_grids[0][position] != 0
    assert not (reach(frame.data_mask) & reach(frame.pilot_grids.any(axis=0))).any()
    assert len(np.unique(frame.cells[0])) == frame.cells[0].size


@pytest.mark.parametrize("position", PLACES)
@pytest.mark.parametrize(("pulse", "prefix"), WAVEFORMS)
def test_each_estimator_finds_the_channel_that_made_the_grid(pulse, prefix, position):
    rng = np.random.default_rng(0)
    channel, noise = rayleigh(rng), 1e-6
    h = twin.matrix(channel, placed(None, pulse, prefix).grid)

    def received(frame):
        bits = rng.integers(0, 2, (6, frame.n_bits))
        return bits, (h @ frame.map(bits).ravel()).reshape(16, 16) + 1e-3 * normal(rng, 16, 16)

    frame = placed(position, pulse, prefix)
    bits, y = received(frame)
    for estimator in (estimators.csc_sp, estimators.adaptive):
        assert metrics.nmse_db(channel, estimator(y, frame, 2 * noise)) < -70
    assert 0.3 < estimators.noise_variance(y, frame) / noise < 3
    problem = estimators.sparse_problem(y, frame)
    truth = np.zeros((len(problem.users), 2), complex)
    for delay in range(2):
        own = problem.dopplers == [channel[user].dopplers[delay] for user in problem.users]
        fit = np.linalg.lstsq(problem.dictionary[:, own], problem.observations[:, delay], None)
        truth[own, delay] = fit[0]
    assert metrics.nmse_db(channel, problem.channel(truth)) < -70
    detection = receivers.data_aided(y, frame, 2 * noise).detection
    assert detection.reliable
    assert np.array_equal(detection.bits, bits)

    lone = {"pilots": np.ones((6, 1)), "pilot_layout": "per-user", "guard": "reduced"}
    frame = placed((position[0], position[1] // 2), pulse, prefix, **lone)
    assert metrics.nmse_db(channel, estimators.qam_pilot(received(frame)[1], frame, 1e-5)) < -70


@pytest.mark.parametrize("position", [(9, 14), (30, 0)])
@pytest.mark.parametrize("prefix", ["frame", "symbol", "zero"])
def test_paths_off_the_grid_are_found_as_well_as_with_pilots_at_the_edge(prefix, position):
    channel = rayleigh(3, fractional_doppler=True)
    channel = channels.Channel(
        [channels.Paths(p.delays + 1.4, p.dopplers, p.gains) for p in channel]
    )
    usual = placed(None, prefix=prefix, shape=(32, 32), max_delay=4, pilots=learned(32, 1))
    moved = dataclasses.replace(usual, pilot_position=position)
    bits, _, _, y, noise = send(moved, channel, 20, np.random.default_rng(1))
    bounds = [metrics.crlb_db(channel, frame, noise) for frame in (usual, moved)]
    assert bounds[1] == pytest.approx(bounds[0], abs=0.5)
    decoded = receivers.data_aided(y, moved, noise, **OFF_THE_GRID)
    assert metrics.nmse_db(channel, decoded.channel) < bounds[0] + 6
    assert decoded.detection.reliable
    assert np.array_equal(decoded.detection.bits, bits)


@pytest.mark.parametrize("detector", [detectors.auto, detectors.ep, detectors.mpa])
@pytest.mark.parametrize("scheme", ["doppler", "delay"])
def test_the_detectors_keep_the_data_on_all_sides_of_the_pilots(scheme, detector):
    frame = placed((6, 6), scheme=scheme, guard="reduced", pilots=np.ones((6, 4)))
    bits, _, channel, y, noise = send(frame, rayleigh(2), 25, np.random.default_rng(0))
    assert np.array_equal(detector(y, frame, channel, noise).bits, bits)


@pytest.mark.parametrize(
    ("paths", "cause"), [(([1, 4], [0, 0]), "delay is outside"), (([0], [3]), "Doppler is outside")]
)
def test_a_channel_beyond_the_guard_is_named(paths, cause):
    frame = placed((20, 9), shape=(32, 24))
    channel = channels.Channel([channels.Paths(*paths, np.ones(len(paths[0])))] * 6)
    trial = send(frame, channel, 25, np.random.default_rng(0))
    with pytest.warns(estimators.LeakageWarning, match=cause):
        estimators.adaptive(trial.y, frame, trial[-1])


def test_a_transposed_grid_is_noticed():
    frame = placed((20, 9), shape=(32, 32))
    trial = send(frame, rayleigh(0), 20, np.random.default_rng(0))
    with pytest.raises(ValueError, match="transposed"):
        estimators.adaptive(trial.y.T, frame, trial[-1])


@pytest.mark.parametrize(
    ("position", "options", "message"),
    [
        ((0, 15), {}, "at most 14, got 15"),
        ((16, 0), {}, "Doppler bin of pilot_position"),
        ((0, 2.5), {}, "delay bin of pilot_position"),
        (3, {}, "a Doppler bin and a delay bin"),
        ((0, 0), {"pilots": None}, "needs pilots inside a guard"),
    ],
)
def test_a_position_that_cannot_be_is_refused(position, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        placed(position, **options)
