"""The kernels that fit paths off the grid, against dense least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter1d
from support import BOOK, WAVEFORMS, normal, seeds

from otfs_scma import grid
from otfs_scma.channels._internal import PathTable
from otfs_scma.estimators._looks import Model, image
from otfs_scma.estimators._path_algebra import RANK, scene_of
from otfs_scma.estimators._path_kernels import Fit, find_peaks

pytestmark = pytest.mark.kernel
RIDGE = 0.1


class Dense:
    """Random values in the pilots' look and in a direct one, with every echo written out."""

    def __init__(self, rng, waveform, free, groups, antennas):
        dd = grid.Grid(12, 32, pulse=waveform[0], prefix=waveform[1])
        layout = {"max_delay": 3, "max_doppler": 1, "pilot_groups": groups, "pilot_boost_db": 0}
        self.rng, self.antennas = rng, antennas
        self.model = model = Model(grid.Frame(dd, BOOK, pilots=normal(rng, 6, 8), **layout), *free)
        self.axes = [name for name, on in zip(["dopplers", "delays"], free, strict=True) if on]
        width, lags = len(model.window), model.lags(2)
        self.looks = [
            model.pilot_look(normal(rng, antennas, 12, width), normal(rng, width, width)),
            model.direct_look(2, normal(rng, antennas, 12, len(lags)), 0.3, lags, 2.0),
        ]
        self.y = np.hstack([look.values.reshape(antennas, -1) for look in self.looks]).T
        self.scene = scene_of(self.looks, model)

    def paths(self, count):
        delays = self.rng.uniform(0, 3, count)
        return PathTable(
            self.rng.integers(6, size=count, dtype=np.int32),
            delays if self.model.fractional_delay else np.rint(delays),
            self.rng.uniform(-1.5, 1.5, count),
            np.zeros((count, self.antennas), complex),
        )

    def atoms(self, paths):
        each = paths._replace(gains=np.eye(len(paths.users), dtype=complex))
        images = [image(look, self.model, each) for look in self.looks]
        return np.hstack([own.reshape(len(own), np.prod(own.shape[1:])) for own in images]).T

    def slopes(self, paths):
        def moved(name, step):
            return self.atoms(paths._replace(**{name: getattr(paths, name) + step}))

        return [(moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5 for name in self.axes]

    def solve(self, paths):
        """The gains, their covariance, the residual and the misfit."""
        atoms = self.atoms(paths)
        inverse = np.linalg.inv(atoms.conj().T @ atoms + RIDGE * np.eye(len(paths.users)))
        gains = inverse @ atoms.conj().T @ self.y
        left = self.y - atoms @ gains
        return gains, inverse, left, np.sum(np.abs(left) ** 2) + RIDGE * np.sum(np.abs(gains) ** 2)


problems = st.builds(
    Dense,
    seeds,
    st.sampled_from(WAVEFORMS),
    st.sampled_from([(True, True), (True, False), (False, True)]),
    st.integers(1, 2),
    st.integers(1, 3),
)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max(initial=1))


@given(problems, st.integers(0, 21))
def test_a_fit_is_ridge_regression_on_the_echoes(dense, count):
    paths = dense.paths(count)
    fit, (gains, inverse, left, misfit) = Fit(dense.scene, paths, RIDGE), dense.solve(paths)
    assert_close(fit.gains, gains)
    assert_close(fit.inverse(), inverse)
    assert_close(np.hstack([fit.residual(i).reshape(dense.antennas, -1) for i in (0, 1)]).T, left)
    assert fit.misfit == pytest.approx(misfit)


@given(problems, st.integers(1, 21))
def test_slopes_and_steps_are_those_of_gauss_newton_on_gains_and_positions(dense, count):
    paths = dense.paths(count)
    atoms, slopes = dense.atoms(paths), dense.slopes(paths)
    columns = np.hstack([atoms, *slopes])
    assert_close(dense.scene.sloped_gram(paths), columns.conj().T @ columns)

    fit, (gains, inverse, left, _) = Fit(dense.scene, paths, RIDGE), dense.solve(paths)
    jacobians = np.hstack(slopes) * np.tile(gains.T, len(slopes))[:, None]
    descent = 2 * np.einsum("rcp,cr->p", jacobians.conj(), left).real
    assert_close(fit.descent(), descent)
    unabsorbed = jacobians - atoms @ inverse @ atoms.conj().T @ jacobians
    fisher = 2 * np.einsum("rcp,rcq->pq", jacobians.conj(), unabsorbed).real
    moving, step = dense.rng.random(len(descent)) < 0.8, np.zeros(len(descent))
    damped = fisher + np.diag(0.01 * fisher.diagonal() + 4)
    step[moving] = np.linalg.solve(damped[np.ix_(moving, moving)], descent[moving])
    assert_close(fit.step(0.01, 4, moving), step)


@given(problems, st.integers(0, 9), st.integers(0, 11), st.sampled_from([0, 1]), st.integers(1, 5))
def test_selection_adds_the_path_that_lowers_the_misfit_most(dense, count, size, price, most):
    paths, pool = dense.paths(count), dense.paths(size)
    chosen, best = Fit(dense.scene, paths, RIDGE).select(pool, most, price, 0.1)

    def misfit(added):
        return dense.solve(PathTable.joined([paths, pool.select(np.array(added, int))]))[3]

    expected, largest = [], 0
    while len(expected) < min(most, size):
        falls = {i: misfit(expected) - misfit([*expected, i]) for i in {*range(size)} - {*expected}}
        top = max(falls, key=falls.get)
        largest = max(largest, falls[top])
        if falls[top] < max(price, 0.1 * largest):
            break
        expected.append(top)
    assert (chosen.tolist(), best) == (expected, pytest.approx(largest, rel=1e-5))


@given(seeds, st.tuples(*[st.integers(1, 20)] * 3), st.booleans(), st.booleans())
def test_peaks_top_their_neighbours_along_the_free_axes(rng, shape, in_doppler, in_delay):
    matches, weights = normal(rng, 2, *shape).astype(np.complex64), rng.random(shape, "f")
    scores = np.sum(np.abs(matches) ** 2, axis=0) * weights
    is_peak = scores > 0.5
    for axis in np.flatnonzero([False, in_doppler, in_delay]):
        is_peak &= scores == maximum_filter1d(scores, 3, axis, mode="nearest")
    places, found = find_peaks(RANK, matches.view("f"), weights, in_doppler, in_delay, 0.5)
    assert places.tolist() == np.flatnonzero(is_peak).tolist()
    assert_close(found, scores[is_peak])


def test_the_kernels_refuse_arrays_that_do_not_fit_and_ignore_what_is_out_of_reach():
    dense = Dense(np.random.default_rng(0), WAVEFORMS[0], (True, True), 1, 1)
    look, paths = dense.looks[0], dense.paths(3)
    for name in ["values", "senders", "waveforms", "starts", "lags", "whitener"]:
        cut = getattr(look, name)[..., :-1]
        with pytest.raises(ValueError, match="do not fit together"):
            scene_of([look._replace(**{name: cut})], dense.model)
    for wrong in [paths._replace(delays=np.full(3, np.nan)), paths._replace(dopplers=np.zeros(2))]:
        with pytest.raises(ValueError, match="do not fit together"):
            Fit(dense.scene, wrong, RIDGE)
    far = paths._replace(users=np.array([0, 0, 77]), delays=np.array([1e8, -1e8, 1]))
    assert not Fit(dense.scene, far, RIDGE).gains.any()
