"""Timing errors, carrier offsets and phase noise as settings of a scenario."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT

from otfs_scma import channels, plots, radio, simulation
from otfs_scma.detectors import DetectionWarning
from otfs_scma.simulation import Receiver, Scenario

TRUE = Receiver("true", estimator="perfect")
SMALL = {"doppler_bins": 16, "delay_bins": 16, "pulse": "rectangular", "pilots": "none"}
SMALL["receivers"] = [TRUE]
SAMPLE_S, BIN_HZ = 1 / (16 * 15e3), 15e3 / 16
ERRORS = {"timing_error_s": 1.5 * SAMPLE_S, "carrier_offset_hz": 0.7 * BIN_HZ}
LINKS = [
    {},
    {"prefix": "zero"},
    {"waveform": "ofdm", "prefix": "symbol"},
    {"waveform": "afdm"},
    {"active_users": 3, "antennas": 2},
    {"link": "downlink", "antennas": 2},
]
is_no_bound = pytest.mark.filterwarnings("ignore:the true channel leaves out")


def trial(frame=0, user=0, **settings):
    scenario = Scenario(**SMALL | {"snr_db": 200} | settings)
    return simulation.replay(scenario, point=0, frame=frame, user=user)


def errors_of(impaired, clean):
    """Each sending user's added delay and Doppler shift, in bins."""
    pairs = zip(impaired.channel, clean.channel, strict=True)
    shifts = [(a.delays[:1] - b.delays[:1], a.dopplers[:1] - b.dopplers[:1]) for a, b in pairs]
    return np.array([[part.sum() for part in pair] for pair in shifts]).T


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_the_true_channel_does_what_the_functions_on_samples_do(link):
    # A raised cosine's tails fall with the cube of the lag, so these prefixes hold nearly all.
    link = link | {"delay_bins": 64, "prefix_length": 40, "rolloff": 1, "delays": [12, 14]}
    errors = {"timing_error_s": 1.5 / (64 * 15e3), "carrier_offset_hz": 600}
    impaired, clean = trial(**link, **errors), trial(**link)
    dd = impaired.frame.grid
    sent = dd.modulate(impaired.frame.map(impaired.bits))
    rate = {"sample_rate_hz": dd.sample_rate_hz}
    late, shifts = errors_of(impaired, clean)
    offsets_hz = shifts / (16 * dd.symbol_duration_s)
    sent = radio.shift_carrier(sent, offset_hz=offsets_hz, **rate)
    # A channel's time starts after the first prefix.
    sent *= np.exp(-2j * np.pi * offsets_hz * 40 / dd.sample_rate_hz)[:, None]
    received = 0
    for user, paths in enumerate(clean.channel):
        alone = channels.Channel([paths]).apply_to_samples(sent[[user]], dd, linear=True)
        received += radio.delay(alone, delay_s=late[user] / dd.sample_rate_hz, rolloff=1, **rate)
    error = np.linalg.norm(dd.demodulate(received) - impaired.y) / np.linalg.norm(impaired.y)
    # The pulse filters a signal that is shifted by up to 0.2% of the sample rate, and cut off.
    assert error < 0.01


def test_errors_are_uniform_and_each_users_own_and_the_frame_holds_them():
    pairs = [(trial(frame, **ERRORS), trial(frame)) for frame in range(40)]
    late, shifts = np.hstack([errors_of(*pair) for pair in pairs])
    assert stats.kstest(late, stats.uniform(0, 3).cdf).pvalue > 1e-3
    assert stats.kstest(shifts, stats.uniform(-0.7, 1.4).cdf).pvalue > 1e-3
    assert len(set(late)) == len(set(shifts)) == 240
    assert abs(np.corrcoef(late, shifts)[0, 1]) < 4 / np.sqrt(240)
    impaired, clean = pairs[0]
    assert (clean.frame.max_delay, clean.frame.max_doppler) == (1, 1)
    assert (impaired.frame.max_delay, impaired.frame.max_doppler) == (4, 2)
    assert (impaired.channel[3].gains == clean.channel[3].gains).all()


@is_no_bound
@pytest.mark.parametrize("link", [*LINKS[:4], {"link": "downlink", "antennas": 2}], ids=str)
def test_a_scenarios_phase_takes_wiener_steps(link):
    link = link | {"codebook": "qam-4", "channel": "awgn", "delay_bins": 64, "prefix_length": 16}
    noisy, clean = trial(**link, phase_noise_hz=50), trial(**link, phase_noise_hz=0)
    # AFDM's chirps follow the search, so each frame is its own reference.
    dd = noisy.frame.grid
    turns = dd.modulate(noisy.y) * dd.modulate(noisy.frame.map(noisy.bits)[0]).conj()
    turns = turns[..., 16:] if dd.prefix == "frame" else turns.reshape(16, 80)[:, 16:]
    is_sent = abs(turns) > 1e-6
    steps = np.angle(turns[..., 1:] * turns[..., :-1].conj())[is_sent[..., 1:] & is_sent[..., :-1]]
    expected = 2 * np.pi * 50 / dd.sample_rate_hz
    assert steps.var() == pytest.approx(expected, rel=4 * np.sqrt(2 / 900))
    assert (noisy.channel[0].gains == clean.channel[0].gains).all()
    if "antennas" in link:
        assert np.allclose(*turns)


@is_no_bound
def test_each_user_has_its_own_oscillator():
    given = {"channel": "awgn", "phase_noise_hz": 50}
    first, second = (trial(user=user, link="downlink", **given).y for user in range(2))
    assert np.linalg.norm(first - second) > 0.1 * np.linalg.norm(first)
    # One oscillator for all would keep the magnitude of the users' sum.
    noisy = trial(**given)
    dd, total = noisy.frame.grid, noisy.frame.map(noisy.bits).sum(axis=0)
    assert abs(abs(dd.modulate(noisy.y)) - abs(dd.modulate(total))).mean() > 0.05


def test_no_error_changes_no_draw_and_no_stored_count():
    zeros = dict.fromkeys((*ERRORS, "phase_noise_hz"), 0)
    assert (trial(snr_db=5, **zeros).y == trial(snr_db=5).y).all()
    run = {"out": "out", "frames": 1, "workers": 1}
    (clean,) = simulation.run(Scenario(**SMALL, snr_db=3), **run).rows
    with pytest.warns(UserWarning, match="recomputing.*carrier_offset_hz"):
        (row,) = simulation.run(Scenario(**SMALL, snr_db=3, carrier_offset_hz=700), **run).rows
    assert row.bit_errors != clean.bit_errors
    assert simulation.load_results("out").scenario.carrier_offset_hz == 700


def test_a_short_prefix_grows_and_its_energy_counts():
    link = SMALL | {"waveform": "ofdm", "prefix": "symbol", "prefix_length": 2, "ebn0_db": 5}
    with pytest.warns(UserWarning, match="prefix_length=2 cannot hold.*grows to 4"):
        scenario = Scenario(**link, timing_error_s=[0, 0.5 * SAMPLE_S, 1.5 * SAMPLE_S])
    results = simulation.run(scenario, frames=1, workers=1)
    costs = [row.total_ebn0_db - 5 for row in results.rows]
    assert costs == pytest.approx(10 * np.log10(np.array([18, 18, 20]) / 16), abs=0.03)
    (ax,) = plots.curves(results).axes
    assert ax.get_xlim()[1] < 2 * SAMPLE_S


@pytest.mark.parametrize(
    "link",
    [
        {"pilot_snr_db": 30},
        {"pilot_snr_db": 30, "link": "downlink", "codebook": "qam-4"},
        {"pilot_layout": "superimposed", "waveform": "afdm"},
        {"pilot_layout": "comb", "waveform": "ofdm", "prefix": "symbol"},
    ],
    ids=str,
)
def test_receivers_find_early_and_detuned_users_on_a_channel_of_whole_bins(link):
    errors = {"timing_error_s": 3e-6, "carrier_offset_hz": 300, "phase_noise_hz": 2}
    given = {"pulse": "rectangular", "antennas": 2, "code_rate": 0.5, "pilots": "learned"}
    aided = Receiver("aided", receiver="data_aided")
    scenario = Scenario(**given | link, **errors, snr_db=10, receivers=[aided])
    (row,) = simulation.run(scenario, frames=1, workers=1).rows
    assert row.bit_errors == 0


def test_the_true_channel_is_said_to_leave_out_phase_noise():
    Scenario(**SMALL, snr_db=0, phase_noise_hz=1)
    with pytest.warns(UserWarning, match="leaves out the phase noise.*no bound"):
        scenario = Scenario(**SMALL, snr_db=25, phase_noise_hz=30)
    with pytest.warns(DetectionWarning, match="phase noise turned"):
        simulation.run(scenario, frames=1, workers=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"timing_error_s": 2}, "timing_error_s=2 .* in seconds"),
        ({"timing_error_s": -1e-6}, "timing_error_s must be at least 0"),
        ({"carrier_offset_hz": 7000}, "carrier_offset_hz=7000 .* up to 6562 Hz"),
        ({"phase_noise_hz": 1e5}, "phase_noise_hz=100000 is the width"),
        ({"phase_noise_hz": -90}, "phase_noise_hz must be at least 0"),
        (
            {"carrier_offset_hz": 9, "receivers": [Receiver("mpa", detector="mpa")]},
            "mpa needs whole bins, which carrier_offset_hz",
        ),
        (
            {"carrier_offset_hz": 9, "guard": "reduced", "pilot_length": 12},
            "carrier offset .* needs guard='full'",
        ),
        (
            {"waveform": "none", "phase_noise_hz": 1},
            "no time samples .* remove phase_noise_hz",
        ),
    ],
)
def test_what_cannot_work_is_refused_up_front(given, message):
    with pytest.raises(ValueError, match=message):
        Scenario(snr_db=5, **given)


def test_the_example_in_the_docs_receives_its_early_users(capsys):
    page = (ROOT / "docs/impairments.md").read_text("utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert float(capsys.readouterr().out) < 1e-3
