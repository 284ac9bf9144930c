"""The channel operator in all its forms, against a dense matrix written from the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import any_channel, any_grids, normal, seeds
from twins import channel as twin

from otfs_scma import channels, grid
from otfs_scma.channels._internal import CellGram, CellImages, Operator, power
from otfs_scma.detectors._operator import CompiledOperator, single_operator
from otfs_scma.grid._internal import waveform_of

antennas = st.sampled_from([1, 1, 3])


def operator_of(channel, dd):
    return Operator(channel._merged, len(channel), waveform_of(dd))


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
    operator = operator_of(any_channel(rng, 2, dd, count), dd)
    x, w = normal(rng, 2, *dd.shape), normal(rng, count, *dd.shape)
    assert np.vdot(w, operator.forward(x)) == pytest.approx(
        np.vdot(operator.adjoint(w), x), abs=1e-10
    )


@given(seeds, any_grids(waveforms=[("ideal", "frame")]), antennas)
def test_with_the_ideal_pulse_the_response_is_the_whole_channel(rng, dd, count):
    channel, x = any_channel(rng, 1, dd, count), normal(rng, 1, *dd.shape)
    expected = operator_of(channel, dd).response(0) * grid.isfft(x)
    np.testing.assert_allclose(grid.isfft(channel.apply(x, dd)), expected, atol=1e-11)


@pytest.mark.kernel
@given(seeds, any_grids(rows=(1, 35), columns=(1, 70)), antennas, st.sampled_from([1, 3]))
def test_the_compiled_operator_equals_the_exact_one(rng, dd, count, threads):
    channel = any_channel(rng, 2, dd, count)
    x, w = normal(rng, 2, *dd.shape), normal(rng, count, *dd.shape).astype(np.complex64)
    operator = CompiledOperator(single_operator(channel._merged, 2, dd, 1e-10), threads)
    operator.cells[:] = np.stack([x.real, x.imag], axis=1)
    np.testing.assert_allclose(operator.forward(), grid.isfft(channel.apply(x, dd)), atol=1e-4)
    waveform, matched = waveform_of(dd), operator.adjoint(w)
    expected = waveform.to_cells(operator_of(channel, dd).adjoint(np.fft.ifft(w, norm="ortho")))
    np.testing.assert_allclose(matched[:, 0] + 1j * matched[:, 1], expected, atol=1e-4)


@pytest.mark.parametrize("error", [0.1, 0.02, 1e-3])
def test_an_operator_stays_within_the_error_that_it_is_allowed(error):
    dd, rng = grid.Grid(16, 128, pulse="rectangular"), np.random.default_rng(0)
    channel = channels.Channel([channels.Paths([0.5, 3.4, 9.7], [1.2, -2, 0.3], [1, 1j, -1])])
    operator, x = operator_of(channel, dd), normal(rng, 1, *dd.shape)
    exact = operator.forward(x)
    assert (
        0 < np.linalg.norm(operator.forward(x, error) - exact) < 1.5 * error * np.linalg.norm(exact)
    )


@given(seeds, any_grids(), antennas)
def test_images_of_cells_and_their_products_are_those_of_the_matrix(rng, dd, count):
    channel, size = any_channel(rng, 2, dd, count), dd.doppler_bins * dd.delay_bins
    h, operator = twin.matrix_from_samples(channel, dd)[:, size:], operator_of(channel, dd)
    sets, received = rng.integers(size, size=(200, 2)), rng.permutation(size)
    gram = CellGram(operator, 1)(*np.divmod(sets, dd.delay_bins))
    np.testing.assert_allclose(gram, (h.conj().T @ h)[sets[:, :, None], sets[:, None]], atol=1e-7)
    images = CellImages(operator)(1, sets[:5, 0], received)
    expected = h.reshape(count, size, size)[:, received][..., sets[:5, 0]].transpose(2, 0, 1)
    np.testing.assert_allclose(images, expected, atol=1e-8)


@pytest.mark.parametrize("rolloff", [0, 0.3, 1])
def test_power_is_the_mean_energy_of_a_cells_image(rolloff):
    dd = grid.Grid(4, 256, pulse="rectangular", rolloff=rolloff)
    channel = channels.Channel(
        [channels.Paths([0.5, 1.2, 2], [0.1, 0.3, 0], [[1, 1j, 1], [1, 0.5, -1]])]
    )
    cells = np.arange(1024)[:, None]
    energies = CellGram(operator_of(channel, dd), 0)(*np.divmod(cells, 256)).real
    # The closed form is that of an endless frame.
    assert power(channel._merged, waveform_of(dd)) == pytest.approx(energies.mean(), rel=3e-3)
