from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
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
    spread = {"delay_spread_s": 100e-9} if "TDL" in name else {}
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
        ("EVA", {"speed_kmh": 3000}, "Doppler bins"),
        ("EVA", {"speed_kmh": 5000}, "km/h"),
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


def test_twenty_rays_give_a_tap_the_bessel_autocorrelation_and_the_profiles_power():
    dd, options = grid.Grid(128, 512), {"fractional_doppler": True, "fractional_delay": True}
    users = channels.from_profile("EVA", 250, dd, rays=20, **options, **MOTION)
    gains, dopplers = (
        np.array([getattr(p, n) for p in users]).reshape(250, 9, 20) for n in ("gains", "dopplers")
    )
    taps = np.sum(gains[..., None] * twin.e(dopplers[..., None] * [0, 0.01, 0.03, 0.06]), axis=2)
    powers = 10 ** (np.array(PROFILES["EVA"].powers_db) / 10)
    taps /= np.sqrt(powers / powers.sum())[:, None]
    np.testing.assert_allclose(
        np.mean(np.abs(taps[..., 0]) ** 2, axis=0), 1, atol=SIGMAS / 250**0.5
    )
    products = (taps * taps[..., :1].conj()).reshape(-1, 4)
    expected = j0(2 * np.pi * 15.81 * np.array([0, 0.01, 0.03, 0.06]))
    np.testing.assert_allclose(products.mean(axis=0), expected, atol=SIGMAS / len(products) ** 0.5)


def test_the_line_of_sight_stays_one_ray():
    options = {"delay_spread_s": 30e-9, "fractional_doppler": True, "rays": 20, "antennas": 2}
    paths = channels.from_profile("TDL-D", 1, grid.Grid(128, 512), **options, **MOTION)[0]
    assert len(paths) == 1 + 13 * 20
    np.testing.assert_allclose(np.abs(paths.gains).max(axis=1) ** 2, 0.888, atol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        partial(channels.rayleigh, 200, delays=range(9), max_doppler=3, rng=0),
        partial(
            channels.from_profile,
            "EVA",
            200,
            grid.Grid(128, 512),
            fractional_doppler=True,
            **MOTION,
        ),
    ],
)
def test_antennas_share_their_paths_and_fade_independently(model):
    one, many = model(), model(antennas=3)
    assert np.array_equal(one[7].dopplers, many[7].dopplers)
    assert np.array_equal(one[7].gains, many[7].gains[0])
    gains = np.hstack([paths.gains for paths in many])
    np.testing.assert_allclose(
        gains @ gains.conj().T / 200, np.eye(3), atol=SIGMAS * 0.45 / 200**0.5
    )


@pytest.mark.parametrize("k_factor_db", [0, 10])
def test_a_k_factor_makes_the_first_path_rician(k_factor_db):
    channel = channels.rayleigh(
        250, delays=[0, 1], max_doppler=1, rng=0, antennas=8, k_factor_db=k_factor_db
    )
    first, second = np.sqrt(2) * np.abs(np.vstack([paths.gains for paths in channel])).T
    ratio = 10 ** (k_factor_db / 10)
    law = stats.rice(np.sqrt(2 * ratio), scale=np.sqrt(0.5 / (ratio + 1)))
    assert stats.kstest(first, law.cdf).pvalue > 1e-4
    assert stats.kstest(second, stats.rayleigh(scale=np.sqrt(0.5)).cdf).pvalue > 1e-4


def test_physical_paths_turn_and_delay_a_tone_by_their_hertz_and_seconds():
    dd = grid.Grid(
        4, 64, pulse="rectangular", prefix="symbol", prefix_length=8, subcarrier_spacing_hz=30e3
    )
    paths = channels.Paths.from_physical(dd, delays_s=[1.3e-6], dopplers_hz=[-700], gains=[2j])
    time_s = (np.arange(dd.n_samples) - 8) / 1.92e6
    received = channels.Channel([paths]).apply_to_samples([twin.e(90e3 * time_s)], dd)
    np.testing.assert_allclose(received, 2j * twin.e((90e3 - 700) * (time_s - 1.3e-6)), atol=1e-9)


def test_whole_bins_in_physical_units_stay_whole():
    dd, bins = grid.Grid(20, 300), np.arange(9)
    paths = channels.Paths.from_physical(
        dd, delays_s=bins / 4.5e6, dopplers_hz=-750.0 * bins, gains=bins
    )
    assert (paths.delays.tolist(), paths.dopplers.tolist()) == (bins.tolist(), (-bins).tolist())


def test_a_silent_user_needs_no_antennas():
    channel = channels.Channel([channels.Paths([], [], []), channels.Paths([0], [0], [[1], [2]])])
    assert channel.apply(np.ones((2, 1, 1)), grid.Grid(1, 1)).tolist() == [[[1]], [[2]]]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: channels.Paths([0], [0], np.ones((65, 1))), "antennas is 65"),
        (lambda: channels.Paths([0, 1, 2], [0, 0, 0], np.ones((3, 2))), "transposed"),
        (
            lambda: channels.Channel([channels.Paths([0], [0], g) for g in ([1], [[1], [1]])]),
            "same antennas",
        ),
        (
            lambda: channels.rayleigh(1, delays=[0], max_doppler=0, rng=0, antennas=10**9),
            "antennas",
        ),
        (
            lambda: channels.from_profile("EVA", 6, grid.Grid(128, 512), rays=60_000, **MOTION),
            "number of paths",
        ),
        (
            lambda: channels.Paths.from_physical(
                grid.Grid(8, 8), delays_s=[30], dopplers_hz=[0], gains=[1]
            ),
            "30e-9",
        ),
        (lambda: grid.Grid(8, 8, rolloff=0.2), "pulse='rectangular'"),
        (lambda: grid.Grid(8, 8, pulse="rectangular", rolloff=22), "at most 1"),
    ],
)
def test_bad_antennas_rays_and_rolloffs_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
