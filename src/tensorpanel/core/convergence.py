"""Units that are far from the others tend to move toward them.

Let L be a series' distance from the mean of all units. Each period its change holds, beside the
shocks of ``covariance``, the pull ``-rate * L``. The pulls add up to a path, and a regression of
the whitened series on those paths gives each outcome's rate. The part of a path that a row's
observed cells and its neighbours have not already carried into its gaps is then added there.
"""

import numpy as np

from tensorpanel.arrays import Floats, Mask
from tensorpanel.core.conditional import Conditional
from tensorpanel.core.design import SINGULAR_BELOW
from tensorpanel.core.neighbours import Neighbours

# A faster pull would overshoot the mean.
FASTEST = 1.0


def pull(
    rows: Floats, levels: Floats, precision: Floats, neighbours: Neighbours, gaps: Conditional
) -> tuple[Floats, Floats]:
    """What to add to the first outcome's gaps, N x T, and the K rates from which that follows.

    Args:
        rows: N x (K T) residuals, completed.
        levels: N x K, what the effects took out of each series; NaN where unknown.
        precision: A row's, with the factors. What they explain must not pass for convergence.
    """
    n_times, missing = rows.shape[1] // levels.shape[1], gaps.patterns.missing
    known = ~np.isnan(levels)[:, :, None]
    distances = (rows.reshape(*levels.shape, -1) + np.nan_to_num(levels)[:, :, None]) * known
    distances -= known * (distances.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    paths = (distances - distances.cumsum(axis=2)).reshape(rows.shape)
    rates = _rates(neighbours.whiten(rows), neighbours.whiten(paths), precision, n_times)
    own = neighbours.left_out(paths * np.repeat(rates, n_times))[0]
    moves = np.zeros(rows.shape)
    moves[missing] = -gaps.correction(own @ gaps.precision_rows.T)

    # What has been closed of a distance is not pulled at again.
    steps, added = np.diff(moves[:, :n_times], prepend=0.0), np.zeros((len(rows), n_times))
    for t in np.flatnonzero(missing[:, :n_times].any(axis=0)):
        so_far = (1 - rates[0]) * added[:, t - 1] if t else 0.0
        added[:, t] = (so_far + steps[:, t]) * missing[:, t]
    return added, rates


def shared_part(added: Floats, treated: Mask) -> Floats:
    """In each treated cell, the mean of ``added`` over those that are as far into their spell.

    The treated units may be high or low for the very reason that they were treated, and stay so.
    Without this part they converge on each other, and their mean does not rest on the rate.
    """
    count = treated.cumsum(axis=1)
    age = (count - np.maximum.accumulate(count * ~treated, axis=1))[treated] - 1
    shared = np.zeros(added.shape)
    shared[treated] = (np.bincount(age, added[treated]) / np.bincount(age))[age]
    return shared


def _rates(rows: Floats, paths: Floats, precision: Floats, n_times: int) -> Floats:
    """Generalised least squares. Each outcome's path enters its own block of columns only."""
    blocks = (rows.shape[1] // n_times, n_times)
    gram = ((paths.T @ paths) * precision).reshape(2 * blocks).sum(axis=(1, 3))
    sums = ((paths.T @ rows) * precision).reshape(blocks[0], -1).sum(axis=1)
    # Scaled, since one outcome's levels may be spread far more widely than another's.
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    found = np.linalg.lstsq(gram / sizes / sizes[:, None], sums / sizes, SINGULAR_BELOW)[0]
    # Units that drift apart are left to the trending shocks, which fade.
    return np.clip(found / sizes, 0.0, FASTEST)
