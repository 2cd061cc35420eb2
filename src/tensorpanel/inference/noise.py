"""The variance of a hidden cell's error: a regression of the placebos' squared errors."""

from dataclasses import dataclass

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.core.belief import belief
from tensorpanel.fitting.fit import Fit
from tensorpanel.fitting.folds import cluster_sums
from tensorpanel.inference.results import TINY
from tensorpanel.inference.traits import Cells

# The slopes are elasticities, so seldom above one. This ridge is a prior of 0 +- 0.7 for each.
RIDGE = 4.0
# The fit stops when no log variance moves by more than this, or after this many steps.
TOLERANCE, MOST_STEPS = 1e-6, 200


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of each cell's error, up to one common factor."""

    placebos: Floats
    left_out: Floats
    """A placebo's from the other donors alone. An outlier must not explain itself."""
    treated: Floats
    doubt: float
    """The variance of the log of the treated units' further noise, which no placebo shows."""

    @classmethod
    def of(cls, fit: Fit, placebos: Cells, treated: Cells, held_out: Floats) -> "Noise":
        """By a gamma regression with a log link, in which each donor counts once."""
        traits, weights = placebos.for_noise, placebos.once_each
        squares = (placebos.error - placebos.common) ** 2
        mean_square = np.average(squares, weights=weights)
        squares /= mean_square + TINY
        # No slope is followed beyond the placebos, except for a unit that is noisier than any.
        ours = np.clip(treated.for_noise, traits.min(axis=0), [np.inf, *traits.max(axis=0)[1:]])
        design, ours = (np.insert(x - traits.mean(axis=0), 0, 1, axis=1) for x in (traits, ours))
        ridge, slopes = RIDGE * (np.arange(design.shape[1]) > 0), np.zeros(design.shape[1])
        for _ in range(MOST_STEPS):
            ratios = squares / np.exp(design @ slopes)
            pulls = design * (weights * (ratios - 1))[:, None]
            # Newton's step, with the curvature overstated so that an outlier cannot make it cycle.
            curvature = design.T * (weights * np.maximum(ratios, 1)) @ design + np.diag(ridge)
            slopes += (step := np.linalg.solve(curvature, pulls.sum(axis=0) - ridge * slopes))
            if np.abs(design @ step).max() < TOLERANCE:
                break
        inverse = np.linalg.inv(design.T * weights @ design + np.diag(ridge))
        # Student's t allows for a donor's pull on the intercept, so only the slopes lose it.
        influence = cluster_sums(pulls, placebos.cluster) @ inverse * (ridge > 0)
        # The distance to a seen period, which is the last trait, is nothing to a held-out cell.
        theirs, expected = (np.exp(x[:, :-1] @ slopes[:-1]) for x in (design, ours))
        ratio = np.average(expected, weights=treated.once_each)
        ratio /= np.average(theirs, weights=weights)
        further, doubt = _noisier(fit, placebos, held_out, ratio, mean_square)
        return cls(
            np.exp(design @ slopes),
            np.exp(np.sum(design * (slopes - influence[placebos.cluster]), axis=1)),
            np.exp(ours @ slopes) * further,
            doubt,
        )


def _noisier(
    fit: Fit, placebos: Cells, held_out: Floats, expected: float, mean_square: float
) -> tuple[float, float]:
    """By how much the treated units' variance, over the donors', clearly exceeds the ``expected``;
    and the variance of that factor's logarithm.

    Where the donors are all alike, the regression cannot learn what a noisier history means. But
    the treated units' held-out residuals show it, since together they are many. ``mean_square`` is
    that of the placebos' own errors.
    """
    ours = held_out[fit.effect_cells.any(axis=1)] ** 2
    theirs = held_out[np.unique(placebos.unit)] ** 2
    counts = np.sum(~np.isnan(theirs), axis=0)
    known = ~np.isnan(ours) & (counts > 0)
    usual = np.sum(known * np.nansum(theirs, axis=0) / np.maximum(counts, 1))
    freedom = np.maximum(known.sum(axis=1) - 1, 0).sum()
    if not (usual and freedom and mean_square):
        return 1.0, 0.0
    excess = max(ours[known].sum() / usual / max(expected, 1) - 1, 0)
    doubt = 2 / freedom + 2 / (counts @ known.any(axis=0))
    kept = belief(excess, doubt)
    # Further noise enters an error whole, even where the placebos are easier to predict.
    return 1 + kept * excess * max(usual / known.sum() / mean_square, 1), kept * doubt
