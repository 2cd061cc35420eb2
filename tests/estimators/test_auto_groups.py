"""``auto`` on simulated counties, which share shocks with the others of their state."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import tensorpanel as tp
from tensorpanel.core import transfer

pytestmark = pytest.mark.slow

STATE, PERIODS = np.arange(192) // 8, np.arange(24)
BY_STATE = np.outer(STATE < 6, PERIODS >= 18)


def noise(rng, n):
    return lfilter([1], [1, -0.8], rng.normal(size=(n, len(PERIODS))))


def counties(rng, shared):
    y = np.sqrt(shared) * noise(rng, 24)[STATE] + np.sqrt(1 - shared) * noise(rng, 192)
    return y + 3 * rng.normal(size=(192, 1))


def error(panels, method="auto", **options):
    misses = [(tp.fit(p, method, **options).prediction - p.observed)[p.treated] for p in panels]
    return np.sqrt(np.mean(np.concatenate(misses) ** 2))


@pytest.mark.parametrize("shared", [0.9, 0.99, 1.0])
@pytest.mark.parametrize("pattern", ["block", "staggered"])
def test_a_states_own_noise_does_not_pass_for_a_factor(shared, pattern, monkeypatch):
    rng = np.random.default_rng(0)
    staggered = (rng.integers(12, 23, (24, 1))[STATE] <= PERIODS) & (STATE < 12)[:, None]
    treated = BY_STATE if pattern == "block" else staggered
    panels = [tp.Panel.from_arrays(counties(rng, shared), treated) for _ in range(8)]
    found = error(panels)
    assert found < error(panels, "did")
    monkeypatch.setattr(transfer, "STRONG_EVIDENCE", np.inf)
    assert error(panels) > 1.08 * found


def test_a_control_that_is_the_outcome_plus_a_states_series_helps(monkeypatch):
    rng, panels = np.random.default_rng(0), []
    for _ in range(6):
        y = noise(rng, 192)
        panels.append(tp.Panel.from_arrays(np.dstack([y, y + 3 * noise(rng, 24)[STATE]]), BY_STATE))
    alone = error(panels, control_weight=0)
    assert error(panels) < alone
    monkeypatch.setattr(transfer, "STRONG_EVIDENCE", np.inf)
    assert error(panels) > 1.3 * alone


@pytest.mark.parametrize(("shared", "apart"), [(0.9, 0.0), (0.0, 3.0)])
def test_factors_that_all_follow_are_kept_however_unusual_the_treated(shared, apart):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(192, 2)) + apart * BY_STATE[:, -1:]
    y = counties(rng, shared) + 3 * loadings @ rng.normal(size=(2, 24))
    panel = tp.Panel.from_arrays(y, BY_STATE)
    assert "Factors dropped" not in dict(tp.fit(panel, "auto").imputation.facts)
    assert error([panel]) < 0.5 * error([panel], "did")


def test_false_factors_stay_after_few_untreated_periods_or_beside_strong_real_ones():
    rng = np.random.default_rng(0)
    tables = np.array([counties(rng, 0.9) for _ in range(8)])
    real = 3 * rng.normal(size=(8, 192, 2)) @ rng.normal(size=(8, 2, 24))

    def share_dropped(tables, treated):
        fits = [tp.fit(tp.Panel.from_arrays(y, treated), "auto") for y in tables]
        return np.mean([fit.problem.covariance.overruled for fit in fits])

    assert share_dropped(tables, BY_STATE) == 1
    assert share_dropped(tables, np.outer(STATE < 6, PERIODS >= 3)) < 0.5
    assert share_dropped(tables + real, BY_STATE) == 0


def test_sisters_are_used_where_they_are_untreated():
    rng = np.random.default_rng(0)
    panel = tp.Panel.from_arrays(counties(rng, 0.99), rng.permutation(BY_STATE))
    assert "Factors dropped" not in dict(tp.fit(panel, "auto").imputation.facts)
    assert error([panel]) < 0.6 * error([panel], "did")


def test_the_summary_says_so_and_the_order_of_the_rows_does_not_matter():
    rng = np.random.default_rng(0)
    y, order = counties(rng, 0.9), rng.permutation(192)
    found = tp.fit(tp.Panel.from_arrays(y, BY_STATE), "auto")
    other = tp.fit(tp.Panel.from_arrays(y[order], BY_STATE[order], cluster=STATE[order]), "auto")
    np.testing.assert_allclose(other.prediction, found.prediction[order], atol=1e-4)
    assert dict(found.imputation.facts)["Factors dropped"].endswith("cluster=")
    assert "cluster" not in dict(other.imputation.facts)["Factors dropped"]


def test_the_controls_are_judged_with_whole_clusters_hidden(monkeypatch):
    rng = np.random.default_rng(0)
    panel = tp.Panel.from_arrays(np.dstack([counties(rng, 0.9), noise(rng, 192)]), BY_STATE)
    found, hidden = tp.fit(replace(panel, cluster=STATE), "auto"), []
    refit = found.problem.predict_without
    monkeypatch.setattr(
        found.problem,
        "predict_without",
        lambda cells, lam: hidden.append(cells) or refit(cells, lam),
    )
    assert "Controls" in dict(found.imputation.facts)
    assert set(np.reshape(hidden, (-1, 24, 8, 24)).sum(axis=2).ravel()) == {0, 8}
