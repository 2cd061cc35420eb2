"""What is known about a hidden cell without its outcome, for placebos and treated cells alike."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.estimators.inputs import two_way
from tensorpanel.fitting.fit import Fit

# A unit's variance gets this much of a typical residual, so that it has a logarithm.
PRIOR_RESIDUALS = 0.5
# The median of fewer donors than this holds too much of each one's own noise.
FEWEST_FOR_MEDIAN = 10
# The columns of ``Cells.for_bias`` and ``Cells.for_noise`` that hold the trend and the size.
TREND, SIZE = 1, 1


@dataclass(frozen=True, eq=False)
class Cells:
    """Hidden cells, one to a row."""

    unit: Indices
    period: Indices
    cluster: Indices
    unit_run: Indices
    cluster_run: Indices
    """The same for the cells of a unit, or of a cluster, that one refit hid."""
    error: Floats
    """Observed less predicted, on the model scale. In a treated cell it is unknown."""
    for_bias: Floats
    """The unit's level; its earlier trend, continued; and how far the prediction departs from unit
    and period effects alone. A penalty shrinks that departure, and leaves some of it as error.
    A method that weights donors may miss a unit's mean in the periods that it saw. That miss
    then takes the departure's place."""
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

    def columns(refit: int, hidden: Mask, prediction: Floats) -> tuple[np.ndarray, ...]:
        hidden = hidden & ~np.isnan(prediction)
        seen, rows, (unit, period) = panel.untreated & ~hidden, hidden.any(axis=1), hidden.nonzero()
        additive = two_way(seen).fit(y)
        level, misfit = additive - additive.mean(axis=0), (prediction - additive)[hidden]
        if fit.problem.pool is not None:
            misses = np.ma.masked_invalid(np.where(seen, y - prediction, np.nan))
            misfit = misses.mean(axis=1).filled(0.0)[unit]
        history = _history(np.where(seen, residuals, np.nan)[rows], typical)
        trend, trend_noise, variance, distance = (each[hidden[rows]] for each in history)
        size = (prediction + np.log(panel.exposure))[hidden] * (panel.scales[0] != "identity")
        return (
            *(unit, period, cluster[unit], refit * len(y) + unit, refit * len(y) + cluster[unit]),
            (y - prediction)[hidden],
            np.column_stack([level[hidden], trend, misfit]),
            trend_noise,
            np.column_stack([np.log(variance), size, np.log(distance)]),
        )

    parts = map(columns, range(len(folds)), folds, predictions)
    placebos = Cells(*map(np.concatenate, zip(*parts, strict=True)))
    return placebos, Cells(*columns(0, fit.effect_cells, fit.prediction))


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
