"""What book/masks.md, book/travel.md and book/vaccine.md say about their results."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import tensorpanel as tp
from tensorpanel.inference import calibrate
from tensorpanel.replication import sensitivity
from tensorpanel.replication.covid import commentary, figures

pytestmark = pytest.mark.slow
USUAL = [method for method in tp.METHODS if method != "tensor"]


@pytest.fixture
def masks(chapter):
    return chapter("masks")


@pytest.fixture
def travel(chapter):
    return chapter("travel")


@pytest.fixture
def vaccine(chapter):
    return chapter("vaccine")


def deltas(page):
    return page.estimates.set_index("method")["delta"]


def imputed(page, method, state):
    row = page.panel.units.get_loc(state)
    return page.fits[method].counterfactual[row, page.panel.treated[row]]


@pytest.mark.parametrize("pair", list(combinations(tp.covid.MANDATES, 2)))
def test_the_pages_share_little_text(root, pair):
    """The share of a page's runs of five words, code included, that the other page has too."""
    words = [re.findall(r"\w+", (root / f"book/{name}.md").read_text("utf-8")) for name in pair]
    one, other = ({tuple(text[i : i + 5]) for i in range(len(text) - 4)} for text in words)
    assert len(one & other) / min(len(one), len(other)) < 0.2


@pytest.mark.parametrize("mandate", tp.covid.MANDATES)
def test_a_page_has_six_estimates_and_the_tensor_predicts_best(chapter, mandate):
    page = chapter(mandate)
    assert page.mandate == mandate and page.tensor.excluded.empty
    table = page.estimates.set_index("method")
    assert table.index.tolist() == list(tp.METHODS)
    assert (table["low"] < table["high"]).all() and (table["delta"] > 0).all()
    assert table["cv_mse"].idxmin() == "tensor"


@pytest.mark.parametrize("mandate", tp.covid.MANDATES)
def test_the_four_states_follow_the_stated_rule(chapter, mandate):
    tensor = chapter(mandate).tensor
    cells = tensor.cells.query("treated").eval("effect = counterfactual / observed - 1")
    sums = cells.groupby("unit")[["effect", "observed"]].sum()
    ranked = sums["effect"].sort_values(ascending=False).index
    expected = [ranked[0], ranked[len(ranked) // 2], ranked[-1]]
    expected.append(sums["observed"].drop(expected).idxmax())
    assert list(figures.telling_states(tensor)) == expected


@pytest.mark.parametrize(
    ("name", "edits", "treated"),
    [
        ("masks", {"rule = None": 'rule = "H6_3_statewide"'}, 102),
        ("travel", {"share = 0.5": "share = 0.25"}, 73),
        ("vaccine", {'calendar = "quarters"': 'calendar = "meteorological"'}, 21),
        ("travel", {'"travel"  #': '"masks"  #', "rule = None": 'rule = "H6_2_anywhere"'}, 318),
    ],
)
def test_a_page_follows_an_edit_of_its_parameters(edited_chapter, name, edits, treated):
    page = edited_chapter(name, edits)
    assert all(fit.panel.treated.sum() == treated for fit in page.fits.values())
    assert page.panel.treated.sum() == treated


def test_the_mask_disagreement(masks):
    assert (1 + deltas(masks)[USUAL]).between(4, 5.5).all() and 1 + masks.tensor.delta < 2
    assert masks.panel.treated.mean() == pytest.approx(0.5, abs=0.02)


def test_the_mask_coding_is_not_the_history(masks):
    treated = pd.DataFrame(masks.panel.treated, masks.panel.units, masks.panel.times)
    doubtful = treated.loc[["Florida", "Idaho", "South Dakota"]]
    assert doubtful.any(axis=1).all() and not doubtful.filter(like="2020").any(axis=None)
    assert not treated.loc["Montana"].any()


def test_the_four_mask_states(masks):
    shown = list(figures.telling_states(masks.tensor))
    assert shown == ["Vermont", "California", "Nevada", "New York"]
    ratio = {s: imputed(masks, "matrix1", s) / imputed(masks, "tensor", s) for s in shown}
    assert np.abs(np.log(ratio.pop("California"))).max() < 0.7
    assert (ratio["Vermont"] > 1).all() and (ratio["Nevada"] > 1).all()
    assert (ratio["New York"] > 1).mean() > 0.5
    assert {"Vermont", "Nevada"} <= set(masks.seven)
    assert masks.first.idxmax() == "New York"


def test_seven_states_make_most_of_the_gap(masks):
    assert list(masks.seven) == list(sensitivity.first_only(masks.panel)) and len(masks.seven) == 7
    library = sensitivity.split_delta(masks.fits)
    np.testing.assert_allclose(masks.split, library[["first_only", "others"]])
    w = masks.inside.mean()
    np.testing.assert_allclose(masks.split @ [w, 1 - w], deltas(masks))
    assert w < 1 / 3 and masks.share_of_gap.between(0.5, 1).all()
    assert np.ptp(masks.split["others"]) < np.ptp(masks.split["seven"]) / 3


def test_why_the_seven_are_hard(masks):
    panel, row = masks.panel, masks.vermont
    log_rate = panel.model_values()[:, :, 0]
    assert masks.glued["masks-vermont-times"] > 3
    assert (log_rate[row, 1:] < log_rate[:, 1:].mean(axis=0)).all()
    assert panel.untreated[row].sum() + panel.values[row, :, 1:].size == 25
    level = masks.fits["loglinear3"].prediction[:, -1]
    assert np.corrcoef(level, np.log(panel.exposure[:, -1]))[0, 1] < -0.8


def test_the_rehearsal_favours_the_tensor(masks):
    mse, false = masks.rehearsal["MSE"], masks.rehearsal["false Δ"]
    assert mse["tensor"] < mse.drop("tensor").min() / 2
    assert false.drop("tensor").min() > 0.5 > 2 * false["tensor"]
    library = sensitivity.rehearse(masks.fits["loglinear1"])
    np.testing.assert_allclose(masks.errors["loglinear1"], library)
    assert not library.index.isin(masks.seven, level="state").any()


@pytest.mark.parametrize("mandate", ["masks", "travel"])
def test_the_ratios_exclude_zero_and_the_att_does_not(chapter, mandate):
    calibrated = chapter(mandate).calibrated
    assert (calibrated.loc[["delta", "geometric"], "low"] > 0).all()
    assert calibrated.loc["att", "low"] < 0 < calibrated.loc["att", "high"]


@pytest.mark.parametrize("mandate", tp.covid.MANDATES)
def test_the_calibrated_table_is_the_librarys_and_shows_its_flag(chapter, recwarn, mandate):
    page = chapter(mandate)
    found, row = page.tensor.interval(estimand="att"), page.calibrated.loc["att"]
    assert (row["low"], row["high"]) == pytest.approx((found.low, found.high))
    assert row["estimate"] < 0
    flagged = mandate != "masks"
    assert (page.calibrated["flagged"] == flagged).all()
    assert any("move together" in str(warning.message) for warning in recwarn) == flagged
    assert ("Flagged" in repr(commentary.calibrated_table(page.calibrated))) == flagged


def test_the_mask_exercises(masks):
    assert tp.covid.panel("masks", rule="H6_3_statewide").untreated.sum(axis=1).min() >= 2
    assert masks.strict["matrix1"] == pytest.approx(masks.strict["tensor"], abs=0.2)
    assert masks.strict["tensor"] == pytest.approx(masks.tensor.delta, abs=0.2)
    regression = masks.fits["loglinear1"]
    halved = regression.refit(masks.changed).counterfactual / regression.counterfactual
    np.testing.assert_allclose(halved[masks.vermont], 0.5, rtol=0.02)
    assert masks.after / masks.before > 0.9
    mse = masks.rehearsal["MSE"]
    assert (masks.unshared**2).mean() > (mse["tensor"] + mse["matrix1"]) / 2


def test_travel_restrictions_end_and_many_are_brief(travel):
    treated = travel.panel.treated
    assert not treated[:, [0, -2, -1]].any() and treated.any(axis=1).mean() < 0.5
    assert tp.covid.panel("travel", share=0.25).treated.sum() > 1.3 * treated.sum()


def test_the_travel_estimates(travel, masks, vaccine):
    assert deltas(travel).min() > 0.75 and deltas(travel)["loglinear3"] > 10
    assert travel.tensor.delta / masks.tensor.delta == pytest.approx(2, abs=0.2)
    assert travel.tensor.delta > vaccine.tensor.delta
    assert travel.glued["travel-masked"] > 0.5


def test_one_vermont_cell_dominates_travel(travel):
    tallest = travel.cells["ratio"].nlargest(2).index.tolist()
    assert tallest == [("Vermont", "2020Q3"), ("Hawaii", "2020Q2")]
    assert 0.4 < travel.glued["travel-top-share"] < 0.5
    assert travel.cells.query("observed > 1000")["ratio"].max() < 2.1
    assert travel.cells.query("ratio > 3")["observed"].max() < 250
    assert imputed(travel, "tensor", "Vermont").argmin() == 1


def test_four_ways_to_average(travel):
    table = pd.DataFrame(travel.averages).set_axis(["delta", "geometric", "median", "totals"])
    whole, fall = table["all cells"], table["all cells"] - table["without one"]
    library = sensitivity.Specification("travel").estimates(travel.tensor)
    assert whole.to_dict() == pytest.approx(library)
    assert 0.4 < fall["delta"] / whole["delta"] < 0.5
    assert fall.drop("delta").abs().max() < fall["delta"] / 5
    assert whole[["geometric", "median"]].between(0, whole["delta"] / 3).all()
    assert whole.idxmin() == "totals"
    assert whole["totals"] == pytest.approx(-travel.tensor.att / travel.cells["observed"].mean())
    held_out = travel.tensor.cv.errors.merge(travel.tensor.cells)
    assert held_out["observed"] @ np.exp(held_out["error"]) < held_out["observed"].sum()


def test_the_travel_exercises(travel):
    delta = travel.tensor.delta
    assert travel.moved[1] == pytest.approx(delta) and 1.4 < travel.moved[0] / delta < 1.5
    formula, held_out = travel.noise.values()
    assert 0 < formula < held_out < min(1.5 * formula, delta / 8)
    totals = travel.averages["all cells"]["ratio of totals"]
    assert travel.weighted == pytest.approx(totals)
    assert set(travel.heaviest.index) == {"Illinois", "New York"}
    assert 0.4 < travel.heaviest.sum() < 0.5


def test_only_vaccine_adoption_is_staggered(vaccine, masks, travel):
    reverses = [(np.diff(p.panel.treated * 1) < 0).any() for p in (vaccine, masks, travel)]
    assert reverses == [False, True, True]
    assert vaccine.panel.treated.sum(axis=0).tolist() == [0] * 6 + [5, 23]
    days = tp.covid.mandate_days().query("V4_1 > 0").groupby("state").first()
    assert (days["V4_1"] / days["days"]).between(0.1, 0.9).mean() > 0.5


def test_the_vaccine_methods_agree(vaccine):
    completion = deltas(vaccine)[["matrix1", "matrix2", "tensor"]]
    assert np.ptp(completion) < 0.05 < deltas(vaccine).filter(like="log").min() - completion.max()
    without = sensitivity.influence()["vaccine", "tensor"]
    assert without.min() > 0.8 * without["none"]
    assert next(iter(figures.telling_states(vaccine.tensor))) == "California"
    ratios, att = vaccine.calibrated.loc[["delta", "geometric"]], vaccine.calibrated.loc["att"]
    assert (ratios["low"] < 0).all() and (ratios["high"] > -ratios["low"]).all()
    assert (ratios["low"] + ratios["high"] < 2 * ratios["estimate"]).all()
    assert 0 < att["high"] < -att["low"]
    assert np.ptp(ratios[["low", "high"]].to_numpy(), axis=0).max() < 0.005
    calibration = calibrate(vaccine.tensor)
    with pytest.warns(tp.PanelWarning, match="move together"):
        assert abs(calibration.interval("geometric").corrected) < 0.1
    bias = next(iter(calibration._learnt.values())).bias
    trend = (calibration._treated.for_bias.mean(axis=0) - bias.middle)[1]
    assert trend < 0 < bias.coefficients[2] < 1 and trend * bias.coefficients[2] < -0.1


def test_adopters_drew_apart_before_their_requirements(vaccine):
    ratio = vaccine.means["Others"] / vaccine.means["Adopters"]
    gap = vaccine.means["Others"] - vaccine.means["Adopters"]
    assert gap["2021-05":"2021-07"].abs().max() < 4 < gap["2021-08":"2021-09"].min()
    assert ratio["2021-08":"2021-09"].mean() == pytest.approx(2, abs=0.2)
    assert gap["2021-12"].mean() < gap["2021-09"].mean() / 2
    assert vaccine.glued["vaccine-june-adopters"] > vaccine.glued["vaccine-june-others"] + 0.1


def test_the_vaccine_estimate_fails_its_placebo(vaccine):
    found = vaccine.found
    assert (found["a quarter early"] > found["as coded"]).all()
    stored = sensitivity.placebos().loc["vaccine", "one_season_early", "tensor"]
    assert found.loc["tensor", "a quarter early"] == pytest.approx(stored["estimate"], abs=0.02)
    assert vaccine.false_effect.low > 0 and "move together" in vaccine.false_effect.notes[0]
    assert 0 < vaccine.glued["vaccine-early-days"] < 0.25


def test_the_vaccine_exercises(vaccine):
    assert vaccine.two_by_two["2021Q2"] < 0 < vaccine.two_by_two["2021Q3"]
    real, false = vaccine.found.loc["tensor"]
    assert vaccine.real == pytest.approx(2 * (1 + real) - 1, abs=0.01)
    assert vaccine.false == pytest.approx(false, abs=1e-3)
    assert (np.abs(vaccine.repaired) < np.array([real, false]) / 2).all()
