"""``auto`` on panels that converge, are long, or hold series with few distinct paths."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tensorpanel as tp
from tensorpanel.core import convergence, likelihood, transfer
from tensorpanel.estimators import auto
from tensorpanel.replication.studies import real_panels


def block(shape, n_treated, hidden):
    return np.outer(np.arange(shape[0]) < n_treated, np.arange(shape[1]) >= shape[1] - hidden)


def error(panels, method="auto", **options):
    """The RMSE of the treated units' mean predictions. No panel here has an effect."""
    means = []
    for panel in panels:
        misses = tp.fit(panel, method, **options).prediction - panel.model_values()[:, :, 0]
        means += list(np.ma.array(misses, mask=~panel.treated).mean(axis=1).compressed())
    return np.sqrt(np.mean(np.square(means)))


def converging(pattern="block", shape=(200, 16)):
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=shape)
    shocks[:, 0] *= 30
    treated = real_panels.treatment(shape, 60, 6, pattern, rng)
    return tp.Panel.from_arrays(lfilter([1], [1, -0.95], shocks), treated)


@pytest.mark.parametrize("pattern", ["block", "staggered", "on_off"])
def test_convergence_moves_the_units_effects_and_not_their_mean(pattern, monkeypatch):
    panel = converging(pattern)
    found = tp.fit(panel, "auto")
    assert "Treated units converge" in dict(found.imputation.facts)
    monkeypatch.setattr(convergence, "FASTEST", 0.0)
    without = tp.fit(panel, "auto")
    assert "Treated units converge" not in dict(without.imputation.facts)
    assert found.att == pytest.approx(without.att, abs=1e-9)
    moves = (found.prediction - without.prediction) * panel.treated
    np.testing.assert_allclose(moves, found.details["pull"], atol=1e-9)
    assert np.abs(moves).max() > 0.1


def test_what_is_withheld_from_the_treated_does_not_move_the_intervals_centre(monkeypatch):
    """High units are treated, so their shared pull is large."""
    y = converging().observed
    high = y[:, :10].mean(axis=1) + 20 * np.random.default_rng(1).normal(size=200) > 25
    panel = tp.Panel.from_arrays(y, np.outer(high, np.arange(16) >= 10))
    found = tp.fit(panel, "auto")
    withheld = found.imputation.withheld[panel.treated].mean()
    centre = found.interval(estimand="att").corrected
    monkeypatch.setattr(auto, "shared_part", lambda added, treated: 0 * added)
    given_all = tp.fit(panel, "auto")
    assert given_all.att == pytest.approx(found.att - withheld)
    assert abs(given_all.interval(estimand="att").corrected - centre) < -withheld / 20


@pytest.mark.slow
def test_convergence_helps_on_real_wages(monkeypatch):
    rng = np.random.default_rng(0)
    panels = [real_panels.placebo("cps_wage", rng) for _ in range(20)]
    found = error(panels)
    monkeypatch.setattr(convergence, "FASTEST", 0.0)
    assert found < 0.98 * error(panels)


def test_factors_do_not_pass_for_convergence(monkeypatch):
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(5, 50, 2)) @ rng.normal(size=(5, 2, 20))
    tables += 0.2 * rng.normal(size=tables.shape)
    panels = [tp.Panel.from_arrays(y, block(y.shape, 10, 5)) for y in tables]
    found = error(panels)
    monkeypatch.setattr(convergence, "FASTEST", 0.0)
    assert found < 1.05 * error(panels)


@pytest.mark.slow
@pytest.mark.parametrize("fading", [0.7, 0.9])
def test_a_long_panel_tells_slow_fading_from_lasting(fading):
    rng = np.random.default_rng(0)
    tables = lfilter([1], [1, -fading], rng.normal(size=(20, 20, 500)))[:, :, 100:]
    tables += 5 * rng.normal(size=(20, 20, 1))
    panels = [tp.Panel.from_arrays(y, block(y.shape, 1, 100)) for y in tables]
    assert tp.fit(panels[0], "auto").problem.covariance.fading == pytest.approx(fading, abs=0.04)
    assert error(panels) < 1.25 * error(panels, "did")  # Short stretches alone double it.


def long_panels(lags, count=12):
    rng = np.random.default_rng(0)
    tables = lfilter([1], lags, rng.normal(size=(count, 20, 700)))[:, :, 300:]
    tables += 3 * tables.std() * rng.normal(size=(count, 20, 1))
    return [tp.Panel.from_arrays(y, block(y.shape, 4, 150)) for y in tables]


@pytest.mark.slow
def test_smooth_swings_that_come_back_are_not_carried_forward(monkeypatch):
    panels = long_panels(np.poly([0.9, 0.93]))
    assert (learnt := error(panels)) < 1.15 * error(panels, "did")
    found = tp.fit(panels[0], "auto")
    assert (rate := found.problem.covariance.lasting) == pytest.approx(0.93, abs=0.04)
    halving = dict(found.imputation.facts)["Periods for a shock to halve"]
    assert rate ** int(halving.split()[-1]) == pytest.approx(0.5, abs=0.03)
    monkeypatch.delitem(likelihood.RATES, "lasting")
    assert error(panels) > 1.2 * learnt


@pytest.mark.slow
def test_a_long_random_walk_is_still_taken_to_last():
    panels = long_panels([1, -1], 6)
    last = [p.observed[:, 249:] for p in panels]
    from_last = [tp.Panel.from_arrays(y, block(y.shape, 4, 150)) for y in last]
    assert error(panels) < 1.1 * error(from_last, "did")  # That is the best that can be done.


@pytest.mark.slow
@pytest.mark.parametrize("lags", [[1], [1, -1.96, 0.965]], ids=["white", "waves"])
def test_did_can_win_over_a_long_spell_of_white_noise_or_waves(lags):
    panels = long_panels(lags)
    assert error(panels, "did") < error(panels) < 2 * error(panels, "did")


@pytest.mark.slow
@pytest.mark.parametrize("every", [2, 3, 4, 6])
def test_a_long_outcome_that_is_seen_only_now_and_then(every):
    y = np.random.default_rng(0).normal(size=(40, 330)).cumsum(axis=1)
    y[:, np.arange(330) % every != 1] = np.nan
    panel = tp.Panel.from_arrays(y, block(y.shape, 20, 60) & ~np.isnan(y))
    assert error([panel]) < error([panel], "did")


@pytest.mark.slow
def test_sdid_wins_on_rolling_sums_of_real_daily_cases(shared):
    (source,) = (shared / "sources").glob("oxcgrt*")
    table = pd.read_csv(source, usecols=["RegionName", "Date", "ConfirmedCases"]).dropna()
    totals = table.pivot(index="RegionName", columns="Date", values="ConfirmedCases")
    totals = totals.loc[:, 20200401:].ffill(axis=1).to_numpy()
    rolling, rng = np.log1p(np.maximum(totals[:, 7:] - totals[:, :-7], 0)), np.random.default_rng(0)
    starts = np.linspace(0, rolling.shape[1] - 350, 8).astype(int)
    treated = block((len(rolling), 350), 10, 42)
    panels = [
        tp.Panel.from_arrays(rng.permutation(rolling[:, s : s + 350]), treated) for s in starts
    ]
    assert error(panels) > 1.1 * error(panels, "sdid")


@pytest.mark.slow
def test_periods_before_an_outcome_exists_do_no_harm():
    rng = np.random.default_rng(0)
    tables = lfilter([1], [1, -0.9], rng.normal(size=(4, 30, 150))) * (np.arange(150) >= 110)
    whole, trimmed = (
        error(tp.Panel.from_arrays(y, block(y.shape, 6, 12)) for y in tables[:, :, start:])
        for start in (0, 110)
    )
    assert whole < 1.2 * trimmed


def with_control(kind, slope=0.0):
    """Six panels of 48 counties, in 12 states."""
    rng, t = np.random.default_rng(0), np.arange(24)
    for _ in range(6):
        control = {
            "law": 1.0 * (t >= rng.integers(5, 120, size=(48, 1))),
            "state": np.repeat(rng.normal(size=(12, 24)).cumsum(axis=1), 4, axis=0),
            "mostly zero": (rng.permutation(48) < 6)[:, None] * rng.normal(5, 1, (48, 24)),
        }[kind]
        y = lfilter([1], [1, -0.8], rng.normal(size=(48, 24))) + 3 * rng.normal(size=(48, 1))
        yield tp.Panel.from_arrays(np.dstack([y + slope * control, control]), block(y.shape, 12, 6))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["law", "state", "mostly zero"])
def test_a_useless_control_with_few_paths_costs_little(kind, monkeypatch):
    alone = error(with_control(kind), control_weight=0)
    assert error(with_control(kind)) < 1.05 * alone
    monkeypatch.setattr(likelihood, "MOSTLY_FACTORS", 0.0)
    assert error(with_control(kind)) > 1.05 * alone
    monkeypatch.setattr(transfer, "STRONG_EVIDENCE", np.inf)  # It makes up for a part.
    assert error(with_control(kind)) > 2 * alone


@pytest.mark.slow
def test_two_controls_that_differ_by_a_states_series_cost_little():
    rng, panels = np.random.default_rng(1), []
    for panel in with_control("state"):
        real = rng.normal(size=panel.treated.shape).cumsum(axis=1)
        values = np.dstack([panel.observed, real, real + panel.values[:, :, 1]])
        panels.append(tp.Panel.from_arrays(values, panel.treated))
    assert error(panels) < 1.05 * error(panels, control_weight=0)


@pytest.mark.slow
def test_a_useful_control_with_few_paths_still_helps():
    panels = list(with_control("state", slope=1.0))
    assert error(panels) < 0.7 * error(panels, control_weight=0)


@pytest.mark.slow
def test_another_law_as_a_control_on_real_road_deaths():
    table, rng = real_panels.table("driving"), np.random.default_rng(0)
    y, law = (table.pivot(index="state", columns="year", values=k) for k in ("totfatrte", "sbprim"))
    draws = (real_panels.treatment(y.shape, 8, 6, "block", rng) for _ in range(10))
    panels = [tp.Panel.from_arrays(np.dstack([np.log(y), law]), treated) for treated in draws]
    assert error(panels) < 1.05 * error(panels, control_weight=0)


@pytest.mark.slow
def test_an_outcome_that_moves_in_few_units_gets_no_factors(monkeypatch):
    tables = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(10, 40, 24)))
    tables[:, 3:34] = 0
    panels = [tp.Panel.from_arrays(y, block(y.shape, 5, 6)) for y in tables]
    found = error(panels)
    assert found < error(panels, "did")
    only_still = panels[0].select_units(np.arange(40) >= 3)  # No treated unit moves.
    assert tp.fit(only_still, "auto").details["kappa"] > 1e4
    monkeypatch.setattr(likelihood, "_has_few_paths", lambda outcome: False)
    assert tp.fit(only_still, "auto").details["kappa"] < 2  # Its placebos would get those factors.
    monkeypatch.setattr(transfer, "STRONG_EVIDENCE", np.inf)  # It guards the treated units too.
    assert error(panels) > 1.1 * found


def test_a_covariate_that_acts_late_needs_its_lag():
    rng, treated = np.random.default_rng(0), block((300, 16), 60, 4)
    x = rng.normal(size=(300, 17)).cumsum(axis=1) + 0.5 * np.arange(17) * treated[:, -1:]
    y = x[:, :-1] + 0.5 * rng.normal(size=(300, 16))
    now, both = (
        tp.Panel.from_arrays(y, treated, covariates=np.dstack(each))
        for each in ([x[:, 1:]], [x[:, 1:], x[:, :-1]])
    )
    assert tp.fit(now, "auto").att > tp.fit(now, "did").att > 0
    assert abs(tp.fit(both, "auto").att) < 0.1


def test_the_summary_says_how_to_drop_controls_that_do_harm(monkeypatch):
    monkeypatch.setattr(likelihood, "MOSTLY_FACTORS", 0.0)
    monkeypatch.setattr(transfer, "STRONG_EVIDENCE", np.inf)
    facts = dict(tp.fit(next(with_control("mostly zero")), "auto").imputation.facts)
    assert facts["Controls"].endswith("higher with them; control_weight=0 drops them")
