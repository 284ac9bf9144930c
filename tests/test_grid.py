import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOOK, books, eva_frame, grids, learned, normal, paper_frame, seeds
from twins.detection import images

from otfs_scma import channels, codebooks, grid, metrics, pilots


@given(seeds, st.integers(1, 6), st.integers(1, 6))
def test_isfft_is_the_papers_sum_made_unitary(rng, rows, columns):
    x = normal(rng, rows, columns)
    time = np.exp(2j * np.pi * np.outer(range(rows), range(rows)) / rows)
    frequency = np.exp(-2j * np.pi * np.outer(range(columns), range(columns)) / columns)
    np.testing.assert_allclose(grid.isfft(x), time @ x @ frequency / np.sqrt(x.size), atol=1e-12)
    np.testing.assert_allclose(grid.sfft(grid.isfft(x)), x, atol=1e-12)


@given(seeds, grids())
def test_samples_are_the_heisenberg_transform_with_a_prefix(rng, dd):
    x, length = normal(rng, 2, *dd.shape), dd.prefix_length
    symbols = np.fft.ifft(grid.isfft(x[1]), norm="ortho")
    blocks = [symbols.ravel()] if dd.prefix == "frame" else symbols
    expected = [part for b in blocks for part in (b[len(b) - length :] * (dd.prefix != "zero"), b)]
    np.testing.assert_allclose(dd.modulate(x)[1], np.concatenate(expected), atol=1e-12)
    np.testing.assert_allclose(dd.demodulate(dd.modulate(x)), x, atol=1e-12)


def test_frame_follows_the_papers_example_1():
    p = pilots.gaussian(BOOK, length=4, rng=0)
    frame = grid.Frame(grid.Grid(8, 5), BOOK, max_delay=1, max_doppler=1, pilots=p)
    bits = np.tile([0, 0, 0, 1, 1, 0, 1, 1], (6, 1))
    expected = np.zeros((6, 8, 5), complex)
    expected[:, :, :2] = BOOK.codewords.reshape(6, 2, 8).swapaxes(1, 2)
    expected[:, :4, 3] = p * np.sqrt(BOOK.cell_energy)
    np.testing.assert_allclose(frame.map(bits), expected)


def test_scheme_2_lays_codewords_along_delay():
    frame = grid.Frame(grid.Grid(3, 8), BOOK, scheme="delay")
    bits = np.random.default_rng(0).integers(0, 2, (6, frame.n_bits))
    assert np.array_equal(frame.map(bits), BOOK.encode(bits).swapaxes(0, 1).reshape(6, 3, 8))


@given(
    seeds,
    books(),
    st.sampled_from(["doppler", "delay"]),
    st.sampled_from(["full", "reduced"]),
    st.data(),
)
def test_pilot_region_equals_dictionary_times_channel_and_holds_no_data(
    rng, book, scheme, guard, data
):
    size, reach, depth = (
        book.n_resources,
        data.draw(st.integers(0, 2)),
        data.draw(st.integers(0, 2)),
    )
    dd = data.draw(grids(size, (5, 16), (6, 9), [("ideal", "frame"), ("rectangular", "frame")]))
    p = normal(rng, book.n_users, data.draw(st.integers(1, 5)))
    frame = grid.Frame(
        dd, book, max_delay=depth, max_doppler=reach, pilots=p, scheme=scheme, guard=guard
    )
    shifts, column = np.r_[0 : reach + 1, -reach:0], dd.delay_bins - 1 - depth
    h = normal(rng, len(shifts), book.n_users, depth + 1)
    dopplers, delays = np.meshgrid(shifts, range(depth + 1), indexing="ij")
    channel = channels.Channel(
        [channels.Paths(delays.ravel(), dopplers.ravel(), g.ravel()) for g in h.swapaxes(0, 1)]
    )
    y = channel.apply(frame.map(rng.integers(0, 2, (book.n_users, frame.n_bits))), dd)

    phases = np.exp(2j * np.pi * shifts * column / y.size * (dd.pulse == "rectangular"))
    sent = frame.pilot_grids[:, : p.shape[1], column]
    shrunk = pilots.dictionary(sent, doppler_bins=dd.doppler_bins, max_doppler=reach)
    expected = shrunk @ (h * phases[:, None, None]).reshape(-1, depth + 1)
    rows = np.arange(-reach, p.shape[1] + reach) % dd.doppler_bins
    np.testing.assert_allclose(y[rows, column:], expected[rows], atol=1e-10)


@given(seeds, books(), st.sampled_from(["doppler", "delay"]), st.booleans(), st.data())
def test_demap_returns_the_codewords_also_when_interleaved(rng, book, scheme, each_user, data):
    frame = grid.Frame(data.draw(grids(book.n_resources)), book, scheme=scheme)
    assert frame.data_mask.all()
    orders = np.argsort(rng.random((book.n_users, frame.data_mask.size)))
    mixed = dataclasses.replace(frame, interleaver=orders if each_user else orders[0])
    bits = rng.integers(0, 2, (book.n_users, frame.n_bits))
    assert np.array_equal(mixed.demap(mixed.map(bits)), book.encode(bits).swapaxes(0, 1))
    assert np.array_equal(
        frame.demap(mixed.map(bits))[0].ravel()[orders[0]], book.encode(bits)[:, 0].ravel()
    )


def test_pilot_boost_counts_occupied_cells_whatever_the_pilots_scale():
    frame = dataclasses.replace(paper_frame(17), pilots=1e-9 * learned(12, 1))
    cells = frame.pilot_grids[frame.pilot_grids != 0]
    assert np.mean(np.abs(cells) ** 2) / frame.noise_variance(snr_db=13) == pytest.approx(1000)


def test_zero_prefix_keeps_the_last_columns_empty():
    frame = grid.Frame(grid.Grid(4, 6, pulse="rectangular", prefix="zero"), BOOK, max_delay=2)
    assert frame.data_mask.all(axis=0).tolist() == [True] * 4 + [False] * 2


@pytest.mark.parametrize(
    ("reach", "guard", "shared", "per_user"),
    [
        (1, "reduced", (984, 96828), (1168, 96552)),
        (4, "reduced", (1476, 96090), (2920, 93924)),
        (16, "reduced", (3444, 93138), (9928, 83412)),
        (16, "full", (5248, 90432), (18688, 70272)),
    ],
)
def test_overhead_table_by_formula_and_by_counting(reach, guard, shared, per_user):
    dd = grid.Grid(128, 512)
    for layout, length, tabled, expected in (
        ("shared", 20, 20, shared),
        ("per-user", 1, 4, per_user),
    ):
        shape = {"max_delay": 20, "max_doppler": reach, "guard": guard, "pilot_layout": layout}
        frame = grid.Frame(dd, BOOK, pilots=np.ones((6, length)), **shape)
        assert metrics.guard_cells_formula(dd, BOOK, pilot_length=tabled, **shape) == expected[0]
        assert (metrics.guard_cells(frame), metrics.data_symbols(frame)) == expected


@pytest.mark.parametrize(
    ("shape", "options", "needed"),
    [
        ((32, 12), {"max_delay": 14}, "at least 15 delay bins"),
        ((8, 32), {"max_doppler": 4}, "at least 9 Doppler bins"),
        ((30, 32), {}, "multiple of K=4, got 30; try 32"),
        ((32, 30), {"scheme": "delay"}, "multiple of K=4"),
        (
            (8, 32),
            {"max_delay": 1, "max_doppler": 1, "pilots": np.ones((6, 12))},
            "at least 12 Doppler",
        ),
        (
            (32, 12),
            {"max_delay": 6, "max_doppler": 1, "pilots": np.ones((6, 12))},
            "at least 13 delay",
        ),
        (
            (32, 13),
            {"max_delay": 6, "max_doppler": 1, "pilots": np.ones((6, 12))},
            "at least 14 delay",
        ),
        ((32, 32), {"pilots": np.ones((6, 12))}, "max_delay and max_doppler"),
        ((4, 1), {"interleaver": [0, 1, 1, 2]}, "permutation"),
        ((2**20, 2**20), {}, "limit"),
    ],
)
def test_a_frame_that_cannot_be_names_what_it_needs(shape, options, needed):
    with pytest.raises(ValueError, match=needed):
        grid.Frame(grid.Grid(*shape), BOOK, **options)


def test_a_pickled_frame_is_the_same_frame():
    frame = eva_frame(guard="reduced", scheme="delay")
    bits = np.ones((6, frame.n_bits), bool)
    assert np.array_equal(pickle.loads(pickle.dumps(frame)).map(bits), frame.map(bits))


def test_bits_must_be_bits():
    with pytest.raises(ValueError, match="only 0 and 1, got -1"):
        grid.Frame(grid.Grid(1, 2), codebooks.qam(2)).map([[1, -1]])


def test_distinct_taps_are_counted_along_the_codewords():
    taps = {"delays": [0, 1, 2], "dopplers": [0, 4, -4]}
    assert grid.distinct_taps(grid.Frame(grid.Grid(16, 8), BOOK), **taps) == 1
    assert grid.distinct_taps(grid.Frame(grid.Grid(16, 8), BOOK, scheme="delay"), **taps) == 3


@pytest.mark.parametrize("per_user", [True, False])
def test_tap_interleaver_leaves_fewer_short_cycles_than_chance(per_user):
    plain, taps = grid.Frame(grid.Grid(16, 8), BOOK), {"delays": [0, 4], "dopplers": [0, 0]}

    def cycles(order):
        frame = dataclasses.replace(plain, interleaver=order)
        channel = channels.Channel([channels.Paths(gains=[1, 1], **taps)] * 6)
        reached = images(frame, channel.matrix(frame.grid).toarray()).any(axis=1).astype(int)
        shared = np.triu(reached @ reached.T, 1)
        return np.sum(shared * (shared - 1) // 2)

    draws = np.argsort(np.random.default_rng(1).random((5, 6 if per_user else 1, 128)))
    by_chance = min(cycles(np.broadcast_to(order, (6, 128))) for order in draws)
    ours = cycles(grid.tap_interleaver(plain, per_user=per_user, **taps))
    # Under one permutation, users of one resource meet on every path whatever it is.
    assert ours + per_user <= by_chance < cycles(None)
