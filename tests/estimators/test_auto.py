"""``auto`` through the public interface: what it must take, and what must not change it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import tensorpanel as tp
from tensorpanel.core import (
    convergence,
    covariance,
    likelihood,
    neighbours,
    roughness,
    skew,
    whitened,
)
from tensorpanel.estimators import auto as estimator
from tensorpanel.replication.studies import calibrated_interval, real_panels


def simulate(n_units=40, n_times=12, seed=0):
    """Random walks that three outcomes share, white noise, and effects. No treatment effect."""
    rng = np.random.default_rng(seed)
    walk = rng.normal(size=(n_units, n_times, 1)).cumsum(axis=1)
    y = walk * [1.0, 2.0, -1.0] + 0.3 * rng.normal(size=(n_units, n_times, 3))
    y += 50 + 5 * rng.normal(size=(n_units, 1, 3)) + rng.normal(size=(n_times, 3))
    starts = rng.integers(n_times // 2, n_times, size=(n_units, 1))
    return y, (np.arange(n_times) >= starts) & (np.arange(n_units) < n_units // 4)[:, None]


def auto(y, treated, **roles):
    return tp.fit(tp.Panel.from_arrays(y, treated, **roles), "auto")


def error(fit):
    return np.sqrt(np.mean((fit.prediction - fit.panel.observed)[fit.effect_cells] ** 2))


@pytest.fixture(scope="module")
def fit():
    return auto(*simulate())


def test_it_uses_persistence_and_the_controls(fit):
    alone = tp.fit(fit.panel, "auto", control_weight=0)
    assert error(fit) < 0.45  # The outcome's own noise is 0.3.
    assert 2 * error(fit) < error(alone) < 0.85 * error(tp.fit(fit.panel, "did"))
    assert alone.att == pytest.approx(auto(fit.panel.observed, fit.panel.treated).att)
    assert not fit.tuning.has_run


def test_the_summary_says_what_it_chose_and_what_the_controls_did(fit):
    facts = dict(fit.imputation.facts)
    assert "our extension" in str(fit.summary())
    assert facts["Shocks between periods"].split(",")[0].endswith("lasting")
    assert facts["Controls"].endswith("lower with them")
    assert int(facts["Controls"].split("%")[0].split()[-1]) > 50


def test_no_treated_outcome_is_used(fit):
    y, treated = simulate()
    y[:, :, :2] += 1e3 * treated[:, :, None]
    for role in ({"n_targets": 2}, {"affected": fit.panel.outcomes[1:2]}):
        plain = tp.fit(replace(fit.panel, **role), "auto")
        moved = tp.fit(replace(fit.panel, values=y, **role), "auto")
        np.testing.assert_array_equal(moved.prediction, plain.prediction)


def test_a_second_outcome_of_interest_has_its_own_effect(fit):
    y, treated = simulate()
    y[:, :, 1] += 7 * treated
    both = tp.fit(replace(fit.panel, values=y, n_targets=2), "auto")
    assert both.att == pytest.approx(0, abs=0.4)
    assert both.for_outcome(fit.panel.outcomes[1]).att == pytest.approx(7, abs=0.8)


@pytest.mark.parametrize(("n_times", "n_units"), [(3, 40), (12, 40), (6, 100)])
def test_units_of_measurement_period_effects_and_order_do_not_matter(n_times, n_units):
    y, treated = simulate(n_units, n_times)
    y[:4, 1, 0] += 30  # Wild cells, so that smoothing them is covered too.
    rng = np.random.default_rng(1)
    order, effects = rng.permutation(n_units), rng.normal(size=n_times)
    other = ((y + 100 * effects[:, None]) * [1e-6, -1e7, 3.0])[order][:, :, [0, 2, 1]]
    expected = 1e-6 * (auto(y, treated).prediction + 100 * effects)[order]
    np.testing.assert_allclose(auto(other, treated[order]).prediction, expected, atol=1e-9)


def test_unit_effects_matter_only_through_neighbours_and_convergence(monkeypatch):
    y, treated = simulate()
    effects = 100 * np.random.default_rng(1).normal(size=(40, 1, 3))
    assert auto(y + effects, treated).att == pytest.approx(auto(y, treated).att, abs=0.1)
    monkeypatch.setattr(neighbours, "SHARED", 0.0)
    monkeypatch.setattr(convergence, "FASTEST", 0.0)
    expected = auto(y, treated).prediction + effects[:, :, 0]
    np.testing.assert_allclose(auto(y + effects, treated).prediction, expected, atol=1e-3)


def test_adopters_that_were_high_by_chance_are_expected_to_fall_back(monkeypatch):
    """A stationary outcome without unit effects, in which high units tend to adopt. No effect."""
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.8], rng.normal(size=(400, 40)))[:, -7:]
    keen = y[:, :4].mean(axis=1) + rng.normal(size=400)
    treated = np.outer(keen > np.quantile(keen, 0.8), np.arange(7) >= 4)
    found = auto(y, treated).att
    monkeypatch.setattr(neighbours, "SHARED", 0.0)
    assert abs(found) < 0.6 * abs(auto(y, treated).att)


@pytest.mark.parametrize(("gap", "scale"), [(1.0, "identity"), (-1.0, "identity"), (1.0, "log")])
def test_the_summary_says_what_a_lasting_gap_would_change(gap, scale):
    """Parallel trends and noisy levels, where difference-in-differences is the right answer."""
    rng, ours = np.random.default_rng(0), np.arange(1000)[:, None] < 200
    y = 0.5 * rng.normal(size=(1000, 1)) + gap * ours + rng.normal(size=(1000, 8))
    treated = ours & (np.arange(8) >= 5)
    found = auto(np.exp(y) if scale == "log" else y, treated, scale=scale)
    short = (tp.fit(found.panel, "did").prediction - found.prediction)[treated].mean()
    were, *_, size, should_be = dict(found.imputation.facts)["Treated units were"].split()
    said = np.log1p(float(size[:-1]) / 100) if scale == "log" else gap * float(size)
    assert were == should_be == ("higher" if gap > 0 else "lower")
    assert gap * short > 0.2
    assert said == pytest.approx(short, abs=0.05)


@pytest.mark.parametrize(("gap", "spread"), [(0.0, 0.5), (30.0, 30.0)])
def test_no_gap_or_one_that_moves_nothing_is_not_mentioned(gap, spread):
    rng, ours = np.random.default_rng(0), np.arange(400)[:, None] < 80
    y = spread * rng.normal(size=(400, 1)) + gap * ours + rng.normal(size=(400, 8))
    assert "Treated units were" not in dict(auto(y, ours & (np.arange(8) >= 5)).imputation.facts)


@pytest.mark.parametrize(
    "base", [lambda y: y.mean(axis=1), lambda y: y.max(axis=1), lambda y: y[:, -2]]
)
def test_rebasing_each_unit_does_not_hide_the_effect(base, monkeypatch):
    y, treated = simulate(200)[0][:, :, 0], np.outer(np.arange(200) < 40, np.arange(12) >= 8)
    y = y + 3 * treated
    rebased = y - base(y)[:, None]
    assert auto(rebased, treated).att == pytest.approx(auto(y, treated).att, abs=0.15)
    monkeypatch.setattr(estimator, "AGREE_WITHIN", 0.0)
    assert auto(rebased, treated).att < auto(y, treated).att - 0.15


@pytest.mark.parametrize("roles", [{"unit"}, {"time"}, {"unit", "time"}])
def test_unit_and_time_covariates_remove_what_they_should(roles, monkeypatch):
    monkeypatch.setattr(neighbours, "SHARED", 0.0)  # These two look at the units' levels.
    monkeypatch.setattr(convergence, "FASTEST", 0.0)
    y, treated = simulate()
    rng = np.random.default_rng(1)
    size, cycle = rng.normal(size=(40, 1)) + treated[:, -1:], np.sin(np.arange(12))
    covariates = np.dstack(np.broadcast_arrays(size, cycle))
    options = {f"{role}_covariates": ["x1" if role == "unit" else "x2"] for role in roles}
    left = size if "unit" in roles else rng.normal(size=(40, 1))
    term = 20 * left * (cycle if "time" in roles else rng.normal(size=12))
    plain = tp.fit(tp.Panel.from_arrays(y, treated, covariates=covariates), "auto", **options)
    y[:, :, 0] += term
    found = tp.fit(tp.Panel.from_arrays(y, treated, covariates=covariates), "auto", **options)
    np.testing.assert_allclose(found.prediction, plain.prediction + term, atol=0.01)
    assert error(found) < 0.8
    cells = np.outer(np.arange(40) >= 36, np.arange(12) >= 9)
    assert np.abs(found.predict_without(cells) - y[:, :, 0])[cells].mean() < 0.8


def test_covariates_that_follow_the_shocks_get_their_coefficients():
    y, treated = simulate()
    x = np.random.default_rng(1).normal(size=(40, 12, 1)) + 0.3 * y[:, :, 1:2]
    x[:, :, 0] += 4 * treated
    y[:, :, 0] += 2 * x[:, :, 0]
    found = auto(y, treated, covariates=np.dstack([x, 2 * x, np.ones_like(x)]))
    assert found.coefficients.iloc[0] == pytest.approx(2, abs=0.06)
    assert found.coefficients.iloc[1:].isna().all()
    assert found.att == pytest.approx(0, abs=0.4)


def test_gaps_and_on_off_treatment():
    y, _ = simulate()
    rng = np.random.default_rng(2)
    y[rng.random(y.shape) < 0.1] = np.nan
    y[:3, :, 1] = y[:, 4, 2] = y[5, :, 0] = np.nan
    found = auto(y, rng.random((40, 12)) < 0.15)
    assert found.converged
    assert error(found) < 0.6


@pytest.mark.slow
def test_factors_that_jump_about_are_recovered_in_selected_units():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(60, 2))
    y = loadings @ rng.normal(size=(2, 20)) + 0.05 * rng.normal(size=(60, 20))
    found = auto(y, np.outer(loadings[:, 0] > 1, np.arange(20) >= 15))
    assert error(found) < 0.5 * error(tp.fit(found.panel, "tensor"))


@pytest.mark.parametrize("control", ["constant", "empty", "twin", "sum"])
@pytest.mark.slow
def test_a_control_that_adds_nothing_does_no_harm(fit, control):
    y, treated = simulate()
    extra = {"constant": 7.0, "empty": np.nan, "twin": y[:, :, 1], "sum": y[:, :, 1:].sum(axis=2)}
    values = np.dstack([y, np.broadcast_to(extra[control], treated.shape)])
    panel = replace(fit.panel, values=values, outcomes=(*fit.panel.outcomes, "extra"))
    found = tp.fit(replace(panel, scales=("identity",) * 4), "auto")
    np.testing.assert_allclose(found.prediction, fit.prediction)
    assert dict(found.imputation.facts)["Not used"].startswith("extra")


def test_an_outcome_without_noise_gives_the_exact_effect():
    y, treated = simulate()
    y[:, :, 0] = np.arange(40)[:, None] + np.arange(12) ** 2 + 3 * treated
    assert auto(y, treated).att == pytest.approx(3)


@pytest.mark.filterwarnings("error::tensorpanel.errors.ConvergenceWarning")
@pytest.mark.slow
def test_smooth_factors_without_noise_are_continued_exactly():
    t = np.arange(24)
    y = np.random.default_rng(0).normal(size=(40, 3)) @ np.array([t, 5 * np.sin(t / 3), t**2 / 36])
    assert error(auto(y, np.outer(np.arange(40) < 8, t > 17))) < 1e-4


@pytest.mark.slow
def test_interpolated_series_get_no_factors(monkeypatch):
    panels = [real_panels.placebo("fertility", np.random.default_rng(seed)) for seed in range(8)]
    monkeypatch.setattr(roughness, "EXTRA_NOISE", 0.0)  # It guards against the same series.
    guarded = max(error(tp.fit(panel, "auto")) for panel in panels)
    assert likelihood.TOO_SMOOTH > 0.95  # The limits page says "almost all trend".
    monkeypatch.setattr(likelihood, "TOO_SMOOTH", 1.0)
    assert guarded < 0.7 * max(error(tp.fit(panel, "auto")) for panel in panels)


@pytest.mark.slow
def test_most_real_trends_are_better_carried_forward_in_part(monkeypatch):
    def errors():
        rng = np.random.default_rng(0)
        names = np.repeat(list(real_panels.SOURCES), 6)
        found = [error(tp.fit(real_panels.placebo(name, rng), "auto")) for name in names]
        return np.linalg.norm(np.reshape(found, (-1, 6)), axis=1)

    cautious = errors()
    monkeypatch.setattr(covariance, "TREND_KEPT", 1.0)
    assert np.median(cautious / errors()) < 1


@pytest.mark.parametrize("moving", [12, 15, 20])
def test_mostly_constant_units_do_not_break_the_weights(moving):
    y, treated = simulate()
    y[moving:] = 1.0
    y[:moving] -= y[:moving].mean(axis=0)
    found = auto(y, treated)
    assert error(found) < 0.5 * error(tp.fit(found.panel, "did"))


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (2, 6), (30, 2)])
def test_tiny_panels_with_one_treated_cell(shape):
    y = np.random.default_rng(0).normal(size=(*shape, 2)) * 0.1 + np.arange(shape[0])[:, None, None]
    treated = np.zeros(shape, dtype=bool)
    treated[0, -1] = True
    y[0, -1, 0] += 5
    found = auto(y, treated)
    assert found.att == pytest.approx(5, abs=0.6)
    assert "Shocks" in str(found.summary())


def test_a_long_panel_is_learnt_from_stretches():
    y, _ = simulate(12, 150)
    assert error(auto(y, np.outer(np.arange(12) < 2, np.arange(150) >= 140))) < 0.5


def test_a_wild_last_cell_is_not_carried_forward(monkeypatch):
    y, _ = simulate()
    y, treated = y[:, :, 0], np.outer(np.arange(40) < 1, np.arange(12) >= 9)
    clean = auto(y, treated).att
    y[0, 8] -= 25
    smoothed = auto(y, treated).att
    monkeypatch.setattr(roughness, "EXTRA_NOISE", 0.0)
    assert abs(smoothed - clean) < 0.5 * abs(auto(y, treated).att - clean)


def test_a_mistyped_control_is_set_aside(fit, monkeypatch):
    y, treated = simulate()
    y[0, -1, 1] += 100
    found = auto(y, treated)
    assert dict(found.imputation.facts)["Smoothed as erratic"] == f"{fit.panel.outcomes[1]} in 0"
    assert "Smoothed as erratic" not in dict(fit.imputation.facts)
    assert error(found) < 0.5 * error(tp.fit(fit.panel, "auto", control_weight=0))
    monkeypatch.setattr(roughness, "EXTRA_NOISE", 0.0)
    assert error(auto(y, treated)) > 2 * error(found)


def test_a_large_unit_is_not_taken_for_a_noisy_one(monkeypatch):
    walks = np.random.default_rng(0).normal(size=(40, 30)).cumsum(axis=1)
    walks[:4] *= 10
    treated = np.outer(np.arange(40) < 4, np.arange(30) >= 28)
    found = error(auto(walks, treated))
    monkeypatch.setattr(roughness, "SIZE_POWER", 0.0)
    assert found < 0.8 * error(auto(walks, treated))


def test_hidden_cells_reach_their_predictions_only_through_the_covariance(fit):
    cells = np.outer(np.arange(40) >= 34, np.arange(12) >= 1)  # These units keep one cell.
    values = fit.panel.values.copy()
    values[cells, 0] += np.random.default_rng(0).normal(size=cells.sum())
    other = tp.fit(replace(fit.panel, values=values), "auto")
    other.problem.covariance, other.problem.scales = fit.problem.covariance, fit.problem.scales
    found = fit.predict_without(cells)
    np.testing.assert_array_equal(other.predict_without(cells), found)
    refit = fit.refit(fit.panel.with_treatment(fit.panel.treated | cells))
    np.testing.assert_allclose(found[cells], refit.prediction[cells], atol=0.4)


def test_what_cannot_be_predicted_is_not(fit):
    cells = np.zeros((40, 12), dtype=bool)
    cells[-1] = cells[:, 0] = True
    np.testing.assert_array_equal(np.isnan(fit.predict_without(cells)), cells)
    assert np.isnan(fit.predict_without(np.ones_like(cells))).all()


@pytest.mark.parametrize("option", [{"unit_effects": "shared"}, {"control_weight": 0.5}])
def test_settings_that_it_would_ignore_are_refused(fit, option):
    with pytest.raises(tp.PanelError, match="use tensor"):
        tp.fit(fit.panel, "auto", **option)


def test_it_warns_if_it_does_not_converge(fit, monkeypatch):
    monkeypatch.setattr(whitened, "MAX_STEPS", 1)
    with pytest.warns(tp.PanelWarning, match="converge"):
        assert not tp.fit(fit.panel, "auto").converged


@pytest.mark.slow
def test_neighbours_do_not_undo_the_factors_under_staggered_adoption(monkeypatch):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(1000, 2)) @ rng.normal(size=(2, 12)) + 0.5 * rng.normal(size=(1000, 12))
    treated = (np.arange(12) >= rng.integers(3, 12, (1000, 1))) & (rng.random((1000, 1)) < 0.5)
    found = error(auto(y, treated))
    monkeypatch.setattr(neighbours, "SHARED", 0.0)
    assert found < 1.03 * error(auto(y, treated))


def one_way(kind, pattern):
    """Outcomes whose large changes are all upward, and a treatment by lot that has no effect."""
    rng, shape = np.random.default_rng(0), (3000, 10)
    if kind == "absorbing":
        y = np.maximum.accumulate(rng.random(shape) < 0.08, axis=1)
    else:
        y = rng.poisson(0.2 + 0.05 * np.arange(10), shape)
    treated = real_panels.treatment(shape, 1500, 4, pattern, rng)
    return tp.Panel.from_arrays(y.astype(float), treated)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["absorbing", "rare counts"])
@pytest.mark.parametrize("pattern", ["block", "staggered", "on_off"])
def test_skewed_changes_do_not_bias_it(kind, pattern):
    panel = one_way(kind, pattern)
    assert tp.fit(panel, "auto").att == pytest.approx(tp.fit(panel, "did").att, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guard", "pattern"),
    [((skew, "CLEAR", 1e9), "block"), ((neighbours, "OVERLAP", 1.0), "staggered")],
)
def test_either_guard_against_skew_is_needed(guard, pattern, monkeypatch):
    monkeypatch.setattr(*guard)
    assert tp.fit(one_way("absorbing", pattern), "auto").att > 0.05


@pytest.mark.slow
def test_a_treatment_by_lot_does_not_make_workers_marry():
    married = real_panels.table("wagepan").pivot(index="nr", columns="year", values="married")
    rng = np.random.default_rng(0)
    draws = [real_panels.treatment(married.shape, 180, 4, "block", rng) for _ in range(10)]
    effects = [auto(married.to_numpy(float), treated).att for treated in draws]
    assert abs(np.mean(effects)) < 0.03  # A tenth of the workers marry in those years.


@pytest.mark.slow
def test_the_correction_for_skew_keeps_large_donors_luck_from_small_units(monkeypatch):
    def rmse():
        rng = np.random.default_rng(0)
        panels = (calibrated_interval.simulate("small", rng) for _ in range(100))
        return np.sqrt(np.mean([tp.fit(panel, "auto").att ** 2 for panel in panels]))

    corrected = rmse()
    monkeypatch.setattr(skew, "CLEAR", 1e9)
    assert corrected < 1.4 * rmse()  # Starting at one standard error would double it.


def test_a_placebo_is_the_same_whether_later_cells_are_treated_or_missing(fit):
    panel = fit.panel
    leads = np.roll(panel.treated, -2, axis=1) & ~panel.treated & (np.arange(12) < 10)
    leads[:, -2] |= panel.treated[:, -1] & ~panel.treated[:, -2]
    missing, treated = panel.with_placebo(leads), panel.with_treatment(panel.treated | leads)
    np.testing.assert_allclose(fit.refit(missing).prediction, fit.refit(treated).prediction)
