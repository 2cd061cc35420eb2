"""The score of the treated units under the others' covariance, against SciPy's normal density."""

import numpy as np
import pytest
from scipy import optimize, stats

from tensorpanel.core import covariance, stretches, transfer

N_TIMES = 6


def test_units_that_adopt_together_share_a_fold_in_any_order():
    rng = np.random.default_rng(0)
    starts, order = rng.integers(1, 14, size=200), rng.permutation(200)
    treated = np.arange(12) >= starts[:, None]
    folds = transfer.cohort_folds(treated)
    np.testing.assert_array_equal(folds == -1, starts >= 12)
    assert all(len(set(folds[starts == start])) == 1 for start in starts)
    assert set(folds) == {-1, *range(transfer.FOLDS)}
    np.testing.assert_array_equal(transfer.cohort_folds(treated[order]), folds[order])


@pytest.mark.parametrize("n_outcomes", [1, 2])
def test_the_deviance_is_that_of_the_outcome_given_the_controls(n_outcomes):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(20, n_outcomes, N_TIMES)).cumsum(axis=2)
    z[:2, 0, 4:] = z[2, 0, 3:] = z[1, -1, 2] = z[5, 0, 1] = np.nan
    folds = np.repeat([0, -1], [3, 17])
    shocks = np.broadcast_to(0.3 + np.eye(n_outcomes), (4, n_outcomes, n_outcomes))
    model = covariance.Covariance(shocks, 7.0, N_TIMES)
    stretch = stretches.Stretch(z.reshape(1, 20, -1), 1, N_TIMES)
    stretch.update(model)

    weights, filled = stretch.weights, stretch.z.reshape(z.shape)
    rows = (filled - np.average(filled[3:], 0, weights[3:])) * np.sqrt(weights)[:, None, None]
    changes = np.diff(rows).reshape(20, -1)
    revised = 7.0 * model.of_changes + changes[3:].T @ changes[3:]

    def deviance(log_variance):
        total = 0.0
        for row, seen in zip(changes[:3], ~np.isnan(z[:3]), strict=True):
            # From each observed value to the next, which may sum several changes.
            sums = [np.diff(np.tri(N_TIMES, N_TIMES - 1, -1)[each], axis=0) for each in seen]
            to_seen = np.vstack([np.kron(np.eye(n_outcomes)[k], s) for k, s in enumerate(sums)])
            x, sigma, m = to_seen @ row, to_seen @ revised @ to_seen.T, len(sums[0])
            slopes = np.linalg.solve(sigma[m:, m:], sigma[m:, :m]).T
            rest = np.exp(log_variance) * (sigma[:m, :m] - slopes @ sigma[m:, :m])
            total -= 2 * stats.multivariate_normal.logpdf(x[:m], slopes @ x[m:], rest)
            total -= m * np.log(2 * np.pi * np.e)
        return total

    expected = optimize.minimize_scalar(deviance).fun
    assert transfer.treated_deviance([stretch], folds, model) == pytest.approx(expected)
