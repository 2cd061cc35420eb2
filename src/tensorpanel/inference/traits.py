"""What is known about a hidden cell without its outcome, for placebos and treated cells alike."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.estimators.inputs import two_way
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference.results import ROUNDING

# A unit's variance gets this much of a typical residual, so that it has a logarithm.
PRIOR_RESIDUALS = 0.5
# The median of fewer donors than this holds too much of each one's own noise.
FEWEST_FOR_MEDIAN = 10
# A ratio below this is a solver's tolerance, not data.
NEGLIGIBLE = 1e-3
# The columns of ``Cells.for_bias`` and ``Cells.for_noise`` that are read on their own.
LEVEL, TREND, MISFIT, SIZE = 0, 1, 2, 1


@dataclass(frozen=True, eq=False)
class Cells:
    """Hidden cells, one to a row."""

    unit: Indices
    period: Indices
    cluster: Indices
    unit_run: Indices
    cluster_run: Indices
    """The same for the cells of a unit, or of a cluster, that one refit hid."""
    hidden_share: Floats
    """The share of the unit's cells that the refit hid, of those hidden or seen."""
    error: Floats
    """Observed less predicted, on the model scale. In a treated cell it is unknown."""
    departure: Floats
    """The prediction, less that of unit and period effects alone."""
    withheld: Floats
    """What a treated cell's prediction lacks of a placebo's. ``departure`` includes it."""
    moved: Floats
    """By how much the refit moved the treated units' mean prediction in the cell's period."""
    for_bias: Floats
    """The unit's level; its earlier trend, continued; and the departure, since a penalty shrinks it
    and leaves some as error. A method that weights donors may miss a unit's mean in the periods
    that it saw. That miss then takes the departure's place."""
    trend_noise: Floats
    """The variance that chance alone gives the continued trend."""
    for_noise: Floats
    """The logs of the variance of the unit's residuals, of the predicted outcome if it is modelled
    in logs, and of the distance to a period in which the unit was seen."""

    def __getitem__(self, rows: Mask) -> "Cells":
        return Cells(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def once_each(self) -> Floats:
        """Weights that add up to one in every cluster."""
        return 1 / np.bincount(self.cluster)[self.cluster]

    @cached_property
    def varying(self) -> Mask:
        """Which of ``for_bias`` vary by more than rounding, beside the errors, and have a slope."""
        return self.for_bias.std(axis=0) > NEGLIGIBLE * self.error.std()

    @cached_property
    def common(self) -> Floats:
        """The median error in the cell's period, which is not the unit's own noise."""
        periods = pd.DataFrame({"error": self.error, "donor": self.cluster}).groupby(self.period)
        enough = periods["donor"].transform("nunique") >= FEWEST_FOR_MEDIAN
        return np.where(enough, periods["error"].transform("median"), 0.0)


def describe(
    fit: Fit, cluster: Indices, folds: list[Mask], predictions: list[Floats]
) -> tuple[Cells, Cells]:
    """The placebo cells that ``folds`` hid, and the fit's effect cells."""
    panel = fit.panel
    y = np.where(panel.untreated, panel.model_values()[:, :, 0], np.nan)
    residuals = two_way_residuals(y)
    variances = np.sum(centred(residuals) ** 2, axis=1) / np.maximum(panel.untreated.sum(1) - 1, 1)
    typical = np.median(variances[variances > 0]) if variances.any() else 1.0
    rounding = ROUNDING * np.nanmax(np.abs(y))

    def above_rounding(differences: Floats) -> Floats:
        """In data without noise, a slope fitted to rounding errors could be anything."""
        return np.where(np.abs(differences) < rounding, 0.0, differences)

    def columns(
        refit: int, hidden: Mask, prediction: Floats, withheld: Floats | float = 0.0
    ) -> tuple[np.ndarray, ...]:
        hidden = hidden & ~np.isnan(prediction)
        seen, rows, (unit, period) = panel.untreated & ~hidden, hidden.any(axis=1), hidden.nonzero()
        additive = two_way(seen).fit(y)
        level = additive - additive.mean(axis=0)
        lacking = np.broadcast_to(withheld, y.shape)[hidden]
        departure = (prediction - additive)[hidden] + lacking
        misfit = departure if fit.problem.pool is None else _mean(y - prediction, seen, 1)[unit]
        others = fit.effect_cells & ~hidden.any(axis=1, keepdims=True)
        moved = _mean(prediction - fit.prediction, others, 0)[period]
        history = _history(np.where(seen, residuals, np.nan)[rows], typical)
        trend, trend_noise, variance, distance = (each[hidden[rows]] for each in history)
        size = (prediction + np.log(panel.exposure))[hidden] * (panel.scales[0] != "identity")
        return (
            *(unit, period, cluster[unit], refit * len(y) + unit, refit * len(y) + cluster[unit]),
            hidden.sum(axis=1)[unit] / (hidden | seen).sum(axis=1)[unit],
            *(above_rounding((y - prediction)[hidden]), above_rounding(departure), lacking, moved),
            np.column_stack([level[hidden], trend, misfit]),
            trend_noise,
            np.column_stack([np.log(variance), size, np.log(distance)]),
        )

    parts = map(columns, range(len(folds)), folds, predictions)
    placebos = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    return placebos, Cells(*columns(0, fit.effect_cells, fit.prediction, fit.imputation.withheld))


def two_way_residuals(y: Floats) -> Floats:
    """A table less its unit and period effects; NaN where it is."""
    seen = ~np.isnan(y)
    residuals = y - two_way(seen).fit(y)
    # A few large units rule a period's mean, and would lend their noise to all the others.
    residuals[:, seen.any(axis=0)] -= np.nanmedian(residuals[:, seen.any(axis=0)], axis=0)
    return residuals


def centred(rows: Floats) -> Floats:
    """Each row less its mean, with zero for NaN."""
    counts = np.maximum(np.sum(~np.isnan(rows), axis=1, keepdims=True), 1)
    return np.nan_to_num(rows - np.nansum(rows, axis=1, keepdims=True) / counts)


def _mean(values: Floats, cells: Mask, axis: int) -> Floats:
    """Over those of ``cells`` that have a value, and zero if there is none."""
    known = cells & ~np.isnan(values)
    return np.sum(values, axis, where=known) / np.maximum(known.sum(axis), 1)


def _history(residuals: Floats, typical: float) -> Sequence[Floats]:
    """For each cell: its row's trend and that trend's noise, the row's variance, and the distance
    to a residual."""
    seen, past, periods = ~np.isnan(residuals), centred(residuals), np.arange(residuals.shape[1])
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    time = periods - (seen @ periods)[:, None] / count
    squares, span = (np.sum(x**2, axis=1, keepdims=True) for x in (past, seen * time))
    span[span == 0] = np.inf
    slope = np.sum(past * time, axis=1, keepdims=True) / span
    # A line through two residuals leaves none over, so all of its slope may be chance.
    around = np.sum((past - (count > 2) * slope * seen * time) ** 2, axis=1, keepdims=True)
    slope_noise = around / np.maximum(count - 2, 1) / span
    last = np.maximum.accumulate(np.where(seen, periods, -np.inf), axis=1)
    following = np.minimum.accumulate(np.where(seen, periods, np.inf)[:, ::-1], axis=1)[:, ::-1]
    distance = np.minimum(np.minimum(periods - last, following - periods), len(periods))
    variance = (squares + PRIOR_RESIDUALS * typical) / (count - 1 + PRIOR_RESIDUALS)
    return np.broadcast_arrays(slope * time, slope_noise * time**2, variance, distance)
