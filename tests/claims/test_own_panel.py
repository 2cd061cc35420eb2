import shlex

import numpy as np
import pandas as pd
import pytest

import tensorpanel as tp
from tensorpanel.cli import main
from tensorpanel.replication.studies import accuracy

pytestmark = pytest.mark.slow

PUBLISHED = 0.08


@pytest.fixture(scope="module")
def page(chapter):
    return chapter("own_panel")


def test_the_states_and_regions_are_rightly_named(page):
    states = page.crime.groupby("state").first()
    later = tp.covid.frame().groupby("state").population.first()
    assert (later / states.people).between(0.95, 1.45).all()
    known = {"Maine": "Northeast", "Ohio": "Midwest", "Texas": "South", "Utah": "West"}
    assert states.region[list(known)].to_dict() == known


def test_the_design(page):
    first = page.crime.groupby("state")["first"].first().dropna()
    assert (first.min(), first.mode()[0], first.max()) == (2006, 2007, 2010)
    assert len(first) / 2 < (first == 2007).sum()
    assert list(first.index[first == 2006]) == ["Florida"]
    coded = page.crime.pivot(index="state", columns="year", values="post")
    np.testing.assert_array_equal(page.panel.treated, coded.loc[page.panel.units] == 1)
    # The year in which a law took effect is the one before the first that counts as treated.
    # For two states, the table's own event dummies put it a year earlier still.
    began = page.crime.query("lag0 == 1")
    odd = began.state[began.year != began["first"] - 1]
    assert list(odd) == ["Alaska", "Arizona"] and len(began) == len(first)


def test_the_summary_and_the_plot(page):
    assert page.fit.att > 0 > max(page.fit.delta, page.fit.geometric)
    assert not page.fit.notes
    assert page.fit.problem.covariance.shares[0] > 0.5
    # The plot draws the plain counterfactual, without the ATT's correction.
    drawn = page.fit.cells.query("treated").groupby("time")[["observed", "counterfactual"]].mean()
    assert (drawn.observed > drawn.counterfactual).all()
    years = tp.diagnostics.by_period(page.fit)
    assert list(years.time[years.estimate <= 0]) == [2008] and (years.low < 0).mean() > 0.5


def test_the_averages_by_hand_are_the_librarys(page):
    assert page.by_hand == pytest.approx(page.interval.estimate)
    assert page.weighted_by_hand == pytest.approx(page.weighted.estimate)
    assert page.interval.low < 0 < np.log1p(PUBLISHED) < page.interval.high
    assert page.interval.reliable and page.weighted.reliable


def test_weights_raise_the_estimate_to_near_the_published_one(page):
    assert page.interval.estimate < page.weighted.estimate
    assert page.glued["own-weighted"] == pytest.approx(PUBLISHED, abs=0.01)
    assert 0 < page.weighted.low < page.weighted.estimate / 3
    small = page.states.millions < 1
    assert page.states.gap[small].std() > 2 * page.states.gap[~small].std()
    assert list(page.states.millions.nlargest(2).index) == ["Texas", "Florida"]
    assert "Florida" in page.states.gap.nlargest(2) and abs(page.states.gap["Texas"]) < 0.03
    assert page.states.gap.idxmin() == "North Dakota"


def test_the_walk_from_the_regression(page):
    regression, imputed, unweighted_fit, library, auto = page.steps.values()
    assert np.expm1(regression) == pytest.approx(PUBLISHED, abs=0.005)
    assert imputed == pytest.approx(regression, abs=0.002)
    assert unweighted_fit == pytest.approx(library)
    assert 0.3 < unweighted_fit / imputed < 0.5
    assert auto == pytest.approx(regression, abs=0.01)


def test_the_covariates(page):
    assert page.adjusted.coefficients["poverty"] < 0
    assert "region_year[South 2007]" in page.richer.covariate_names
    assert page.adjusted.estimate("model") != pytest.approx(page.weighted.estimate, abs=0.005)


def test_the_controls_add_little(page):
    scores = page.scores
    assert scores["auto"] < 0.8 * scores["did"]
    assert scores["auto"] == pytest.approx(scores["sdid"], rel=0.05)
    assert scores["auto"] == pytest.approx(page.fit.cv_mse)
    assert scores["auto"] == pytest.approx(0.975 * page.alone.cv_mse, rel=0.025)
    assert abs(page.alone.estimate("model") - page.by_hand) < page.interval.width / 10
    race = accuracy.summarize().query("part == 'development' and panel == 'castle'")
    assert race.set_index("method").ratio.idxmin() == "sdid"
    candidates = page.tensor.candidates
    assert page.tensor.control_weight == 0
    assert candidates.unit_effects[candidates.cv_mse.idxmax()] == "shared"


def test_the_safeguards_work_and_miss_a_gain(page):
    assert page.study["default"].max() <= 1.05 < page.study["paper"].max()
    covid = page.study.loc["covid"]
    assert covid["default"] - covid["paper"] > 2 * covid["paper_se"]


def test_the_hints_and_the_refusal(page):
    out_of_range, logs = page.careless.hints
    assert "North Dakota" in out_of_range and "scale='log'" in logs
    assert not tp.fit(page.careless.panel, "auto").hints
    assert "group dummy" in page.refusal


def test_the_command_on_the_page_gives_the_same_estimate(page, root, monkeypatch):
    text = (root / "book" / "own_panel.md").read_text(encoding="utf-8")
    command = text.split("```bash")[1].split("```")[0].replace("\\\n", "")
    monkeypatch.chdir(page.path.parent)
    assert main(shlex.split(command)[1:]) == 0
    found = pd.read_csv("results/estimates.csv", index_col="estimand")
    assert found.estimate["att"] == pytest.approx(page.fit.att)


def test_the_solutions(page):
    assert page.shared.cv_mse > max(page.fit.cv_mse, page.tensor.cv_mse)
    by_region = page.crime.groupby("region").homicide.mean()
    adopters = page.crime.dropna(subset="first").groupby("state").region.first()
    assert by_region.idxmax() == "South" and (adopters == "South").mean() > 0.5
    assert page.regional.estimate("model") == pytest.approx(page.by_hand, abs=5e-5)
    assert len(page.regional.absorbed) == 3
    assert 1 < page.widened < 0.7 * page.expected
    swings = pd.Series(np.diff(np.log(page.panel.observed)).std(axis=1), page.panel.units)
    assert swings["Florida"] < swings.median()
    assert 1 < np.mean(page.shuffled) / page.fit.cv_mse < 1.06
    assert max(page.shuffled) < 1.05 * page.alone.cv_mse
