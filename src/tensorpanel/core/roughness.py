"""A series that is rougher than most is smoothed before it is carried into its unit's gaps.

One covariance serves all units, but a small state's rates jump about more than a large one's, and
one series may hold a wild cell. Each observed cell has a surprise: its value less what the rest of
its row predicts. A series' roughness r is the size of its surprises, over the usual size. If r is
above one, each of its cells is given further passing noise, of ``EXTRA_NOISE * (r^3 - 1)`` times
the variance of its surprise.
"""

from functools import cached_property

import numpy as np

from tensorpanel.arrays import Floats, Indices
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.covariance import Covariance

# A series twice as rough as usual is barely smoothed, and one ten times as rough is set aside.
EXTRA_NOISE = 0.04
# A series below this share of the top decile's size is still, as where a rare event never occurs.
# Many such series would make all the others seem rough.
STILL = 0.01
# A short series' surprises are steadied by adding this many of the usual size.
BORROWED_CELLS = 5
# A unit whose outcome moves widely has large surprises without being noisy, as when counts are not
# logged. Its roughness is divided by this power of how much more widely than usual it moves.
SIZE_POWER = 2 / 3


class Surprises:
    """Each observed entry against its prediction from the rest of its row.

    With the factors, rows have the precision ``P = R R' - factors factors'``. Entry j less its
    prediction is ``scores * variances`` there: ``scores = P z`` and ``variances = 1 / diag(P)``.
    Two corrections make P the unit's own: one for its gaps, and the rank-one ``own own'`` that
    takes the unit itself out of the factors (Sherman and Morrison). All arrays are N x (K T).
    """

    def __init__(
        self, z: Floats, weights: Floats, patterns: Patterns, model: Covariance, factors: Floats
    ) -> None:
        self.z, self.model, self.factors, self.patterns = z, model, factors, patterns
        precision_rows = model.precision[patterns.columns] - factors[patterns.columns] @ factors.T
        self.gaps = Conditional(patterns, precision_rows)
        scores = self._times_precision(z)
        kept = 1 - weights * np.sum(scores * z, axis=1)  # One less the unit's leverage.
        # At the exact minimum the gaps' scores are zero. What is left of them would be magnified.
        scores += (
            patterns.spread(self.gaps.correction(scores[:, patterns.columns])) @ precision_rows
        )
        self.own, self.scores = scores * np.sqrt(weights / kept)[:, None], scores / kept[:, None]
        diagonal = model.precision.diagonal() - np.sum(factors**2, axis=1)
        diagonal = diagonal - self.gaps.precision_lost() + self.own**2
        # Nothing predicts the only observation of a series.
        seen = ~patterns.missing.reshape(len(z), -1, model.n_times)
        self.usable = seen & (seen.sum(axis=2, keepdims=True) > 1)
        usable = self.usable.reshape(z.shape)
        self.variances = np.divide(1.0, diagonal, out=np.zeros(z.shape), where=usable)

    @cached_property
    def roughness(self) -> Floats:
        """N x K, from the root mean square of each series' standardised surprises."""
        squares = (self.scores**2 * self.variances).reshape(self.usable.shape).sum(axis=2)
        counts = self.usable.sum(axis=2)
        usual = [_usual(s[n > 0] / n[n > 0]) for s, n in zip(squares.T, counts.T, strict=True)]
        sizes = np.sqrt((BORROWED_CELLS + squares / usual) / (BORROWED_CELLS + counts))
        # Medians, so that a wild cell does not pass for a unit that moves widely.
        outcome = np.ma.array(self.z, mask=self.patterns.missing)[:, : self.model.n_times]
        moves = np.ma.median(np.abs(outcome - np.ma.median(outcome, 1)[:, None]), 1).data
        return sizes / np.maximum(moves / _usual(moves), 1)[:, None] ** SIZE_POWER

    def owed_to_noise(self, tolerance: float) -> tuple[Floats, bool]:
        """By missing entry, how much came from its row's further noise; and whether that converged.

        For that noise's variances D, its conditional mean is ``(P + inverse(D))^-1 scores``.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        # A row with no gap has nothing to carry its noise into.
        rows = np.unique(self.patterns.rows)
        excess = EXTRA_NOISE * np.maximum(self.roughness[rows] ** 3 - 1, 0)
        excess = np.repeat(excess, self.model.n_times, axis=1)
        rows, excess = rows[excess.any(axis=1)], excess[excess.any(axis=1)]
        # Scaled so that the system's diagonal is one.
        roots, own = np.sqrt(self.variances[rows] * excess / (1 + excess)), self.own[rows]

        def system(x: Floats) -> Floats:
            noise = roots * x.reshape(roots.shape)
            response = self._response(rows, noise)[0] + own * np.sum(own * noise, 1, keepdims=True)
            return (roots * response).ravel() + x / (1 + excess.ravel())

        operator = LinearOperator((roots.size, roots.size), system, dtype=float)
        found, failure = cg(operator, (roots * self.scores[rows]).ravel(), rtol=tolerance)
        return self._response(rows, roots * found.reshape(roots.shape))[1], not failure

    def _response(self, rows: Indices, change: Floats) -> tuple[Floats, Floats]:
        """How a change in some rows' observed entries moves their scores, and the gaps."""
        scores, narrow = self._times_precision(change), np.zeros(self.patterns.narrow.shape)
        narrow[rows] = scores[:, self.patterns.columns]
        moves = self.gaps.correction(narrow)
        return scores + self.patterns.spread(moves)[rows] @ self.gaps.precision_rows, moves

    def _times_precision(self, rows: Floats) -> Floats:
        return rows @ self.model.precision - (rows @ self.factors) @ self.factors.T


def _usual(sizes: Floats) -> float:
    """The median of those that are not still. If all are, nothing counts as above it."""
    moving = sizes[sizes > STILL * np.quantile(sizes, 0.9)] if len(sizes) else sizes
    return float(np.median(moving)) if len(moving) else np.inf
