import dataclasses
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc
from support import (
    BOOK,
    SIGMAS,
    assert_at_most,
    books,
    errors,
    eva,
    eva_frame,
    grids,
    normal,
    paper_frame,
    published_book,
    random_channel,
    rayleigh,
    seeds,
    send,
    standard_error,
    trials,
)
from twins import detection as twin

from otfs_scma import channels, codebooks, detectors, estimators, grid, metrics
from otfs_scma.detectors._genie import genie

ALL = [detectors.mpa, detectors.ep, detectors.auto]
fractional_eva = partial(eva, fractional_doppler=True)


def genie_errors(trial):
    return (
        metrics.genie_ber(trial.y, trial.frame, trial.channel, trial.noise_variance, trial.bits)
        * trial.bits.size
    )


@pytest.mark.parametrize("detector", ALL)
class TestContract:
    @pytest.fixture
    def trial(self):
        return next(trials(paper_frame(), rayleigh, 10, 1))

    def test_shapes_and_signs(self, detector, trial):
        found = detector(trial.y, trial.frame, trial.channel, trial.noise_variance)
        assert found.bits.shape == found.llr.shape == (6, trial.frame.n_bits)
        assert found.posteriors.shape == (6, trial.frame.n_codewords, 4)
        assert np.array_equal(found.bits, found.llr < 0)
        assert found.iterations > 0
        expected = twin.llrs(np.log(found.posteriors.reshape(-1, 4) + 1e-30), 6)
        np.testing.assert_allclose(
            np.clip(found.llr, -20, 20), np.clip(expected, -20, 20), atol=1e-3
        )

    def test_any_kind_of_array_gives_the_same_result(self, detector, trial):
        y = trial.y.astype(np.complex64)
        frozen = y.copy()
        frozen.flags.writeable = False
        forms = [
            y.tolist(),
            np.asfortranarray(y),
            np.repeat(y, 2, axis=1)[:, ::2],
            frozen,
            y.astype(">c16"),
        ]
        first, *rest = (
            detector(form, trial.frame, trial.channel, trial.noise_variance).llr for form in forms
        )
        assert all(np.array_equal(first, other) for other in rest)

    def test_no_state_survives_between_calls_or_threads(self, detector, trial):
        def detect(noise):
            return detector(trial.y, trial.frame, trial.channel, noise).llr

        noises = [trial.noise_variance, 1.0] * 3
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(detect, noises))
        assert not np.array_equal(together[0], together[1])
        assert all(
            np.array_equal(llr, detect(noise)) for llr, noise in zip(together, noises, strict=True)
        )

    def test_codebook_scale_changes_no_decision(self, detector, trial):
        frame = dataclasses.replace(trial.frame, book=codebooks.Codebook(3 * BOOK.codewords))
        scaled = next(trials(frame, rayleigh, 10, 1))
        assert errors(detector, scaled) == errors(detector, trial) > 0

    def test_priors_decide_where_the_channel_says_nothing(self, detector, trial):
        silent = channels.Channel([channels.Paths([], [], []), *list(trial.channel)[1:]])
        prior = np.random.default_rng(0).standard_normal(trial.bits.shape)
        found = detector(trial.y, trial.frame, silent, 1.0, prior_llr=prior)
        np.testing.assert_allclose(found.llr[0], prior[0], atol=1e-4)

    def test_good_priors_remove_errors(self, detector):
        trial = next(trials(paper_frame(), rayleigh, 4, 1))
        helped = partial(detector, prior_llr=4 * (1 - 2 * trial.bits))
        assert errors(helped, trial) < errors(detector, trial) / 10

    @pytest.mark.parametrize(
        ("delay", "doppler", "cause"),
        [
            (3, 0, "max_delay=1"),
            (0, 3, "max_doppler=1"),
            (0.5, 0, "fractional delay"),
            (40, 0, "41 delay bins"),
        ],
    )
    def test_a_channel_that_it_cannot_handle_is_refused(
        self, detector, trial, delay, doppler, cause
    ):
        channel = channels.Channel([channels.Paths([delay], [doppler], [1])] * 6)
        with pytest.raises(ValueError, match=cause):
            detector(trial.y, trial.frame, channel, 1.0)

    def test_bad_arguments_are_named(self, detector):
        _, frame, channel, y, noise = next(trials(eva_frame(), eva, 10, 1))
        for arguments, cause in [
            ((y.T, frame, channel, noise), "transposed"),
            ((np.where(np.eye(128, 48), np.nan, y), frame, channel, noise), r"NaN.*\(0, 0\)"),
            ((y, frame, channel, -10), "not dB"),
            ((y, frame, channels.Channel([channel[0]]), noise), "1 users"),
        ]:
            with pytest.raises(ValueError, match=cause):
                detector(*arguments)


def test_mpa_refuses_fractional_doppler():
    trial = next(trials(paper_frame(), partial(rayleigh, fractional_doppler=True), 10, 1))
    with pytest.raises(ValueError, match="fractional Doppler"):
        errors(detectors.mpa, trial)


def test_exact_mpa_refuses_work_past_its_limit():
    with pytest.raises(ValueError, match=r"4\^\d\d terms.*detectors\.auto"):
        errors(partial(detectors.mpa, max_degree=None), next(trials(eva_frame(), eva, 10, 1)))


@pytest.mark.parametrize(
    ("snr_db", "expected", "its_error"), [(8, 2.8e-2, 0.04), (12, 4.6e-3, 0.1), (16, 8.0e-4, 0.2)]
)
def test_mpa_agrees_with_an_independent_prototype_and_auto_with_mpa(snr_db, expected, its_error):
    drawn = list(trials(grid.Frame(grid.Grid(16, 4), BOOK), rayleigh, snr_db, 700))
    rates = np.array([errors(detectors.mpa, trial) for trial in drawn]) / drawn[0].bits.size
    assert rates.mean() == pytest.approx(
        expected, abs=3 * np.hypot(standard_error(rates), its_error * expected)
    )
    assert_at_most([errors(detectors.auto, trial) / trial.bits.size for trial in drawn], 1.1, rates)


def test_default_degree_cannot_be_told_from_exact():
    drawn = list(trials(grid.Frame(grid.Grid(16, 4), BOOK), rayleigh, 8, 150))
    exact = np.array([errors(partial(detectors.mpa, max_degree=None), trial) for trial in drawn])
    gaps = np.array([errors(detectors.mpa, trial) for trial in drawn]) - exact
    assert abs(gaps.mean()) <= 3 * standard_error(gaps) < 0.05 * exact.mean()


@given(seeds, books(users=(1, 2)), st.sampled_from(["doppler", "delay"]), st.booleans(), st.data())
def test_genie_equals_trying_each_codeword_with_the_others_known(
    rng, book, scheme, fractional, data
):
    frame = grid.Frame(data.draw(grids(book.n_resources, (1, 3), (1, 3))), book, scheme=scheme)
    bits, _, channel, y, noise = send(
        frame, random_channel(rng, book.n_users, frame.grid, 4, fractional), 0, rng
    )
    z = twin.images(frame, channel.matrix(frame.grid).toarray())
    sent = z[range(len(z)), book.indices(bits).ravel()]
    weights = (
        -np.sum(np.abs(y.ravel() - sent.sum(axis=0) + sent[:, None] - z) ** 2, axis=-1) / noise
    )
    expected = np.clip(twin.llrs(weights, book.n_users), -40, 40)
    np.testing.assert_allclose(
        np.clip(genie(y, frame, channel, noise, bits).llr, -40, 40), expected, atol=1e-8
    )


@pytest.mark.parametrize("detector", ALL)
def test_qpsk_without_fading_has_its_closed_form_ber(detector):
    frame = grid.Frame(grid.Grid(128, 256), codebooks.qam(4))
    trial = next(trials(frame, lambda _: channels.Channel([channels.Paths([3], [-2], [1j])]), 6, 1))
    expected = 0.5 * erfc(np.sqrt(10**0.6 / 2)) * trial.bits.size
    assert errors(detector, trial) == pytest.approx(expected, abs=SIGMAS * np.sqrt(expected))


@pytest.mark.parametrize("model", [eva, fractional_eva])
@pytest.mark.parametrize(("pulse", "scheme"), [("ideal", "delay"), ("rectangular", "doppler")])
def test_on_eva_ber_is_near_the_genie_bound_and_has_no_floor(model, pulse, scheme):
    frame = eva_frame(delay_bins=128, pulse=pulse, scheme=scheme)
    drawn = list(trials(frame, model, 10, 12))
    bound = sum(map(genie_errors, drawn))
    for detector in (detectors.ep, detectors.auto):
        assert 0.8 * bound < sum(errors(detector, trial) for trial in drawn) <= 1.5 * bound
        for snr_db in (30, 60):
            assert sum(errors(detector, trial) for trial in trials(frame, model, snr_db, 3)) == 0


@pytest.mark.parametrize("paths", [1, 2, 3, 4, 5, 6])
@pytest.mark.parametrize("fractional", [False, True])
def test_auto_has_no_floor_for_any_number_of_paths(paths, fractional):
    model = partial(rayleigh, paths=paths, max_doppler=2, fractional_doppler=fractional)
    frame = grid.Frame(grid.Grid(16, 16, pulse="rectangular"), BOOK)
    assert sum(errors(detectors.auto, trial) for trial in trials(frame, model, 50, 25)) == 0


@pytest.mark.parametrize(
    "name",
    ["li2022_power_imbalanced_10x5", "luo2023_lp_a43_10x5", "starqam_6x4_A8", "starqam_6x4_A16"],
)
@pytest.mark.parametrize("paths", [1, 2, 4])
def test_no_size_is_hard_coded(name, paths):
    book = published_book(name)
    frame = grid.Frame(grid.Grid(4 * book.n_resources, 8), book)
    drawn = list(
        trials(frame, partial(rayleigh, paths=paths, max_doppler=2, users=book.n_users), 70, 8)
    )
    assert sum(errors(detectors.auto, trial) for trial in drawn) == 0
    if paths == 1:
        assert (
            sum(errors(partial(detectors.mpa, max_degree=None), trial) for trial in drawn[:2]) == 0
        )


@pytest.mark.parametrize("detector", [detectors.ep, detectors.auto])
def test_an_estimates_error_counts_as_noise(detector):
    _, frame, channel, y, noise = next(trials(paper_frame(), rayleigh, 10, 1))
    estimate = estimators.Estimate(channel, error_variance=[0.02] * 6)
    inflated = noise + 6 * 0.02 * BOOK.codeword_energy / 4
    np.testing.assert_allclose(
        detector(y, frame, estimate, noise).llr,
        detector(y, frame, channel, inflated).llr,
        atol=1e-3,
    )


@given(seeds, st.booleans(), st.booleans())
def test_a_codebook_whose_entries_carry_separate_bits_is_detected_exactly(
    rng, piloted, interleaved
):
    labels, words = twin.labels(16), np.zeros((3, 16, 2), complex)
    for user in range(3):
        for entry, own_bits in enumerate(rng.permutation(4).reshape(2, 2)):
            words[user, :, entry] = normal(rng, 4)[labels[:, own_bits] @ [2, 1]]
    guard = {"max_delay": 0, "max_doppler": 0, "pilots": np.ones((3, 2))} if piloted else {}
    frame = grid.Frame(grid.Grid(2, 2), codebooks.Codebook(words), **guard)
    if interleaved:
        frame = dataclasses.replace(frame, interleaver=rng.permutation(2 * frame.n_codewords))
    _, _, channel, y, noise = send(frame, rayleigh(rng, 1, 0, 3), 6, rng)
    prior = rng.standard_normal((3, frame.n_bits))
    exact = detectors.mpa(y, frame, channel, noise, max_degree=None, prior_llr=prior)
    # Exact marginals can still fail auto's residual check, which would bring in another method.
    with mock.patch("otfs_scma.detectors._auto._Verdict.passes", return_value=True):
        found = detectors.auto(y, frame, channel, noise, prior_llr=prior)
    np.testing.assert_allclose(found.llr, exact.llr, atol=0.02)
    np.testing.assert_allclose(found.posteriors, exact.posteriors, atol=0.01)


@pytest.mark.parametrize("paths", [2, 3])
def test_a_low_projection_codebook_has_no_floor_on_sparse_channels(paths):
    frame = grid.Frame(grid.Grid(16, 8), published_book("luo2023_lp_6x4_A16"))
    drawn = trials(frame, partial(rayleigh, paths=paths, max_doppler=2), 60, 8)
    assert sum(errors(detectors.auto, trial) for trial in drawn) == 0


def test_a_trace_of_fractional_doppler_costs_auto_nothing():
    def nudged(rng):
        return channels.Channel(
            [channels.Paths(p.delays, p.dopplers + 1e-9, p.gains) for p in rayleigh(rng)]
        )

    whole, fractional = (
        [errors(detectors.auto, t) for t in trials(paper_frame(), m, 12, 40)]
        for m in (rayleigh, nudged)
    )
    assert_at_most(fractional, 1.1, whole)


@pytest.mark.parametrize(("name", "speed_kmh"), [("TDL-D", 300), ("EVA", 30)])
def test_auto_has_no_floor_with_a_line_of_sight_or_slow_users(name, speed_kmh):
    dd, spread = grid.Grid(32, 64, pulse="rectangular"), None if name == "EVA" else 100e-9
    motion = {
        "speed_kmh": speed_kmh,
        "carrier_hz": 4e9,
        "delay_spread_s": spread,
        "fractional_doppler": True,
    }
    drawn = trials(
        grid.Frame(dd, BOOK),
        lambda rng: channels.from_profile(name, 6, dd, rng=rng, **motion),
        30,
        8,
    )
    assert sum(errors(detectors.auto, trial) for trial in drawn) == 0


def test_the_downlink_survives_strong_doppler_far_above_the_noise():
    frame = grid.Frame(grid.Grid(32, 16, pulse="rectangular"), BOOK)
    drawn = list(trials(frame, partial(downlink, paths=4, max_doppler=8), 40, 50))
    assert all(errors(detectors.auto, t) <= errors(detectors.lmmse_mpa, t) for t in drawn)


def downlink(rng, **options):
    return channels.Channel([rayleigh(rng, users=1, **options)[0]] * 6)


@given(seeds, grids(4, (2, 3), (1, 2)), st.booleans())
def test_lmmse_equals_the_dense_formula(rng, dd, fractional):
    from otfs_scma.detectors._downlink import _Equaliser
    from otfs_scma.detectors._link import receive

    channel = channels.Channel([random_channel(rng, 1, dd, 3, fractional, 2)[0]] * 6)
    y, h = normal(rng, *dd.shape), channels.Channel([channel[0]]).matrix(dd).toarray()
    seen, _ = _Equaliser(receive(y, grid.Frame(dd, BOOK), channel, 0.1)).extrinsic(
        np.zeros(dd.shape), 1.5
    )
    expected = h.conj().T @ np.linalg.solve(1.5 * h @ h.conj().T + 0.1 * np.eye(len(h)), y.ravel())
    assert abs(np.vdot(seen, expected)) / np.linalg.norm(seen) / np.linalg.norm(expected) > 0.999


@pytest.mark.parametrize("pulse", ["ideal", "rectangular"])
def test_joint_detection_beats_lmmse_in_the_downlink(pulse):
    drawn = list(
        trials(grid.Frame(grid.Grid(32, 16, pulse=pulse), BOOK), partial(downlink, paths=4), 16, 20)
    )
    assert_at_most(
        [errors(detectors.auto, t) for t in drawn],
        0.5,
        [errors(detectors.lmmse_mpa, t) for t in drawn],
    )


@pytest.mark.parametrize("pulse", ["ideal", "rectangular"])
def test_the_downlink_runs_at_full_size_from_one_pilot(pulse):
    guard = {
        "max_delay": 20,
        "max_doppler": 16,
        "pilots": [[1]],
        "pilot_layout": "common",
        "pilot_boost_db": 30,
    }
    frame = grid.Frame(grid.Grid(128, 512, pulse=pulse), BOOK, **guard)
    bits, _, channel, y, noise = next(
        trials(frame, lambda rng: channels.Channel([eva(rng)[0]] * 6), 28, 1)
    )
    estimate = estimators.qam_pilot(y, frame, noise)
    assert metrics.nmse_db(channel, estimate) < metrics.crlb_db(channel, frame, noise) + 5
    assert metrics.ber(bits, detectors.lmmse_mpa(y, frame, estimate, noise).bits) < 5e-3
    assert metrics.ber(bits, detectors.auto(y, frame, estimate, noise).bits) == 0


def test_lmmse_refuses_an_uplink():
    with pytest.raises(ValueError, match="downlink"):
        errors(detectors.lmmse_mpa, next(trials(paper_frame(), rayleigh, 10, 1)))


def test_scheme_3_gains_where_taps_coincide_mod_k():
    plain, taps = grid.Frame(grid.Grid(16, 8), BOOK), {"delays": [0, 4], "dopplers": [0, 0]}
    mixed = dataclasses.replace(plain, interleaver=grid.tap_interleaver(plain, **taps))

    def model(rng):
        return channels.Channel([channels.Paths(gains=p.gains, **taps) for p in rayleigh(rng)])

    before, after = (
        [errors(detectors.auto, t) for t in trials(f, model, 12, 200)] for f in (plain, mixed)
    )
    assert_at_most(after, 0.5, before)


@pytest.mark.kernel
@pytest.mark.parametrize("work", ["scma", "mpa", "ep"])
def test_a_long_call_releases_the_gil_and_answers_ctrl_c(work):
    """Each call would take minutes, and only another thread's signal ends it."""
    rng = np.random.default_rng(0)
    _, frame, channel, y, noise = send(
        grid.Frame(grid.Grid(128, 512), BOOK), rayleigh(rng, 9, 16), 0, rng
    )
    calls = {
        "scma": partial(detectors.scma_mpa, normal(rng, 400_000, 4), BOOK, 1.0),
        "mpa": partial(detectors.mpa, y, frame, channel, noise),
        "ep": partial(detectors.ep, y, frame, channel, noise * 1e-3, damping=0),
    }
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        calls[work](iterations=10_000, threads=2)
    timer.join()
