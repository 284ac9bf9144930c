import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOOK, learned, normal, seeds

from otfs_scma import codebooks, pilots


def peak_db(p):
    powers = np.abs(p) ** 2
    return 10 * np.log10(
        np.max(powers.max(axis=1) * np.count_nonzero(p, axis=1) / powers.sum(axis=1))
    )


@given(seeds, st.integers(1, 4), st.integers(1, 6), st.integers(0, 5))
def test_dictionary_times_channel_is_a_sum_of_circular_convolutions(rng, users, length, spare):
    p, rows = normal(rng, users, length), length + spare
    h = normal(rng, rows, users)
    expected = np.fft.ifft(np.sum(np.fft.fft(p, rows) * np.fft.fft(h.T), axis=0))
    np.testing.assert_allclose(
        pilots.dictionary(p, doppler_bins=rows) @ h.ravel(), expected, atol=1e-12
    )
    assert np.array_equal(
        pilots.dictionary(p, doppler_bins=rows)[:length, :users], pilots.local_dictionary(p)
    )


def test_shrunk_dictionary_keeps_the_shifts_that_a_channel_can_make():
    whole = pilots.dictionary(learned(12, 1), doppler_bins=32)
    shrunk = pilots.dictionary(learned(12, 1), doppler_bins=32, max_doppler=2)
    assert np.array_equal(shrunk, np.hstack([whole[:, :18], whole[:, -12:]]))


@given(
    seeds,
    st.integers(2, 4),
    st.integers(1, 6),
    st.sampled_from([None, 0, 1, 3]),
    st.integers(7, 14),
)
def test_coherence_is_the_largest_correlation_of_two_columns(rng, users, length, reach, rows):
    p, shifts = normal(rng, users, length), {"doppler_bins": rows, "max_doppler": reach}
    columns = [c / np.linalg.norm(c) for c in pilots.dictionary(p, **shifts).T]
    pairs = [abs(np.vdot(a, b)) for i, a in enumerate(columns) for b in columns[i + 1 :]]
    np.testing.assert_allclose(pilots.correlations(p, **shifts), pairs, atol=1e-12)
    assert pilots.coherence(p, **shifts) == pytest.approx(max(pairs))


@given(seeds, st.integers(1, 6), st.integers(1, 8))
def test_coherence_over_all_shifts_obeys_the_bound(rng, users, length):
    coherence = pilots.coherence(normal(rng, users, length), doppler_bins=2 * length)
    assert coherence >= pilots.coherence_bound(users, length) - 1e-12


def test_the_printed_bound_is_the_formula_at_length_six():
    assert pilots.coherence_bound(6, 20) == pytest.approx(0.146, abs=5e-4)
    assert pilots.coherence_bound(6, 6) == pytest.approx(0.277, abs=5e-4)


def test_lemma_1_uses_the_natural_logarithm():
    assert pilots.min_length(BOOK, max_doppler=1, c=1.01) == 16
    assert pilots.min_length(BOOK, max_doppler=16) == 20
    assert pilots.min_length(BOOK, max_doppler=16, c=2) == 32


def test_learned_pilots_are_sparse_incoherent_and_repeatable():
    p = pilots.learned(BOOK, length=20, max_doppler=16)
    assert np.array_equal(p, learned(20, 16))
    assert np.array_equal(p != 0, np.tile(BOOK.factor_matrix.T, 5))
    assert pilots.coherence(p, doppler_bins=128, max_doppler=16) <= 0.22


@pytest.mark.parametrize(
    ("name", "length", "reach"),
    [
        ("deka-rayleigh", 20, 16),
        ("deka-rayleigh", 12, 1),
        ("deka-rayleigh", 24, 0),
        ("li-10x5", 20, 1),
        ("qam-4", 8, 2),
        ("qam-4", 1, 0),
    ],
)
def test_learned_pilots_keep_their_peak_within_5_db(name, length, reach):
    p = pilots.learned(codebooks.get(name), length=length, max_doppler=reach)
    assert peak_db(p) <= 5 + 1e-9


def test_differential_evolution_reaches_the_papers_coherence():
    p = pilots.evolved(BOOK, length=20, max_doppler=16)
    assert pilots.coherence(p, doppler_bins=128, max_doppler=16) <= 0.36


def test_zadoff_chu_follows_the_formula_with_prime_roots():
    p = pilots.zadoff_chu(BOOK, length=20, sparse=False)
    np.testing.assert_allclose(p[4], np.exp(-1j * np.pi * 11 * np.arange(20) ** 2 / 20))


def test_codeword_pilots_are_scaled_codewords():
    blocks = pilots.scma_codewords(BOOK, length=20, rng=0).reshape(6, 5, 1, 4)
    words = BOOK.codewords[:, None]
    cosines = (
        np.abs(np.sum(blocks.conj() * words, -1))
        / np.linalg.norm(blocks, axis=-1)
        / np.linalg.norm(words, axis=-1)
    )
    np.testing.assert_allclose(cosines.max(axis=-1), 1)


def test_gaussian_pilots_are_sparse_unless_asked():
    assert np.count_nonzero(pilots.gaussian(BOOK, length=8, rng=0)) == 24
    assert np.count_nonzero(pilots.gaussian(BOOK, length=7, rng=0, sparse=False)) == 42
    with pytest.raises(ValueError, match="multiple of K=4"):
        pilots.gaussian(BOOK, length=7, rng=0)
