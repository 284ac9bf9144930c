import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from support import (
    BOOK,
    WAVEFORMS,
    grids,
    normal,
    paper_frame,
    random_channel,
    rayleigh,
    seeds,
    send,
)
from twins import channel as twin

from otfs_scma import channels, codebooks, estimators, grid, metrics


def one_path(doppler, gain):
    return channels.Channel([channels.Paths([1], [doppler], [gain])])


def test_nmse_of_the_truth_of_zero_and_of_a_wrong_bin():
    assert metrics.nmse_db(one_path(1, 2j), one_path(1, 2j)) == -np.inf
    assert metrics.nmse_db(one_path(1, 2j), one_path(1, 0)) == 0
    assert metrics.nmse_db(one_path(1, 2j), one_path(2, 2j)) == pytest.approx(10 * np.log10(2))


def test_ideal_doppler_may_be_numbered_from_0_to_n():
    assert metrics.nmse_db(one_path(-1, 1), one_path(31, 1), dd=grid.Grid(32, 4)) == -np.inf


def test_nmse_over_draws_is_a_ratio_of_sums():
    pooled = metrics.nmse_db([one_path(1, 1), one_path(1, 3)], [one_path(1, 0), one_path(1, 3)])
    assert pooled == pytest.approx(-10)


@given(seeds, grids(rows=(3, 6), waveforms=WAVEFORMS[:3]), st.booleans())
def test_nmse_is_the_error_of_the_channel_matrix(rng, dd, fractional):
    truth, estimate = (random_channel(rng, 2, dd, 4, fractional) for _ in range(2))
    h, error = truth.matrix(dd).toarray(), (truth.matrix(dd) - estimate.matrix(dd)).toarray()
    expected = 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(h))
    assert metrics.nmse_db(truth, estimate, dd=dd) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("pulse", "antennas"), [("ideal", 1), ("rectangular", 2)])
def test_fractional_crlb_equals_one_from_numerical_derivatives(pulse, antennas):
    rng, dd = np.random.default_rng(0), grid.Grid(16, 4, pulse=pulse)
    book = codebooks.Codebook(BOOK.codewords[:3])
    frame = grid.Frame(dd, book, max_delay=1, max_doppler=3, pilots=normal(rng, 3, 8))
    theta = np.concatenate(
        [rng.uniform(-3, 3, (3, 1, 2)), rng.standard_normal((3, 2 * antennas, 2))], 1
    )

    def channel(values):
        return channels.Channel(
            [channels.Paths([0, 1], v[0], v[1::2] + 1j * v[2::2]) for v in values]
        )

    def matrix(values):
        return twin.matrix_from_samples(channel(values), dd)

    truth, steps = channel(theta), 1e-5 * np.eye(theta.size).reshape(-1, *theta.shape)
    slopes = np.array([(matrix(theta + step) - matrix(theta - step)) / 2e-5 for step in steps])
    seen, effect = slopes @ frame.pilot_grids.ravel(), slopes.reshape(len(slopes), -1)
    bound = np.trace(
        np.linalg.solve(2 * (seen.conj() @ seen.T).real / 0.1, (effect.conj() @ effect.T).real)
    )
    assert metrics.crlb_db(truth, frame, 0.1) == pytest.approx(
        10 * np.log10(bound / np.linalg.norm(matrix(theta)) ** 2), abs=0.03
    )


def test_nmse_and_its_bound_add_up_over_antennas():
    truth, estimate = (
        channels.Channel([channels.Paths([1], [0], g)] * 6) for g in ([[1], [3]], [[0], [3]])
    )
    assert metrics.nmse_db(truth, estimate) == pytest.approx(-10)
    alone = channels.Channel([channels.Paths([1], [0], [5**0.5])] * 6)
    assert metrics.crlb_db(truth, paper_frame(), 1) == pytest.approx(
        metrics.crlb_db(alone, paper_frame(), 1)
    )
    with pytest.raises(ValueError, match="2 antennas, but estimate has 1"):
        metrics.nmse_db(truth, alone)


def test_ber_refuses_shapes_that_would_broadcast():
    with pytest.raises(ValueError, match="one non-empty shape"):
        metrics.ber(np.zeros((6, 4)), np.zeros(4))


@pytest.mark.parametrize(("order", "expected"), [(2, 4 / 12), (4, 3 / 6), (8, 3 / 4), (16, 2 / 3)])
def test_ser_counts_a_codeword_once_however_many_of_its_bits_are_wrong(order, expected):
    bits = np.random.default_rng(0).integers(0, 2, (1, 12))
    wrong = [1, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1]
    assert metrics.ser(bits, bits ^ wrong, codebooks.qam(order)) == pytest.approx(expected)


@pytest.mark.parametrize("clustered", [False, True])
def test_ber_interval_covers_the_truth(clustered):
    rng, repeats = np.random.default_rng(0), 1000
    rates = (
        np.where(rng.random((repeats, 300)) < 0.1, 0.1, 0.0)
        if clustered
        else np.full((repeats, 300), 0.01)
    )
    intervals = np.array(
        [metrics.ber_interval(counts, 1000) for counts in rng.binomial(1000, rates)]
    )
    covered = np.mean((intervals[:, 0] < 0.01) & (intervals[:, 1] > 0.01))
    assert covered == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / repeats))


def test_no_errors_bound_the_share_of_frames_in_error():
    exact = binomtest(0, 200, alternative="less").proportion_ci(0.95).high
    assert metrics.ber_interval([0] * 200, 1000) == pytest.approx((0, exact))


def test_spectral_efficiency_is_the_papers_formula():
    assert metrics.spectral_efficiency(paper_frame(), ber=0.1) == pytest.approx(
        0.9 * 2 * (1024 - 96) * 1.5 / 1024
    )


def test_papr_of_one_cell_is_the_number_of_delay_bins():
    x = np.zeros((8, 16))
    x[3, 5] = 1
    assert metrics.papr_db(grid.Grid(8, 16).modulate(x)) == pytest.approx(10 * np.log10(16))


def test_multiplications_follow_the_papers_cost_model():
    _, frame, _, y, noise = send(
        paper_frame(), rayleigh(np.random.default_rng(0)), 12, np.random.default_rng(1)
    )
    estimate = estimators.csc_sp(y, frame, noise)
    taps, users, shifts = 2, 6, 3
    expected = taps * 32 * (users * shifts + users**2) * metrics.mean_iterations(estimate)
    assert metrics.multiplications(estimate) == expected
