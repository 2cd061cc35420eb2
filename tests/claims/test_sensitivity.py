"""What book/sensitivity.md says about its results."""

import numpy as np
import pandas as pd
import pytest

import tensorpanel as tp
from tensorpanel.replication import sensitivity
from tensorpanel.replication.sensitivity.runs.crossed import CHOICES

pytestmark = pytest.mark.slow
USUAL = [method for method in tp.METHODS if method != "tensor"]


@pytest.fixture(scope="module")
def page(chapter):
    return chapter("sensitivity")


@pytest.fixture(scope="module")
def crossed():
    """The specifications that give an estimate, by mandate."""
    table = sensitivity.crossed().query("status == 'identified'")
    return {name: rows.set_index(list(CHOICES)) for name, rows in table.groupby("mandate")}


def test_the_small_version_is_a_slice_of_the_stored_run(page, crossed):
    live = page.small.set_index(["calendar", "unit_effects"])
    stored = crossed["masks"].xs(("H6_2_statewide", "kept"), level=("rule", "first_season"))
    np.testing.assert_allclose(live, stored.loc[live.index, live.columns], rtol=1e-3)
    table1 = page.without.loc["none", "masks"][live.columns]
    np.testing.assert_allclose(live.iloc[0], table1, atol=0.005)


def test_the_small_version_follows_an_edit(edited_chapter):
    calendars = '"calendar": ["quarters", "meteorological", "astronomical"]'
    edits = {calendars: '"rule": ["C7_2_statewide", "C7_1_anywhere"]'}
    small = edited_chapter("sensitivity", edits | {'mandate = "masks"': 'mandate = "travel"'}).small
    stored = sensitivity.crossed().query("calendar == 'quarters' and first_season == 'kept'")
    expected = small[["rule", "unit_effects"]].merge(stored)["tensor"]
    np.testing.assert_allclose(small["tensor"], expected, rtol=1e-3)
    assert expected.isna().tolist() == [False, False, True, True]


def test_the_two_methods_are_fragile_in_different_ways(page):
    table = page.small.pivot(index="calendar", columns="unit_effects")
    swing = table.max() / table.min()
    assert swing["matrix1", "shared"] > 3 and swing["tensor", "per_outcome"] > 3
    assert swing["tensor", "shared"] < 1.2
    gap = table["matrix1"] - table["tensor"]
    assert (gap["per_outcome"] < gap["shared"] / 3).all()


def test_four_choices_matter(page):
    assert len(page.moves) == 14
    assert set(page.moves.index[page.moves > 1.5]) == set(CHOICES)
    assert page.moves[list(CHOICES)].between(2, 5).all()


@pytest.mark.parametrize("mandate", tp.covid.MANDATES)
def test_a_curve_draws_each_delta_once_above_its_choices(page, crossed, mandate):
    top, bottom = page.figures.specification_curve(mandate)
    page.figures.plt.close(top.figure)
    ordered = crossed[mandate].sort_values("tensor").reset_index()
    np.testing.assert_allclose(top.lines[0].get_ydata(), ordered["tensor"])
    np.testing.assert_allclose(top.lines[1].get_ydata(), ordered[USUAL].median(axis=1))
    marked = bottom.lines[-1].get_xdata()
    assert list(marked) == list(ordered.index[ordered["unit_effects"] == "per_outcome"])


def test_the_mask_curve(crossed):
    masks = crossed["masks"]
    gap = masks["usual"] - masks["tensor"]
    assert (gap > 0).mean() > 0.9 and (masks["matrix1"] < masks["tensor"]).any()
    assert (gap >= gap["H6_2_statewide", "quarters", "kept", "shared"]).mean() < 0.05
    assert set(masks["tensor"].nlargest(12).index.unique("rule")) == {"H6_2_statewide"}
    assert not masks.index.isin(["H6_1_anywhere", "H6_2_anywhere"], level="rule").any()
    loose = sensitivity.crossed().query("rule == 'H6_2_anywhere'")
    assert (loose["status"] == "season with no untreated state").all()


def test_sharing_favours_the_papers_order(crossed):
    travel, masks = (crossed[name]["tensor"].unstack() for name in ("travel", "masks"))
    assert (travel["shared"] > travel["per_outcome"]).mean() > 0.8
    ours = masks.loc["H6_2_statewide"]
    assert (ours["shared"] < ours["per_outcome"]).all()
    shared = crossed["travel"].xs("shared", level="unit_effects")
    assert (shared["tensor"] > shared["usual"]).mean() > 0.6
    unshared = ("quarters", "kept"), "per_outcome"
    assert ours.loc[unshared] > travel.loc["C7_2_anywhere"].loc[unshared]


def test_the_vaccine_estimate_moves_least(crossed):
    spread = pd.Series({name: np.ptp(np.log1p(rows["tensor"])) for name, rows in crossed.items()})
    assert spread["vaccine"] < spread.drop("vaccine").min() / 3


def test_how_often_each_claim_holds(page):
    share = page.shares["share"]
    assert share["most_above"] > 0.9 and share["all_far_above"] < 0.1
    assert 0.6 < share["travel_above"] < 0.9 and share["reversal"] < 0.2


def test_what_did_and_auto_say(page):
    assert all(
        fit.cv.n_cells == page.fits[key[0], "did"].cv.n_cells for key, fit in page.fits.items()
    )
    for name in ("Δ", "geometric"):
        table = page.others[name].unstack()
        two = table[["did", "auto"]]
        assert (two.loc["masks"] > 2 * table.loc["masks", "tensor"]).all()
        assert (two.loc["masks"] > two.loc["travel"]).all()
        assert table.loc["masks", "tensor"] < table.loc["travel", "tensor"]
        assert (table.loc["vaccine"] > 0).all() and table.loc["vaccine"].idxmin() == "auto"
    masks = page.others.loc["masks"].drop("tensor")
    tensor = page.others.loc[("masks", "tensor")]
    assert masks["low"].between(0, tensor["geometric"] + 0.03).all()
    centres = np.sqrt((1 + page.others["low"]) * (1 + page.others["high"]))["masks"] - 1
    assert abs(centres["tensor"] - tensor["if_passing"]) < 0.02
    above = centres.drop("tensor") - centres["tensor"]
    assert (masks["if_passing"] - centres["tensor"] < above / 2).all() and (above > 0.1).all()
    panel = page.fits["masks", "did"].panel
    first, later = panel.model_values()[:, 0, 0], panel.treated.sum(axis=1)
    assert first @ later / later.sum() > first @ (7 - later) / (7 - later).sum()


def test_which_of_the_three_predicts_best(page):
    mse = page.others["MSE"].unstack()
    assert (mse.idxmax(axis=1) == "did").all()
    ratios = mse["auto"] / mse["tensor"]
    assert abs(ratios["travel"] - 1) < 0.02
    assert ratios.drop("travel").min() > 1.05
    rehearsal = (page.errors**2).mean()
    assert rehearsal["tensor"] < rehearsal.drop("tensor").min() / 1.5


def test_the_jackknife(page):
    assert (page.contrasts > 0).all(axis=None)
    assert (page.intervals["low"] < 0).all() and (page.intervals["high"] > 0).all()
    refits = page.contrasts.drop("none")
    squares = (refits - refits.mean()) ** 2
    assert (squares.loc["Vermont"] / squares.sum() > 0.45).all()
    margin = page.intervals["high"] - page.intervals["estimate"]
    np.testing.assert_allclose(margin, 2.01 * np.sqrt(49 / 50 * squares.sum()), rtol=1e-3)


def test_the_tensor_finds_no_effect_on_earlier_deaths():
    tensor = sensitivity.placebos().xs("tensor", level="method")
    earlier = tensor.query("placebo in ['flu', 'pneumonia', 'all_cause']")
    assert len(earlier) == 9 and not earlier["rejects"].any()


def test_the_ranking_survives_nesting(page):
    assert (page.ranking["nested"].unstack().idxmin(axis=1) == "tensor").all()
    assert 0 <= page.glued["sensitivity-optimism"] < 0.05
    assert (page.ranking.loc["masks", "low"].filter(like="matrix") < 0).all()


def test_mandates_were_not_adopted_at_random():
    around = {m: sensitivity.around_adoption(m).groupby("week").mean() for m in tp.covid.MANDATES}
    rise = around["masks"].loc[-1] / around["masks"].loc[-8]
    assert rise["own"] > 1.5 * rise["others"] > 1.5
    for mandate in ("travel", "vaccine"):
        assert around[mandate].loc[-1, "own"] < around[mandate].loc[-1, "others"]


def test_the_exercises(page):
    assert page.both["matrix1"] == pytest.approx(page.both["tensor"], rel=0.1)
    assert page.positive["delta"] > 0.95 and 0.25 < page.positive["geometric"] < 0.75
    assert (page.by_rule.drop("H6_2_statewide") > 0.8).all(axis=None)
    assert page.by_rule.loc["H6_2_statewide", "per_outcome"] < 0.25
