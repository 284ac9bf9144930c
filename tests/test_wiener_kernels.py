"""The Wiener filter's steps on the cells, against (S1) and (S2) of docs/methods.md."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import normal, seeds

from otfs_scma.estimators._bilinear._plane import Plane

pytestmark = pytest.mark.kernel
sizes = st.integers(1, 3)


@given(seeds, sizes, sizes, st.tuples(sizes, st.integers(1, 40)), st.booleans(), st.booleans())
@example(np.random.default_rng(0), 2, 2, (3, 3001), True, True)  # several tasks
def test_the_steps_follow_their_equations(rng, senders, antennas, shape, by_cell, leans):
    s, h, r, fresh = (
        normal(rng, *leading, *shape).astype(np.complex64)
        for leading in ([senders], [senders, antennas], [antennas], [antennas])
    )
    v, e = rng.random((senders, *(shape if by_cell else (1, 1))), "f"), rng.random(senders)
    responses, u = h.copy(), senders - 1
    plane = Plane(s, v, responses, r.copy(), leans, 3)

    plane.disturb(e, 0.3)
    d = 0.3 + sum(v[j] * (np.abs(h[j]) ** 2 + e[j]) for j in range(senders))
    np.testing.assert_allclose(plane.disturbance, d, rtol=1e-5)

    gradient, precision, curvature = plane.score(u, 0.2)
    np.testing.assert_allclose(gradient, (r * s[u].conj() - leans * v[u] * h[u]) / d, atol=1e-4)
    weights = (np.abs(s[u]) ** 2 + leans * v[u]) / d
    np.testing.assert_allclose(plane.weights(u), weights, rtol=1e-4)
    assert curvature * antennas == pytest.approx(weights.sum(), rel=1e-4)
    assert precision * antennas == pytest.approx(np.sum(np.abs(s[u]) ** 2 / (d + 0.2)), rel=1e-4)

    plane.replace(u, fresh)
    np.testing.assert_allclose(plane.residual, r + (h[u] - fresh) * s[u], atol=1e-4)
    assert np.array_equal(responses, [*h[:u], fresh])


def test_arrays_that_do_not_fit_are_refused():
    s, v, h, r = (np.ones(shape, "c8") for shape in [(2, 3, 4), (2, 1, 1), (2, 1, 3, 4), (1, 3, 4)])
    v = v.real.copy()
    for arrays in [(s[:1], v, h, r), (s, v, h, r[:, :2]), (s, np.ones((2, 1, 2), "f"), h, r)]:
        with pytest.raises(ValueError, match="do not fit"):
            Plane(*arrays, False, 1)
    plane = Plane(s, v, h, r, False, 1)
    for call in (lambda: plane.score(2, 0), lambda: plane.replace(0, s)):
        with pytest.raises(ValueError, match="do not fit"):
            call()
