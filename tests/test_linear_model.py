"""The linear model and its back ends, against a dense matrix written from the definition."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_waveforms import with_waveform
from support import WAVEFORMS, any_channel, any_grids, normal, seeds
from twins import channel as twin
from twins import waveforms as waveform_twin

from otfs_scma import channels, grid
from otfs_scma.channels._internal import SINGLE, LinearModel, Pulse, doppler_overlaps, power
from otfs_scma.channels._linear.choose import BACK_ENDS
from otfs_scma.channels._linear.model import EXACT

antennas = st.sampled_from([1, 1, 3])
KINDS = ["otfs", "ofdm", "afdm", "unitary"]
# The model's tolerance, and what a result may then be off by.
PRECISIONS = [(EXACT, 1e-8), (SINGLE, 1e-4)]


def model_of(channel, dd, tolerance=EXACT, threads=1):
    return LinearModel(channel._merged, len(channel), dd, tolerance, threads)


def link_that_suits(choice, rng, dd, kind, count):
    """Return a channel, grid and waveform matrix, made plainer until the back end takes them."""
    users = list(any_channel(rng, 3, dd, count))
    if rng.random() < 0.3:
        users[rng.integers(3)] = channels.Paths([], [], np.zeros((count, 0)))
    whole = [channels.Paths(p.delays.round(), p.dopplers.round(), p.gains) for p in users]
    for paths, own in [(users, kind), (whole, kind), (whole, "otfs")]:
        channel, (sent_on, to_time) = channels.Channel(paths), with_waveform(dd, own, rng)
        if choice.suits(model_of(channel, sent_on)):
            return channel, sent_on, to_time
    raise AssertionError(f"no link here suits the back end {choice.name}")


def model_with(choice, *arguments):
    model = model_of(*arguments)
    model.back_end = choice.make(model)
    return model


@pytest.mark.kernel
@pytest.mark.parametrize("choice", BACK_ENDS, ids=lambda choice: choice.name)
@pytest.mark.parametrize("waveform", WAVEFORMS, ids="-".join)
@pytest.mark.parametrize("rolloff", [0, 1e-6, 0.04, 0.3, 1])
@settings(max_examples=settings().max_examples // 6)
@given(seeds)
def test_every_back_end_equals_the_dense_matrix(choice, waveform, rolloff, rng):
    pulse, prefix = waveform
    shapes = [(1, 1), (2, 3), (7, 5), (4, 8), (3, 13), (17, 2), (35, 1), (1, 70), (2, 29)]
    rows, columns = shapes[rng.integers(len(shapes))]
    options = {"rolloff": rolloff * (pulse != "ideal"), "prefix_length": columns * rng.integers(2)}
    dd, count = grid.Grid(rows, columns, pulse=pulse, prefix=prefix, **options), rng.choice([1, 3])
    kind = str(rng.choice(KINDS[:2] if pulse == "ideal" else KINDS))
    channel, dd, to_time = link_that_suits(choice, rng, dd, kind, count)
    h = waveform_twin.channel_matrix(channel, dd, to_time)
    x, w = normal(rng, 3, *dd.shape), normal(rng, count, *dd.shape)
    for tolerance, allowed in PRECISIONS:
        alone, shared = (model_with(choice, channel, dd, tolerance, n) for n in (1, 3))
        image, matched = alone.forward(x), alone.adjoint(w)
        assert image.dtype == matched.dtype == (np.complex64 if tolerance == SINGLE else complex)
        np.testing.assert_allclose(image, (h @ x.ravel()).reshape(w.shape), atol=allowed)
        np.testing.assert_allclose(matched, (w.ravel() @ h.conj()).reshape(x.shape), atol=allowed)
        assert np.array_equal(shared.forward(x), image)
        assert np.array_equal(shared.adjoint(w), matched)


@pytest.mark.kernel
@given(seeds, any_grids(rows=(1, 35), columns=(1, 70)), antennas, st.sampled_from(KINDS[:3]))
def test_on_larger_grids_single_precision_equals_double(rng, dd, count, kind):
    if kind == "afdm":
        chirps = grid.Afdm(2 / np.prod(dd.shape), 0.01)
        dd = dataclasses.replace(dd, pulse="rectangular", waveform=chirps)
    else:
        dd = dataclasses.replace(dd, waveform=kind)
    channel = any_channel(rng, 2, dd, count)
    x, w = normal(rng, 2, *dd.shape), normal(rng, count, *dd.shape)
    single, double = model_of(channel, dd, SINGLE, 3), model_of(channel, dd)
    np.testing.assert_allclose(single.forward(x), double.forward(x), atol=1e-4)
    np.testing.assert_allclose(single.adjoint(w), double.adjoint(w), atol=1e-4)


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("name", "table", "shift"),
    [("shifts", 0, 1), ("shifts", 1, 4), ("shifts", 1, -4), ("shifts", 2, 4), ("filters", 0, 1)],
)
def test_the_kernels_refuse_indices_outside_their_arrays(name, table, shift):
    channel, x = channels.Channel([channels.Paths([1, 2], [0, 1], [1, 1])]), np.ones((1, 4, 4))
    choice = next(choice for choice in BACK_ENDS if choice.name == name)
    model = model_with(choice, channel, grid.Grid(4, 4))
    with pytest.raises(ValueError, match="do not fit"):
        model.forward(np.ones((2, 4, 4)))
    with pytest.raises(ValueError, match="do not fit"):
        model.forward(np.ones((1, 4, 5)))
    tables = list(model.back_end._tables)
    tables[table] = tables[table] + shift
    model.back_end._tables = tables
    with pytest.raises(ValueError, match=r"out of range|do not fit"):
        model.forward(x)


@given(seeds, any_grids(columns=(1, 20)), antennas)
def test_apply_and_matrix_follow_the_definition_of_a_path(rng, dd, count):
    channel, x = any_channel(rng, 2, dd, count), normal(rng, 2, *dd.shape)
    h, y = twin.matrix_from_samples(channel, dd), channel.apply(x, dd)
    assert y.shape == (count, *dd.shape)
    np.testing.assert_allclose(y.ravel(), h @ x.ravel(), atol=1e-8)
    if h.size < 2000:
        np.testing.assert_allclose(channel.matrix(dd).toarray(), h, atol=1e-8)
    if dd.pulse == "rectangular":
        received = channel.apply_to_samples(dd.modulate(x), dd)
        np.testing.assert_allclose(dd.demodulate(received), y, atol=1e-11)


@pytest.mark.parametrize("fractional_delay", [False, True])
def test_many_paths_on_a_wide_grid_equal_their_sum(fractional_delay):
    """Only here are delays, Dopplers and tails all interpolated."""
    dd, rng = grid.Grid(4, 200, pulse="rectangular"), np.random.default_rng(0)
    delays = rng.uniform(0, 4, 90).round(9 * fractional_delay)
    columns = delays, rng.uniform(-1, 1, 90), normal(rng, 90)
    x = normal(rng, 1, *dd.shape)
    alone = (
        channels.Channel([channels.Paths(*np.array([p]).T.real[:2], p[2:])])
        for p in zip(*columns, strict=True)
    )
    together = channels.Channel([channels.Paths(*columns)]).apply(x, dd)
    np.testing.assert_allclose(together, sum(path.apply(x, dd) for path in alone), atol=1e-11)


@given(seeds, any_grids(columns=(1, 30)), antennas)
def test_the_adjoint_is_the_conjugate_transpose(rng, dd, count):
    model = model_of(any_channel(rng, 2, dd, count), dd)
    x, w = normal(rng, 2, *dd.shape), normal(rng, count, *dd.shape)
    assert np.vdot(w, model.forward(x)) == pytest.approx(np.vdot(model.adjoint(w), x), abs=1e-10)


@given(seeds, any_grids(waveforms=[("ideal", "frame")]), antennas)
def test_with_the_ideal_pulse_the_response_is_the_whole_channel(rng, dd, count):
    channel, x = any_channel(rng, 1, dd, count), normal(rng, 1, *dd.shape)
    expected = model_of(channel, dd).response()[0] * grid.isfft(x)
    np.testing.assert_allclose(grid.isfft(channel.apply(x, dd)), expected, atol=1e-11)


@given(seeds, any_grids(waveforms=[("rectangular", "symbol")]), antennas)
def test_the_response_is_the_diagonal_of_ofdms_matrix(rng, dd, count):
    channel, size = any_channel(rng, 2, dd, count), dd.doppler_bins * dd.delay_bins
    h = waveform_twin.channel_matrix(channel, dd, waveform_twin.ofdm(*dd.shape))
    expected = np.einsum("rcuc->urc", h.reshape(count, size, 2, size))
    found = model_of(channel, dd).response()
    np.testing.assert_allclose(found, expected.reshape(2, count, *dd.shape), atol=1e-8)


@pytest.mark.parametrize("error", [0.1, 0.02, 1e-3])
@pytest.mark.parametrize("prefix", ["frame", "symbol", "zero"])
@pytest.mark.parametrize("rolloff", [0, 0.04, 0.3])
@pytest.mark.parametrize("direction", ["forward", "adjoint"])
def test_a_model_stays_within_the_error_that_it_is_allowed(error, prefix, rolloff, direction):
    dd = grid.Grid(16, 128, pulse="rectangular", prefix=prefix, rolloff=rolloff)
    channel = channels.Channel([channels.Paths([0.5, 3.4, 9.7], [1.2, -2, 0.3], [1, 1j, -1])])
    apply = getattr(model_of(channel, dd), direction)
    exact = apply(x := normal(np.random.default_rng(0), 1, *dd.shape))
    assert 0 < np.linalg.norm(apply(x, error) - exact) < 1.5 * error * np.linalg.norm(exact)


@pytest.mark.parametrize("prefix", ["frame", "symbol", "zero"])
@pytest.mark.parametrize("rolloff", [0, 0.3])
def test_linear_delays_are_one_convolution_of_all_the_samples(prefix, rolloff):
    dd = grid.Grid(3, 8, pulse="rectangular", prefix=prefix, prefix_length=3, rolloff=rolloff)
    rng, size = np.random.default_rng(0), dd.n_samples
    users = [channels.Paths([0.4, 2, 2.7], [0, 1, -0.6], normal(rng, 2, 3)) for _ in range(2)]
    samples, expected = normal(rng, 2, size), np.zeros((2, size), complex)
    times, period = np.arange(size) - 3, size - 3 * (prefix == "frame")
    for paths, sent in zip(users, samples, strict=True):
        for delay, doppler, gain in zip(paths.delays, paths.dopplers, paths.gains.T, strict=True):
            pulse = twin.raised_cosine(np.arange(1 - size, size) - delay, rolloff)
            turns = twin.e(doppler * (times - delay) / period)
            expected += gain[:, None] * turns * np.convolve(pulse, sent, "valid")
    found = channels.Channel(users).apply_to_samples(samples, dd, linear=True)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(seeds, any_grids(), antennas)
def test_images_of_cells_and_their_products_are_those_of_the_matrix(rng, dd, count):
    channel, size = any_channel(rng, 2, dd, count), dd.doppler_bins * dd.delay_bins
    h, model = twin.matrix_from_samples(channel, dd)[:, size:], model_of(channel, dd)
    sets, received = rng.integers(size, size=(200, 2)), rng.permutation(size)
    gram = model.cell_gram(1)(*np.divmod(sets, dd.delay_bins))
    np.testing.assert_allclose(gram, (h.conj().T @ h)[sets[:, :, None], sets[:, None]], atol=1e-7)
    images = model.cell_images()(1, sets[:5, 0], received)
    expected = h.reshape(count, size, size)[:, received][..., sets[:5, 0]].transpose(2, 0, 1)
    np.testing.assert_allclose(images, expected, atol=1e-8)


@pytest.mark.parametrize("rolloff", [0, 0.3, 1])
def test_power_is_the_mean_energy_of_a_cells_image(rolloff):
    dd = grid.Grid(4, 256, pulse="rectangular", rolloff=rolloff)
    channel = channels.Channel(
        [channels.Paths([0.5, 1.2, 2], [0.1, 0.3, 0], [[1, 1j, 1], [1, 0.5, -1]])]
    )
    cells = np.arange(1024)[:, None]
    energies = model_of(channel, dd).cell_gram(0)(*np.divmod(cells, 256)).real
    # The closed form is that of an endless frame.
    assert power(channel._merged, Pulse.of(dd)) == pytest.approx(energies.mean(), rel=3e-3)


@pytest.mark.parametrize("pulse", ["ideal", "rectangular"])
def test_the_overlaps_of_doppler_shifts_are_those_of_their_samples(pulse):
    dd, dopplers = grid.Grid(6, 5, pulse=pulse), np.array([0, 1e-9, 1e-3, 0.4, -2.6, 3.4, 6, -12.0])
    times = np.arange(6)[:, None] / 6 + np.arange(5) / 30 * (pulse != "ideal")
    samples = np.exp(2j * np.pi * np.outer(times, dopplers))
    expected = samples.conj().T @ samples / 30
    np.testing.assert_allclose(doppler_overlaps(dopplers, Pulse.of(dd)), expected, atol=1e-12)
