"""Receiving superimposed and comb pilots, against the true channel on the same draws."""

from dataclasses import replace

import numpy as np
import pytest
from own_waveforms import Precoded, unitary
from support import assert_at_most

from otfs_scma import detectors, estimators, metrics, receivers, simulation
from otfs_scma.simulation import Receiver, Scenario

LINK = {
    "delay_bins": 64,
    "pulse": "rectangular",
    "channel": "EVA",
    "speed_kmh": 500,
    "rays": 20,
    "fractional_delay": True,
    "fractional_doppler": True,
    "pilot_layout": "superimposed",
}
COMB = {"waveform": "ofdm", "prefix": "symbol", "pilot_layout": "comb", "scrambling": True}
OFF_GRID = {"fractional_doppler": True, "fractional_delay": True}


def rows(frames=3, **settings):
    return simulation.run(Scenario(**LINK | settings), frames=frames, workers=1).rows


def trial(frame=0, **settings):
    return simulation.replay(Scenario(**LINK | settings), point=0, frame=frame)


@pytest.mark.parametrize(
    ("level", "changes"),
    [
        (9, {}),
        (9, {"waveform": "afdm"}),
        (9, {"waveform": Precoded(unitary(0, 32))}),
        (9, {"prefix": "symbol", "prefix_length": 4}),
        (9, {"prefix": "zero"}),
        (3, {"antennas": 2}),
        (8, {"user_power_db": [10, 5, 0, 0, -3, -3]}),
        (6, {"active_users": 3}),
        (6, {"link": "downlink", "delay_bins": 32, "doppler_bins": 16, "antennas": 2}),
        (4.5, {"code_rate": 0.5}),
        (10, COMB),
    ],
)
@pytest.mark.filterwarnings("ignore:detection was unreliable")
def test_two_decibels_more_make_up_for_not_knowing_the_channel(level, changes):
    detector = "turbo" if "code_rate" in changes else "auto"
    known = {"pilots": "none", "total_ebn0_db": level}
    true = Receiver("true", estimator="perfect", detector=detector, settings=known)
    more = {"total_ebn0_db": level + 2}
    ours = Receiver("ours", receiver="data_aided", settings=more)
    found, reference = rows(receivers=[ours, true], **changes)
    assert_at_most([found.ber], 1, [reference.ber])


def test_a_default_receiver_is_data_aided_and_has_no_floor():
    both = [Receiver("default"), Receiver("whole", receiver="data_aided")]
    default, whole = rows(total_ebn0_db=30, receivers=both, frames=2)
    assert (default.bit_errors, default.nmse_db) == (0, whole.nmse_db)
    assert default.nmse_db < -35


def test_silent_users_get_no_paths():
    (row,) = rows(total_ebn0_db=12, active_users=3)
    assert (row.missed_user_rate, row.false_user_rate) == (0, 0)


@pytest.mark.parametrize("changes", [{}, COMB | {"speed_kmh": 120}])
def test_the_estimate_knows_its_error(changes):
    claimed = actual = 0
    for index in range(3):
        _, frame, channel, y, noise = trial(index, total_ebn0_db=14, **changes)
        if changes:
            estimate = estimators.adaptive(y, frame, noise, **OFF_GRID)
        else:
            estimate = receivers.data_aided(y, frame, noise, **OFF_GRID).channel
        probe = np.exp(2j * np.pi * np.random.default_rng(0).random(frame.pilot_grids.shape))
        wrong = estimate.apply(probe, frame.grid) - channel.apply(probe, frame.grid)
        actual += np.mean(np.abs(wrong) ** 2)
        claimed += np.sum(estimate.error_variance)
    assert abs(10 * np.log10(claimed / actual)) < 2


def test_the_comb_estimate_comes_near_the_wiener_filter_that_knows_the_statistics():
    link = {**COMB, "channel": "rayleigh", "paths": 2, "max_doppler": 1, "pulse": "rectangular"}
    link |= {"delay_bins": 64, "dopplers": [0, 0], "pilot_share": 0.1, "snr_db": 10}
    scenario, errors, bounds = Scenario(**link), [], []
    for index in range(12):
        _, frame, channel, y, noise = simulation.replay(scenario, point=0, frame=index)
        power = sum(np.sum(np.abs(paths.gains) ** 2) for paths in channel)
        errors.append(
            power * 10 ** (metrics.nmse_db(channel, estimators.adaptive(y, frame, noise)) / 10)
        )
        # Each of a user's two gains has the prior 1/2, and sees all of that user's pilot energy.
        energies = np.sum(np.abs(frame.pilot_grids) ** 2, axis=(1, 2))
        bounds.append(np.sum(2 / (2 + energies / noise)))
    # The mean of 144 exponential errors has a deviation of 8%. Without learning it would be triple.
    assert 0.75 < np.sum(errors) / np.sum(bounds) < 1.5


def test_a_loop_that_has_not_converged_says_so():
    _, frame, _, y, noise = trial(total_ebn0_db=20, doppler_bins=8, delay_bins=16, pilot_share=1e-3)
    with pytest.warns(detectors.DetectionWarning, match="has not converged"):
        assert not receivers.data_aided(y, frame, noise, **OFF_GRID).detection.reliable
    with pytest.warns(UserWarning, match="unreliable"):
        (row,) = rows(1, total_ebn0_db=20, doppler_bins=8, delay_bins=16, pilot_share=1e-3)
    assert row.unreliable_frames == 1


def test_the_result_does_not_depend_on_the_threads():
    _, frame, _, y, noise = trial(total_ebn0_db=14, doppler_bins=64, delay_bins=256)
    one, two = (receivers.data_aided(y, frame, noise, **OFF_GRID, threads=n) for n in (1, 2))
    assert np.array_equal(one.detection.llr, two.detection.llr)
    assert np.array_equal(one.channel.error_variance, two.channel.error_variance)


def test_your_own_detector_takes_part_in_the_loop():
    seen = []

    def own(y, frame, channel, noise_variance):
        seen.append(channel)
        return detectors.auto(y, frame, channel, noise_variance)

    scenario = Scenario(**LINK, total_ebn0_db=12, antennas=2, pilot_share=0.2)
    scenario = replace(scenario, receivers=[Receiver("own", detector=own)])
    (row,) = simulation.run(scenario, frames=1, workers=1).rows
    truth = simulation.replay(scenario, point=0, frame=0).channel
    assert row.bit_errors == 0
    assert metrics.nmse_db(truth, seen[-1]) < metrics.nmse_db(truth, seen[0]) - 6
