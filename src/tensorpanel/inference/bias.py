"""The error to expect in a hidden cell: a regression of the placebos' errors on their traits."""

from dataclasses import dataclass

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.core.belief import belief
from tensorpanel.fitting.folds import cluster_sums
from tensorpanel.inference.lasting import Allowance
from tensorpanel.inference.traits import NEGLIGIBLE, TREND, Cells


@dataclass(frozen=True, eq=False)
class Bias:
    middle: Floats
    """The placebos' mean traits, at which the intercept is read."""
    coefficients: Floats
    allowed: Floats
    """The part of the coefficients that is the ``Allowance``."""
    influence: Floats
    """Donor clusters x coefficients: what each adds to them. The squares sum to their variances."""
    belief: float
    """How much of the intercept is kept. A fit has taken out most of any error common to all."""
    swings: Floats
    """For each placebo, by how much that common error is believed to depart from its mean."""
    errors: Floats
    """The placebos' errors, less what is believed to be common to them."""
    residuals: Floats
    """The same, less what the slopes predict."""
    corrects: bool
    """If not, the bias is zero, and what was withheld from the treated is not added either."""

    @classmethod
    def of(
        cls,
        placebos: Cells,
        weights: Floats,
        correct: bool = True,
        allowance: Allowance | None = None,
        donors: float = np.inf,
    ) -> "Bias":
        """By weighted least squares. Without ``correct``, the bias is taken to be zero."""
        errors, weights = placebos.error, weights / weights.sum()
        middle = weights @ placebos.for_bias
        design = _design(placebos, middle) * correct
        design[:, 1:] *= placebos.varying
        units = np.append(1, np.full(len(middle), errors.std() or 1))
        root = np.sqrt(weights)
        inverse = np.linalg.pinv(design / units * root[:, None], 1e-12).T * root[:, None] / units

        # A donor pulls the slopes toward itself, so its residuals are too small by its leverage.
        pulls = cluster_sums(inverse[:, 1:], placebos.cluster)
        places = cluster_sums(design[:, 1:] * weights[:, None], placebos.cluster)
        share = np.bincount(placebos.cluster, weights)[placebos.cluster]
        leverage = np.sum(pulls * places, axis=1)[placebos.cluster] / share
        stretch = 1 / np.sqrt(np.maximum(1 - leverage, NEGLIGIBLE))

        # A donor is D / (D - 1) times as far from the others' mean trend as from that of all D.
        inverse[:, 1 + TREND] *= 1 - 1 / donors
        reversion, steeper = np.zeros((2, len(units)))
        if allowance is not None:
            reversion[1:], steeper[1:] = allowance
        # The outcome follows the true trend, so its slope is flattened. A prediction's is not.
        allowed = reversion + steeper * ((errors + placebos.departure) @ inverse[:, 1 + TREND])
        coefficients = errors @ inverse + allowed
        residuals = stretch * (errors - design @ coefficients)
        influence = cluster_sums(inverse * residuals[:, None], placebos.cluster)
        influence += np.outer(influence[:, 1 + TREND], steeper)

        kept = belief(coefficients[0], float(influence[:, 0] @ influence[:, 0]))
        # An error common to all swings between periods, and with the donors that a refit hid.
        swings = placebos.common - placebos.moved
        swings = kept * (swings - weights @ swings)
        residuals += (1 - kept) * coefficients[0] - swings
        errors = errors - kept * coefficients[0] - swings
        coefficients[0], influence[:, 0] = kept * coefficients[0], np.sqrt(kept) * influence[:, 0]
        return cls(
            middle, coefficients, allowed, influence, kept, swings, errors, residuals, correct
        )

    def at(self, cells: Cells) -> Floats:
        return _design(cells, self.middle) @ self.coefficients + self.corrects * cells.withheld

    def allowed_at(self, cells: Cells) -> Floats:
        return _design(cells, self.middle) @ self.allowed

    def variance(self, cells: Cells, shares: Floats) -> float:
        """Of the mean of ``at(cells)``, with the weights ``shares``."""
        return float(np.sum((self.influence @ (shares @ _design(cells, self.middle))) ** 2))


def _design(cells: Cells, middle: Floats) -> Floats:
    return np.column_stack([np.ones(len(cells.unit)), cells.for_bias - middle])
