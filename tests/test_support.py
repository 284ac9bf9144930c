"""The helpers that other tests rely on to fail."""

import numpy as np
import pytest
from support import assert_at_most

THEIRS = np.random.default_rng(0).poisson(10, 40)


@pytest.mark.parametrize("scale", [1, 1e-3], ids=["counts", "rates"])
@pytest.mark.parametrize("ruined", [1, 3])
def test_ruined_frames_do_not_widen_their_own_tolerance(ruined, scale):
    ours = THEIRS.copy()
    ours[:ruined] += 10 * THEIRS.sum() // ruined
    with pytest.raises(AssertionError):
        assert_at_most(scale * ours, 1.1, scale * THEIRS)


def test_chance_passes_and_a_steady_excess_does_not():
    assert_at_most(THEIRS + (np.arange(40) < 20), 1, THEIRS)
    assert_at_most(THEIRS // 2, 0.5, THEIRS)
    for ours, factor in ((THEIRS + 2, 1), (THEIRS, 0.5)):
        with pytest.raises(AssertionError):
            assert_at_most(ours, factor, THEIRS)


def test_a_reference_without_errors_proves_nothing():
    with pytest.raises(AssertionError):
        assert_at_most([0, 0], 1, [0, 0])
