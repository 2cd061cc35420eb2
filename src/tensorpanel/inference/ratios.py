"""Noise inflates a mean of ratios, such as Delta. The calibrated interval takes that out."""

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.inference.results import TINY
from tensorpanel.inference.target import Target


def without_chance_spread(target: Target, centre: Floats, spread: float) -> Floats:
    """Counterfactuals whose ratios to the observed outcomes vary only as much as the effects do.

    Errors of variance ``spread`` add to the ratios' variance, which inflates their mean, Delta.
    """
    if target.scale == "identity":
        # The expansion fails for a prediction within two standard deviations of zero.
        return centre - spread / np.maximum(centre, 2 * np.sqrt(spread) + TINY)
    logs = centre + target.log_exposure - np.log(target.observed + (target.scale == "count"))
    logs -= target.weights @ logs
    real = np.sqrt(max(1 - spread / (float(target.weights @ logs**2) + TINY), 0))
    return centre - (1 - real) * logs


def doubt_of_spread(
    target: Target, noisy: Floats, spread: float, own: float, doubt: float
) -> float:
    """The variance that Delta gains, on the model scale, because ``spread`` is itself uncertain.

    ``doubt`` is the variance of its log. That is 2 / n from n normal values, and a donor is taken
    to give two.
    """
    # The treated cells' own spread is by chance too, and they count as spread / own values.
    step = np.sqrt(spread**2 * doubt + 2 * spread * own)
    less, usual, more = (
        without_chance_spread(target, noisy, max(spread + k * step, 0)) for k in (-1, 0, 1)
    )
    move = (target.evaluate(less) - target.evaluate(more)) / 2
    return float(move / target.gradient(usual).sum()) ** 2
