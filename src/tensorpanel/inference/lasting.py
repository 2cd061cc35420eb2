"""Allowances for chance in a unit's level and trend, which does not last as they do.

Among donors, a high earlier level is partly luck, and is followed by a fall: regression to the
mean. A steep trend is partly luck too, so less of it goes on. But a gap between the treated units'
mean and the donors' is taken to be real, as difference-in-differences takes it. Slopes learnt from
the donors would then predict a fall that does not come, and too little of the trend.
"""

from typing import NamedTuple

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.core.belief import belief
from tensorpanel.inference.results import TINY
from tensorpanel.inference.traits import LEVEL, MISFIT, TREND, Cells

# Trends that are mostly noise say too little to divide by, so a slope is at most doubled.
LEAST_RELIABILITY = 0.5


class Allowance(NamedTuple):
    """What to add to the slopes on ``Cells.for_bias``."""

    reversion: Floats
    steeper: Floats
    """Still to be multiplied by the outcome's slope on the trend."""

    @classmethod
    def of(
        cls,
        placebos: Cells,
        weights: Floats,
        treated: Cells,
        shares: Floats,
        matches_levels: bool = False,
    ) -> "Allowance":
        """Each counts only as far as the treated units' mean stands out from the donors'.

        For units like the donors, the slopes predict best as they are.
        """
        weights = weights / weights.sum()
        middle = weights @ placebos.for_bias
        theirs = (placebos.for_bias - middle) * placebos.varying
        gaps = shares @ treated.for_bias - middle
        donors, ours = np.bincount(placebos.cluster, weights), np.bincount(treated.cluster, shares)
        chance = float(donors @ donors + ours @ ours)  # A gap's variance, over one unit's.

        def slopes_on(others: list[int], values: Floats) -> Floats:
            root, slopes = np.sqrt(weights), np.zeros(len(middle))
            slopes[others] = np.linalg.lstsq(theirs[:, others] * root[:, None], values * root)[0]
            return slopes

        def apart(trait: int, others: list[int]) -> tuple[Floats, float, float]:
            """The part of a trait that ``others`` do not predict, its variance, and its belief."""
            part = np.eye(len(middle))[trait] - slopes_on(others, theirs[:, trait])
            variance = float(weights @ (theirs @ part) ** 2)
            return part, variance + TINY, belief(float(gaps @ part), chance * variance)

        trend, variance, believed = apart(TREND, [LEVEL])
        real = variance - weights @ placebos.trend_noise
        reliability = max(real, LEAST_RELIABILITY * variance) / variance
        steeper = believed * (1 / reliability - 1) * trend

        changes, others = placebos.error, [TREND, MISFIT]
        if matches_levels:  # Such a method predicts the fall itself, so its errors do not show it.
            changes, others = placebos.error + placebos.departure, [TREND]
        changes = changes - weights @ changes - theirs @ slopes_on(others, changes)
        level, variance, believed = apart(LEVEL, others)
        fall = -weights @ (changes * (theirs @ level))
        fall = np.clip(fall, 0, _by_chance(placebos, weights, changes))
        return cls(believed * fall / variance * level, steeper)


def _by_chance(placebos: Cells, weights: Floats, changes: Floats) -> float:
    """The most by which regression to the mean can lower the covariance of change and level.

    If noise is stationary, a unit's change is about unrelated to its mean over all periods
    (Oldham 1962). That mean is its level plus the hidden share w of its change. So the covariance
    is -w times the change's variance. That is exact for independent noise, and w tends to
    1/4 + w/2 as noise persists.
    """
    run, hidden = placebos.unit_run, placebos.hidden_share
    means = np.bincount(run, changes)[run] / np.bincount(run)[run]
    return float(weights @ (np.maximum(hidden, 1 / 4 + hidden / 2) * means**2))
