"""The two steps of spectral EP, against dense linear algebra and brute force."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_waveforms import with_waveform
from scipy.special import logsumexp, softmax
from support import (
    SIGMAS,
    WAVEFORMS,
    any_channel,
    any_grids,
    books,
    normal,
    random_book,
    seeds,
    send,
)
from twins import detection as twin
from twins import waveforms as waveform_twin

from otfs_scma import channels, grid
from otfs_scma.detectors import _dispatch, _kernels
from otfs_scma.detectors._job import job_for, unit_codewords
from otfs_scma.detectors._reception import receive
from otfs_scma.detectors._spectral import probed, solver
from otfs_scma.detectors._spectral.codewords import CodewordStep, search
from otfs_scma.detectors._spectral.coordinates import Spreading, span_of
from otfs_scma.detectors._spectral.cyclic import CyclicStep, layout_of
from otfs_scma.detectors._spectral.ep import SpectralEp, extrinsic_covariance
from otfs_scma.detectors._spectral.fields import Evidence, Gaussian, diagonal_blocks
from otfs_scma.detectors._spectral.linear_step import Anchor
from otfs_scma.detectors._spectral.placement import cells_as_blocks, placement_of
from otfs_scma.detectors._spectral.tiles import Tiles, tiling_of

pytestmark = pytest.mark.kernel


def random_covariance(rng, groups, size):
    root = rng.standard_normal((groups, size, size)) / np.sqrt(size)
    return root @ root.swapaxes(1, 2) + 0.1 * np.eye(size)


@given(books(sizes=(2, 4, 16)))
def test_coordinates_give_the_codewords_back(book):
    basis, points = span_of(book)
    np.testing.assert_allclose(points @ basis, unit_codewords(book), atol=1e-5)
    assert points.shape[2] <= min(book.alphabet_size, 2 * book.factor_matrix.sum(axis=0).max())


def solver_step(reception):
    placement = placement_of(reception.frame)
    return solver.SolvedStep(reception.model, placement.spreading, placement.tiling, 0, 0)


def cyclic_step(reception):
    frame = reception.frame
    return CyclicStep(reception.model, placement_of(frame).spreading, layout_of(frame), 0, 0)


def probed_step(reception):
    frame = reception.frame
    spreading = placement_of(frame).spreading
    return probed.ProbedStep(reception.model, spreading, *cells_as_blocks(frame))


# Each back end, with the waveforms and pulses on which it can be exact, and its forms of prior.
LINEAR_STEPS = {
    "solver": (solver_step, ["otfs"], WAVEFORMS, [False, True]),
    "cyclic": (cyclic_step, ["otfs"], WAVEFORMS[:1], [False]),
    "probed": (probed_step, ["afdm", "unitary", "ofdm"], WAVEFORMS[1:], [False, True]),
}


def dense_images(reception, to_time):
    """The matrix from a field, with its blocks first, to the received cells."""
    frame = reception.frame
    channel = channels.Channel._from_table(frame.book.n_users, reception.paths)
    h = waveform_twin.channel_matrix(channel, frame.grid, to_time)
    h, bases = h.reshape(len(h), len(channel), -1), enumerate(placement_of(frame).span.basis)
    images = [np.einsum("cbk,dk->cbd", h[:, u, frame.cells[u]], basis) for u, basis in bases]
    return np.concatenate(images, axis=-1).reshape(len(h), -1)


def posteriors(make, rng, frame, to_time, antennas, joint):
    """Return the posterior's means and mean covariances: the step's, and those of dense algebra."""
    users, count = frame.book.n_users, frame.n_codewords
    _, _, channel, y, noise = send(frame, any_channel(rng, users, frame.grid, antennas), 0, rng)
    reception, unknowns = (
        receive(y, frame, channel, noise),
        placement_of(frame).span.basis[..., 0].size,
    )
    size = unknowns if joint else unknowns // users
    covariance = random_covariance(rng, unknowns // size, size)
    prior = Gaussian(rng.standard_normal((unknowns, count), "f"), covariance)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_SOLVER_SHARE", "_FAINT_LEAK", "MATCH_ERROR"):
            patch.setattr(solver, name, 1e-9)
        patch.setattr(probed, "_UNSOLVED_SHARE", 1e-9)
        # The last argument only limits the number of steps.
        solve = solver.SolvedStep._solve
        patch.setattr(solver.SolvedStep, "_solve", lambda *given: solve(*given[:-1], 300))
        step = make(reception)
        level = step.subtract(Anchor(0 * prior.mean, reception.data), prior.mean, 0)
        information, precision = step.evidence(prior, reception.noise)
    inverse_prior = np.linalg.inv(covariance)
    ours = np.linalg.inv(precision + inverse_prior)
    by_group = (a.reshape(len(covariance), size, -1) for a in (information, prior.mean))
    our_mean = ours @ (next(by_group) + inverse_prior @ next(by_group))

    a, start = dense_images(reception, to_time), prior.mean.T.ravel()
    left = reception.data.ravel() - a @ start
    assert level == pytest.approx(np.mean(np.abs(left) ** 2), rel=0.02)
    full = np.einsum("gde,gf->gdfe", inverse_prior, np.eye(len(covariance))).reshape(unknowns, -1)
    posterior = np.linalg.inv(
        2 * (a.conj().T @ a).real / reception.noise + np.kron(np.eye(count), full)
    )
    mean = start + posterior @ (2 * (a.conj().T @ left).real / reception.noise)
    blocks = diagonal_blocks(diagonal_blocks(posterior, unknowns).mean(axis=0), size)
    return (our_mean.reshape(unknowns, -1).T.ravel(), mean), (ours, blocks)


@pytest.mark.parametrize("name", LINEAR_STEPS)
@given(seeds, books(users=(1, 3), sizes=(2, 4)), st.data(), st.sampled_from([1, 4]))
def test_every_linear_step_equals_the_dense_lmmse_estimate(name, rng, book, data, antennas):
    make, kinds, pulses, forms = LINEAR_STEPS[name]
    dd = data.draw(any_grids(book.n_resources, (1, 3), (1, 3), pulses))
    dd, to_time = with_waveform(dd, data.draw(st.sampled_from(kinds)), rng)
    frame = grid.Frame(dd, book, scheme=data.draw(st.sampled_from(["doppler", "delay"])))
    joint = data.draw(st.sampled_from(forms))
    means, covariances = posteriors(make, rng, frame, to_time, antennas, joint)
    np.testing.assert_allclose(*means, atol=0.02)
    if dd.pulse == "ideal":
        np.testing.assert_allclose(*covariances, atol=1e-4)


@pytest.mark.parametrize("joint", [False, True])
def test_the_probes_measure_the_posterior_covariance(joint):
    rng = np.random.default_rng(0)
    dd, to_time = with_waveform(grid.Grid(16, 8, prefix="zero"), "afdm", rng)
    frame = grid.Frame(dd, random_book(rng, [[1, 1]], 4))
    ours, exact = posteriors(probed_step, rng, frame, to_time, 1, joint)[1]
    white = np.linalg.inv(np.linalg.cholesky(exact))
    deviation = np.sqrt(2 / (probed._MOST_PROBES * frame.n_codewords))
    ratio = white @ ours @ white.swapaxes(1, 2)
    assert np.abs(ratio - np.eye(ratio.shape[1])).max() < SIGMAS * deviation


@given(seeds, st.integers(1, 3), st.integers(1, 4), st.integers(1, 40), st.booleans())
def test_spreading_puts_each_block_on_its_cells(rng, size, dimensions, blocks, is_shared):
    basis, shape = normal(rng, 2, dimensions, size), (size + 1, blocks)
    cells = np.argsort(rng.random((2, (size + 1) * blocks)))[:, : size * blocks]
    cells = cells[[0, 1 - is_shared]].reshape(2, blocks, size)
    field, grids = rng.standard_normal((2, dimensions, blocks), "f"), normal(rng, 2, *shape)
    turns = None if is_shared else rng.integers(0, 4, cells.shape, np.uint8)
    spreading, users = Spreading(basis, cells, shape, turns), np.arange(2)[:, None, None]
    phases = 1 if is_shared else 1j**turns
    expected = np.zeros((2, (size + 1) * blocks), complex)
    expected[users, cells] = np.einsum("udb,udk->ubk", field, basis) * phases
    found = spreading.to_grids(field.reshape(-1, blocks), 3)
    np.testing.assert_allclose(found.reshape(2, -1), expected, atol=1e-5)
    parts = spreading.to_parts(field.reshape(-1, blocks), 3)
    np.testing.assert_allclose(parts[::2] + 1j * parts[1::2], expected, atol=1e-5)
    grids = grids.reshape(2, -1)
    expected = np.einsum("ubk,udk->udb", grids[users, cells] / phases, basis.conj()).real
    for given_as in (grids.astype("c8"), np.stack([grids.real, grids.imag], 1).astype("f")):
        found = spreading.to_field(given_as, 3)
        np.testing.assert_allclose(found, expected.reshape(-1, blocks), atol=1e-5)


@given(seeds, books(users=(1, 3)), st.data(), st.sampled_from([1, 2]), st.booleans())
def test_with_the_ideal_pulse_the_tiles_solve_the_whole_system(rng, book, data, antennas, joint):
    dd = data.draw(any_grids(book.n_resources, (1, 3), (1, 4), WAVEFORMS[:1]))
    frame = grid.Frame(dd, book, scheme=data.draw(st.sampled_from(["doppler", "delay"])))
    _, _, channel, y, noise = send(frame, any_channel(rng, book.n_users, dd, antennas), 60, rng)
    reception, placement = receive(y, frame, channel, noise, 3), placement_of(frame)
    unknowns, count = placement.span.basis[..., 0].size, frame.n_codewords
    size = unknowns if joint else unknowns // book.n_users
    root, posterior = (
        random_covariance(rng, unknowns // size, size),
        np.empty((unknowns // size, size, size)),
    )
    tiles, w = Tiles(reception.model, placement.span.basis, placement.tiling), normal(rng, *y.shape)
    found = tiles.whiten(w.astype(np.complex64), root, posterior)

    a = dense_images(reception, waveform_twin.otfs(*dd.shape))
    gram = diagonal_blocks((a.conj().T @ a).real, unknowns).mean(axis=0)
    np.testing.assert_allclose(tiles.gram, gram / book.n_resources, atol=1e-4)
    f = np.einsum("cbgd,gde->cbge", a.reshape(len(a), count, -1, size), root).reshape(a.shape)
    # Each part of a cell has half of the unit noise.
    f, parts = np.sqrt(2) * np.vstack([f.real, f.imag]), np.append(w.real, w.imag)
    expected = np.linalg.solve(np.eye(len(f)) + f @ f.T, parts)
    np.testing.assert_allclose(np.append(found.real, found.imag), expected, atol=1e-3)
    blocks = diagonal_blocks(np.linalg.inv(np.eye(len(f.T)) + f.T @ f), unknowns).mean(axis=0)
    np.testing.assert_allclose(posterior, diagonal_blocks(blocks, size), atol=1e-4)


@pytest.mark.parametrize("shift", [-1, 1])
def test_the_kernels_refuse_indices_outside_their_arrays(shift):
    basis, places = np.ones((1, 1, 2), "f"), np.arange(4, dtype=np.int32)
    field, grids = np.ones((1, 4), "f"), np.ones((1, 8), "f")
    for cells, order in [(places + shift, places), (places, places + shift)]:
        with pytest.raises(ValueError, match="out of range"):
            _kernels.spread(
                _dispatch.RANK,
                1,
                basis,
                cells[None, :, None].copy(),
                order,
                None,
                field,
                grids,
                False,
            )
    tiling, channel = tiling_of((2, 2), 1, 1), (basis, grids[None])
    with pytest.raises(ValueError, match="out of range"):
        _kernels.TileSystems(_dispatch.RANK, 1, tiling.places + shift, *tiling[1:], *channel)
    systems = _kernels.TileSystems(_dispatch.RANK, 1, *tiling, *channel)
    with pytest.raises(ValueError, match="do not fit"):
        systems.whiten(np.ones((1, 1, 1), "f"), grids, np.ones((1, 8 + 2 * shift), "f"), None)


def enumerated(points, evidence, prior):
    """The log-likelihoods, (J, A, B), and the moments, from all combinations of codewords."""
    users, size, _ = points.shape
    choices = np.array(list(itertools.product(range(size), repeat=users)))
    x = points[range(users), choices].reshape(len(choices), -1).astype(float)
    levels = (
        x @ evidence.information
        - np.einsum("cd,de,ce->c", x, evidence.precision[0], x)[:, None] / 2
    )
    priors = twin.log_priors(prior, (users, levels.shape[1], size)).swapaxes(1, 2)[
        range(users), choices
    ]
    total = levels + priors.sum(axis=1)
    likelihoods = [
        [logsumexp((total - priors[:, u])[choices[:, u] == a], axis=0) for a in range(size)]
        for u in range(users)
    ]
    weights = softmax(total, axis=0)
    means = x.T @ weights
    return np.array(likelihoods), means, (x.T * weights.sum(axis=1)) @ x - means @ means.T


def random_problem(rng, book, count, prior_size):
    points = span_of(book).points
    unknowns = points[:, 0].size
    information = rng.standard_normal((unknowns, count)).astype(np.float32)
    prior = prior_size * rng.standard_normal((book.n_users, count * book.bits_per_codeword))
    return (
        points,
        Evidence(information, random_covariance(rng, 1, unknowns)),
        prior if prior_size else None,
    )


@given(seeds, books(sizes=(2, 4, 8)), st.sampled_from([1, 5, 140]), st.sampled_from([0, 2, 20]))
def test_a_wide_search_equals_enumeration(rng, book, count, prior_size):
    points, evidence, prior = random_problem(rng, book, count, prior_size)
    likelihoods = np.empty((book.n_users, book.alphabet_size, count), np.float32)
    means, spread = search(job_for(book, count, 2), points, evidence, prior, likelihoods, 4096)
    expected, expected_means, expected_spread = enumerated(points, evidence, prior)
    np.testing.assert_allclose(softmax(likelihoods, axis=1), softmax(expected, axis=1), atol=0.02)
    np.testing.assert_allclose(means, expected_means, atol=0.05)
    np.testing.assert_allclose(spread[0] / count, expected_spread / count, atol=0.05)


@given(seeds, books(users=(2, 4), sizes=(4, 8)), st.sampled_from([1, 2, 7]))
def test_a_narrow_search_still_finds_a_clear_winner(rng, book, width):
    points, (_, precision), _ = random_problem(rng, book, 20, 0)
    sent = rng.integers(book.alphabet_size, size=(book.n_users, 20))
    x = points[np.arange(book.n_users)[:, None], sent].swapaxes(1, 2).reshape(-1, 20)
    likelihoods = np.empty((book.n_users, book.alphabet_size, 20), np.float32)
    evidence = Evidence(1e5 * precision[0] @ x, 1e5 * precision)
    search(job_for(book, 20, 1), points, evidence, None, likelihoods, width)
    assert np.array_equal(likelihoods.argmax(axis=1), sent)


@given(seeds, books(sizes=(2, 4, 8)), st.integers(1, 40), st.sampled_from([0, 2]))
def test_weighing_users_alone_equals_enumeration_where_they_do_not_couple(
    rng, book, count, prior_size
):
    points, (information, precision), prior = random_problem(rng, book, count, prior_size)
    blocks = diagonal_blocks(precision[0], points.shape[2])
    frame = grid.Frame(grid.Grid(book.n_resources, count), book)
    channel = any_channel(rng, book.n_users, frame.grid, 1)
    step = CodewordStep(
        receive(normal(rng, *frame.grid.shape), frame, channel, 1), span_of(book), None
    )
    means, covariance = step(Evidence(information, blocks), prior)
    apart = precision * np.kron(np.eye(book.n_users), np.ones(blocks.shape[1:]))
    expected, expected_means, spread = enumerated(points, Evidence(information, apart), prior)
    np.testing.assert_allclose(
        softmax(step.likelihoods, axis=1), softmax(expected, axis=1), atol=1e-4
    )
    np.testing.assert_allclose(means, expected_means, atol=1e-4)
    np.testing.assert_allclose(
        covariance, diagonal_blocks(spread / count, points.shape[2]), atol=1e-4
    )


@given(seeds)
def test_dividing_gives_the_prior_that_leads_to_the_posterior(rng):
    covariance, precision = (random_covariance(rng, 2, 3) for _ in range(2))
    precision /= 10
    mean, information = rng.standard_normal((2, 2, 3, 5)).astype(np.float32)
    joined = np.linalg.inv(np.linalg.inv(covariance) + precision)
    posterior = joined @ (np.linalg.solve(covariance, mean) + information)
    fresh, evidence = (
        extrinsic_covariance(joined, precision),
        Evidence(information.reshape(6, 5), precision),
    )
    posterior = Gaussian(posterior.reshape(6, 5).astype(np.float32), joined)
    found = SpectralEp._next_prior(
        SimpleNamespace(_threads=1), posterior, evidence, posterior, fresh, 0
    )
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(found.mean, mean.reshape(6, 5), atol=1e-5)
