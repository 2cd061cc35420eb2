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
from itertools import chain, islice

import numpy as np
import pandas as pd
from scipy.special import exprel

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.errors import PanelError, PanelWarning, list_some
from tensorpanel.fitting.fit import Fit
from tensorpanel.fitting.folds import cluster_numbers, cluster_sums
from tensorpanel.inference import placebo, traits
from tensorpanel.inference.lessons import Lessons, noises
from tensorpanel.inference.ratios import doubt_of_spread, without_chance_spread
from tensorpanel.inference.refits import predictions_without
from tensorpanel.inference.results import CalibratedInterval
from tensorpanel.inference.target import Target, require_count
from tensorpanel.inference.together import moving_together

# With fewer donors, Student's t leans too hard on normal errors. A cluster's mean is nearer normal.
FEWEST_DONORS, FEWEST_CLUSTERS = 10, 6
# The share of sound panels in which the treated units are said to move together.
FALSE_ALARMS = 0.03
# Regressions kept for reuse. Each takes about 2 MB at 30,000 units.
MOST_KEPT = 50

Refits = tuple[list[Mask], list[Floats]]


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
        self._kind = "units" if fit.panel.cluster is None else "clusters"
        self._learnt: dict[tuple[bytes, bytes, bool], Lessons] = {}
        donors = np.isin(np.arange(len(cluster)), self._placebos.unit)[:, None]
        self._support = np.sum(cluster_sums(fit.panel.untreated & donors, cluster) > 0, axis=0)
        if donors.any():
            held_out = placebo.held_out_residuals(fit.panel, *scattered)
            self._noises = noises(fit, self._placebos, self._treated, held_out)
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

    def cells(self) -> pd.DataFrame:
        """What the interval for all effect cells rests on: a row for each, and for each placebo.

        The columns are unit, time, placebo, error, bias, sd, magnitude and distance. ``error`` is
        observed less predicted on the model scale, and is known in placebos only. ``bias`` and
        ``sd`` are its predicted mean and standard deviation. ``magnitude`` is the predicted
        outcome, if that is modelled in logs, and ``distance`` the number of periods to one in
        which the unit was seen. A donor's cell has a row for each placebo timing that hid it.
        """
        panel, treated, scale = self.fit.panel, self._treated, self.fit.panel.scales[0]
        shares, every = panel.weights_in(self.fit.effect_cells), np.ones(len(treated.unit), bool)
        lessons = self._learn(self._by_period(treated, shares), every, shares, True)
        bias, noise = lessons.bias, self._noises[True]

        def rows(cells: traits.Cells, variances: Floats, placebo: bool) -> pd.DataFrame:
            _, size, distance = np.exp(cells.for_noise.T)
            columns = {
                "unit": panel.units[cells.unit],
                "time": panel.times[cells.period],
                "placebo": placebo,
                "error": cells.error if placebo else np.nan,
                "bias": bias.at(cells) + (bias.swings if placebo else 0.0),
                "sd": np.sqrt(lessons.scale * variances),
                "magnitude": np.nan if scale == "identity" else size - (scale == "count"),
                "distance": np.rint(distance).astype(int),
            }
            return pd.DataFrame(columns)

        parts = rows(treated, noise.treated, False), rows(self._placebos, noise.placebos, True)
        return pd.concat(parts, ignore_index=True)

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
        by_period = self._by_period(cells, target.weights)
        by_cluster = np.bincount(cells.cluster, target.weights).astype(float)
        notes = self._doubts(target, by_period, by_cluster)
        lessons = self._learn(by_period, chosen, target.weights, correct)
        bias, scale, within, correlations, donors, unexplained = lessons
        noise = self._noises[correct]
        # The allowance is for the cells' mean. Among themselves, they follow the donors' line.
        by_cell = bias.allowed_at(cells)
        allowed = float(target.weights @ by_cell)
        centre = target.prediction + bias.at(cells) - by_cell + allowed
        variances = scale * noise.treated[chosen]

        def own_part(centre: Floats) -> tuple[Floats, float]:
            """To first order, every estimand's error is a weighted mean of the cells' errors."""
            shares = np.abs(target.gradient(centre if curved else target.prediction))
            shares /= shares.sum()
            return shares, correlations.variance_of_sum(cells, shares * np.sqrt(variances))

        curved = target.scale != "identity" and target.estimand in ("att", "delta")
        in_ratios = target.estimand == "delta" and same_noise
        lognormal = curved and not in_ratios
        centre += within * variances / 2 * lognormal
        shares, own = own_part(centre)
        # To second order, the errors' variance around their mean matters too.
        spread = within * max(float(shares @ variances) - own, 0.0)
        if in_ratios:
            noisy, centre = centre, without_chance_spread(target, centre, spread)
            # The cells count by their true ratios. In the noisy ones, chance lets a few rule.
            shares, own = own_part(centre)
            own += doubt_of_spread(target, noisy, spread, own, 1 / donors + noise.doubt)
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
            allowed=allowed,
            error_sd=float(np.sqrt(total)),
            freedom=1 / max(1 / max(donors - 1, 1), coarse),
            shared=shared / total if shared else 0.0,
            donors=int(self._support[by_period > 0].min()),
            n_draws=draws,
            doubts=notes,
        )

    def _by_period(self, cells: traits.Cells, weights: Floats) -> Floats:
        """The weights' sum in each period. One with weight but hardly a placebo is refused."""
        panel = self.fit.panel
        sums = np.bincount(cells.period, weights, len(self._support)).astype(float)
        if (none := (sums > 0) & (self._support < 3)).any():
            raise PanelError(
                f"Fewer than three {self._kind} can serve as placebos in "
                f"{list_some(panel.times[none])}, so the error there cannot be measured. Add "
                f"untreated {self._kind}, or leave those periods out of the interval with cells=."
            )
        return sums

    def _learn(self, by_period: Floats, chosen: Mask, shares: Floats, correct: bool) -> Lessons:
        """For the mean of the ``chosen`` effect cells, with the weights ``shares``."""
        # One unit is judged with all that are treated in its periods. A table by unit then asks
        # the same question many times.
        alone = np.ptp(self._treated.cluster[chosen]) == 0
        key = by_period.tobytes(), b"" if alone else chosen.tobytes(), correct
        if key in self._learnt:
            return self._learnt[key]
        treated, noise = self._treated, self._noises[correct]
        if alone:
            shares = by_period[treated.period] / np.bincount(treated.period)[treated.period]
        else:
            treated = treated[chosen]
        found = Lessons.of(self.fit, self._placebos, noise, treated, shares, correct)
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
        panel, periods, kind = self.fit.panel, by_period > 0, self._kind
        fewest = FEWEST_DONORS if panel.cluster is None else FEWEST_CLUSTERS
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
