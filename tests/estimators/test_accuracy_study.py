"""The stored accuracy study can be regenerated, and its designs are what they claim to be."""

import numpy as np
import pandas as pd
import pytest

import tensorpanel as tp
from tensorpanel.replication.studies import (
    accuracy,
    accuracy_repeat,
    published_designs,
    real_panels,
    store,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "panel", "draw"),
    [
        ("development", "prop99", 0),
        ("development", "driving", 40),
        ("held_out", "crime4", 20),
        ("published", "gdp_democracy", 100),
        ("selected", "prison", 4),
        ("staggered", "covid_travel", 1),
        ("on_off", "prop99", 2),
        ("noise", "castle", 3),
    ],
)
def test_a_stored_draw_is_regenerated(part, panel, draw):
    fresh = accuracy.run(parts=[part], panels=[panel], draws=[draw]).iloc[0, 3:].astype(float)
    stored = store.load("accuracy").set_index(["part", "panel", "draw"]).loc[part, panel, draw]
    pd.testing.assert_series_equal(
        fresh, stored.dropna(), check_names=False, check_like=True, rtol=2e-2, atol=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(("panel", "batch"), [("castle", 0), ("prison", 99)])
def test_a_stored_batch_of_the_repeat_is_regenerated(panel, batch):
    fresh = accuracy_repeat.run(panels=[panel], batches=[batch])
    stored = store.load("accuracy_repeat").query("panel == @panel and batch == @batch")
    pd.testing.assert_frame_equal(fresh, stored.reset_index(drop=True), rtol=2e-2, atol=0)


def test_the_repeat_is_whole_and_has_a_seed_of_its_own():
    counts = store.load("accuracy_repeat").groupby("panel").auto.count()
    assert dict(counts) == dict.fromkeys(real_panels.PANELS, accuracy_repeat.BATCHES)
    assert store.provenance("accuracy_repeat")["seed"] == accuracy_repeat.SEED != accuracy.SEED


def test_the_stored_study_is_whole():
    counts = store.load("accuracy").groupby(["part", "panel"]).auto.count()
    parts = accuracy.PARTS.items()
    assert dict(counts) == {(name, each): p.draws for name, p in parts for each in p.panels}


@pytest.mark.slow
def test_each_hidden_unit_gets_an_sdid_of_its_own():
    panel = accuracy.placebo_panel("development", "prop99", 20)
    hidden = panel.treated.any(axis=1)
    alone = [~hidden | (np.arange(len(hidden)) == unit) for unit in np.flatnonzero(hidden)]
    errors = [tp.fit(panel.select_units(rows), "sdid").att for rows in alone]
    scored = accuracy.run(parts=["development"], panels=["prop99"], draws=[20])
    assert scored.sdid.item() == pytest.approx(np.mean(np.square(errors)))


def test_the_monte_carlo_error_matches_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(60):
        base = rng.chisquare(5, 100)
        draws = {"auto_alone": base, "auto": 0.3 * base + 0.34 * rng.chisquare(5, 100)}
        table = pd.DataFrame({"part": "noise", "panel": "penn", **draws})
        found.append(accuracy.summarize(table).iloc[-1][["ratio", "se"]])
    ratios, errors = np.array(found, dtype=float).T
    assert ratios.mean() == pytest.approx(0.8, abs=0.01)
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.25)


@pytest.mark.parametrize("name", published_designs.DESIGNS)
def test_sdid_errs_about_as_published_in_the_published_designs(name):
    rows = accuracy.summarize().set_index(["part", "panel", "method"])
    published = published_designs.PUBLISHED_RMSE[name]["sdid"]
    assert rows.rmse["published", name, "sdid"] == pytest.approx(published, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", real_panels.SOURCES)
def test_a_placebo_hides_the_last_periods_of_a_complete_panel(name):
    source, panel = real_panels.SOURCES[name], real_panels.placebo(name, np.random.default_rng(0))
    assert np.isfinite(panel.values).all()
    assert panel.shape[1:] == (source.window, len(source.outcomes))
    treated = min(panel.shape[0] // 5, 20)
    assert (
        panel.treated[:, -source.hidden :].sum() == panel.treated.sum() == treated * source.hidden
    )


def test_selection_treats_as_many_units_from_one_end_of_the_earlier_levels():
    ranks = []
    for draw in range(12):
        panel = accuracy.placebo_panel("selected", "prison", draw)
        assert panel.treated.sum() == panel.treated[:, -3:].sum() == 30
        before = pd.Series(panel.observed[:, :-3].mean(axis=1))
        ranks.append(before.rank(pct=True)[panel.treated[:, -1]].mean())
    assert np.abs(np.subtract(ranks, 0.5)).min() > 0.2
    assert min(ranks) < 0.5 < max(ranks)
