"""The NTN profiles, the geometry of a pass, and the preset that uses them."""

import numpy as np
import pytest

from otfs_scma import channels, grid, simulation

LIGHT = 299_792_458


@pytest.mark.parametrize(
    ("name", "k_factor_db"),
    [("NTN-TDL-A", None), ("NTN-TDL-B", None), ("NTN-TDL-C", 10.224), ("NTN-TDL-D", 11.707)],
)
def test_draws_have_the_delay_spread_and_the_k_factor_of_tr_38_811(name, k_factor_db):
    dd, exact = grid.Grid(16, 512), {"fractional_delay": True, "fractional_doppler": True}
    motion = {"speed_kmh": 100, "carrier_hz": 2e9, "delay_spread_s": 100e-9}
    channel = channels.from_profile(name, 256, dd, **motion, **exact, rays=40, rng=1)
    delays = np.concatenate([paths.delays for paths in channel]) / dd.sample_rate_hz
    powers = np.concatenate([abs(paths.gains) ** 2 for paths in channel])
    error = 4 / np.sqrt(256 * 40)  # Four deviations of a tap's mean power.
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(100e-9, rel=error)
    if k_factor_db:
        steady = sum(abs(paths.gains).max() ** 2 for paths in channel)
        ratio = steady / (powers[delays == 0].sum() - steady)
        assert ratio == pytest.approx(10 ** (k_factor_db / 10), rel=error)


@pytest.mark.parametrize(
    ("altitude_km", "distance_km", "round_trip_ms", "shift_ppm", "ppm_per_s"),
    [(600, 1932, 12.89, 24, 0.27), (1200, 3131, 20.89, 21, 0.13)],
)
def test_a_pass_has_the_figures_of_tr_38_821(
    altitude_km, distance_km, round_trip_ms, shift_ppm, ppm_per_s
):
    """Table 4.2-2, for the lowest elevation of 10°. The rate is largest overhead."""
    seen = channels.satellite_pass(altitude_km=altitude_km, elevation_deg=[10, 90], carrier_hz=1e6)
    assert seen.distance_km[0] == pytest.approx(distance_km, abs=0.5)
    assert 2e3 * seen.delay_s[0] == pytest.approx(round_trip_ms, abs=0.005)
    # The Earth's rotation moves the equator at 1.55 ppm of c, and a low orbit's speed by 7%.
    assert 0 < shift_ppm - seen.doppler_hz[0] < 1.55
    assert -seen.doppler_rate_hz_per_s[1] == pytest.approx(ppm_per_s, rel=2 * 0.07)


def test_a_pass_follows_a_point_that_moves_on_a_circle():
    earth, radius, time = 6371e3, 7171e3, np.linspace(-400, 400, 8001)
    sight = radius * np.exp(1j * np.sqrt(3.986004418e14 / radius**3) * time) - earth
    elevations = 90 + np.angle(sight, deg=True)
    seen = channels.satellite_pass(altitude_km=800, elevation_deg=elevations, carrier_hz=2e9)
    shifts = -2e9 * np.gradient(abs(sight) / LIGHT, time, edge_order=2)
    assert seen.delay_s == pytest.approx(abs(sight) / LIGHT)
    assert seen.doppler_hz == pytest.approx(shifts, abs=0.05)
    assert seen.doppler_rate_hz_per_s == pytest.approx(np.gradient(shifts, time), abs=0.05)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"altitude_km": 600e3}, "altitude_km must be at most"),
        ({"elevation_deg": [30, -5]}, "below the horizon; got -5"),
        ({"elevation_deg": np.nan}, "elevation_deg"),
        ({"carrier_hz": 2}, "carrier_hz is in Hz"),
    ],
)
def test_a_pass_refuses_other_units(slip, message):
    usual = {"altitude_km": 600, "elevation_deg": 30, "carrier_hz": 2e9}
    with pytest.raises(ValueError, match=message):
        channels.satellite_pass(**usual | slip)


def test_the_leo_preset_has_one_bit_rate_and_growing_errors():
    scenario = simulation.preset("leo")
    trials = [simulation.replay(scenario, point=0, frame=0, receiver=r) for r in range(9)]
    rates = [
        receiver.settings.get("code_rate", scenario.code_rate)
        * t.frame.n_bits
        / t.frame.grid.n_samples
        for receiver, t in zip(scenario.receivers, trials, strict=True)
    ]
    assert rates == pytest.approx([rates[0]] * 9, rel=2e-3)
    for level, offset_hz in enumerate((200, 1000, 2000)):
        own = trials[3 * level : 3 * level + 3]
        frames_s = [32 * trial.frame.grid.symbol_duration_s for trial in own]
        hertz = [t.channel[0].dopplers / frame_s for t, frame_s in zip(own, frames_s, strict=True)]
        assert np.allclose(hertz, hertz[0])
        assert scenario.receivers[3 * level].settings["carrier_offset_hz"] == offset_hz
