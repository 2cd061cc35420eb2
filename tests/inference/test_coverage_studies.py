import numpy as np
import pandas as pd
import pytest

from tensorpanel.parallel import generator
from tensorpanel.replication.studies import coverage, coverage_candidates, further_draws, store
from tensorpanel.replication.studies.known_effects import Placebo, Simulated

STUDIES = {
    "coverage": coverage,
    "coverage_candidates": coverage_candidates,
    "further_draws": further_draws,
}


@pytest.mark.parametrize(
    ("name", "design"),
    [("coverage", design) for design in coverage.DESIGNS]
    + [("coverage_candidates", design) for design in ("crowded", "cases")]
    + [("further_draws", design) for design in ("random", "travel")],
)
@pytest.mark.slow
@pytest.mark.parametrize("place", [7, -8])
def test_a_stored_draw_regenerates(name, design, place):
    table = store.load(name)
    draw = int(np.unique(table.draw)[place])
    again = STUDIES[name].run(store.provenance(name)["seed"], designs=[design], draws=[draw])
    stored = table[(table.design == design) & (table.draw == draw)].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        again.dropna(axis=1), stored.dropna(axis=1), check_like=True, rtol=5e-3, atol=2e-3
    )


@pytest.mark.parametrize("name", STUDIES)
def test_every_design_is_stored_in_full(name):
    counts = store.load(name).groupby("design").draw.nunique()
    assert counts.to_dict() == dict.fromkeys(STUDIES[name].DESIGNS, STUDIES[name].DRAWS)


def test_the_further_draws_are_new_ones():
    assert not set(store.load("further_draws").draw) & set(store.load("coverage").draw)


def test_summarize_counts_misses_and_failures():
    table = pd.DataFrame(
        {
            "realised": [0, 0, 5, 0, 0],
            "x_low": [-1, -2, 0, -1, np.nan],
            "x_high": [1, 2, 3, 1, np.nan],
        }
    ).assign(design="d", estimand="att")
    row = coverage.summarize(table).iloc[0]
    assert (row.coverage, row.width, row.draws, row.failed) == (75, 2.5, 4, 1)
    assert row.mc_error == pytest.approx(100 * np.sqrt(0.75 * 0.25 / 4))


def test_simulated_noise_and_effects_are_as_described():
    world = Simulated("staggered", (4000, 8, 1), serial=0.7).draw(generator(0))
    noise = np.log(world.untreated / world.mean)
    np.testing.assert_allclose(noise.std(axis=0), 0.4, atol=0.02)
    assert np.corrcoef(noise[:, 0], noise[:, 1])[0, 1] == pytest.approx(0.7, abs=0.03)
    assert world.truth("geometric", world.panel.treated) == pytest.approx(np.expm1(0.3), abs=0.02)


def test_simulated_counts_have_the_stated_dispersion():
    world = Simulated("block", (4000, 8, 1), noise=0.3, count_mean=100).draw(generator(0))
    variance = world.mean + 0.09 * world.mean**2
    assert np.mean((world.untreated - world.mean) ** 2 / variance) == pytest.approx(1, abs=0.04)


def test_a_placebo_changes_the_timing_and_no_value():
    first, second = (Placebo("masks").draw(generator(seed)) for seed in (0, 1))
    assert (first.panel.treated != second.panel.treated).any()
    assert first.panel.treated.sum() == 204
    assert first.truth("delta", first.panel.treated) == 0
