"""The pull toward the mean, against closed forms for random walks."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tensorpanel.core import convergence
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.covariance import SHOCKS, Covariance
from tensorpanel.core.neighbours import Neighbours

N_UNITS, N_TIMES, HIDDEN = 2000, 12, 5


def pull(rate):
    """Walks that converge at ``rate``, and the pull on the first, whose last value stands in."""
    shocks = np.random.default_rng(0).normal(size=(N_UNITS, N_TIMES))
    shocks[:, 0] *= 10
    y = lfilter([1], [1, rate - 1], shocks)
    y -= y.mean(axis=0)
    missing = np.outer(np.arange(N_UNITS) == 0, np.arange(N_TIMES) >= N_TIMES - HIDDEN)
    y[missing] = y[0, -HIDDEN - 1]
    walk = Covariance(np.reshape(np.array(SHOCKS) == "lasting", (-1, 1, 1)) * 1.0, np.inf, N_TIMES)
    patterns, levels = Patterns(missing), y.mean(axis=1, keepdims=True)
    gaps = Conditional(patterns, walk.precision[patterns.columns])
    equal = Neighbours(None, np.ones(N_UNITS))
    return y, *convergence.pull(y - levels, levels, walk.precision, equal, gaps)


@pytest.mark.parametrize("rate", [0.03, 0.4])
def test_the_rate_is_least_squares_and_a_gap_decays_geometrically(rate):
    y, added, (found,) = pull(rate)
    gaps = y - y.mean(axis=0)
    assert found == pytest.approx(-np.polyfit(gaps[:, :-1].ravel(), np.diff(gaps).ravel(), 1)[0])
    assert found == pytest.approx(rate, rel=0.05)
    expected = y[0, -1] * ((1 - found) ** np.arange(1, HIDDEN + 1) - 1)
    np.testing.assert_allclose(added[0, -HIDDEN:], expected, rtol=1e-3)
    assert np.count_nonzero(added) == HIDDEN


def test_units_that_drift_apart_are_not_pushed_further():
    assert not pull(-0.05)[1].any()


def test_cells_share_with_those_as_far_into_a_spell():
    treated = np.array([[0, 1, 1, 0, 1], [0, 0, 1, 1, 1], [0, 0, 0, 0, 0]], dtype=bool)
    added = np.array([[9, 1, 4, 9, 2], [9, 9, 6, 8, 5], [9, 9, 9, 9, 9]], dtype=float)
    expected = [[0, 3, 6, 0, 3], [0, 0, 3, 6, 5], [0, 0, 0, 0, 0]]
    np.testing.assert_allclose(convergence.shared_part(added, treated), expected)
