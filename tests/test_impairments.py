"""Timing errors, carrier offsets and phase noise as functions on samples."""

import numpy as np
import pytest

from otfs_scma import grid, radio

RATE = {"sample_rate_hz": 1e6}


@pytest.mark.parametrize("rolloff", [0, 0.3])
def test_a_delay_moves_a_smooth_pulse_either_way(rolloff):
    def pulse(time):
        return np.exp(-(((time - 100) / 12) ** 2) + 0.5j * time)

    time, lags = np.arange(200), np.array([[-7.3, -3, 0], [0.5, 4, 20.25]])
    sent = np.broadcast_to(pulse(time), (2, 3, 200))
    found = radio.delay(sent, delay_s=lags * 1e-6, rolloff=rolloff, **RATE)
    assert found == pytest.approx(pulse(time - lags[..., None]), abs=1e-7)


def test_a_delay_samples_the_raised_cosine_and_wraps_nothing_round():
    time = np.arange(16) + 0.4
    expected = np.sinc(time) * np.cos(np.pi * 0.5 * time) / (1 - time**2)
    found = radio.delay(np.eye(16)[0], delay_s=-0.4e-6, rolloff=0.5, **RATE)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.1, -0.45, 1.3])
def test_an_offset_leaks_into_other_subcarriers_by_the_dirichlet_kernel(share):
    dd, distances = grid.Grid(1, 32, waveform="ofdm"), 5 + share - np.arange(32)
    sent = dd.modulate(np.eye(32)[5:6])
    shifted = radio.shift_carrier(sent, offset_hz=share * 15e3, sample_rate_hz=dd.sample_rate_hz)
    sizes = np.sin(np.pi * distances) / (32 * np.sin(np.pi * distances / 32))
    expected = sizes * np.exp(1j * np.pi * distances * 31 / 32)
    assert dd.demodulate(shifted)[0] == pytest.approx(expected)


def test_phase_noise_makes_a_tone_a_lorentzian_line():
    rows, size, width = 200, 4096, 8e3
    tones = radio.add_phase_noise(np.ones((rows, size)), linewidth_hz=width, rng=1, **RATE)
    assert np.allclose(abs(tones), 1)
    assert (tones[:, 0] == 1).all()
    powers, hertz = abs(np.fft.fft(tones) / size) ** 2, abs(np.fft.fftfreq(size, 1e-6))
    for bins in (8, 16, 64):
        edge = (bins + 0.5) * 1e6 / size
        shares = powers[:, hertz < edge].sum(axis=1)
        # A record of length T widens the line by about 1 / (π·T).
        error = 4 * shares.std() / np.sqrt(rows) + 1e6 / (np.pi * size * width)
        assert shares.mean() == pytest.approx(2 / np.pi * np.arctan(2 * edge / width), abs=error)


def test_each_row_has_its_own_oscillator():
    ones = np.ones((3, 50))
    still, first, second = radio.add_phase_noise(ones, linewidth_hz=[0, 9, 9], rng=1, **RATE)
    assert (still == 1).all()
    assert not np.allclose(first, second)
    shifted = radio.shift_carrier(ones, offset_hz=[0, 1e3, -2e3], **RATE)
    assert np.angle(shifted[:, 10]) == pytest.approx(2 * np.pi * np.array([0, 0.01, -0.02]))


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        (radio.delay, {"delay_s": 2}, "is in seconds"),
        (radio.delay, {"delay_s": [0, 0, 0]}, r"one for each row .* \(2,\)"),
        (radio.delay, {"delay_s": np.nan}, "delay_s"),
        (radio.delay, {"delay_s": 0, "sample_rate_hz": 0}, "sample_rate_hz"),
        (radio.shift_carrier, {"offset_hz": 400, "sample_rate_hz": 7.68}, "both are in Hz"),
        (radio.add_phase_noise, {"linewidth_hz": -90, "rng": 0}, "not a level in dBc/Hz"),
    ],
)
def test_slips_are_named(function, given, message):
    with pytest.raises(ValueError, match=message):
        function(np.ones((2, 50)), **RATE | given)
