"""The error to expect in a hidden cell: a regression of the placebos' errors on their traits."""

from dataclasses import dataclass

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.fitting.folds import cluster_sums
from tensorpanel.inference.noise import belief
from tensorpanel.inference.results import TINY
from tensorpanel.inference.traits import TREND, Cells

# A ratio below this is a solver's tolerance, not data.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class Bias:
    middle: Floats
    """The placebos' mean traits, at which the intercept is read."""
    coefficients: Floats
    influence: Floats
    """Donor clusters x coefficients: what each adds to them. The squares sum to their variances."""
    belief: float
    """How much of the intercept is kept. A fit has taken out most of any error common to all."""
    errors: Floats
    """The placebos' errors, less what is believed to be common to them."""
    residuals: Floats
    """The same, less what the slopes predict."""

    @classmethod
    def of(
        cls, placebos: Cells, weights: Floats, correct: bool = True, steeper: float = 0.0
    ) -> "Bias":
        """By weighted least squares, with the trend's slope raised by the share ``steeper``.

        Without ``correct``, the bias is taken to be zero.
        """
        errors, weights = placebos.error, weights / weights.sum()
        middle = weights @ placebos.for_bias
        design = _design(placebos, middle) * correct
        # A trait that varies only by rounding, beside the errors, has no slope.
        design[:, 1:] *= design[:, 1:].std(axis=0) > NEGLIGIBLE * errors.std()
        units = np.append(1, np.full(len(middle), errors.std() or 1))
        root = np.sqrt(weights)
        inverse = np.linalg.pinv(design / units * root[:, None], 1e-12).T * root[:, None] / units

        # A donor pulls the slopes toward itself, so its residuals are too small by its leverage.
        pulls = cluster_sums(inverse[:, 1:], placebos.cluster)
        places = cluster_sums(design[:, 1:] * weights[:, None], placebos.cluster)
        share = np.bincount(placebos.cluster, weights)[placebos.cluster]
        leverage = np.sum(pulls * places, axis=1)[placebos.cluster] / share
        stretch = 1 / np.sqrt(np.maximum(1 - leverage, NEGLIGIBLE))
        inverse[:, 1 + TREND] *= 1 + steeper
        coefficients = errors @ inverse
        residuals = stretch * (errors - design @ coefficients)
        influence = cluster_sums(inverse * residuals[:, None], placebos.cluster)

        kept = belief(coefficients[0], float(influence[:, 0] @ influence[:, 0]))
        swings = placebos.common - weights @ placebos.common
        residuals += (1 - kept) * coefficients[0] - kept * swings
        errors = errors - kept * (coefficients[0] + swings)
        coefficients[0], influence[:, 0] = kept * coefficients[0], np.sqrt(kept) * influence[:, 0]
        return cls(middle, coefficients, influence, kept, errors, residuals)

    def at(self, cells: Cells) -> Floats:
        return _design(cells, self.middle) @ self.coefficients

    def variance(self, cells: Cells, shares: Floats) -> float:
        """Of the mean of ``at(cells)``, with the weights ``shares``."""
        return float(np.sum((self.influence @ (shares @ _design(cells, self.middle))) ** 2))


def flattening(placebos: Cells, weights: Floats, treated: Cells, shares: Floats) -> float:
    """The share of the trends' variance that is noise, by which it flattens the slope on them.

    The flat slope predicts best for units like the donors. So the share counts only as far as the
    treated units' mean trend stands out.
    """
    weights, trends = weights / weights.sum(), placebos.for_bias[:, TREND]
    middle = weights @ trends
    variance = float(weights @ (trends - middle) ** 2)
    sizes = np.append(np.bincount(placebos.cluster, weights), np.bincount(treated.cluster, shares))
    gap = float(shares @ treated.for_bias[:, TREND] - middle)
    unlike = belief(gap, variance * float(sizes @ sizes))
    return unlike * min(weights @ placebos.trend_noise, variance) / (variance + TINY)


def _design(cells: Cells, middle: Floats) -> Floats:
    return np.column_stack([np.ones(len(cells.unit)), cells.for_bias - middle])
