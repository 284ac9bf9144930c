"""The two steps of spectral EP, against dense linear algebra and brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from support import any_channel, any_grids, books, normal, seeds, send
from twins import channel as channel_twin
from twins import detection as twin

from otfs_scma import grid
from otfs_scma.detectors._job import job_for, unit_codewords
from otfs_scma.detectors._methods import linear
from otfs_scma.detectors._methods.codewords import CodewordStep, search
from otfs_scma.detectors._methods.coordinates import span_of
from otfs_scma.detectors._methods.linear import Evidence, Gaussian, diagonal_blocks
from otfs_scma.detectors._methods.placement import placement_of
from otfs_scma.detectors._methods.spectral import _divide, linear_model
from otfs_scma.detectors._reception import receive

pytestmark = pytest.mark.kernel


def random_covariance(rng, groups, size):
    root = rng.standard_normal((groups, size, size)) / np.sqrt(size)
    return root @ root.swapaxes(1, 2) + 0.1 * np.eye(size)


@given(books(sizes=(2, 4, 16)))
def test_coordinates_give_the_codewords_back(book):
    basis, points = span_of(book)
    np.testing.assert_allclose(points @ basis, unit_codewords(book), atol=1e-5)
    assert points.shape[2] <= min(book.alphabet_size, 2 * book.factor_matrix.sum(axis=0).max())


@given(seeds, books(users=(1, 3), sizes=(2, 4)), st.data(), st.sampled_from([1, 4]), st.booleans())
def test_the_linear_step_equals_the_dense_lmmse_estimate(rng, book, data, antennas, joint):
    dd = data.draw(any_grids(book.n_resources, (1, 3), (1, 3)))
    frame = grid.Frame(dd, book, scheme=data.draw(st.sampled_from(["doppler", "delay"])))
    _, _, channel, y, noise = send(frame, any_channel(rng, book.n_users, dd, antennas), 0, rng)
    reception, placement = receive(y, frame, channel, noise), placement_of(frame)
    unknowns, count = placement.span.basis[..., 0].size, frame.n_codewords
    size = unknowns if joint else unknowns // book.n_users
    covariance = random_covariance(rng, unknowns // size, size)
    prior = Gaussian(np.zeros((unknowns, count), np.float32), covariance)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "_SOLVER_SHARE", 1e-9)
        patch.setattr(linear, "_FAINT_LEAK", 0.0)
        patch.setattr(linear, "_TAIL_SHARE", 0.0)
        patch.setattr(linear.Levels, "steps", 60)
        found = linear_model(reception).evidence(prior, reception.spectra, reception.noise, 0)
    pulls, precision = placement.to_codewords(found)

    h = channel_twin.matrix_from_samples(channel, dd) / np.sqrt(channel._merged.powers.sum())
    h = h.reshape(len(h), book.n_users, -1)
    images = [
        np.einsum("cbk,dk->cbd", h[:, u, frame.cells[u]], b)
        for u, b in enumerate(placement.span.basis)
    ]
    a = np.concatenate(images, axis=-1).reshape(len(h), -1)
    inverse_prior = np.linalg.inv(covariance)
    full = np.einsum("gde,gf->gdfe", inverse_prior, np.eye(len(covariance))).reshape(unknowns, -1)
    posterior = np.linalg.inv(
        2 * (a.conj().T @ a).real / reception.noise + np.kron(np.eye(count), full)
    )
    mean = posterior @ (2 * (a.conj().T @ reception.data.ravel()).real / reception.noise)
    ours = np.linalg.solve(precision + inverse_prior, pulls.reshape(len(covariance), size, -1))
    np.testing.assert_allclose(ours.reshape(unknowns, -1).T.ravel(), mean, atol=0.02)
    if dd.pulse == "ideal":
        blocks = diagonal_blocks(diagonal_blocks(posterior, unknowns).mean(axis=0), size)
        np.testing.assert_allclose(np.linalg.inv(precision + inverse_prior), blocks, atol=1e-4)


def enumerated(points, evidence, prior):
    """The log-likelihoods, (J, A, B), and the moments, from all combinations of codewords."""
    users, size, _ = points.shape
    choices = np.array(list(itertools.product(range(size), repeat=users)))
    x = points[range(users), choices].reshape(len(choices), -1).astype(float)
    levels = x @ evidence.pulls - np.einsum("cd,de,ce->c", x, evidence.precision[0], x)[:, None] / 2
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
    pulls = rng.standard_normal((unknowns, count)).astype(np.float32)
    prior = prior_size * rng.standard_normal((book.n_users, count * book.bits_per_codeword))
    return (
        points,
        Evidence(pulls, random_covariance(rng, 1, unknowns)),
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
    points, (pulls, precision), prior = random_problem(rng, book, count, prior_size)
    blocks = diagonal_blocks(precision[0], points.shape[2])
    frame = grid.Frame(grid.Grid(book.n_resources, count), book)
    channel = any_channel(rng, book.n_users, frame.grid, 1)
    step = CodewordStep(
        receive(normal(rng, *frame.grid.shape), frame, channel, 1), span_of(book), None
    )
    means, covariance = step(Evidence(pulls, blocks), prior)
    apart = precision * np.kron(np.eye(book.n_users), np.ones(blocks.shape[1:]))
    expected, expected_means, spread = enumerated(points, Evidence(pulls, apart), prior)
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
    mean, pulls = rng.standard_normal((2, 2, 3, 5)).astype(np.float32)
    joined = np.linalg.inv(np.linalg.inv(covariance) + precision)
    posterior = joined @ (np.linalg.solve(covariance, mean) + pulls)
    found = _divide(
        Gaussian(posterior.reshape(6, 5), joined), Evidence(pulls.reshape(6, 5), precision)
    )
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(found.mean, mean.reshape(6, 5), atol=1e-5)
