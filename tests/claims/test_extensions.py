import numpy as np
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(chapter):
    return chapter("extensions")


def test_two_outcomes_by_hand_are_the_librarys(page):
    np.testing.assert_allclose(page.ratios["by hand"], page.ratios["library"], atol=5e-4)
    assert (page.ratios["auto"] > 0.2).all()
    assert "move together" in page.deaths.notes[0]


def test_visible_cases_shrink_the_estimate_and_the_error(page):
    assert 0 < page.visible.geometric < page.hidden.geometric / 2
    assert page.visible.cv_mse < page.hidden.cv_mse
    assert page.hidden.geometric == pytest.approx(page.both.geometric, abs=5e-4)


def test_the_treated_cells_lie_along_the_placebos_line(page):
    assert np.corrcoef(page.placebo)[0, 1] > 0.5
    cases, deaths = page.real.mean(axis=1)
    assert max(cases, deaths) < 0
    assert deaths == pytest.approx(page.hidden.estimate("model"), abs=0.01)
    below_the_line = deaths - page.line(cases)
    assert abs(below_the_line) < abs(deaths) / 2
    way = (page.visible.estimate("model") - deaths) / (below_the_line - deaths)
    assert way == pytest.approx(0.5, abs=0.1)


def test_the_effect_on_the_untreated(page):
    assert page.untreated.atu == pytest.approx(-page.swapped.att)
    assert page.untreated.atu == pytest.approx(page.cells.effect.mean())
    lost = page.untreated.fit.excluded
    assert (lost.unit.isin(page.never) | (lost.time == "2020Q1")).all()
    assert len(lost) == 50 + 7 * len(page.never)
    assert page.low < 0 < page.untreated.atu < page.high
    assert page.by_quarter["2020Q2"] > 2 * page.by_quarter.drop("2020Q2").abs().max()
    assert page.by_quarter["2021Q3"] < -200
    assert page.glued["extensions-spring"] > 2


def test_the_solutions(page):
    found = np.expm1([page.moved["hidden"], page.moved["visible"]])
    assert found[0] == pytest.approx(-0.3, abs=0.005) and -0.25 < found[1] < 0
    assert len(page.travel.cells) == page.reachable.sum() < (~page.on).sum() / 4
    assert page.on.any(axis=1).mean() < 0.5 and not page.on[:, -2:].any()
