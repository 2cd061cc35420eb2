"""Whether the factors that other units show hold for the treated ones too.

The likelihood takes units to be independent. Counties of one state are not: each is predicted well
by its sisters, so every state's own noise passes for a factor. That is of no use to a state that is
treated as a whole, and fitting it to such factors only magnifies its noise.

So the treated units are set aside, those that adopt together at the same time, and their untreated
outcomes are scored under the covariance ``kappa Sigma + Z'Z`` that the remaining units leave.
"""

from dataclasses import replace

import numpy as np

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.covariance import Covariance, precision_of_levels, to_changes
from tensorpanel.core.stretches import Stretch

# The cohorts are dealt into this many folds, since each fold costs a few inverses.
FOLDS = 5
# A fall in deviance of this much is very strong evidence on the scale of Kass and Raftery (1995).
STRONG_EVIDENCE = 10.0


def cohort_folds(treated: Mask) -> Indices:
    """Each unit's fold, which is the same for the same treated periods, and -1 if it has none."""
    cohorts = np.unique(np.packbits(treated, axis=1), axis=0, return_inverse=True)[1].ravel()
    return np.where(treated.any(axis=1), cohorts % FOLDS, -1)


def treated_deviance(stretches: list[Stretch], folds: Indices, model: Covariance) -> float:
    """Minus twice the log density of each fold's outcomes, given its controls and the other units.

    A fold's overall variance is free, so it does not count that the treated are noisier than most.
    """
    return sum(
        _deviance(each, folds[each.units], replace(model, step=each.step)) for each in stretches
    )


def _deviance(stretch: Stretch, folds: Indices, model: Covariance) -> float:
    n_times, total = model.n_times, 0.0
    for fold in np.unique(folds[folds >= 0]):
        if (ours := folds == fold).all():
            continue
        centred = stretch.z - np.average(stretch.z[~ours], axis=0, weights=stretch.weights[~ours])
        rows, missing = centred * np.sqrt(stretch.weights)[:, None], stretch.patterns.missing[ours]
        others = to_changes(rows[~ours].T, n_times)
        revised = model.kappa * model.of_changes + others @ others.T
        terms = _density_terms(rows[ours], missing, revised, n_times)
        if rows.shape[1] > n_times:
            controls = revised[n_times - 1 :, n_times - 1 :]
            terms -= _density_terms(rows[ours, n_times:], missing[:, n_times:], controls, n_times)
        logdet, squares, count = terms
        if count and squares > 0:
            total += logdet + count * np.log(squares / count)
    return total


def _density_terms(rows: Floats, missing: Mask, of_changes: Floats, n_times: int) -> Floats:
    """Over the rows' observed changes: the log determinant, whitened sum of squares, and count."""
    precision, logdet = precision_of_levels(of_changes, n_times)
    patterns = Patterns(missing)
    gaps, filled = Conditional(patterns, precision[patterns.columns]), rows.copy()
    filled[missing] += gaps.correction(rows @ gaps.precision_rows.T)
    count = len(rows) * len(of_changes) - missing.sum()
    return np.array(
        [len(rows) * logdet - gaps.logdet(), np.vdot(filled @ precision, filled), count]
    )
