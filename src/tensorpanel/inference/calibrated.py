"""The calibrated interval, for the effect that was realised in the treated cells.

The treated outcomes are known, so all that is uncertain is the imputation error in those cells.
Placebos show such errors, and two regressions carry them over to the treated cells: ``noise``
predicts an error's variance, and ``bias`` its mean. The variance of the mean error is the sum of

    own:     each treated unit's, from the predicted variances;
    shared:  the covariances between treated units, from a jackknife;
    doubt:   that of the predicted bias.

The interval moves all counterfactuals up and down by Student's t times the standard error. It is
our construction, and its coverage rests on simulation.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.errors import PanelError, PanelWarning, list_some
from tensorpanel.fitting.fit import Fit
from tensorpanel.fitting.folds import cluster_numbers, cluster_sums
from tensorpanel.inference import placebo, traits
from tensorpanel.inference.bias import Bias, flattening
from tensorpanel.inference.correlations import Correlations
from tensorpanel.inference.noise import Noise
from tensorpanel.inference.refits import predictions_without
from tensorpanel.inference.results import TINY, CalibratedInterval
from tensorpanel.inference.target import Target, require_count
from tensorpanel.inference.together import moving_together

# With fewer donors, Student's t leans too hard on normal errors. A cluster's mean is nearer normal.
FEWEST_DONORS, FEWEST_CLUSTERS = 10, 6
# The share of sound panels in which the treated units are said to move together.
FALSE_ALARMS = 0.03
# Regressions kept for reuse. Each takes about 2 MB at 30,000 units.
MOST_KEPT = 50

Refits = tuple[list[Mask], list[Floats]]


class Lessons(NamedTuple):
    """What the placebos teach about the errors in some periods."""

    bias: Bias
    scale: float
    """The factor common to all the variances of ``Noise``."""
    correlations: Correlations
    donors: float
    """Their effective number."""
    unexplained: float
    """The share of the variance of a donor's mean error that the bias's slopes leave."""


def calibrate(
    fit: Fit, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
) -> "Calibration":
    """Refit under placebo treatments and without each group of units, at the fit's settings.

    No treated outcome is used. These refits, 57 at most, serve every later interval and p-value.
    Nothing in them is random, so ``seed`` has no effect.
    """
    require_count("seed", seed, 0)
    cluster = cluster_numbers(fit.panel)
    donors = placebo.choose_donors(fit, cluster)
    plans = (
        placebo.placebo_folds(fit, cluster, donors),
        placebo.jackknife_folds(fit, cluster),
        placebo.history_folds(fit, cluster, donors),
    )
    found = iter(predictions_without(fit, list(chain(*plans)), n_jobs, progress))
    return Calibration(fit, cluster, *((each, list(islice(found, len(each)))) for each in plans))


class Calibration:
    """A fit's refits, from which intervals follow for any estimand and any subset of cells."""

    def __init__(
        self, fit: Fit, cluster: Indices, placebos: Refits, groups: Refits, scattered: Refits
    ) -> None:
        self.fit, self._moves = fit, placebo.jackknife_moves(fit, *groups)
        self._placebos, self._treated = traits.describe(fit, cluster, *placebos)
        self._learnt: dict[tuple[bytes, bool], Lessons] = {}
        donors = np.isin(np.arange(len(cluster)), self._placebos.unit)[:, None]
        self._support = np.sum(cluster_sums(fit.panel.untreated & donors, cluster) > 0, axis=0)
        if donors.any():
            held_out = placebo.held_out_residuals(fit.panel, *scattered)
            self._noises = _noises(fit, self._placebos, self._treated, held_out)
            self._together = moving_together(fit, cluster)

    def interval(
        self,
        estimand: str = "delta",
        level: float = 0.95,
        cells: Mask | None = None,
        *,
        draws: int = 2000,
        same_noise: bool = True,
        correct: bool = True,
    ) -> CalibratedInterval:
        """The interval for the mean over ``cells``; see ``tensorpanel.inference.interval``."""
        target = Target.of(self.fit, estimand, level, cells)
        found = self.interval_for(target, draws, same_noise, correct=correct)
        if not found.reliable:
            warnings.warn(found.notes[0], PanelWarning, stacklevel=2)
        return found

    def p_value(
        self, estimand: str = "att", cells: Mask | None = None, *, draws: int = 2000
    ) -> float:
        """Two-sided, against a mean effect of zero: one less the level that just covers it."""
        return self.interval(estimand, cells=cells, draws=draws).p_value

    def errors(self, cells: Mask, draws: int, given_predictions: bool = False) -> Iterator[Floats]:
        """Yield draws x cells of true less predicted values, on the model scale.

        The cells of a draw move as one, so only the mean over all of ``cells`` has the right
        spread, and a warning says so. ``given_predictions`` has no effect.
        """
        warnings.warn(
            "These errors hold for the mean over all the cells given, not for a part of them. "
            "For a part, use interval(cells=...).",
            PanelWarning,
            stacklevel=2,
        )
        found = self.interval_for(Target.of(self.fit, "model", 0.95, cells), draws)
        yield np.repeat((found.estimate - found.draws)[:, None], np.count_nonzero(cells), axis=1)

    def interval_for(
        self, target: Target, draws: int = 2000, same_noise: bool = True, *, correct: bool = True
    ) -> CalibratedInterval:
        """As ``interval``, without the warning."""
        require_count("draws", draws, 100)
        chosen = target.cells[self.fit.effect_cells]
        cells = self._treated[chosen]
        by_period = np.bincount(cells.period, target.weights, len(self._support)).astype(float)
        by_cluster = np.bincount(cells.cluster, target.weights).astype(float)
        notes = self._doubts(target, by_period, by_cluster)
        bias, scale, correlations, donors, unexplained = self._learn(by_period, correct)
        noise = self._noises[correct]
        centre, variances = target.prediction + bias.at(cells), scale * noise.treated[chosen]

        def own_part(centre: Floats) -> tuple[Floats, float]:
            """To first order, every estimand's error is a weighted mean of the cells' errors."""
            shares = np.abs(target.gradient(centre if curved else target.prediction))
            shares /= shares.sum()
            return shares, correlations.variance_of_sum(cells, shares * np.sqrt(variances))

        curved = target.scale != "identity" and target.estimand in ("att", "delta")
        in_ratios = target.estimand == "delta" and same_noise
        lognormal = curved and not in_ratios
        centre += variances / 2 * lognormal
        shares, own = own_part(centre)
        # To second order, the errors' variance around their mean matters too.
        spread = max(float(shares @ variances) - own, 0.0)
        if in_ratios:
            noisy, centre = centre, _without_chance_spread(target, centre, spread)
            # The cells count by their true ratios. In the noisy ones, chance lets a few rule.
            shares, own = own_part(centre)
            own += _doubt_of_spread(target, noisy, spread, own, 1 / donors + noise.doubt)
        elif lognormal:  # A mean of lognormal terms is taken to be lognormal.
            own = float(np.log1p(np.expm1(own) * exprel(spread)))
            centre -= own / 2
        if target.estimand == "att" and not correct:
            centre = target.prediction + target.shift

        # The jackknife is of the uncorrected fit. The slopes take out some of the donors' chance
        # errors too, and where the intercept is taken out, its variance replaces the jackknife's.
        shared = unexplained * (1 - bias.belief) * self._shared(chosen, cells.cluster, shares)
        total = own + shared + bias.variance(cells, shares)
        coarse = (shared / total) ** 2 / len(self._moves) if shared else 0.0
        return CalibratedInterval.around(
            target,
            centre,
            error_sd=float(np.sqrt(total)),
            freedom=1 / max(1 / max(donors - 1, 1), coarse),
            shared=shared / total if shared else 0.0,
            donors=int(self._support[by_period > 0].min()),
            n_draws=draws,
            doubts=notes,
        )

    def _learn(self, by_period: Floats, correct: bool) -> Lessons:
        # A table by unit asks about each cohort's periods many times.
        if (key := (by_period.tobytes(), correct)) in self._learnt:
            return self._learnt[key]
        placebos, treated, noise = self._placebos, self._treated, self._noises[correct]
        # Placebos count as their periods do in the mean. All together count as one more in each.
        each = by_period / (np.bincount(placebos.period, minlength=len(by_period)) + 1)
        votes = each[placebos.period] + each.sum() / len(placebos.period)
        weights = votes / noise.placebos
        shares = by_period[treated.period] / np.bincount(treated.period)[treated.period]
        donors = 1 / np.sum(np.bincount(placebos.cluster, votes) ** 2)
        # A donor is D / (D - 1) times as far from the others' mean trend as from that of all D.
        steeper = (1 + flattening(placebos, weights, treated, shares)) * (1 - 1 / donors) - 1
        bias = Bias.of(placebos, weights, correct, steeper)
        scores, raw = np.array([bias.residuals, bias.errors]) / np.sqrt(noise.left_out)
        left, whole = (np.bincount(placebos.cluster_run, votes * each) for each in (scores, raw))
        found = Lessons(
            bias,
            scale=votes @ scores**2,
            correlations=Correlations.of(placebos, scores, votes),
            donors=donors,
            unexplained=float(left @ left + TINY) / float(whole @ whole + TINY),
        )
        if len(self._learnt) < MOST_KEPT:
            self._learnt[key] = found
        return found

    def _shared(self, chosen: Mask, cluster: Indices, shares: Floats) -> float:
        """The jackknife's covariances between clusters. The placebos hold the variances already."""
        sums = [np.bincount(cluster, move[chosen] * shares) for move in self._moves]
        # The usual (G - 1) / G is left out: each pair already lacks the groups that hold its units.
        return max(float(sum(each.sum() ** 2 - each @ each for each in sums)), 0.0)

    def _doubts(self, target: Target, by_period: Floats, by_cluster: Floats) -> list[str]:
        """One unit's errors need donors enough to show their tails; an average needs fewer."""
        panel, periods = self.fit.panel, by_period > 0
        kind, fewest = (
            ("units", FEWEST_DONORS) if panel.cluster is None else ("clusters", FEWEST_CLUSTERS)
        )
        if (none := periods & (self._support < 3)).any():
            raise PanelError(
                f"Fewer than three {kind} can serve as placebos in {list_some(panel.times[none])}, "
                f"so the error there cannot be measured. Add untreated {kind}, or leave those "
                "periods out with cells=."
            )
        # The effective number, so that a unit with nearly all the weight counts as a lone one.
        n_treated = 1 / float(by_cluster @ by_cluster)
        needed, notes = max(fewest, round(1 / ((1 - target.level) * n_treated)) - 1), []
        if (few := periods & (self._support < needed)).any():
            notes.append(
                f"Too few placebo {kind} to trust a {100 * target.level:g}% interval: it needs "
                f"{needed}, and there are as few as {self._support[few].min()}, in "
                f"{list_some(panel.times[few], 4)}."
            )
        if np.count_nonzero(by_cluster) > 1 and self._together <= FALSE_ALARMS:
            notes.append(
                f"The treated {kind}' residuals move together in their untreated periods, so "
                "their errors may not average out and the interval may be too narrow. If they "
                "share shocks by region or group, name it with cluster=. They may also share a "
                "trend, or be larger than the others, for which logs can help."
            )
        return notes


def _noises(
    fit: Fit, placebos: traits.Cells, treated: traits.Cells, held_out: Floats
) -> dict[bool, Noise]:
    """By whether the bias is corrected: if it is, a large one must not pass for noise."""
    whole = Noise.of(fit, placebos, treated, held_out)
    bias = Bias.of(placebos, placebos.once_each / whole.placebos)
    rest = replace(placebos, error=placebos.error - bias.errors + bias.residuals)
    return {False: whole, True: Noise.of(fit, rest, treated, held_out)}


def _without_chance_spread(target: Target, centre: Floats, spread: float) -> Floats:
    """Counterfactuals whose ratios to the observed outcomes vary only as much as the effects do.

    Errors of variance ``spread`` add to the ratios' variance, which inflates their mean, Delta.
    """
    if target.scale == "identity":
        # The expansion fails for a prediction within two standard deviations of zero.
        return centre - spread / np.maximum(centre, 2 * np.sqrt(spread) + TINY)
    logs = centre + target.log_exposure - np.log(target.observed + (target.scale == "count"))
    logs -= target.weights @ logs
    real = np.sqrt(max(1 - spread / (float(target.weights @ logs**2) + TINY), 0))
    return centre - (1 - real) * logs


def _doubt_of_spread(
    target: Target, noisy: Floats, spread: float, own: float, doubt: float
) -> float:
    """The variance that Delta gains, on the model scale, because ``spread`` is itself uncertain.

    ``doubt`` is the variance of its log. That is 2 / n from n normal values, and a donor is taken
    to give two.
    """
    # The treated cells' own spread is by chance too, and they count as spread / own values.
    step = np.sqrt(spread**2 * doubt + 2 * spread * own)
    less, usual, more = (
        _without_chance_spread(target, noisy, max(spread + k * step, 0)) for k in (-1, 0, 1)
    )
    move = (target.evaluate(less) - target.evaluate(more)) / 2
    return float(move / target.gradient(usual).sum()) ** 2
