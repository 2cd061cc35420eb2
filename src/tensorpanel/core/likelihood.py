"""Learning a ``Covariance`` from the untreated cells.

The n x r changes Z, less their period means, have a matrix t distribution (Gupta and Nagar 2000,
chapter 4), and up to a constant minus twice their log-likelihood is

    (nu + n) logdet(Sigma + Z'Z / kappa) - nu logdet(Sigma) + n r log(kappa)
        - 2 log Gamma_r((nu + n) / 2) + 2 log Gamma_r(nu / 2),         nu = kappa + r + 1.

``learn`` minimises it over the S_c and kappa. Gaps are handled as in the EM algorithm.

A control with few distinct paths, such as another law's dummy or a state's series in a panel of
counties, is all factors. The likelihood then grows without limit as that control's variances and
kappa shrink, whatever this does to the outcome. In that case most of the controls' own likelihood
is divided out, which leaves that of the outcome given the controls.

Last, the factors are dropped if the treated units are clearly better off without: see ``transfer``.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from tensorpanel.arrays import Floats, Mask
from tensorpanel.core import transfer
from tensorpanel.core.covariance import FADING, SHOCKS, TRENDING, Covariance, combine, invert
from tensorpanel.core.stretches import Stretch, cut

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
# A control, or a mix of controls, is mostly factors if its shocks' variance is below this share of
# the outcome's, when all changes have variance one. A false alarm costs next to nothing.
MOSTLY_FACTORS = 0.2
# So much of the controls' likelihood is then divided out, and their variances get this floor. The
# rest still says how they move, which fills their own gaps.
DIVIDED_OUT, CONTROL_FLOOR = 0.9, 0.005
# Changes that agree to so many decimals are the same.
TIED_DIGITS = 8
# The rates that are learnt where a panel is read in wide steps. For each, the least that a shock
# loses over the whole panel, in logarithms, and the most that it loses in one period. A lasting
# shock stays slower than ``TRENDING``, at which the formula for the trending kernel breaks down.
RATES = {"fading": (10.0, 1 - FADING), "lasting": (0.1, 0.8 * (1 - TRENDING))}
# The step of the finite differences by those rates.
NUDGE = 1e-6
# Rounds of EM, and L-BFGS steps in each. The likelihood is flat at the top: more change little.
ROUNDS, ROUNDS_WITH_COVARIATES, STEPS = 3, 5, 20


def learn(residuals: Floats, covariates: Floats, treated: Mask) -> Covariance:
    """Fit the covariance to N x (K T) residuals from two-way effects, with NaN in the gaps.

    Each outcome should be scaled so that its changes have a variance near one. ``covariates`` is
    P x N x (K T). Their coefficients are revised along the way, since what wrong ones leave in the
    residuals would pass for noise. ``treated`` is N x T.
    """
    n_times = treated.shape[1]
    least_kappa = KAPPA_RANGE[1] if _has_few_paths(residuals[:, :n_times]) else KAPPA_RANGE[0]
    maximise = partial(_maximise, residuals, covariates, treated)
    found, stretches = maximise(least_kappa, given_controls=False)
    total = found.shocks.sum(axis=0)
    given_controls = any(np.linalg.eigvalsh(total[1:, 1:]) < MOSTLY_FACTORS * total[0, 0])
    if given_controls:
        found, stretches = maximise(least_kappa, given_controls)
    plain = replace(found, kappa=KAPPA_RANGE[1])
    score = partial(transfer.treated_deviance, stretches, transfer.cohort_folds(treated))
    if found.shares[-1] > TOO_SMOOTH:
        found = plain
    elif score(plain) < score(found) - transfer.STRONG_EVIDENCE:
        # What passed for factors may belong to the shocks, so they are also learnt anew.
        anew = maximise(KAPPA_RANGE[1], given_controls)[0]
        found = replace(min(plain, anew, key=score), overruled=True)
    return replace(found, n_times=n_times)


def _has_few_paths(outcome: Floats) -> bool:
    """Whether most units change exactly as another does, as copies and constant series do.

    The few paths that are left would pass for factors that hold without noise, and a unit with a
    path of its own would be predicted wildly. ``transfer`` sees that only if the unit is treated,
    and not if it is a placebo.
    """
    changes = np.ma.masked_invalid(np.diff(outcome))
    departures = (changes - np.ma.median(changes, axis=0)).filled(0.0).round(TIED_DIGITS)
    return len(np.unique(departures, axis=0)) < min(len(outcome) / 2, outcome.shape[1])


def _maximise(
    residuals: Floats, covariates: Floats, treated: Mask, least_kappa: float, given_controls: bool
) -> tuple[Covariance, list[Stretch]]:
    """The covariance of one stretch, and the stretches that it filled.

    The unknowns are log(kappa), in a long panel log(1 - rate) for the ``RATES``, and square L_c
    with S_c = L_c L_c' + floor.
    """
    from scipy.optimize import minimize

    n_times = treated.shape[1]
    stretches = cut(np.concatenate([residuals[None], covariates]), treated)
    n_outcomes = residuals.shape[1] // n_times
    length, shape = stretches[0].z.shape[1] // n_outcomes, (len(SHOCKS), n_outcomes, n_outcomes)
    floors = np.where(given_controls & (np.arange(n_outcomes) > 0), CONTROL_FLOOR, VARIANCE_FLOOR)
    size = sum(len(each.z) * length for each in stretches)
    rates = RATES if stretches[-1].step > 1 else {}

    def unpack(x: Floats) -> Covariance:
        roots = x[1 + len(rates) :].reshape(shape)
        shocks = roots @ roots.swapaxes(1, 2) + np.diag(floors)
        learnt = dict(zip(rates, -np.expm1(x[1 : 1 + len(rates)]), strict=True))
        return Covariance(shocks, float(np.exp(x[0])), length, **learnt)

    def objective(x: Floats) -> tuple[float, Floats]:
        model, roots = unpack(x), x[1 + len(rates) :].reshape(shape)
        parts = map(partial(_score, model, given_controls, rates), stretches)
        value, by_logs, by_shocks = (sum(terms) for terms in zip(*parts, strict=True))
        penalty, by_prior = _prior(model.shocks)
        gradient = np.append(by_logs, 2 * (by_prior + by_shocks) @ roots)
        return (value + penalty) / size, gradient / size

    losses = [(slowest / n_times, fastest) for slowest, fastest in rates.values()]
    limits = np.log([(least_kappa, KAPPA_RANGE[1]), *losses])
    equal_shares = np.broadcast_to(np.eye(n_outcomes) / np.sqrt(len(SHOCKS)), shape)
    first_kappa = max(n_outcomes * length, least_kappa)
    x = np.append([np.log(first_kappa), *limits[1:].mean(axis=1)], equal_shares)
    bounds = [*map(tuple, limits), *[(None, None)] * equal_shares.size]
    for _ in range(ROUNDS_WITH_COVARIATES if len(covariates) else ROUNDS):
        for stretch in stretches:
            stretch.update(replace(unpack(x), step=stretch.step))
        options = {"maxiter": STEPS, "ftol": 1e-7}
        x = minimize(objective, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return unpack(x), stretches


def _score(
    model: Covariance, given_controls: bool, rates: Iterable[str], stretch: Stretch
) -> tuple[float, Floats, Floats]:
    """One stretch's deviance, and its derivatives by the logarithms and by the S_c."""
    model, n = replace(model, step=stretch.step), len(stretch.z) - 1
    sigma = combine(model.shocks, time_kernels := model.kernels)
    value, by_sigma, by_kappa = _deviance(sigma, model.kappa, stretch.scatter, n)
    if given_controls:
        theirs = np.s_[model.n_times - 1 :, model.n_times - 1 :]
        own, by_own, own_by_kappa = _deviance(
            sigma[theirs], model.kappa, stretch.scatter[theirs], n
        )
        value, by_kappa = value - DIVIDED_OUT * own, by_kappa - DIVIDED_OUT * own_by_kappa
        by_sigma[theirs] -= DIVIDED_OUT * by_own
    by_logs = [by_kappa]
    for name in rates:
        rate = getattr(model, name)
        nudged = replace(model, **{name: rate - NUDGE * (1 - rate)})
        by_logs.append(float(np.vdot(by_sigma, nudged.of_changes - sigma)) / NUDGE)
    blocks = by_sigma.reshape(2 * (model.shocks.shape[1], model.n_times - 1))
    by_shocks = np.tensordot(time_kernels, blocks, axes=([1, 2], [1, 3]))
    return value, np.array(by_logs), by_shocks


def _deviance(sigma: Floats, kappa: float, scatter: Floats, n: int) -> tuple[float, Floats, float]:
    """Minus twice the log-likelihood, and its derivatives by Sigma and by log(kappa)."""
    from scipy.special import digamma, gammaln

    r = len(sigma)
    nu = kappa + r + 1
    prior_inverse, prior_logdet = invert(sigma)
    inverse, logdet = invert(sigma + scatter / kappa)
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
