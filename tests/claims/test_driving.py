import numpy as np
import pytest
import statsmodels.formula.api as smf

import tensorpanel as tp
from tensorpanel.replication.studies import real_panels

pytestmark = pytest.mark.slow

ALONE = ["did", "sdid", "auto, night alone"]
WITH_DAY = ["tensor, with day", "auto, with day"]


@pytest.fixture(scope="module")
def c(chapter):
    return chapter("driving")


def width(rows):
    return rows["high"] - rows["low"]


def test_the_adoptions_are_as_described(c):
    laws = c.roads.pivot(index="state", columns="year", values="bac08")
    assert laws.shape == (48, 25)
    assert (np.diff(laws) >= 0).all()
    assert (laws[2004] == 0).sum() == 1
    assert (laws[1982] == 0).all()
    # States are numbered alphabetically among 51: Oregon is 38th and Utah 45th.
    assert list(laws.index[laws[1983] > 0]) == [38, 45]
    assert c.panel.treated.sum(axis=1).max() == 18
    assert (laws[2000] > 0).sum() == c.adopts.sum() == 17
    assert 0.9 < c.glued["driving-in-force"] < 1
    just_before = c.roads[c.roads.groupby("state")["law"].shift(-1) > c.roads["law"]]
    assert (just_before["bac10"] == 1).mean() > 0.8


@pytest.mark.parametrize("outcome", ["night", "day"])
def test_did_agrees_with_statsmodels(c, outcome):
    model = smf.ols(f"{outcome} ~ C(state) + C(year)", c.sample[~c.sample["law"]]).fit()
    gaps = c.under_law[outcome] - model.predict(c.under_law)
    assert c.did[outcome].att == pytest.approx(gaps.mean())


def test_the_day_raises_the_alarm_and_removes_the_fall(c):
    assert c.did["day"].att < c.did["night"].att < 0 < c.corrected


def test_night_and_day_share_their_slow_changes_only(c):
    assert abs(np.corrcoef(c.yearly.T)[0, 1]) < 0.1
    assert np.corrcoef(c.slow.T)[0, 1] > 0.7
    assert c.beta == pytest.approx(1, abs=0.1)


def test_the_control_helps_on_placebos(c):
    assert (c.errors.groupby("unit").size() == 4).all()
    assert len(c.squares) == len(c.donors)
    assert c.rmse[WITH_DAY].max() < c.rmse[ALONE].min()
    assert (
        c.scores.loc["auto, with day", "2.5%"] < 1 < c.scores.loc["auto, with day", "97.5%"] < 1.02
    )
    assert c.rmse["tensor, with day"] == pytest.approx(c.rmse["auto, with day"], rel=0.1)
    assert "lower" in dict(c.auto.imputation.facts)["Controls"]
    assert "driving" in real_panels.PANELS


def test_the_control_narrows_the_intervals(c):
    assert width(c.results)[WITH_DAY].max() < width(c.results)[ALONE].min()
    assert (c.results.loc[ALONE, "estimate"] < 0).all()
    assert c.results["estimate"].idxmin() == "tensor, with day"
    assert abs(c.auto.att) < 0.02
    excludes_zero = c.results["low"] * c.results["high"] > 0
    assert list(c.results.index[excludes_zero]) == ["tensor, with day"]
    assert (c.recoded["low"] * c.recoded["high"] < 0).all()


def test_the_tensors_fall_comes_from_its_shared_effects(c):
    assert c.head_start < -0.05
    assert c.shared.settings.unit_effects == "shared"
    assert c.shared.att < -0.05 < 0 < c.separate.att
    under, before, low, high = c.checks["tensor, shared"]
    assert 0.4 < before / under < 0.65
    assert low < 0 < high


def test_the_bias_is_linear_in_the_effect_by_day(c):
    line = np.polyfit(c.supposed, c.visible["estimate"], 1)
    np.testing.assert_allclose(np.polyval(line, c.supposed), c.visible["estimate"], atol=0.001)
    assert 0.2 < line[0] < c.beta
    assert (c.visible["low"] < 0).all()
    assert list(c.visible.index[c.visible["high"] < 0]) == [c.supposed.min()]


def test_the_formula_is_exact_for_the_correction_by_hand(c):
    table = c.sample.assign(day=c.sample["day"] - 0.04 * c.sample["law"])
    by_day = tp.fit(c.build(table, outcome="day"), "did").att
    assert c.did["night"].att - c.beta * by_day - c.corrected == pytest.approx(0.04 * c.beta)


def test_affected_removes_the_bias_and_the_gain(c):
    np.testing.assert_allclose(c.flat, c.hidden["estimate"], atol=1e-9)
    assert width(c.hidden) == pytest.approx(width(c.results)["auto, night alone"], rel=0.1)
    assert width(c.hidden) > 1.1 * width(c.visible).max()


def test_the_coding_matters_little(c):
    assert c.recoded["estimate"].abs().max() < 0.025
    assert (c.recoded["low"] < 0).all() and (c.recoded["high"] > 0).all()
    assert np.ptp(c.recoded["estimate"]) < width(c.recoded).min() / 3


def test_neither_no_effect_nor_many_lives_saved_is_ruled_out(c):
    falls, rises = (
        np.array([c.glued[f"driving-{name}-{end}"] for name in ("visible", "hidden")])
        for end in ("low", "high")
    )
    assert 0 < falls[0] < falls[1] and (rises > 0).all()
    assert falls[0] + rises[0] < falls[1] + rises[1]
    assert c.glued["driving-lives"] >= 200


def test_the_solutions(c):
    for row in c.recovered.values():
        assert row["refit"] == pytest.approx(row["formula"], abs=0.05)
    assert list(c.recovered.values())[1]["refit"] > 0.8
    night, total = c.sample["night"], np.log(c.sample["totfatrte"])
    assert night.corr(c.sample["day"]) < night.corr(total)
    assert width(c.by_total) < min(width(c.results).min(), width(c.recoded).min())
    assert c.kept < 0.7
    assert c.shuffled_rmse == pytest.approx(c.rmse["auto, night alone"], rel=0.05)


def test_the_chapter_runs_with_the_fewest_donors(edited_chapter):
    edits = {"LAST_YEAR = 2000": "LAST_YEAR = 2003", "seed in range(4)": "seed in range(1)"}
    with pytest.warns(tp.PanelWarning, match="Too few placebo units"):
        late = edited_chapter("driving", edits)
    assert len(late.donors) == 5
    assert np.isfinite(late.results["estimate"]).all()
