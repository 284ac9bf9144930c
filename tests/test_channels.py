import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from support import (
    SIGMAS,
    WAVEFORMS,
    as_complex,
    grids,
    normal,
    published_table,
    random_channel,
    reference,
    reference_names,
    seeds,
    standard_error,
)
from twins import channel as twin

from otfs_scma import channels, grid
from otfs_scma.channels._tap_tables import PROFILES

MOTION = {"speed_kmh": 500, "carrier_hz": 4e9, "rng": 0}


def one_path(delay, doppler):
    return channels.Channel([channels.Paths([delay], [doppler], [1])])


def impulse(dd, k=0, m=0):
    x = np.zeros((1, *dd.shape))
    x[0, k, m] = 1
    return x


@pytest.mark.kernel
@given(seeds, grids(), st.integers(1, 3))
def test_output_is_the_papers_input_output_relation_for_both_pulses(rng, dd, users):
    channel, x = random_channel(rng, users, dd), normal(rng, users, *dd.shape)
    h = twin.matrix(channel, dd)
    np.testing.assert_allclose(channel.apply(x, dd).ravel(), h @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(channel.matrix(dd).toarray(), h, atol=1e-12)


@pytest.mark.kernel
@given(seeds, grids(waveforms=WAVEFORMS[1:]), st.booleans(), st.booleans())
def test_time_samples_equal_the_grid_formula(rng, dd, fractional_doppler, fractional_delay):
    shrink = 0.77 if fractional_delay else 1
    whole = random_channel(rng, 2, dd, fractional=fractional_doppler)
    channel = channels.Channel(
        [channels.Paths(p.delays * shrink, p.dopplers, p.gains) for p in whole]
    )
    x = normal(rng, 2, *dd.shape)
    y = dd.demodulate(channel.apply_to_samples(dd.modulate(x), dd))
    np.testing.assert_allclose(y, channel.apply(x, dd), atol=1e-12)
    np.testing.assert_allclose(y.ravel(), channel.matrix(dd) @ x.ravel(), atol=1e-12)


@pytest.mark.parametrize("name", reference_names("otfs/*"))
def test_outputs_equal_the_reference_implementations(name):
    data = reference(name)
    dd = grid.Grid(
        data["N"],
        data["M"],
        pulse=data["pulse"],
        prefix="zero" if data["prefix"] == "ZP" else "frame",
    )
    delays, dopplers, re, im = np.array([list(path.values()) for path in data["paths"]]).T
    # The ideal-pulse peer puts this constant phase into each gain.
    phases = twin.e(-dopplers * delays / (data["N"] * data["M"])) if dd.pulse == "ideal" else 1
    channel, x = (
        channels.Channel([channels.Paths(delays, dopplers, (re + 1j * im) * phases)]),
        as_complex(data["x"]),
    )
    np.testing.assert_allclose(channel.apply([x], dd), as_complex(data["y"]), atol=1e-10, rtol=0)
    if "tx" in data:
        np.testing.assert_allclose(dd.modulate(x), as_complex(data["tx"]), atol=1e-10, rtol=0)
        received = channel.apply_to_samples([as_complex(data["tx"])], dd)
        np.testing.assert_allclose(received, as_complex(data["rx"]), atol=1e-10, rtol=0)


def test_negative_doppler_is_signed_in_the_phase():
    dd = grid.Grid(8, 6, pulse="rectangular", prefix_length=2)
    x, time = impulse(dd, 1, 5), np.arange(-2, 48)
    echo = np.r_[0, 0, dd.modulate(x)[0, :-2]] * twin.e(-3 * (time - 2) / 48)
    np.testing.assert_allclose(one_path(2, -3).apply(x, dd), dd.demodulate(echo), atol=1e-12)
    assert not np.allclose(one_path(2, 5).apply(x, dd), dd.demodulate(echo))


@pytest.mark.parametrize("pulse", ["ideal", "rectangular"])
def test_fractional_doppler_spreads_and_keeps_the_energy(pulse):
    dd = grid.Grid(16, 4, pulse=pulse)
    for doppler, cells in ((2, 1), (2.5, 16)):
        y = one_path(0, doppler).apply(impulse(dd), dd)
        assert np.count_nonzero(np.abs(y) > 1e-9) == cells
        assert np.linalg.norm(y) == pytest.approx(1)


@pytest.mark.parametrize(("pulse", "prefix"), WAVEFORMS)
def test_fractional_delay_adds_no_latency(pulse, prefix):
    dd = grid.Grid(4, 16, pulse=pulse, prefix=prefix)
    for whole in (0, 3):
        y = one_path(whole + 1e-9, 0).apply(impulse(dd, 1, 5), dd)
        np.testing.assert_allclose(y, impulse(dd, 1, 5 + whole)[0], atol=1e-7)


def test_fractional_delay_delays_a_baseband_tone():
    dd = grid.Grid(4, 8, pulse="rectangular")
    tone = one_path(1.3, 0).apply_to_samples([twin.e(-3 * np.arange(32) / 32)], dd)
    np.testing.assert_allclose(tone, twin.e(-3 * (np.arange(32) - 1.3) / 32), atol=1e-12)


def test_tap_tables_equal_the_published_ones():
    for name, table in published_table("tap_tables").items():
        assert list(PROFILES[name].delays) == table["delays"]
        assert list(PROFILES[name].powers_db) == table["powers_db"]
        assert PROFILES[name].line_of_sight == table["line_of_sight"]


@pytest.mark.parametrize("name", PROFILES)
def test_paths_in_one_bin_add_and_mean_power_stays_one(name):
    spread = {"delay_spread_s": 100e-9} if name.startswith("TDL") else {}
    draws = [
        channels.from_profile(
            name, 200, grid.Grid(16, 64), speed_kmh=0, carrier_hz=4e9, rng=seed, **spread
        )
        for seed in range(5)
    ]
    powers = [np.sum(np.abs(paths.gains) ** 2) for channel in draws for paths in channel]
    assert len(set(draws[0][0].delays)) == len(draws[0][0]) < len(PROFILES[name].delays)
    assert np.mean(powers) == pytest.approx(1, abs=SIGMAS * standard_error(powers))


def test_profile_doppler_follows_jakes():
    channel = channels.from_profile(
        "EVA", 250, grid.Grid(128, 512), fractional_doppler=True, **MOTION
    )
    dopplers = np.concatenate([paths.dopplers for paths in channel])
    for lag in (0.01, 0.03, 0.06):
        turns = np.cos(2 * np.pi * lag * dopplers)
        assert turns.mean() == pytest.approx(
            j0(2 * np.pi * lag * 15.81), abs=SIGMAS * standard_error(turns)
        )


def test_line_of_sight_has_a_fixed_magnitude():
    options = {"delay_spread_s": 30e-9, "fractional_doppler": True, "fractional_delay": True}
    channel = channels.from_profile("TDL-E", 5, grid.Grid(128, 512), **options, **MOTION)
    assert np.ptp([np.abs(paths.gains).max() for paths in channel]) < 1e-12


def test_papers_model_has_uniform_doppler_and_unit_power():
    channel = channels.rayleigh(250, delays=range(8), max_doppler=1, rng=0)
    dopplers, gains = (
        np.concatenate([getattr(p, name) for p in channel]) for name in ("dopplers", "gains")
    )
    shares = [np.mean(dopplers == shift) for shift in (-1, 0, 1)]
    np.testing.assert_allclose(shares, 1 / 3, atol=SIGMAS * np.sqrt(2 / 9 / 2000))
    assert 8 * np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=SIGMAS / np.sqrt(2000))


def test_noise_is_circular_with_the_complex_variance():
    noise = channels.awgn(np.ones(40_000), 3.0, rng=0) - 1
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(3, rel=SIGMAS / 200)
    assert abs(np.mean(noise**2)) < 3 * SIGMAS / 200 * np.sqrt(2)


@pytest.mark.parametrize(
    ("name", "options", "unit"),
    [
        ("TDL-A", {"delay_spread_s": 100}, "in seconds"),
        ("TDL-A", {}, "needs delay_spread_s"),
        ("EVA", {"carrier_hz": 4}, "in Hz"),
        ("EVA", {"speed_kmh": 5000}, "Doppler bins"),
    ],
)
def test_wrong_units_are_named(name, options, unit):
    with pytest.raises(ValueError, match=unit):
        channels.from_profile(name, 1, grid.Grid(128, 512), **MOTION | options)


def test_a_delay_that_does_not_fit_names_the_size_needed():
    with pytest.raises(ValueError, match="at least 15 delay bins"):
        one_path(14, 0).apply(np.ones((1, 4, 12)), grid.Grid(4, 12))
    with pytest.raises(ValueError, match="prefix_length of at least 3"):
        one_path(3, 0).apply(
            np.ones((1, 4, 12)), grid.Grid(4, 12, pulse="rectangular", prefix_length=2)
        )
