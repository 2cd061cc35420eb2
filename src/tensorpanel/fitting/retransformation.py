"""From a predicted logarithm to a predicted mean, which the ATT needs.

If ``log y = p + e`` for a prediction p and its error e, the mean of y is ``exp(p) E[exp(e) | p]``.
The last factor is above one even if e averages zero, so ``exp(p)`` alone is too low. Duan's (1983)
smearing takes the factor from the residuals. A completion's residuals are far smaller than its
errors, so here it comes from placebos: untreated cells, hidden the way treatment hides them. For
unit i,

    log E[exp(e) | p] = a + b p + u_i.

The slope b is positive where a penalty has shrunk the predictions, and negative where they carry
noise. A clear gap between the treated units and the placebos is no such noise, and is not drawn in.
The term u_i is larger for a noisier unit. Where counts are small, their noise falls with the
exposure, which a rate p does not show, so the line gets a second slope for that. No treated outcome
is used.
"""

import warnings
from dataclasses import replace

import numpy as np

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.core.belief import belief
from tensorpanel.errors import PanelWarning, counted
from tensorpanel.estimators import Estimator
from tensorpanel.fitting.folds import N_FOLDS, pattern_folds
from tensorpanel.panel import Panel

# The placebos are always the same ones, so that the ATT at a given lambda depends on no seed.
PLACEBO_SEED = 0
# A few residuals say little about a unit's noise, so its group's counts as this many more.
PRIOR_CELLS = 4
# Hiding a unit's cells shrinks its other residuals a little. A larger ratio than this is matching.
MATCHING_GAIN = 1.2
# A log error this far beyond the data's range is a failed refit, and would rule any mean of exp.
WILD_MARGIN = 1.0
# A spread of logarithms below this is rounding error.
NEGLIGIBLE = 1e-8
# Below this count, adding one moves the logarithm by a tenth or more, and chance by a third.
SMALL_COUNT = 10
# Small counts matter from this share of the untreated cells.
MANY_SMALL = 0.25


def mean_shift(estimator: Estimator, lam: float | None, prediction: Floats) -> Floats:
    """What to add to the N x T ``prediction`` so that its exponential is a mean.

    It is zero on the identity scale, for an estimator that predicts a mean already, and in the
    untreated cells, which the fit has seen. Where no unit can take a placebo, the residuals stand
    in for the errors.
    """
    panel = estimator.panel
    if panel.scales[0] == "identity" or estimator.predicts_mean:
        return np.zeros(prediction.shape)
    values, treated = panel.model_values()[:, :, 0], np.asarray(panel.treated.any(axis=1))
    # One record for each treated unit, then one for each placebo unit from the fit that hid it.
    units, predicted = np.flatnonzero(treated), prediction[treated]
    hidden = np.zeros(predicted.shape, dtype=bool)
    # Clusters are a matter for the interval, and must not move the estimate.
    for fold in pattern_folds(replace(panel, cluster=None), PLACEBO_SEED)[:N_FOLDS]:
        rows = np.flatnonzero(fold.any(axis=1))
        units, hidden = np.append(units, rows), np.vstack([hidden, fold[rows]])
        predicted = np.vstack([predicted, estimator.predict_without(fold, lam)[rows]])
    errors = np.where(panel.untreated[units], values[units] - predicted, np.nan)
    if (wild := np.abs(errors) > np.ptp(values[panel.untreated]) + WILD_MARGIN).any():
        warnings.warn(
            f"The ATT's correction leaves out {counted(int(wild.sum()), 'prediction')} of "
            f"untreated cells that missed by more than the whole range of {panel.outcome!r}.",
            PanelWarning,
            stacklevel=2,
        )
        errors[wild] = np.nan
    scored = hidden & ~np.isnan(errors)

    residuals = np.where(hidden, np.nan, errors)
    if scored.any():
        in_sample = np.where(np.isnan(errors), np.nan, (values - prediction)[units])
        residuals = _stretched(residuals, in_sample, errors, scored)
    own = unit_terms(residuals, treated[units])
    shift = np.zeros(prediction.shape)
    shift[treated] = own[: treated.sum(), None]
    if scored.any():
        levels, rest = predicted[scored], (errors - own[:, None])[scored]
        line = log_mean_line(levels, rest)
        # The line is not extended beyond the predictions that it was fitted to.
        within = np.clip(prediction, levels.min(), levels.max())
        ours = np.ma.array(within, mask=~panel.treated | np.isnan(within))
        placebo_units = units[scored.nonzero()[0]]
        shift += line(within) + _lasting_gap(ours, levels, errors[scored], placebo_units)
        if counts_are_small(panel):
            sizes = np.log(panel.exposure)
            theirs = sizes[units][scored]
            shift += _by_size(sizes, within, theirs, levels, rest - line(levels), placebo_units)
    return np.where(panel.treated, shift, 0.0)


def counts_are_small(panel: Panel) -> bool:
    small = panel.observed[panel.untreated] < SMALL_COUNT
    return panel.scales[0] == "count" and bool(small.mean() > MANY_SMALL)


def unit_terms(residuals: Floats, treated: Mask) -> Floats:
    """Each unit's log mean of exp(residual), about half of its noise's variance.

    Args:
        residuals: N x T, NaN where there is none. They are centred within units.
        treated: Splits the N units in two. A unit is drawn toward its group, a group toward all.
    """
    centred, counts = _centre(residuals)
    freedom = counts - 1
    # n centred residuals hold n - 1 cells' worth of noise, so a total is later divided by that.
    totals = counts * np.log1p(np.sum(np.expm1(centred), axis=1) / counts)
    overall = totals.sum() / max(freedom.sum(), 1)
    groups = (np.bincount(treated, totals, 2) + PRIOR_CELLS * overall) / (
        np.bincount(treated, freedom, 2) + PRIOR_CELLS
    )
    return (totals + PRIOR_CELLS * groups[treated.astype(int)]) / (freedom + PRIOR_CELLS)


def log_mean_line(x: Floats, errors: Floats) -> np.polynomial.Polynomial:
    """The line ``log E[exp(errors) | x] = a + b x``: a gamma regression with a log link.

    For a slope b, the intercept is the log mean of ``exp(errors - b x)``. With x centred, that is
    convex in b, and the slope is its minimiser.
    """
    centre = float(x.mean())
    x = x - centre

    def intercept(slope: float) -> float:
        return float(np.logaddexp.reduce(errors - slope * x) - np.log(len(x)))

    slope = 0.0
    if x.std() > NEGLIGIBLE:
        from scipy.optimize import minimize_scalar

        slope = float(minimize_scalar(intercept, bracket=(0.0, 0.1 / x.std())).x)
    return np.polynomial.Polynomial([intercept(slope) - slope * centre, slope])


def _by_size(
    sizes: Floats, prediction: Floats, theirs: Floats, levels: Floats, rest: Floats, units: Indices
) -> Floats:
    """A line in the part of the log exposure that the prediction does not show, if it is clear.

    ``sizes`` and ``prediction`` are N x T. The others describe the placebo cells: their log
    exposures, their predictions, the errors that the first line leaves, and their units.
    """
    basis = np.polynomial.polynomial.polyvander(levels, 1)
    shown = np.polynomial.Polynomial(np.linalg.lstsq(basis, theirs)[0])
    x = theirs - shown(levels)
    if x.std() <= NEGLIGIBLE:
        return np.zeros(sizes.shape)
    line = log_mean_line(x, rest)
    parts = np.bincount(units, x * np.expm1(rest - line(x))) / (x @ x)
    within = np.clip(sizes - shown(prediction), x.min(), x.max())
    return belief(line.coef[1], parts @ parts) * line(within)


def _lasting_gap(ours: np.ma.MaskedArray, levels: Floats, errors: Floats, units: Indices) -> float:
    """What the line wrongly takes off the treated units' predictions ``ours`` for lying higher.

    The placebos' errors fall with their ``levels`` by regression to the mean. That holds within
    each group, but a gap between the two is taken to be real, as far as it stands out.
    """
    means = np.ma.array(np.bincount(units, levels)) / np.bincount(units)
    if levels.std() <= NEGLIGIBLE or not ours.count():
        return 0.0
    slope = np.mean((levels - levels.mean()) * errors) / levels.var()
    gap = ours.mean() - levels.mean()
    chance = means.var() * (1 / means.count() + 1 / np.count_nonzero(ours.count(axis=1)))
    return float(max(-slope, 0) * belief(gap, chance) * gap)


def _stretched(residuals: Floats, in_sample: Floats, errors: Floats, scored: Mask) -> Floats:
    """The records' residuals, enlarged to the noise that the ``scored`` placebo errors show.

    A method that matches placebo units one by one fits them far more closely than it fits them
    ``in_sample``, or fits a cohort of treated units. The treated units then count as noisier only
    so far as their residuals exceed the in-sample ones.
    """
    placebo = scored.any(axis=1)
    size, unmatched = _spread(residuals[placebo]), _spread(in_sample[placebo])
    if size < NEGLIGIBLE:
        return np.zeros(residuals.shape)
    usual = size
    if unmatched > MATCHING_GAIN * size:
        usual = float(np.clip(_spread(residuals[~placebo]), size, unmatched))
    # An error also holds the noise of the unit's own level, which was taken from n cells.
    counts = _centre(residuals)[1][np.nonzero(scored)[0]]
    noise = np.sqrt(errors[scored].var() / np.mean(1 + 1 / counts))
    return residuals * noise / np.where(placebo, size, usual)[:, None]


def _centre(residuals: Floats) -> tuple[Floats, Indices]:
    """Residuals less their row's mean, with zero for NaN, and each row's count, at least one."""
    counts = np.maximum(np.sum(~np.isnan(residuals), axis=1), 1)
    return np.nan_to_num(residuals - (np.nansum(residuals, axis=1) / counts)[:, None]), counts


def _spread(residuals: Floats) -> float:
    centred, counts = _centre(residuals)
    return float(np.sqrt(np.sum(centred**2) / max(int(np.sum(counts - 1)), 1)))
