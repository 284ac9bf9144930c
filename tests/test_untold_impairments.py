"""An impairment that the frame does not allow for gives a warning that names it."""

import contextlib
import warnings

import numpy as np
import pytest

from otfs_scma import channels, codes, detectors, estimators, radio, receivers, simulation

LINK = {"doppler_bins": 16, "delay_bins": 32, "pulse": "rectangular", "prefix_length": 8}
LAYOUTS = {
    "embedded": {"pilot_snr_db": 30},
    "superimposed": {"pilot_layout": "superimposed", "pilot_share": 0.2},
    "comb": {"pilot_layout": "comb", "waveform": "ofdm", "prefix": "symbol"},
}
RATE = {"sample_rate_hz": 32 * 15e3}
# The frame allows for delays of 0 and 1 sample, and for Doppler shifts of about 900 Hz.
IMPAIRMENTS = {
    "timing error, late": lambda s: radio.delay(s, delay_s=4 / 480e3, **RATE),
    "timing error, early": lambda s: radio.delay(s, delay_s=-2 / 480e3, **RATE),
    "carrier offset": lambda s: radio.shift_carrier(s, offset_hz=3000, **RATE),
    "phase noise": lambda s: radio.add_phase_noise(s, linewidth_hz=3000, rng=0, **RATE),
    "amplifier": lambda s: radio.amplify(s, backoff_db=-6, keep_energy=True),
}


def reception(layout, impair, snr_db, users=1):
    """Return the arguments of a receiver, and the code of what was sent."""
    scenario = simulation.Scenario(**LINK | LAYOUTS[layout], antennas=2, snr_db=snr_db)
    _, frame, channel, _, noise = simulation.replay(scenario, point=0, frame=0)
    code = codes.PerUser(codes.TransportBlock.at_rate(0.5, frame.n_bits), 6)
    bits = code.encode(np.random.default_rng(0).integers(0, 2, (6, code.k)))
    sent = frame.grid.modulate(frame.map(bits))
    sent[:users] = impair(sent[:users])
    signal = frame.grid.demodulate(channel.apply_to_samples(sent, frame.grid))
    return (channels.awgn(signal, noise, rng=1), frame, noise), code


@contextlib.contextmanager
def naming(cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    assert caught
    assert all(cause.split(",")[0] in str(warning.message) for warning in caught)


@pytest.mark.parametrize("cause", IMPAIRMENTS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_data_aided_names_it(layout, cause):
    given, _ = reception(layout, IMPAIRMENTS[cause], 14, users=6 if cause == "amplifier" else 1)
    with naming(cause):
        receivers.data_aided(*given, rounds=3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_block_that_an_offset_costs_is_not_put_down_to_the_noise(layout):
    given, code = reception(layout, IMPAIRMENTS["carrier offset"], 3)
    with naming("carrier offset"):
        found = receivers.data_aided(*given, code=code, rounds=3)
    assert not found.decoding.ok[0]
    assert not found.detection.reliable


def test_the_detectors_notice_what_aliases_on_a_comb():
    (y, frame, noise), code = reception("comb", IMPAIRMENTS["timing error, late"], 9)
    estimate = estimators.adaptive(y, frame, noise)
    with naming("timing error"):
        detectors.auto(y, frame, estimate, noise)
    with naming("timing error"):
        receivers.turbo(y, frame, estimate, noise, code)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_blocks_that_the_noise_alone_costs_give_no_warning(layout):
    given, code = reception(layout, lambda samples: samples, -3)
    assert not receivers.data_aided(*given, code=code, rounds=3).decoding.ok.all()
