"""What ``auto`` chose and how much the controls helped, in words."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats
from tensorpanel.core.covariance import SHOCKS
from tensorpanel.errors import label, list_some, number

if TYPE_CHECKING:
    from tensorpanel.estimators.auto import WhitenedCompletion

# A change in the placebo error that is smaller than this is reported as none.
NEGLIGIBLE = 0.02
# The controls are judged on at most this many placebo fits.
PLACEBO_FOLDS = 5
# From this roughness on, a series' further noise is several times its surprises' usual variance.
VERY_ROUGH = 4.0
# Controls that raise the placebo error by this share do so by more than chance usually would.
HARMFUL = 0.2
# Convergence is mentioned if it moves some prediction by this share of a typical change.
NOTABLE_PULL = 0.1


class Facts(Sequence[tuple[str, str]]):
    """The summary's rows, made when first read, since judging the controls costs several fits."""

    def __init__(self, estimator: "WhitenedCompletion", details: dict[str, Any]) -> None:
        self.estimator, self.details = estimator, details

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def rows(self) -> list[tuple[str, str]]:
        estimator, panel = self.estimator, self.estimator.panel
        shares = sorted(zip(estimator.covariance.shares, SHOCKS, strict=True), reverse=True)
        kinds = ", ".join(f"{share:.0%} {kind}" for share, kind in shares if share >= 0.005)
        n = len(self.details["unit_weights"]) - 1
        trust = n / (n + self.details["kappa"])
        rows = [
            ("Shocks between periods", kinds),
            ("Prediction rests on", f"such shocks {1 - trust:.0%}, shared factors {trust:.0%}"),
        ]
        if (model := estimator.covariance).lasting < 1:
            fading, lasting = np.log(0.5) / np.log([model.fading, model.lasting])
            slow = f"{lasting:.0f}" if lasting < estimator.n_times else "longer than the panel"
            rows.append(("Periods for a shock to halve", f"fading {fading:.0f}, lasting {slow}"))
        if model.overruled:
            hint = "; if units come in groups, give cluster=" if panel.cluster is None else ""
            rows.append(("Factors dropped", f"the treated units fit better without{hint}"))
        if self.details["pull"].abs().max(axis=None) > NOTABLE_PULL * estimator.scales[0]:
            rows.append(("Treated units converge", "on each other; this moves their own effects"))
        used = [panel.outcomes[k] for k in estimator.scales if k]
        if estimator.alone:
            title = "Controls" if panel.n_targets == 1 else "Other outcomes"
            rows.append((title, f"{list_some(used)}: {_gain(estimator, estimator.alone)}"))
        if unused := [name for name in panel.outcomes[1:] if name not in used]:
            why = "nothing beyond the effects and the other outcomes"
            why = why if estimator.settings.control_weight else "control_weight is zero"
            rows.append(("Not used", f"{list_some(unused)}: {why}"))
        roughest = self.details["roughness"].max(axis=1).sort_values(ascending=False)
        treated = roughest.index.isin(panel.units[panel.treated.any(axis=1)])
        if len(rough := roughest.index[treated & (roughest >= VERY_ROUGH)]):
            series = self.details["roughness"].idxmax(axis=1)
            names = list_some((f"{series[unit]} in {label(unit)}" for unit in rough), 3)
            rows.append(("Smoothed as erratic", names))
        return rows + _level_gap(estimator)


def _level_gap(estimator: "WhitenedCompletion") -> list[tuple[str, str]]:
    """A row if the estimate leans on a clear gap in level, by more than the cells' noise."""
    panel, (gap, change) = estimator.panel, estimator.level_gap()
    if not gap or abs(change) < estimator.scales[0] / np.sqrt(panel.treated.sum()):
        return []
    logged = panel.scales[0] != "identity"
    size = f"{abs(np.expm1(change)):.1%}" if logged else number(abs(change))
    were, should_be = ("higher" if each > 0 else "lower" for each in (gap, change))
    words = f"{were} than the donors; if that lasts, the counterfactual is {size} {should_be}"
    return [("Treated units were", words)]


def _gain(joint: "WhitenedCompletion", alone: "WhitenedCompletion") -> str:
    errors = np.array([_placebo_errors(joint), _placebo_errors(alone)])
    with_controls, without = np.sum(errors[:, ~np.isnan(errors).any(axis=0)] ** 2, axis=1)
    if not without:
        return "too few untreated cells to tell whether they help"
    change = np.sqrt(with_controls / without) - 1
    if abs(change) < NEGLIGIBLE:
        return "next to no change in the placebo error"
    direction = "lower" if change < 0 else "higher"
    advice = "; control_weight=0 drops them" if change > HARMFUL else ""
    return f"the placebo error is {abs(change):.0%} {direction} with them{advice}"


def _placebo_errors(estimator: "WhitenedCompletion") -> Floats:
    """Each unit's mean error when it is given the treated periods of a treated unit.

    A cluster is hidden as a whole, so that none of its units gives away their shock.
    """
    panel, y = estimator.panel, estimator.values[0]
    timings = panel.treated[panel.treated.any(axis=1)]
    timings = timings[np.lexsort(timings.T)]
    groups = np.arange(len(y)) if panel.cluster is None else pd.factorize(panel.cluster)[0]
    # Ranking them by their data keeps the answer the same in any order of rows.
    ranks = np.argsort(np.argsort(np.bincount(groups, np.nansum(y, axis=1))))[groups]
    placebo = timings[ranks % len(timings)] & panel.untreated
    errors = np.full(len(y), np.nan)
    for fold in range(PLACEBO_FOLDS):
        cells = placebo & (ranks % PLACEBO_FOLDS == fold)[:, None]
        if (rows := cells.any(axis=1)).any():
            misses = np.where(cells, estimator.predict_without(cells, None) - y, 0.0)
            errors[rows] = misses[rows].sum(axis=1) / cells[rows].sum(axis=1)
    return errors
