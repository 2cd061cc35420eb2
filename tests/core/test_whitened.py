"""The arrays behind ``auto``, against dense formulas and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, signal, stats

from tensorpanel.core import (
    covariance,
    likelihood,
    neighbours,
    roughness,
    skew,
    stretches,
    whitened,
)
from tensorpanel.core.conditional import Conditional, Patterns

N_TIMES = 6
SHOCKS = np.array([[[1, 0.5], [0.5, 1]], np.eye(2) / 9, [[1, -0.6], [-0.6, 1]], np.eye(2) / 99])


def draw(n_units, share_missing, seed=0, n_times=N_TIMES):
    rng = np.random.default_rng(seed)
    sigma = sum(map(np.kron, SHOCKS, covariance.kernels(n_times)))
    changes = rng.multivariate_normal(np.zeros(len(sigma)), sigma, n_units).reshape(n_units, 2, -1)
    z = np.pad(changes, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2).reshape(n_units, -1)
    gaps = (rng.random(z.shape) < share_missing) & (np.arange(2 * n_times) % n_times > 1)
    return np.where(gaps, np.nan, z)


def test_the_kernels_are_the_differenced_processes():
    t, difference = np.arange(N_TIMES), np.diff(np.eye(N_TIMES), axis=0)
    in_levels = [np.eye(N_TIMES), covariance.FADING ** abs(t[:, None] - t), np.minimum.outer(t, t)]
    for kernel, levels in zip(covariance.kernels(N_TIMES), in_levels, strict=False):
        expected = difference @ levels @ difference.T
        np.testing.assert_allclose(kernel, expected / expected[0, 0], atol=1e-12)


@pytest.mark.parametrize("lasting", [0.92, 0.99, 1.0])
def test_the_two_walks_drift_back_at_the_lasting_rate(lasting):
    found = covariance.kernels(N_TIMES, lasting=lasting)[2:]
    for kernel, roots in zip(found, ([lasting], [lasting, covariance.TRENDING]), strict=True):
        response = signal.lfilter([1, -1], np.poly(roots), np.eye(1, 3000)[0])
        expected = np.correlate(response, response, "full")[2999:][: N_TIMES - 1]
        np.testing.assert_allclose(kernel, linalg.toeplitz(expected / expected[0]), atol=1e-10)


@pytest.mark.parametrize(
    ("n_times", "spell", "steps"),
    [
        (50, 20, [1]),
        (80, 20, [1, 1]),
        (420, 3, [1, 2, 4, 8]),
        (420, 100, [3, 4, 6, 8]),
    ],
)
def test_a_long_panel_is_read_in_steps_that_suit_its_spells(n_times, spell, steps):
    periods = np.arange(n_times)
    treated = np.outer(np.arange(6) < 2, periods >= n_times - spell)
    found = stretches.cut(np.outer(np.arange(6.0), periods)[None], treated)
    assert [each.step for each in found] == steps
    for each in found:
        np.testing.assert_array_equal(np.diff(each.z[1]), np.full(49, each.step))
    assert np.ptp([each.z[1] for each in found]) > 0.9 * n_times


@pytest.mark.parametrize("step", [2, 7])
def test_the_kernels_at_wide_steps_are_those_of_summed_changes(step):
    sums = np.kron(np.eye(N_TIMES - 1), np.ones(step))
    expected = sums @ covariance.kernels((N_TIMES - 1) * step + 1, 0.8) @ sums.T
    np.testing.assert_allclose(covariance.kernels(N_TIMES, 0.8, step), expected, atol=1e-12)


def test_conditional_moments_match_the_covariance_formulas():
    rng = np.random.default_rng(0)
    root, z = rng.normal(size=(5, 9)), rng.normal(size=(30, 5))
    sigma, missing = root @ root.T, (rng.random(z.shape) < 0.4) & (np.arange(5) > 0)
    precision, patterns = np.linalg.inv(sigma), Patterns(missing)
    gaps = Conditional(patterns, precision[patterns.columns])
    filled, total = z.copy(), np.zeros((5, 5))
    filled[missing] += gaps.correction(z @ precision[:, patterns.columns])
    for row, m, lost in zip(filled, missing, gaps.precision_lost(), strict=True):
        inverse = np.linalg.inv(sigma[~m][:, ~m])
        slopes = sigma[m][:, ~m] @ inverse
        np.testing.assert_allclose(row[m], slopes @ row[~m])
        np.testing.assert_allclose((precision.diagonal() - lost)[~m], inverse.diagonal())
        total[np.ix_(m, m)] += sigma[m][:, m] - slopes @ sigma[~m][:, m]
    np.testing.assert_allclose(gaps.total_covariance(), total)


def test_the_likelihood_is_a_product_of_multivariate_t_densities():
    rng = np.random.default_rng(0)
    root, z, kappa = rng.normal(size=(3, 6)), rng.normal(size=(4, 3)), 2.5

    def chain(sigma, kappa):
        degrees = kappa + 2 + np.arange(4)
        shapes = [(kappa * sigma + z[:i].T @ z[:i]) / degrees[i] for i in range(4)]
        logs = map(stats.multivariate_t.logpdf, z, [None] * 4, shapes, degrees)
        return -2 * sum(logs) - z.size * np.log(np.pi)

    sigma, step = root @ root.T, 1e-6
    value, by_sigma, by_log_kappa = likelihood._deviance(sigma, kappa, z.T @ z, 4)
    assert value == pytest.approx(chain(sigma, kappa))
    assert by_sigma.sum() == pytest.approx((chain(sigma + step, kappa) - value) / step, rel=1e-3)
    slope = (chain(sigma, kappa * np.exp(step)) - value) / step
    assert by_log_kappa == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("given_controls", [False, True])
def test_a_stretchs_score_has_the_derivatives_of_its_deviance(given_controls):
    model = covariance.Covariance(SHOCKS, 8.0, N_TIMES, fading=0.8, step=3, lasting=0.95)
    stretch, step = stretches.Stretch(draw(30, 0.1)[None], 3, N_TIMES), 1e-6
    stretch.update(model)
    value, by_logs, by_shocks = likelihood._score(model, given_controls, likelihood.RATES, stretch)
    moves = {"kappa": 8 * np.exp(step), "fading": 1 - 0.2 * np.exp(step)}
    moves |= {"lasting": 1 - 0.05 * np.exp(step), "shocks": SHOCKS + step}
    for (name, moved), slope in zip(moves.items(), [*by_logs, by_shocks.sum()], strict=True):
        found = likelihood._score(replace(model, **{name: moved}), given_controls, (), stretch)[0]
        assert (found - value) / step == pytest.approx(slope, rel=1e-3)


def test_the_covariance_is_recovered_despite_gaps():
    untreated = np.zeros((1500, 10), dtype=bool)
    found = likelihood.learn(draw(1500, 0.1, n_times=10), np.empty((0, 1500, 20)), untreated)
    truth = covariance.Covariance(SHOCKS, np.inf, 10).of_changes
    # The units' weights set the overall scale, which no prediction depends on.
    scaled = found.of_changes * truth.trace() / found.of_changes.trace()
    np.testing.assert_allclose(scaled, truth, atol=0.12)
    assert found.kappa > 300


def between_units(places, weights):
    """The inverse of U, with a very large variance for the free constant."""
    squares = np.sum((places[:, None] - places) ** 2, axis=2)
    return np.linalg.inv(np.diag(1 / weights) + neighbours.SHARED / (1 + squares) + 1e7)


@pytest.mark.parametrize(("n_units", "within"), [(30, 1e-5), (300, 0.01)])
def test_a_row_left_out_is_its_gaussian_prediction_error(n_units, within):
    rng = np.random.default_rng(0)
    places, rows = rng.normal(0, 0.5, (n_units, 2)), rng.normal(size=(n_units, 3))
    weights = rng.uniform(0.3, 2, n_units)
    errors, precisions = neighbours.Neighbours(places, weights).left_out(rows)
    inverse = between_units(places, weights)
    # On average, since the landmarks serve the few remotest units less well.
    assert np.abs(precisions / inverse.diagonal() - 1).mean() < within
    assert np.abs(errors - inverse @ rows / inverse.diagonal()[:, None]).mean() < within


@pytest.mark.parametrize(
    ("wanted", "clear"),
    [
        ([0, 0, 0, 5, 5], [1, 1, 1, 0, 0]),
        ([0, 1, 20, 20, 20], [1, 1, 0, 0, 0]),
        ([0, 3, 3, 20, 20], [1, 0, 0, 0, 0]),  # Periods that tie go together.
        ([4] * 20, [0] * 20),
    ],
)
def test_clear_periods_hold_few_of_the_cells_to_predict(wanted, clear):
    np.testing.assert_array_equal(neighbours.clear_periods(np.array(wanted)), clear)


def test_positions_ignore_the_periods_of_a_treated_block():
    rows, clear = draw(20, 0), neighbours.clear_periods(5 * (np.arange(N_TIMES) >= 4))
    levels = np.random.default_rng(1).normal(size=(20, 2))
    changed = rows + np.outer(np.arange(20), np.arange(2 * N_TIMES) % N_TIMES >= 4)
    expected = neighbours.positions(rows, clear, levels)
    np.testing.assert_allclose(neighbours.positions(changed, clear, levels), expected)


def test_the_mean_that_weights_miss_is_the_generalised_least_squares_one():
    rng = np.random.default_rng(0)
    root, errors = rng.normal(size=(5, 9)), rng.normal(1, 1, size=(60, 5))
    sigma, missing = root @ root.T, (rng.random(errors.shape) < 0.3) & (np.arange(5) > 0)
    own = np.zeros((60, 5, 5))
    for each, seen in zip(own, ~missing, strict=True):
        each[np.ix_(seen, seen)] = np.linalg.inv(sigma[np.ix_(seen, seen)])
    scores, precision = np.einsum("ijk,ik->ij", own, errors), np.linalg.inv(sigma)
    each_mean = np.linalg.solve(own.sum(axis=0) + precision, scores.T)
    moves = ((np.eye(5) - sigma @ own) @ each_mean)[missing]  # By entry, and by the row it is from.
    parts = moves[np.nonzero(missing)[1] < 3].mean(axis=0)
    kept = 1 - (2 * np.linalg.norm(parts) / parts.sum()) ** 4
    patterns = Patterns(missing)
    found = skew.missed_by_weights(scores, Conditional(patterns, precision[patterns.columns]), 3)
    assert 0 < kept < 1
    np.testing.assert_allclose(found, kept * moves.sum(axis=1))


@pytest.mark.parametrize("n_units", [7, 25])
@pytest.mark.slow
def test_the_completion_minimises_its_objective(n_units, monkeypatch):
    z, model = draw(n_units, 0.2), covariance.Covariance(SHOCKS, 10.0, N_TIMES)
    rng, missing = np.random.default_rng(1), np.isnan(z)
    i = np.argmax(missing.sum(axis=1))
    z[i, 1] += 15  # A rough series.
    x, levels = rng.normal(size=(1, *z.shape)), rng.normal(size=(n_units, 2))
    wanted = missing[:, :N_TIMES].sum(axis=0)
    monkeypatch.setattr(skew, "CLEAR", 1e9)  # That correction has its own test.
    smoothed = whitened.complete_whitened(z, levels, x, model, wanted)
    excess = roughness.EXTRA_NOISE * np.maximum(smoothed.roughness[i] ** 3 - 1, 0)
    monkeypatch.setattr(roughness, "EXTRA_NOISE", 0.0)
    found = whitened.complete_whitened(z, levels, x, model, wanted)
    inverse = between_units(found.places, found.weights)
    difference = np.kron(np.eye(2), np.diff(np.eye(N_TIMES), axis=0))

    def rest(unknowns):
        filled = z.copy()
        filled[missing] = unknowns[1:]
        return filled - unknowns[0] * x[0]

    def revised(rows, inverse):
        return model.of_changes + difference @ rows.T @ inverse @ rows @ difference.T / model.kappa

    best = optimize.minimize(
        lambda unknowns: np.linalg.slogdet(revised(rest(unknowns), inverse))[1],
        np.zeros(1 + missing.sum()),
        tol=1e-7,
    ).x
    np.testing.assert_allclose(
        np.append(found.coefficients, found.fitted[missing]), best, atol=1e-3
    )

    # An observed cell is predicted from the rest of its row, by the other units' covariance.
    rows, others = rest(best), np.arange(n_units) != i
    theirs = between_units(found.places[others], found.weights[others])
    precision = difference.T @ np.linalg.solve(revised(rows[others], theirs), difference)
    own, gap, seen = inverse[i] @ rows / inverse[i, i], missing[i], ~missing[i]
    hidden = gap | (np.arange(z.shape[1]) == 0)
    surprise = np.linalg.solve(precision[hidden][:, hidden], (precision @ own)[hidden])[0]
    assert z[i, 0] - found.fitted[i, 0] == pytest.approx(surprise, abs=1e-3)

    # The further noise in its cells is taken out before they are carried into the gaps.
    carry = -np.linalg.solve(precision[gap][:, gap], precision[gap][:, seen])
    marginal = precision[seen][:, seen] + precision[seen][:, gap] @ carry
    further = np.diag(np.repeat(excess, N_TIMES)[seen] / marginal.diagonal())
    noise = np.linalg.solve(np.eye(seen.sum()) + further @ marginal, further @ marginal @ own[seen])
    assert np.abs(carry @ noise).max() > 0.01
    np.testing.assert_allclose((found.fitted - smoothed.fitted)[i, gap], carry @ noise, atol=1e-3)
