from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

import tensorpanel as tp
from tensorpanel.diagnostics import by_period, by_unit
from tensorpanel.fitting import retransformation
from tensorpanel.fitting.retransformation import log_mean_line, unit_terms


def null_panel(seed, treated_noise=0.5, shape=(50, 10), scale="log"):
    """Simulated: lognormal noise and no effect. Two fifths of the units are treated late."""
    rng = np.random.default_rng(seed)
    treated = np.zeros(shape, dtype=bool)
    treated[: shape[0] * 2 // 5, 6:] = True
    noise = np.where(treated.any(axis=1, keepdims=True), treated_noise, 0.5)
    y = np.exp(3 + 0.5 * rng.normal(size=(shape[0], 1)) + noise * rng.normal(size=shape))
    return tp.Panel.from_arrays(np.round(y) if scale == "count" else y, treated, scale=scale)


def plain_att(fit):
    return np.mean((fit.panel.observed - fit.counterfactual)[fit.effect_cells])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "design"),
    [
        ("did", {}, {}),
        ("did", {}, {"scale": "count"}),
        ("did", {}, {"treated_noise": 0.9}),
        ("did", {}, {"treated_noise": 0.2}),
        ("matrix1", {"lam": 4.0}, {}),
    ],
)
def test_the_att_is_centred_on_a_true_zero(method, options, design):
    fits = [tp.fit(null_panel(seed, **design), method, **options) for seed in range(120)]
    corrected, plain = np.array([(fit.att, plain_att(fit)) for fit in fits]).T
    assert abs(corrected.mean()) < corrected.std() / 3
    if design.get("treated_noise", 0.5) >= 0.5:  # Quiet units have little bias to remove.
        assert plain.mean() > plain.std() / 2


def test_the_shift_approaches_half_the_variance_in_a_large_panel():
    fit = tp.fit(null_panel(0, shape=(3000, 10)), "did")
    # A unit's effect, from six cells, already carries a sixth of the noise's variance.
    expected = 0.5**2 * (1 - 1 / 6) / 2
    cells = fit.effect_cells
    found = np.log(fit.mean_counterfactual[cells].sum() / fit.counterfactual[cells].sum())
    assert found == pytest.approx(expected, abs=0.02)


def test_the_line_is_a_gamma_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(5, 2, 200)
    errors = 0.1 * x + rng.normal(size=200)
    family = sm.families.Gamma(sm.families.links.Log())
    reference = sm.GLM(np.exp(errors), sm.add_constant(x), family).fit(tol=1e-12)
    np.testing.assert_allclose(log_mean_line(x, errors).coef, reference.params, atol=1e-5)


def test_a_long_record_gives_each_unit_half_its_variance():
    sizes = np.array([0.2, 0.5, 1.0])
    residuals = sizes[:, None] * np.random.default_rng(0).normal(size=(3, 50_000))
    found = unit_terms(residuals, np.array([True, False, False]))
    np.testing.assert_allclose(found, sizes**2 / 2, rtol=0.05)


@pytest.mark.parametrize("method", ["did", "sdid", "matrix1"])
def test_cells_subsets_and_intervals_agree_with_the_att(method):
    fit = tp.fit(null_panel(1), method)
    cells = fit.cells.query("treated")
    assert (cells.observed - cells.mean_counterfactual).mean() == pytest.approx(fit.att)
    assert (cells.counterfactual / cells.observed).mean() - 1 == pytest.approx(fit.delta)
    assert fit.att < plain_att(fit)
    assert fit.interval(estimand="att").estimate == pytest.approx(fit.att)
    for table in (by_unit(fit, level=None), by_period(fit, level=None)):
        assert table.estimate.mean() == pytest.approx(fit.att)
    rest = fit.cells.query("not treated")
    assert rest.mean_counterfactual.equals(rest.counterfactual)


def test_nothing_is_shifted_on_the_identity_scale_or_for_a_predicted_mean():
    panel = null_panel(2, scale="count")
    for fit in (tp.fit(replace(panel, scales=("identity",)), "did"), tp.fit(panel, "loglinear1")):
        assert fit.att == pytest.approx(plain_att(fit), abs=1e-12)


def test_the_shift_ignores_treated_outcomes_units_and_the_seed():
    panel = null_panel(3)
    first = tp.fit(panel, "matrix1", lam=4.0)
    changed = replace(panel, values=1000 * panel.values * np.where(panel.treated, 7, 1)[:, :, None])
    second = tp.fit(changed, "matrix1", lam=4.0, seed=9)
    np.testing.assert_allclose(second.mean_shift, first.mean_shift, atol=1e-3)


def test_a_panel_without_noise_keeps_its_exact_effect():
    y = np.exp(np.add.outer(np.linspace(0, 2, 8), np.linspace(0, 1, 6)))
    treated = np.outer(np.arange(8) < 3, np.arange(6) >= 4)
    fit = tp.fit(tp.Panel.from_arrays(y + 2 * treated, treated, scale="log"), "did")
    assert fit.att == pytest.approx(2)


def test_without_placebos_the_residuals_stand_in():
    y = np.exp([[0.5, -0.5, 0.5, -0.5, 0], [-0.5, 0.5, -0.5, 0.5, 0]])
    treated = np.outer([True, False], np.arange(5) == 4)
    fit = tp.fit(tp.Panel.from_arrays(y, treated, scale="log"), "did")
    # Four residuals of plus or minus a half, with three degrees of freedom.
    assert fit.mean_shift[0, 4] == pytest.approx(np.log(np.cosh(0.5)) * 4 / 3)


@pytest.mark.slow
def test_closely_matched_placebos_do_not_make_the_treated_units_look_noisy():
    fits = [tp.fit(null_panel(seed), "sdid") for seed in range(12)]
    found = [
        np.log(fit.mean_counterfactual[cells].sum() / fit.counterfactual[cells].sum())
        for fit in fits
        for cells in [fit.effect_cells]
    ]
    assert np.mean(found) == pytest.approx(0.5**2 * (1 - 1 / 6) / 2, abs=0.04)


def test_a_wild_placebo_prediction_is_left_out_with_a_warning(monkeypatch):
    sound, fit = tp.fit(null_panel(4), "did").att, tp.fit(null_panel(4), "did")
    plain = fit.problem.predict_without

    def faulty(cells, lam):
        return plain(cells, lam) - 1e5 * (np.arange(50) == 49)[:, None]

    monkeypatch.setattr(fit.problem, "predict_without", faulty)
    with pytest.warns(tp.PanelWarning, match="leaves out 10 predictions"):
        assert fit.att == pytest.approx(sound, abs=1)


def test_clusters_do_not_move_the_att():
    panel = null_panel(5)
    clustered = tp.Panel.from_arrays(
        panel.observed, panel.treated, scale="log", cluster=np.arange(50) % 6
    )
    assert tp.fit(clustered, "did").att == tp.fit(panel, "did").att


def rare_events(seed, rate=1e-4):
    """Simulated: Poisson counts at one rate in populations of very different sizes. No effect."""
    rng = np.random.default_rng(seed)
    people = rng.lognormal(10, 1.3, (300, 1)) * np.ones(10)
    treated = np.outer(np.arange(300) < 75, np.arange(10) >= 5)
    counts = rng.poisson(rate * people)
    return tp.Panel.from_arrays(counts, treated, scale="count", exposure=people)


@pytest.mark.slow
def test_large_populations_do_not_get_the_correction_of_small_ones(monkeypatch):
    def bias():
        fits = [tp.fit(rare_events(seed), "did") for seed in range(30)]
        return np.mean([fit.att / fit.panel.observed[fit.effect_cells].mean() for fit in fits])

    assert abs(bias()) < 0.04
    monkeypatch.setattr(retransformation, "MANY_SMALL", 1.0)
    assert bias() < -0.07


@pytest.mark.parametrize(
    ("rate", "method", "noted"),
    [(1e-4, "did", True), (1e-2, "did", False), (1e-4, "loglinear1", False)],
)
def test_small_counts_get_a_note_where_their_logarithm_is_modelled(rate, method, noted):
    panel = rare_events(0, rate).select_units(np.arange(300) % 10 == 0)
    assert any("Many counts" in note for note in tp.fit(panel, method).notes) == noted


@pytest.mark.parametrize(("size", "growth", "fall"), [(1, 0.05, 0.0), (10, 0.0, 0.08)])
def test_small_counts_make_an_effect_of_size_or_growth(size, growth, fall):
    """Simulated: all units have one rate, and the treated are larger or grow. No effect."""
    ours, t = np.arange(2000)[:, None] < 500, np.arange(10)
    people = np.where(ours, size * np.exp(growth * t), 1.0)

    def effect(rate):
        counts = np.random.default_rng(0).poisson(rate * np.exp(-fall * t) * people)
        panel = tp.Panel.from_arrays(counts, ours & (t >= 5), scale="count", exposure=people)
        return tp.fit(panel, "did").estimate("model")

    assert effect(0.5) < -0.1
    assert abs(effect(500)) < 0.01
