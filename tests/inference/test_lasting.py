"""Treated units that differ from their donors for good, in level or in trend."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz

import tensorpanel as tp
from tensorpanel.inference import calibrate, traits
from tensorpanel.inference.bias import Bias
from tensorpanel.inference.lasting import Allowance
from tensorpanel.parallel import generator
from tests.inference.helpers import block, described, quietly, two_way_fit


def higher_for_good(n_units, n_times, before, spread=1.0, serial=0.0):
    """Parallel trends hold exactly, and a fifth of the units lie higher by one."""
    rng, ours = generator(0), np.arange(n_units)[:, None] < n_units // 5
    covariance = toeplitz(serial ** np.arange(n_times))
    noise = rng.multivariate_normal(np.zeros(n_times), covariance, n_units)
    values = spread * rng.normal(size=(n_units, 1)) + ours + noise
    return tp.Panel.from_arrays(values, ours & (np.arange(n_times) >= before))


@pytest.mark.parametrize(
    ("n_times", "before", "spread", "serial"),
    [(10, 5, 1, 0), (10, 5, 1, 0.6), (2, 1, 1, 0), (10, 6, 0, 0), (14, 12, 0.5, 0.5)],
)
def test_a_higher_level_is_not_corrected_for_a_fall_that_does_not_come(
    n_times, before, spread, serial
):
    found = quietly(tp.fit(higher_for_good(4000, n_times, before, spread, serial), "did"))
    # The donors' own line, in closed form: the covariance of change and level over its variance.
    covariance, early = toeplitz(serial ** np.arange(n_times)), np.arange(n_times) < before
    level = early / before
    fall = (level - ~early / (n_times - before)) @ covariance @ level
    fall /= spread**2 + level @ covariance @ level
    assert found.if_passing - found.estimate == pytest.approx(fall, rel=0.2)
    assert abs(found.corrected - found.estimate) < 0.2 * fall
    assert found.covers(0) and found.reliable
    assert "takes that difference to be lasting" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"method": "auto"}, {"lam": 30.0, "unit_effects": "per_outcome"}]
)
def test_other_methods_hold_at_a_higher_level_and_autos_own_bias_is_removed(options):
    found = quietly(tp.fit(higher_for_good(3000, 10, 5), **options))
    assert found.covers(0) and not found.covers(found.if_passing)
    assert found.covers(found.estimate) == ("lam" in options)


def test_real_convergence_is_still_corrected():
    treated = block(1000, 200, 10)
    levels = 5 * (generator(0).normal(size=(1000, 1)) + treated[:, -1:])
    values = levels * (1 - 0.1 * (np.arange(10) >= 5)) + generator(1).normal(size=(1000, 10))
    found = quietly(two_way_fit(values, treated))
    assert found.estimate < -0.4 and found.covers(0)


def test_units_chosen_for_their_luck_get_a_note_with_the_right_centre():
    noise = 0.5 * generator(0).normal(size=(2000, 10))
    noise = noise[np.argsort(-noise[:, :5].mean(axis=1))]
    found = quietly(two_way_fit(noise, block(2000, 500, 10), scale="log"))
    assert found.corrected < -0.3 and abs(found.if_passing) < 0.1
    assert f"the centre should be {found.if_passing:.4g}" in repr(found)


def test_units_like_their_donors_seldom_get_the_note():
    panels = (generator(draw).normal(size=(50, 10)) for draw in range(40))
    found = [quietly(two_way_fit(values, block(50, 10, 10))) for values in panels]
    assert sum("lasting" in repr(each) for each in found) <= 2


def test_a_steeper_trend_is_corrected_where_the_donors_trends_follow_their_levels():
    rng, treated = generator(0), block(3000, 500, 12)
    slopes = rng.normal(size=(3000, 1)) / 3
    values = 3 * rng.normal(size=(3000, 1)) + 10 * slopes + rng.normal(size=(3000, 12))
    values += (slopes + 0.5 * treated[:, -1:]) * (np.arange(12) - 2.5)
    found = quietly(two_way_fit(values, treated))
    assert found.covers(0) and found.width < found.estimate / 4


@pytest.mark.parametrize(("lead", "real", "share"), [(0, 2, 0), (1, 2, 0.5), (1, 0.1, 1)])
def test_the_trends_slope_is_raised_by_its_noise_only_if_the_treated_stand_out(lead, real, share):
    # Over six periods of unit noise a slope has the variance 1 / 17.5, and the true slopes ``real``
    # times that. So their reliability is 2/3, or too low to divide by.
    slopes = generator(0).normal(size=(1000, 1)) * np.sqrt(real / 17.5)
    values = slopes * np.arange(12) + generator(1).normal(size=(1000, 12))
    values += generator(2).uniform(0, 300, (1000, 1))
    values[:200] = values[200:400] + lead * np.arange(12)
    placebos, treated = described(two_way_fit(values, block(1000, 200, 12)))
    found = Allowance.of(placebos, np.ones(len(placebos.unit)), treated, np.full(1200, 1 / 1200))
    assert found.steeper[traits.TREND] == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("followed", [0, 0.5, 1])
def test_a_real_trend_is_corrected_whatever_share_of_a_noisy_one_the_method_follows(followed):
    treated, slopes = block(3000, 500, 12), generator(0).normal(size=(3000, 1)) * np.sqrt(2 / 17.5)
    values = (slopes + treated[:, -1:]) * np.arange(12) + generator(1).normal(size=(3000, 12))
    values += generator(2).uniform(0, 300, (3000, 1))
    fit = two_way_fit(values, treated)
    placebos, ours = described(fit)
    # As for a method that weights donors, the regression is not told the departure.
    departure = followed * placebos.for_bias[:, traits.TREND]
    placebos = replace(placebos, error=placebos.error - departure, departure=departure)
    weights, shares = np.ones(len(departure)), np.full(len(ours.unit), 1 / len(ours.unit))
    bias = Bias.of(placebos, weights, allowance=Allowance.of(placebos, weights, ours, shares))
    real = fit.att - followed * ours.for_bias[:, traits.TREND].mean()
    # Left flat, the line would miss a third of the effect of the trends, which is about six.
    assert bias.at(ours).mean() == pytest.approx(real, abs=0.4)


@pytest.mark.parametrize("spread", [0, 1])
def test_the_att_in_the_outcomes_units_keeps_a_lasting_gap_in_logs(spread):
    logs = higher_for_good(4000, 10, 5, spread)
    values = np.exp(logs.observed / 2)
    fit = tp.fit(tp.Panel.from_arrays(values, logs.treated, scale="log"), "did")
    # Drawing the gap of a half toward the donors would add 8% of the outcome or more.
    assert abs(fit.att) < 0.03 * values[logs.treated].mean()


@pytest.mark.slow
def test_a_few_very_steep_units_get_a_needlessly_wide_interval():
    treated, found = (np.arange(45) < 3)[:, None] & (np.arange(30) >= 24), []
    for draw in range(20):
        rng = generator(draw)
        slopes = 0.5 * (rng.normal(size=(45, 1)) + 2 * treated[:, -1:])
        values = slopes * np.arange(30) + rng.normal(size=(45, 30)) + rng.normal(size=(45, 1))
        found.append(quietly(two_way_fit(values, treated)))
    misses, sds = np.linalg.norm([(each.corrected, each.error_sd) for each in found], axis=0)
    assert sds > 2 * misses


def test_subgroups_that_differ_for_good_get_no_false_difference_in_their_intervals():
    treated, high = block(4000, 2000, 6), np.arange(4000)[:, None] % 2 == 1
    fit = two_way_fit((high + generator(0).normal(size=(4000, 6))) / 2, treated, scale="log")
    calibration = calibrate(fit)
    for cells in (treated & high, treated & ~high):
        logs, att = (calibration.interval(name, cells=cells) for name in ("model", "att"))
        assert logs.covers(0) and not logs.covers(logs.if_passing)
        # The limits page owns up to the bias in the outcome's own units.
        assert abs(att.estimate) > 0.1 and abs(att.corrected) < abs(att.estimate) / 3


@pytest.mark.parametrize("estimand", ["att", "delta", "geometric"])
def test_every_estimand_holds_at_a_higher_level_in_logs(estimand):
    logs = higher_for_good(4000, 6, 3, spread=0.5)
    fit = two_way_fit(logs.observed / 2, logs.treated, scale="log")
    found = fit.interval(estimand=estimand)
    assert found.covers(0) and not found.covers(found.if_passing)


@pytest.mark.parametrize("noise", [0, 1])
def test_donors_of_one_level_give_no_slope_to_extend(noise):
    treated = block(40, 8, 6)
    later = noise * generator(0).normal(size=(40, 6)) * (np.arange(6) >= 3)
    values = np.sqrt(np.arange(6)) + 5 * treated[:, -1:] + later
    found = quietly(two_way_fit(values, treated, effect=2.0))
    assert (found.corrected, found.if_passing) == pytest.approx([found.estimate] * 2, abs=0.2)
    assert found.width < 1e-6 + 2 * noise
