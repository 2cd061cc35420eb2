"""The parts of a panel from which its covariance is learnt, with their gaps filled as in EM."""

import numpy as np

from tensorpanel.arrays import Floats, Mask
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.covariance import (
    Covariance,
    gaps_of,
    precision_of_levels,
    to_changes,
    unit_weights,
)
from tensorpanel.core.design import SINGULAR_BELOW
from tensorpanel.core.neighbours import NO_SPREAD

# The cost is cubic in T, so a longer panel is learnt from this many stretches of this length.
LONGEST, STRETCHES = 50, 4
# The finest step is so long that a treated spell takes this many, as it might in a yearly panel.
STEPS_IN_A_SPELL = 5


class Stretch:
    """Periods of the panel that lie ``step`` apart, and the expected Z'Z of their changes."""

    def __init__(self, layers: Floats, step: int, n_times: int) -> None:
        self.units = ~np.isnan(layers[0, :, :n_times]).all(axis=1)
        """Those whose first outcome is seen in these periods. It has a row for each."""
        layers = np.ascontiguousarray(layers[:, self.units])
        residuals, covariates, self.step = layers[0], layers[1:], step
        self.patterns, self.covariates = Patterns(gaps_of(residuals, n_times)), covariates
        self.z, self.weights = np.nan_to_num(residuals), np.ones(len(residuals))
        self.scatter = np.empty(0)

    def update(self, covariance: Covariance) -> None:
        z, n_times, precision = self.z, covariance.n_times, covariance.precision
        if self.scatter.size:
            # The covariance as the data have revised it, factors included.
            kappa, n = covariance.kappa, len(z) - 1
            revised = (kappa * covariance.of_changes + self.scatter) / (kappa + n)
            precision = precision_of_levels(revised, n_times)[0]
        gaps = Conditional(self.patterns, precision[self.patterns.columns])
        z -= np.average(z, axis=0, weights=self.weights)
        z[self.patterns.missing] += gaps.correction(z @ gaps.precision_rows.T)
        if len(x := self.covariates):  # Generalised least squares, with their gaps filled alike.
            for each in x:
                each[self.patterns.missing] += gaps.correction(each @ gaps.precision_rows.T)
                each -= np.average(each, axis=0, weights=self.weights)
            scores = (x @ precision * self.weights[:, None]).reshape(len(x), -1)
            gram = scores @ x.reshape(len(x), -1).T
            slopes = np.linalg.lstsq(gram, scores @ z.ravel(), rcond=SINGULAR_BELOW)[0]
            z -= np.tensordot(slopes, x, axes=1)
        squares = np.sum((z @ covariance.whitener) ** 2, axis=1)
        self.weights = unit_weights(squares, self.patterns.missing, n_times)
        z -= np.average(z, axis=0, weights=self.weights)
        levels = (z.T * self.weights) @ z + gaps.total_covariance()
        self.scatter = to_changes(to_changes(levels, n_times).T, n_times)


def cut(layers: Floats, treated: Mask) -> list[Stretch]:
    """Stretches spread over the first outcome's data, from the finest step to the widest.

    ``layers`` holds the N x (K T) residuals, and then the covariates. How a series moves from one
    day to the next says little about where it will be in three months. So a long panel is read in
    steps that suit the spells to be predicted, and in wider ones, up to those that span it all.
    """
    n_times = treated.shape[1]
    cubes, length = layers.reshape(*layers.shape[:2], -1, n_times), min(n_times, LONGEST)
    seen = ~np.isnan(cubes[0, :, 0])
    # Periods in which all units change alike, as before an outcome exists, would show no noise.
    spreads = np.ma.masked_invalid(np.diff(cubes[0, :, 0], prepend=cubes[0, :, 0, :1])).std(axis=0)
    telling = seen & (spreads.filled(np.inf) > NO_SPREAD)
    periods = np.nonzero(telling if telling.any() else seen)[1]
    first, last = periods.min(), periods.max()

    count, widest = min(STRETCHES, -(-n_times // length)), (last - first) // length
    spell = treated.sum() / max(np.sum(np.diff(1 * treated, prepend=0) > 0), 1)
    # Wide steps alone would miss how fast shocks fade, and any season that a step spans whole.
    finest = min(spell / STEPS_IN_A_SPELL, np.sqrt(widest))
    steps = np.geomspace(max(finest, 1), max(widest, 1), count).round().astype(int)
    middles = np.quantile(periods, (np.arange(count) + 0.5) / count, method="lower")
    # Whole steps from a period with data, or a stretch might land on nothing but holes.
    lowest, highest = (first, last) if widest > 1 else (0, n_times - 1)
    room_before, room_after = (middles - lowest) // steps, (highest - middles) // steps
    starts = middles - steps * np.clip(length // 2, length - 1 - room_after, room_before)
    shape = (*layers.shape[:2], -1)
    return [
        Stretch(cubes[..., start::step][..., :length].reshape(shape), step, length)
        for step, start in np.unique(np.column_stack([steps, starts]), axis=0).tolist()
    ]
