"""How a unit's noise persists over time and is shared between outcomes.

A unit's row holds K series of T periods. Differencing each series removes its unit effect, and
leaves r = K (T - 1) changes. Their covariance is modelled as

    Sigma = sum over c of kron(S_c, C_c),

where C_c says how one kind of shock moves a series over time and the K x K matrix S_c says how
large such shocks are and how they are shared. The true covariance may depart from Sigma, as it does
when there are factors: it is taken as inverse Wishart with mean Sigma, worth ``kappa`` units of
data. ``likelihood`` learns the S_c and kappa.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tensorpanel.arrays import Floats, Mask
from tensorpanel.core.design import SINGULAR_BELOW

SHOCKS = ("passing", "fading", "lasting", "trending")
"""White noise, an AR(1), a random walk, and a random walk whose steps are an AR(1).

In a long panel the two walks may also drift back to their start: see ``Covariance.lasting``.
"""
# What is left after one period of a fading shock, and of a change in the trend. In a short panel
# other values predict about as well, since mixtures of the four kinds fill in between.
FADING, TRENDING = 0.5, 0.9
# Real trends carry on less than their fit to the past suggests, so predictions use this share of
# the trending shocks' variance. Anything from a third to two thirds does about as well.
TREND_KEPT = 0.5
# Units are weighted as if their rows had Student's t distribution with these degrees of freedom.
UNIT_DEGREES = 5.0
# No unit counts as having less than this share of the median variance: a constant series would
# otherwise outweigh all the others.
QUIETEST = 0.2
# A coefficient with this variance is as good as free, and still leaves Sigma well conditioned.
FREE_VARIANCE = 1e4


@dataclass(frozen=True, eq=False)
class Covariance:
    shocks: Floats
    """The S_c, 4 x K x K."""
    kappa: float
    n_times: int
    slopes: Floats | None = None
    """(K T) x b: paths on which each unit has a free coefficient, beside its unit effects."""
    fading: float = FADING
    step: int = 1
    """The number of periods from one column to the next."""
    lasting: float = 1.0
    """What is left after one period of a lasting shock, and of the gap that a trend has opened."""
    overruled: bool = False
    """Whether the factors were dropped, because they did not hold for the treated units."""

    @property
    def kernels(self) -> Floats:
        return kernels(self.n_times, self.fading, self.step, self.lasting)

    @cached_property
    def of_changes(self) -> Floats:
        """Sigma, r x r."""
        sigma = combine(self.shocks, self.kernels)
        if self.slopes is not None:
            from scipy.linalg import orth

            free = orth(to_changes(self.slopes, self.n_times), SINGULAR_BELOW)
            sigma += FREE_VARIANCE * free @ free.T
        return sigma

    @cached_property
    def whitener(self) -> Floats:
        """R, (K T) x r, such that ``row @ R`` has no unit effects and the identity covariance."""
        from scipy.linalg import cholesky, lapack

        root = lapack.dtrtri(cholesky(self.of_changes), overwrite_c=True)[0]
        return to_levels(root, self.n_times)

    @cached_property
    def precision(self) -> Floats:
        """R R', (K T) x (K T)."""
        return self.whitener @ self.whitener.T

    @cached_property
    def cautious(self) -> "Covariance":
        """The covariance to predict with: it carries a unit's trend forward less far."""
        kept = np.where(np.array(SHOCKS) == "trending", TREND_KEPT, 1.0)
        return replace(self, shocks=self.shocks * kept[:, None, None])

    @property
    def shares(self) -> Floats:
        """Each kind of shock's share in the variance of the first outcome's changes."""
        return self.shocks[:, 0, 0] / self.shocks[:, 0, 0].sum()


def kernels(n_times: int, fading: float = FADING, step: int = 1, lasting: float = 1.0) -> Floats:
    """The C_c, 4 x (T - 1) x (T - 1): the covariances of a series' changes under each shock.

    A change over one period has variance one, and these are over ``step`` periods.
    """
    lags, within = np.arange((n_times - 1) * step), np.arange(1 - step, step)

    def of_changes(decay: float) -> Floats:
        return np.where(lags == 0, 1.0, -(1 - decay) / 2 * decay ** np.maximum(lags - 1, 0))

    # A trend's gap is an AR(2), whose covariances combine those of the AR(1) at its two roots.
    trending = np.subtract(*(root / (1 + root) * of_changes(root) for root in (lasting, TRENDING)))
    by_lag = np.array([*map(of_changes, (0.0, fading, lasting)), trending / trending[0]])
    by_lag = by_lag[:, np.abs(lags[::step, None] + within)] @ (step - np.abs(within))
    by_lag[np.abs(by_lag) < 1e-16] = 0.0  # Products of tinier numbers underflow, which is slow.
    return by_lag[:, np.abs(lags[: n_times - 1, None] - lags[: n_times - 1])]


def gaps_of(residuals: Floats, n_times: int) -> Mask:
    """The entries to fill. A series with no data keeps one zero, which its unit effect absorbs."""
    missing = np.isnan(residuals).reshape(len(residuals), -1, n_times)
    missing[:, :, 0] &= ~missing.all(axis=2)
    return missing.reshape(residuals.shape)


def unit_weights(squares: Floats, missing: Mask, n_times: int) -> Floats:
    """Weights with mean one, small for noisy units, from each whitened row's sum of squares."""
    counts = (~missing).sum(axis=1) - missing.shape[1] // n_times
    variances = squares[counts > 0] / counts[counts > 0]
    if not variances.any():
        return np.ones(len(squares))
    # The mean steps in where most units are constant.
    typical = max(float(np.median(variances)), QUIETEST**2 * variances.mean())
    relative = (UNIT_DEGREES + squares / typical) / (UNIT_DEGREES + counts)
    weights = 1 / np.maximum(relative, QUIETEST)
    return weights / weights.mean()


def combine(shocks: Floats, time_kernels: Floats) -> Floats:
    size = shocks.shape[1] * time_kernels.shape[1]
    return np.tensordot(shocks, time_kernels, axes=(0, 0)).swapaxes(1, 2).reshape(size, size)


def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and log determinant of a positive definite matrix."""
    from scipy.linalg import cholesky, lapack

    root = cholesky(matrix, check_finite=False)
    inverse_root = lapack.dtrtri(root)[0]
    return inverse_root @ inverse_root.T, 2 * np.log(root.diagonal()).sum()


def precision_of_levels(of_changes: Floats, n_times: int) -> tuple[Floats, float]:
    """The levels' precision under a covariance of changes, and the latter's log determinant."""
    inverse, logdet = invert(of_changes)
    return to_levels(to_levels(inverse, n_times).T, n_times), logdet


def to_changes(matrix: Floats, n_times: int) -> Floats:
    """``D @ matrix``, where D takes K series of T levels to their changes."""
    width = matrix.shape[1]
    return np.diff(matrix.reshape(-1, n_times, width), axis=1).reshape(-1, width)


def to_levels(matrix: Floats, n_times: int) -> Floats:
    """``D' @ matrix``."""
    width = matrix.shape[1]
    blocks = matrix.reshape(-1, n_times - 1, width)
    return -np.diff(blocks, axis=1, prepend=0.0, append=0.0).reshape(-1, width)
