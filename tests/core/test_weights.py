"""Weights on the simplex against a general convex solver."""

import numpy as np
import pytest

from tensorpanel.core import weights


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "count"), [(8, 20), (30, 6), (12, 400), (3, 400)])
@pytest.mark.parametrize("ridge", [1e-3, 5.0])
def test_both_routes_reach_the_minimum(rows, count, ridge):
    import cvxpy as cp

    rng = np.random.default_rng(rows)
    columns, target = rng.normal(size=(rows, count)), rng.normal(size=rows)
    w = cp.Variable(count, nonneg=True)
    loss = cp.sum_squares(columns @ w - target) + ridge * cp.sum_squares(w)
    lowest = cp.Problem(cp.Minimize(loss), [cp.sum(w) == 1]).solve(solver="CLARABEL")
    w.value = found = weights.simplex_weights(columns, target, ridge)
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert loss.value == pytest.approx(lowest, rel=1e-5, abs=1e-8)


def test_equal_columns_share_the_weight():
    assert weights.simplex_weights(np.zeros((3, 4)), np.zeros(3), 0.0).tolist() == [0.25] * 4


def test_a_batch_is_each_target_on_its_own_rows():
    rng = np.random.default_rng(0)
    columns, targets = rng.normal(size=(9, 5)), rng.normal(size=(2, 9))
    used, noise = np.arange(9) < np.array([[9], [6]]), np.full(2, 100.0)
    (together,) = weights.frank_wolfe_weights([weights.Targets(columns, targets, used, noise)])
    part = weights.Targets(columns[:6], targets[1:, :6], used[1:, :6], noise[1:])
    assert together[1] == pytest.approx(weights.frank_wolfe_weights([part])[0][0])


def test_problems_of_unequal_sizes_get_the_weights_that_they_get_alone():
    rng = np.random.default_rng(1)
    problems = [
        # The columns lie far above the targets, so a column of padding would be the best match.
        weights.Targets(
            rng.normal(5, size=(7, n)),
            rng.normal(size=(b, 7)),
            rng.random((b, 7)) < 0.8,
            np.ones(b),
        )
        for n, b in [(3, 4), (9, 1), (6, 2)]
    ]
    for found, problem in zip(weights.frank_wolfe_weights(problems), problems, strict=True):
        np.testing.assert_allclose(found, weights.frank_wolfe_weights([problem])[0], atol=1e-10)
        np.testing.assert_allclose(found.sum(axis=1), 1)
