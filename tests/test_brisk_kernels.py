"""The kernels of brisk spectral EP and of the checks, against dense linear algebra."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax
from support import (
    BOOK,
    any_channel,
    any_grids,
    books,
    normal,
    random_book,
    random_channel,
    seeds,
    send,
)
from twins import channel as twin

from otfs_scma import channels, grid
from otfs_scma.channels._internal import Operator, tap_by_tap
from otfs_scma.detectors import _dispatch, _kernels
from otfs_scma.detectors._job import job_for
from otfs_scma.detectors._methods import cyclic
from otfs_scma.detectors._methods.brisk_residual import CyclicResidual
from otfs_scma.detectors._methods.linear import diagonal_blocks
from otfs_scma.detectors._methods.placement import placement_of
from otfs_scma.detectors._reception import pilot_cells, receive
from otfs_scma.grid._internal import waveform_of

pytestmark = pytest.mark.kernel
CYCLIC, FRAME = [("ideal", "frame"), ("rectangular", "symbol")], ("rectangular", "frame")


@st.composite
def receptions(draw, waveforms=CYCLIC, with_guard=True):
    rng, book = draw(seeds), draw(books(users=(1, 3), sizes=(2, 4)) | st.just(BOOK))
    size, scheme = book.n_resources, draw(st.sampled_from(["doppler", "delay"]))
    pulse, prefix = draw(st.sampled_from(waveforms))
    shape = size * draw(st.integers(1, 3)), size * draw(st.sampled_from([2, 3, 5]))
    frame = grid.Frame(grid.Grid(*shape, pulse=pulse, prefix=prefix), book, scheme=scheme)
    if with_guard and draw(st.booleans()):
        guard = {"max_delay": 0, "max_doppler": 0, "pilots": np.ones((book.n_users, 1))}
        frame = dataclasses.replace(frame, **guard)
    antennas, longest = draw(st.sampled_from([1, 2, 3])), 1 if frame.pilots is None else 0
    paths = (
        channels.Paths(
            rng.uniform(0, longest, 2),
            rng.uniform(-0.05, 0.05, 2) * shape[0],
            normal(rng, antennas, 2),
        )
        for _ in range(book.n_users)
    )
    _, _, channel, y, noise = send(frame, channels.Channel(paths), 45, rng)
    return receive(y, frame, channel, noise, draw(st.sampled_from([1, 3]))), rng


def images(reception):
    """The matrix from a field to the received cells."""
    frame = reception.frame
    channel = channels.Channel._from_table(frame.book.n_users, reception.paths)
    h = twin.matrix_from_samples(channel, frame.grid).reshape(reception.y.size, len(channel), -1)
    bases = enumerate(placement_of(frame).span.basis)
    columns = [np.einsum("cbk,dk->cdb", h[:, u, frame.cells[u]], basis) for u, basis in bases]
    return np.concatenate(columns, axis=1).reshape(len(h), -1)


@given(receptions())
def test_the_cyclic_model_subtracts_what_the_matrix_does(drawn):
    reception, rng = drawn
    model, waveform = cyclic.CyclicModel(reception), waveform_of(reception.frame.grid)
    field, base = rng.standard_normal((2, len(model.gram), reception.frame.n_codewords), "f")
    y = normal(rng, *reception.y.shape)
    model.set_received(waveform.to_symbols(y))
    level = model.subtract(field, base)
    expected = y.ravel() - images(reception) @ (field - base).ravel()
    np.testing.assert_allclose(waveform.to_cells(model.residual()).ravel(), expected, atol=5e-3)
    assert level == pytest.approx(np.mean(np.abs(expected) ** 2), rel=2e-3)


@given(receptions(with_guard=False))
def test_the_cyclic_models_match_is_the_lmmse_step_or_far_below_the_noise_the_adjoint(drawn):
    reception, rng = drawn
    model, waveform = cyclic.CyclicModel(reception), waveform_of(reception.frame.grid)
    users, size, _ = model.own_grams.shape
    field, y = (
        np.zeros((users * size, reception.frame.n_codewords), "f"),
        normal(rng, *reception.y.shape),
    )
    model.set_received(waveform.to_symbols(y))
    model.subtract(None, None)
    scale = 1 if waveform.is_ideal else 1e-3
    root = scale * (np.eye(size) + 0.2 * rng.standard_normal((users, size, size)))
    kept = model.match(root, field)

    matrix = images(reception)
    f = np.einsum("cudb,ude->cueb", matrix.reshape(y.size, users, size, -1), root)
    products = 2 * (f.reshape(y.size, -1).conj().T @ np.c_[f.reshape(y.size, -1), y.ravel()]).real
    posterior = np.linalg.inv(np.eye(field.size) + products[:, :-1])
    # The match leaves out the gains' curvature.
    tolerance = 2e-3 if waveform.is_ideal else 0.02 * scale
    np.testing.assert_allclose(field.ravel(), posterior @ products[:, -1], atol=tolerance)
    by_block = np.einsum("dbeb->de", posterior.reshape(*field.shape, *field.shape)) / len(field.T)
    np.testing.assert_allclose(kept, diagonal_blocks(by_block, size), atol=1e-3)
    own = np.sum(np.abs(matrix) ** 2, axis=0)
    mean = own.reshape(field.shape).mean(axis=1) / reception.frame.book.n_resources
    # The Gram matrix leaves out what leaks, which two paths in phase can double.
    np.testing.assert_allclose(model.gram.diagonal(), mean, atol=1e-3 + 2 * model.leakage)


@pytest.mark.parametrize(
    ("shape", "scheme"),
    [((4, 32), "delay"), ((8, 27), "doppler"), ((5, 36), "doppler"), ((5, 33), "delay")],
)
@settings(max_examples=8)
@given(
    seeds, st.sampled_from([FRAME, FRAME, *CYCLIC]), st.sampled_from([0, 0, 0.3]), st.integers(1, 2)
)
def test_the_residual_with_its_tails_is_that_of_the_exact_channel(
    shape, scheme, rng, waveform, rolloff, groups
):
    (pulse, prefix), users = waveform, 2
    book = random_book(rng, np.ones((1 if shape[0] % 2 else 2, users)), 4)
    dd = grid.Grid(*shape, pulse=pulse, prefix=prefix, rolloff=rolloff * (pulse != "ideal"))
    guard = {"max_delay": 3, "max_doppler": 0, "pilot_groups": groups, "pilot_boost_db": 10}
    frame = grid.Frame(dd, book, scheme=scheme, pilots=normal(rng, users, 2), **guard)
    channel = channels.Channel(
        channels.Paths(rng.uniform(0, 3.99, 3), rng.uniform(-0.3, 0.3, 3), normal(rng, 2, 3))
        for _ in range(users)
    )
    bits = rng.integers(0, 2, (users, frame.n_bits))
    reception = receive(channel.apply(frame.map(bits), dd), frame, channel, 1e-6)
    points = placement_of(frame).span.points
    field = np.concatenate(
        [own[row].T for own, row in zip(points, book.indices(bits), strict=True)]
    )
    assert CyclicResidual(reception).level(np.ascontiguousarray(field), 0) < 1e-6


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.integers(1, 40))
def test_mixing_is_a_sum_of_matrix_products(rng, terms, size, count):
    matrices = rng.standard_normal((terms, 2, size, size), "f")
    fields = rng.standard_normal((terms, 2 * size, count), "f")
    expected = np.sum(matrices @ fields.reshape(terms, 2, size, count), axis=0).reshape(-1, count)
    squares = _kernels.mix(_dispatch.RANK, 2, matrices, tuple(fields), fields[0])
    np.testing.assert_allclose(fields[0], expected, atol=1e-5)
    np.testing.assert_allclose(squares, np.sum(expected**2, axis=1), rtol=1e-4)


@given(seeds, books(), st.integers(1, 40))
def test_doubt_and_hedging_follow_their_definitions(rng, book, count):
    job = job_for(book, count, 1)
    likelihoods = 5 * rng.standard_normal((book.n_users, book.alphabet_size, count), "f")
    weights = softmax(likelihoods, axis=1)
    assert job.doubt(None, likelihoods) == pytest.approx(1 - np.sum(weights**2, 1).mean(), abs=1e-5)
    expected = np.log(weights + 0.01 / book.alphabet_size)
    np.testing.assert_allclose(job.hedge(likelihoods, 0.01), expected, atol=1e-4)


@given(seeds, books(), st.data())
def test_the_compiled_residual_of_the_sent_bits_is_the_noise(rng, book, data):
    dd = data.draw(any_grids(book.n_resources, columns=(1, 14)))
    frame = grid.Frame(dd, book, scheme=data.draw(st.sampled_from(["doppler", "delay"])))
    bits, _, channel, y, noise = send(frame, random_channel(rng, book.n_users, dd), 10, rng)
    reception = receive(y, frame, channel, noise, 2)
    expected = (y - channel.apply(frame.map(bits), dd)) * reception.scale
    expected[pilot_cells(frame)] = 0
    np.testing.assert_allclose(reception.residual(book.indices(bits))[0], expected, atol=1e-4)


@given(
    seeds,
    any_grids(rows=(1, 35), columns=(1, 40), waveforms=[*CYCLIC, FRAME]),
    st.sampled_from(["otfs", "ofdm"]),
    st.sampled_from([(np.complex64, 1e-4), (np.complex128, 1e-11)]),
)
def test_tap_by_tap_equals_the_operator(rng, dd, kind, precision):
    (dtype, tolerance), waveform = precision, waveform_of(dataclasses.replace(dd, waveform=kind))
    paths, x = any_channel(rng, 3, dd, 2)._merged, normal(rng, 3, *dd.shape)
    expected = Operator(paths, 3, waveform).forward(waveform.to_symbols(x))
    operator = Operator(paths, 3, waveform, dtype=dtype)
    np.testing.assert_allclose(found := tap_by_tap(operator, x), expected, atol=tolerance)
    assert np.array_equal(tap_by_tap(operator, x, threads=2), found)
