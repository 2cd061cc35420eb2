"""Weighting down the noisy units must not move the mean.

A unit's weight is small if its shocks were large. If large shocks go mostly one way, as when a few
people marry and the others stay as they were, the weighted mean of the shocks is not their mean.
Every prediction then errs the same way, and the ATT is biased however many units there are.

The rows' errors e_i show it, since their unweighted mean m is not zero. With gaps, that mean solves
``sum of P_i (e_i - m) = 0``, where ``P_i = P - P C_i P`` is the precision of what row i has seen,
and C_i the conditional covariance of its gaps. The part of m that a row's observed cells do not
already carry into its gaps is ``C_i P m``.
"""

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.core.belief import belief
from tensorpanel.core.conditional import Conditional

# The correction starts at this many standard errors, and is nearly whole at twice as many. An
# earlier start would often hand a few noisy donors' luck to quiet units.
CLEAR = 2.0


def missed_by_weights(scores: Floats, gaps: Conditional, n_times: int) -> Floats:
    """What to add to each missing entry, given the N x (K T) ``scores``, which are the P_i e_i.

    It counts only as far as its mean over the first outcome's gaps stands out from chance. So
    where noise is symmetric, the weights keep their gain.
    """
    patterns, columns = gaps.patterns, gaps.patterns.columns
    primary = columns[np.nonzero(patterns.narrow)[1]] < n_times
    if not primary.any():
        return np.zeros(len(primary))
    scores = scores[:, columns]
    lost = gaps.precision_rows[:, columns] @ gaps.total_covariance()[np.ix_(columns, columns)]
    # One more row, with no error, keeps this invertible where no unit is seen in some period.
    system = (len(scores) + 1) * np.eye(len(columns)) - lost
    moves = -gaps.correction(np.broadcast_to(np.linalg.solve(system, scores.sum(0)), scores.shape))
    # The mean move is linear in the scores, and each row's part in it gives its variance.
    reach = -patterns.spread(gaps.correction(patterns.spread(primary / primary.sum()))).sum(axis=0)
    parts = scores @ np.linalg.solve(system.T, reach)
    # Belief in the square rises faster, once the mean is clear, than belief in the mean itself.
    by_chance = CLEAR**2 * float(parts @ parts)
    return moves * belief(parts.sum() ** 2, by_chance**2)
