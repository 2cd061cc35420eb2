"""How a unit's noise persists over time and is shared between outcomes.

A unit's row holds K series of T periods. Differencing each series removes its unit effect, and
leaves r = K (T - 1) changes. Their covariance is modelled as

    Sigma = sum over c of kron(S_c, C_c),

where C_c says how one kind of shock moves a series over time and the K x K matrix S_c says how
large such shocks are and how they are shared. The true covariance may depart from Sigma, as it does
when there are factors: it is taken as inverse Wishart with mean Sigma, worth ``kappa`` units of
data. The n x r changes Z, less their period means, then have a matrix t distribution (Gupta and
Nagar 2000, chapter 4), and up to a constant minus twice their log-likelihood is

    (nu + n) logdet(Sigma + Z'Z / kappa) - nu logdet(Sigma) + n r log(kappa)
        - 2 log Gamma_r((nu + n) / 2) + 2 log Gamma_r(nu / 2),         nu = kappa + r + 1.

``learn`` minimises it over the S_c and kappa. Gaps are handled as in the EM algorithm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tensorpanel.arrays import Floats, Mask
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.design import SINGULAR_BELOW

SHOCKS = ("passing", "fading", "lasting", "trending")
"""White noise, an AR(1), a random walk, and a random walk whose steps are an AR(1)."""
# What is left after one period of a fading shock, and of a change in the trend. Other values
# predict about as well, since mixtures of the four kinds fill in between.
FADING, TRENDING = 0.5, 0.9
# Real trends carry on less than their fit to the past suggests, so predictions use this share of
# the trending shocks' variance. Anything from a third to two thirds does about as well.
TREND_KEPT = 0.5
# A prior on each S_c worth about this many observations of no correlation between outcomes, and
# one worth this many of each kind of shock being present. Both matter only in small panels.
CORRELATION_PRIOR, SHARE_PRIOR = 2.0, 0.5
# No kind of shock is smaller than this share of an outcome's variance, so that Sigma is invertible.
VARIANCE_FLOOR = 1e-6
# From a prior worth one unit to one that no panel can move.
KAPPA_RANGE = (1.0, 1e5)
# An outcome whose changes are more than this share trend has been smoothed or interpolated. Factors
# would learn the smoother, and predict wildly for a unit that escaped it, so it gets none.
TOO_SMOOTH = 0.99
# Units are weighted as if their rows had Student's t distribution with these degrees of freedom.
UNIT_DEGREES = 5.0
# No unit counts as having less than this share of the median variance: a constant series would
# otherwise outweigh all the others.
QUIETEST = 0.2
# A coefficient with this variance is as good as free, and still leaves Sigma well conditioned.
FREE_VARIANCE = 1e4
# Rounds of EM, and L-BFGS steps in each. The likelihood is flat at the top: more change little.
ROUNDS, ROUNDS_WITH_COVARIATES, STEPS = 3, 5, 20
# The cost is cubic in T, so a longer panel is learnt from this many stretches of this length.
LONGEST, STRETCHES = 50, 3
# They cannot tell a slowly fading shock from a lasting one. So a much longer panel is also read at
# wide steps, and ``FADING`` is learnt, up to a shock that takes this share of the panel to fade.
SLOWEST = 0.1
NUDGE = 1e-6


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

    @cached_property
    def of_changes(self) -> Floats:
        """Sigma, r x r."""
        sigma = _combine(self.shocks, kernels(self.n_times, self.fading, self.step))
        if self.slopes is not None:
            from scipy.linalg import orth

            free = orth(_to_changes(self.slopes, self.n_times), SINGULAR_BELOW)
            sigma += FREE_VARIANCE * free @ free.T
        return sigma

    @cached_property
    def whitener(self) -> Floats:
        """R, (K T) x r, such that ``row @ R`` has no unit effects and the identity covariance."""
        from scipy.linalg import cholesky, lapack

        root = lapack.dtrtri(cholesky(self.of_changes), overwrite_c=True)[0]
        return _to_levels(root, self.n_times)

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


def kernels(n_times: int, fading: float = FADING, step: int = 1) -> Floats:
    """The C_c, 4 x (T - 1) x (T - 1): the covariances of a series' changes under each shock.

    A change over one period has variance one, and these are over ``step`` periods.
    """
    lags, within = np.arange((n_times - 1) * step), np.arange(1 - step, step)

    def of_changes(decay: float) -> Floats:
        return np.where(lags == 0, 1.0, -(1 - decay) / 2 * decay ** np.maximum(lags - 1, 0))

    by_lag = np.array([of_changes(0.0), of_changes(fading), of_changes(1.0), TRENDING**lags])
    by_lag = by_lag[:, np.abs(lags[::step, None] + within)] @ (step - np.abs(within))
    by_lag[np.abs(by_lag) < 1e-16] = 0.0  # Products of tinier numbers underflow, which is slow.
    return by_lag[:, np.abs(lags[: n_times - 1, None] - lags[: n_times - 1])]


def learn(residuals: Floats, covariates: Floats, n_times: int) -> Covariance:
    """Fit the covariance to N x (K T) residuals from two-way effects, with NaN in the gaps.

    Each outcome should be scaled so that its changes have a variance near one. ``covariates`` is
    P x N x (K T). Their coefficients are revised along the way, since what wrong ones leave in the
    residuals would pass for noise.
    """
    from scipy.optimize import minimize

    n_outcomes, length = residuals.shape[1] // n_times, min(n_times, LONGEST)
    layers = np.concatenate([residuals[None], covariates])
    stretches = [_Stretch(*part, length) for part in _cut(layers, n_times, length)]
    shape, steps = (len(SHOCKS), n_outcomes, n_outcomes), {each.step for each in stretches}
    size = sum(len(stretch.z) * length for stretch in stretches)

    # The unknowns are log(kappa), log(1 - fading), and square L_c with S_c = L_c L_c' + the floor.
    def unpack(x: Floats) -> Covariance:
        roots = x[2:].reshape(shape)
        shocks = roots @ roots.swapaxes(1, 2) + VARIANCE_FLOOR * np.eye(n_outcomes)
        return Covariance(shocks, float(np.exp(x[0])), length, fading=float(-np.expm1(x[1])))

    def objective(x: Floats) -> tuple[float, Floats]:
        model, by_logs = unpack(x), np.zeros(2)
        total, by_shocks = _prior(model.shocks)
        for step in steps:
            time_kernels = kernels(length, model.fading, step)
            sigma, alike = (
                _combine(model.shocks, time_kernels),
                [s for s in stretches if s.step == step],
            )
            parts = [_deviance(sigma, model.kappa, each.scatter, len(each.z) - 1) for each in alike]
            value, by_sigma, by_log_kappa = (sum(terms) for terms in zip(*parts, strict=True))
            blocks = np.reshape(by_sigma, (n_outcomes, length - 1, n_outcomes, length - 1))
            by_shocks += np.tensordot(time_kernels, blocks, axes=([1, 2], [1, 3]))
            total, by_logs[0] = total + value, by_logs[0] + by_log_kappa
            if len(steps) > 1:
                nudged = kernels(length, float(-np.expm1(x[1] + NUDGE)), step) - time_kernels
                by_logs[1] += np.vdot(by_sigma, _combine(model.shocks, nudged)) / NUDGE
        return total / size, np.append(by_logs, 2 * by_shocks @ x[2:].reshape(shape)) / size

    equal_shares = np.broadcast_to(np.eye(n_outcomes) / np.sqrt(len(SHOCKS)), shape)
    fades = np.log([1 / (SLOWEST * n_times) if len(steps) > 1 else 1 - FADING, 1 - FADING])
    x = np.append([np.log(n_outcomes * length), fades.mean()], equal_shares)
    bounds = [tuple(np.log(KAPPA_RANGE)), tuple(fades)] + [(None, None)] * equal_shares.size
    for _ in range(ROUNDS_WITH_COVARIATES if len(covariates) else ROUNDS):
        for stretch in stretches:
            stretch.update(replace(unpack(x), step=stretch.step))
        options = {"maxiter": STEPS, "ftol": 1e-7}
        x = minimize(objective, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    found = replace(unpack(x), n_times=n_times)
    return replace(found, kappa=KAPPA_RANGE[1]) if found.shares[-1] > TOO_SMOOTH else found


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


class _Stretch:
    """Consecutive periods of the panel, and the expected Z'Z of their weighted changes."""

    def __init__(self, layers: Floats, step: int, n_times: int) -> None:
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
            precision = _to_levels(_to_levels(_inverse(revised)[0], n_times).T, n_times)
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
        self.scatter = _to_changes(_to_changes(levels, n_times).T, n_times)


def _cut(layers: Floats, n_times: int, length: int) -> list[tuple[Floats, int]]:
    """Stretches spread over the first outcome's data, each with the units that it has seen."""
    cubes = layers.reshape(*layers.shape[:2], -1, n_times)
    seen = ~np.isnan(cubes[0, :, 0])
    count = min(STRETCHES, -(-n_times // length))
    middles = np.quantile(np.nonzero(seen)[1], (np.arange(count) + 0.5) / count, method="lower")
    starts = np.unique(np.clip(middles - length // 2, 0, n_times - length))
    windows = [slice(start, start + length, 1) for start in starts]
    first, last = np.flatnonzero(seen.any(axis=0))[[0, -1]]
    if (step := (last - first) // max(length - 1, 1)) > 1:
        windows.append(slice(first, first + step * (length - 1) + 1, step))
    parts = [cubes[..., window][:, seen[:, window].any(axis=1)] for window in windows]
    parts = [np.ascontiguousarray(part.reshape(*part.shape[:2], -1)) for part in parts]
    return [(part, window.step) for part, window in zip(parts, windows, strict=True)]


def _deviance(sigma: Floats, kappa: float, scatter: Floats, n: int) -> tuple[float, Floats, float]:
    """Minus twice the log-likelihood, and its derivatives by Sigma and by log(kappa)."""
    from scipy.special import digamma, gammaln

    r = len(sigma)
    nu = kappa + r + 1
    prior_inverse, prior_logdet = _inverse(sigma)
    inverse, logdet = _inverse(sigma + scatter / kappa)
    before = (nu - np.arange(r)) / 2
    after = before + n / 2
    value = (nu + n) * logdet - nu * prior_logdet + n * r * np.log(kappa)
    value -= 2 * np.sum(gammaln(after) - gammaln(before))
    by_log_kappa = kappa * (logdet - prior_logdet - np.sum(digamma(after) - digamma(before)))
    by_log_kappa += n * r - (nu + n) * np.vdot(inverse, scatter) / kappa
    return value, (nu + n) * inverse - nu * prior_inverse, by_log_kappa


def _prior(shocks: Floats) -> tuple[float, Floats]:
    """Minus twice the log prior and its gradient: LKJ on correlations, Dirichlet on shares."""
    variances = np.diagonal(shocks, axis1=1, axis2=2)
    totals, identity = variances.sum(axis=0), np.eye(shocks.shape[1])
    value = CORRELATION_PRIOR * (np.log(variances).sum() - np.linalg.slogdet(shocks)[1].sum())
    value -= SHARE_PRIOR * np.log(variances / totals).sum()
    diagonal = CORRELATION_PRIOR / variances - SHARE_PRIOR * (1 / variances - len(shocks) / totals)
    return value, identity * diagonal[:, None] - CORRELATION_PRIOR * np.linalg.inv(shocks)


def _combine(shocks: Floats, time_kernels: Floats) -> Floats:
    size = shocks.shape[1] * time_kernels.shape[1]
    return np.tensordot(shocks, time_kernels, axes=(0, 0)).swapaxes(1, 2).reshape(size, size)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and log determinant of a positive definite matrix."""
    from scipy.linalg import cholesky, lapack

    root = cholesky(matrix, check_finite=False)
    inverse_root = lapack.dtrtri(root)[0]
    return inverse_root @ inverse_root.T, 2 * np.log(root.diagonal()).sum()


def _to_changes(matrix: Floats, n_times: int) -> Floats:
    """``D @ matrix``, where D takes K series of T levels to their changes."""
    width = matrix.shape[1]
    return np.diff(matrix.reshape(-1, n_times, width), axis=1).reshape(-1, width)


def _to_levels(matrix: Floats, n_times: int) -> Floats:
    """``D' @ matrix``."""
    width = matrix.shape[1]
    blocks = matrix.reshape(-1, n_times - 1, width)
    return -np.diff(blocks, axis=1, prepend=0.0, append=0.0).reshape(-1, width)
