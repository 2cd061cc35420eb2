import numpy as np
import pandas as pd
import pytest

import tensorpanel as tp
from tensorpanel.replication.studies import diagnostics as study
from tensorpanel.replication.studies import store

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(chapter):
    return chapter("diagnostics")


def test_the_event_study_by_hand_is_the_librarys(page):
    np.testing.assert_allclose(page.by_hand, page.event.estimate, atol=5e-5)
    assert page.paths.std(axis=1).mean() > 3 * page.fit.estimate("model")


def test_what_the_event_study_shows(page):
    before, after = page.event.loc[:-1], page.event.loc[0:]
    assert list(page.event.index) == list(range(-3, 5))
    assert before.estimate.min() < 0 < before.estimate.max()
    assert not before.estimate.is_monotonic_increasing
    assert (after.estimate > 0).all() and (page.event.low * page.event.high).max() < 0
    assert after.estimate.idxmax() == 4
    assert list(page.panel.units[(page.clock == 4).any(axis=1)]) == ["Florida"]


def test_the_placebo_by_hand_is_near_the_librarys(page):
    assert page.found == pytest.approx(page.placebo.estimate, abs=0.005)
    assert page.found < 0 and min(page.p_value, page.placebo.p_value) > 0.3
    assert abs(page.chance.mean()) < page.chance.std() / 3


def test_the_tests_pass_but_are_weak(page):
    for test in (page.placebo, page.pretrend):
        assert test.p_value > 0.05 and test.high > page.fit.estimate("model")


def test_setting_the_year_of_passage_aside_raises_the_estimate(page):
    np.testing.assert_array_equal(page.wary.panel.anticipated, page.clock == -1)
    assert page.allowed.estimate > 1.5 * page.plain.estimate


def test_cohorts_states_and_regions(page):
    cohorts = tp.diagnostics.by_cohort(page.fit, "model").set_index("cohort")
    assert cohorts.estimate.idxmax() == 2006 and cohorts.n_units[2006] == 1
    assert cohorts.n_cells[2007] > cohorts.n_cells.sum() / 2
    assert (cohorts.high - cohorts.low).idxmin() == 2007
    states = tp.diagnostics.by_unit(page.fit, "model").set_index("unit")
    assert set(states.estimate.nlargest(2).index) == {"Florida", "South Dakota"}
    assert states.estimate.idxmin() == "North Dakota"
    assert 1 <= (states.low * states.high > 0).sum() <= 4
    regions = page.by_region.set_index("subgroup")
    assert regions.estimate.idxmax() == "South" and regions.low.max() < regions.high.min()
    assert regions.n_units[["South", "Midwest"]].sum() > 0.8 * regions.n_units.sum()


def test_the_cumulative_effect(page):
    np.testing.assert_allclose(page.so_far["by hand"], page.so_far.estimate)
    assert page.so_far.low[3] < 0 < page.so_far.estimate[3]
    assert page.event.low[0] < 0 < page.so_far.low[0]


def test_four_clusters_widen_the_interval_and_are_too_few(page):
    assert page.clustered.estimate == pytest.approx(page.plain.estimate)
    assert page.clustered.width > 1.2 * page.plain.width
    assert page.plain.reliable and "Too few placebo clusters" in page.clustered.notes[0]


def test_carry_over(page):
    assert not np.any(page.panel.treated[:, :-1] & ~page.panel.treated[:, 1:])
    assert not page.travel.panel.treated[:, -1].any()
    assert abs(page.carryover.estimate) < 0.1 and page.carryover.low < -0.2
    assert "move together" in page.carryover.notes[0]


def test_temperature_helps_most_and_flu_a_little(page):
    gains = tp.diagnostics.control_value(page.travel).set_index("control")
    assert list(page.ax.lines[0].get_xdata()) == pytest.approx(list(gains.alone))
    assert 0 < gains.alone["flu"] < 0.1 < gains.alone["rain"] < gains.alone["temperature"]
    assert list(gains.index[gains.alone > 2 * gains.alone_se]) == ["flu", "temperature"]
    assert (gains["last"] < 2 * gains.last_se).all()


def test_size_power_and_coverage(page):
    tests = ["placebo", "pretrend", "carryover"]
    assert page.sound[tests].max(axis=None) <= 0.05 + page.glued["checks-error"]
    assert page.glued["checks-covered"] > 0.9
    assert page.rates.iloc[3:5][tests].min(axis=None) > 0.7
    assert page.rates.iloc[5][tests].max() < 0.5
    selected = page.rates.iloc[-1]
    assert selected.event_time > 0.92 and selected[tests[:2]].between(0.35, 0.65).all()


def test_the_stored_study_is_what_the_code_gives():
    stored = store.load("diagnostics").query("draw == 0").reset_index(drop=True)
    assert store.provenance("diagnostics")["seed"] == study.SEED
    pd.testing.assert_frame_equal(study.run(draws=[0]), stored, check_dtype=False, atol=5e-3)


def test_the_solutions(page):
    assert tp.fit(page.panel, "matrix1").lam == pytest.approx(0.75, rel=0.1)
    assert page.seen["hidden lead"] == pytest.approx(0.2, abs=1e-3)
    assert 0 < page.seen["residual"] < 0.1
    assert page.derived == pytest.approx(page.shifted)
    assert 0.8 * page.allowed.estimate < page.shifted < page.allowed.estimate
    assert all(interval.covers(0) for interval in page.effects.values())


def test_a_reader_may_change_the_leads(edited_chapter):
    edits = {"LEADS = 3": "LEADS = 5", "DEALS = 200": "DEALS = 5"}
    page = edited_chapter("diagnostics", edits | {'travel.plot("controls")': "None"})
    np.testing.assert_allclose(page.by_hand, page.event.estimate, atol=5e-5)
