import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import BOOK, grids, normal, random_channel, seeds, send
from twins import estimation as twin

from otfs_scma import channels, estimators, grid, metrics, pilots
from otfs_scma.estimators import _kernels

pytestmark = pytest.mark.kernel


@given(
    seeds, grids(4, (6, 10), (2, 3)), st.integers(0, 6), st.sampled_from([0, 15, 30]), st.booleans()
)
def test_csc_sp_equals_its_twin(rng, dd, reach, boost_db, reduced):
    p, guard = pilots.gaussian(BOOK, length=20, rng=rng), "reduced" if reduced else "full"
    frame = grid.Frame(
        dd, BOOK, max_delay=2, max_doppler=reach, pilots=p, pilot_boost_db=boost_db, guard=guard
    )
    channel = channels.rayleigh(6, delays=[0, 2], max_doppler=reach, rng=rng)
    _, _, _, y, noise = send(frame, channel, 10, rng)
    expected, iterations = twin.csc_sp(y, frame, noise)
    estimate = estimators.csc_sp(y, frame, noise)
    assert metrics.nmse_db(expected, estimate) < -140
    assert estimate.iterations == iterations


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.integers(0, 4), st.sampled_from([2, 5, 100]))
def test_search_ends_where_no_single_move_lowers_the_penalised_residual(
    rng, users, shifts, paths, size
):
    columns, rows = users * shifts, 10
    atoms = normal(rng, rows, columns)
    atoms /= np.linalg.norm(atoms, axis=0)
    y = atoms[:, rng.integers(columns, size=paths)] @ normal(rng, paths) * size + normal(rng, rows)
    prices = np.linspace(6, 3, users), 6.0
    arrays = (
        (atoms.conj().T @ atoms).view(float),
        (y @ atoms.conj())[None].view(float),
        np.array([np.vdot(y, y).real]),
    )
    found, residual, _ = _kernels.search(*arrays, rows, *prices, np.ones(users, np.uint8))

    support = (found[:, 2] * users + found[:, 1]).astype(int).tolist()
    gains, left = twin.least_squares(atoms, support, y)
    np.testing.assert_allclose(found.view(complex)[:, 2], gains, atol=1e-8)
    assert residual == pytest.approx(np.vdot(left, left).real, abs=1e-6)
    cost = twin.penalised_residual(atoms, support, y, users, *prices)
    for dropped, added in itertools.product([None, *support], [None, *range(columns)]):
        other = sorted({*support, added} - {dropped, None})
        assert twin.penalised_residual(atoms, other, y, users, *prices) > cost - 2e-3


@given(seeds, st.integers(1, 3), st.integers(24, 40))
def test_off_grid_search_ends_at_the_nonlinear_least_squares_fit(rng, users, length):
    sounding = np.exp(2j * np.pi * rng.random((users, length))) / np.sqrt(length)
    turns = np.exp(2j * np.pi * np.outer(rng.uniform(-3, 3, users), np.arange(length) / length))
    y = 50 * np.exp(2j * np.pi * rng.random(users)) @ (sounding * turns) + normal(rng, length)
    prices = np.full(users, 12.0), 12.0, np.ones(users, np.uint8)
    arrays = sounding.view(float), y[None].view(float), None, np.zeros(users)
    found, residual, _ = _kernels.search_off_grid(
        *arrays, 0, 3.5, length, np.empty((0, 3)), *prices
    )

    owners, dopplers = found[:, 1].astype(int), found[:, 2]
    gains, left = twin.off_grid_fit(sounding, owners, dopplers, y)
    best = minimize(lambda shifts: twin.off_grid_fit(sounding, owners, shifts, y)[1], dopplers)
    assert sorted(owners) == list(range(users))
    np.testing.assert_allclose(found.view(complex)[:, 2], gains, atol=0.1)
    # The kernel's residual includes its prior on the gains, which is about 1.
    assert 0 < residual - left < 2
    assert left - best.fun < 0.1


@pytest.mark.filterwarnings("ignore::otfs_scma.estimators.LeakageWarning")
@given(
    seeds,
    st.booleans(),
    st.sampled_from([0, 1e-30, 1e-3, 1e30]),
    st.sampled_from([0, 1e-100, 1, 1e100]),
)
@pytest.mark.filterwarnings("ignore:y is weaker")
def test_any_finite_input_gives_a_finite_estimate(rng, fractional, noise, scale):
    dd = grid.Grid(8, 6)
    frame = grid.Frame(dd, BOOK, max_delay=1, max_doppler=2, pilots=np.ones((6, 4)))
    y = scale * random_channel(rng, 6, dd).apply(normal(rng, 6, 8, 6), dd)
    for estimate in (
        estimators.csc_sp(y, frame, noise),
        estimators.adaptive(y, frame, noise, fractional_doppler=fractional),
    ):
        assert np.isfinite(estimate.apply(frame.pilot_grids, dd)).all()
        assert np.isfinite(estimate.error_variance).all()


def test_kernels_refuse_arrays_that_do_not_fit():
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.correlate(np.ones((1, 4)), np.full((1, 1), 2, np.int32), np.ones((1, 2)))
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.pursue(
            np.ones((2, 4)), np.ones((1, 4)), np.ones(1), 2, np.full((1, 2), 2, np.int32), 5
        )
