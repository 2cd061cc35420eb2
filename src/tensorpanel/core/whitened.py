"""Completion of the unfolded tensor after whitening.

Let Z be the N x (K T) residuals from covariates, R the whitener of a ``Covariance``, and Q that of
``Neighbours``, which also weights the units and removes the period effects. The missing entries and
the coefficients minimise

    sum over j of log(1 + s_j^2 / kappa),        s = the singular values of Q Z R.

Nuclear-norm completion minimises Huber's function of the singular values of Z itself. Both are
quadratic in small singular values, which are noise, and forgive large ones, which are factors. With
an infinite kappa this is generalised least squares. The sum is also the part of the deviance in
``likelihood`` that the gaps can change, so kappa comes from there, with no cross-validation.

Last, each unit's gaps are corrected for its own ``roughness``, for ``skew`` and for
``convergence``.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tensorpanel.arrays import Floats, Indices
from tensorpanel.core.conditional import Conditional, Patterns
from tensorpanel.core.convergence import pull
from tensorpanel.core.covariance import Covariance, gaps_of, unit_weights
from tensorpanel.core.design import SINGULAR_BELOW
from tensorpanel.core.minimize import minimize
from tensorpanel.core.neighbours import Neighbours, clear_periods, positions
from tensorpanel.core.roughness import Surprises
from tensorpanel.core.skew import missed_by_weights

# The root mean square gradient at which to stop, in standard deviations of a missing entry.
TOLERANCE = 1e-6
# Rounding can put that out of reach in data without noise. This much still counts as converged.
CLOSE_ENOUGH = 1e-2
# The tolerance of the guess from which the units' positions are taken.
FIRST_GUESS = 1e-2
MAX_STEPS = 2_000


@dataclass(frozen=True, eq=False)
class Completion:
    fitted: Floats
    """N x (K T): the missing entries, and each observed one as predicted from all the others."""
    pulled: Floats
    """N x T: what convergence adds to the first outcome's gaps. It is not in ``fitted``."""
    rates: Floats
    """Of convergence, by outcome."""
    coefficients: Floats
    weights: Floats
    places: Floats
    """The ``positions`` of the units."""
    roughness: Floats
    """N x K."""
    singular_values: Floats
    """Of the whitened matrix, largest first."""
    converged: bool


def complete_whitened(
    residuals: Floats,
    levels: Floats,
    covariates: Floats,
    covariance: Covariance,
    wanted: Indices,
    tolerance: float = TOLERANCE,
) -> Completion:
    """Complete N x (K T) residuals from two-way effects, which have NaN in the gaps.

    ``levels`` is N x K, what the effects took out of each series, and ``covariates`` P x N x (K T).
    ``wanted`` counts the cells to be predicted in each period, as against stray holes in the data.
    """
    whitener, n_times, kappa = covariance.whitener, covariance.n_times, covariance.kappa
    patterns = Patterns(gaps_of(residuals, n_times))
    gaps = Conditional(patterns, covariance.precision[patterns.columns])

    # Start from each row's conditional mean, which also tells how noisy each unit is.
    z = np.nan_to_num(residuals)
    z[patterns.missing] = gaps.correction(z @ gaps.precision_rows.T)
    weights = unit_weights(np.sum((z @ whitener) ** 2, axis=1), patterns.missing, n_times)
    fill = partial(_fill, z, covariates @ whitener, covariance, gaps)

    # Neighbours pull a gap toward the guess that placed its unit, so a guess must know the factors.
    clear = clear_periods(wanted)
    if wanted[clear].any() or not clear.any():
        fill(Neighbours(None, weights), FIRST_GUESS)
    places = positions(z, clear, levels)
    neighbours = Neighbours(places, weights)
    coefficients, whitened, converged = fill(neighbours, tolerance)

    unexplained = z - np.tensordot(coefficients, covariates, axes=1)
    rest, precisions = neighbours.left_out(unexplained)
    singular, factors = _factors(whitened, kappa)
    factors = whitener @ factors
    precision = covariance.precision - factors @ factors.T
    pulled, rates = pull(unexplained, levels, precision, neighbours, gaps)
    rows = Surprises(rest, precisions / kappa, patterns, covariance, factors)
    fitted = z - rows.scores * rows.variances
    owed, smoothed = rows.owed_to_noise(tolerance)
    fitted[patterns.missing] += missed_by_weights(rows.scores, rows.gaps, n_times) - owed
    converged &= smoothed
    return Completion(
        fitted, pulled, rates, coefficients, weights, places, rows.roughness, singular, converged
    )


def _fill(
    z: Floats,
    covariates: Floats,
    covariance: Covariance,
    gaps: Conditional,
    neighbours: Neighbours,
    tolerance: float,
) -> tuple[Floats, Floats, bool]:
    """Move the gaps of ``z`` to the minimum, in place. ``covariates`` are already times R.

    Returns their coefficients, the whitened matrix, and whether the search converged.
    """
    patterns, kappa, n_covariates = gaps.patterns, covariance.kappa, len(covariates)
    start = neighbours.whiten(z @ covariance.whitener)
    narrow_whitener = covariance.whitener[patterns.columns]

    # The unknowns are scaled so that the objective curves about equally in all of them.
    regressors = neighbours.whiten(covariates).reshape(n_covariates, start.size)
    sizes, axes = np.linalg.eigh(regressors @ regressors.T)
    sizes[sizes <= SINGULAR_BELOW * sizes.max(initial=1.0)] = np.inf
    to_coefficients = (axes / np.sqrt(sizes)).T
    regressors = to_coefficients @ regressors
    curvature = 2 / (kappa + max(start.shape))

    def whitened(x: Floats) -> Floats:
        moves = patterns.spread(gaps.colour(x[n_covariates:]))
        matrix = neighbours.decorrelate(moves) @ narrow_whitener
        matrix += start
        if n_covariates:
            matrix -= (x[:n_covariates] @ regressors).reshape(start.shape)
        return matrix

    def evaluate(points: Floats, _: object) -> tuple[Floats, Floats]:
        value, slope = _log_spectrum(whitened(points[0]), kappa)
        by_move = neighbours.decorrelate(slope @ narrow_whitener.T)
        by_entry = gaps.colour(by_move[patterns.narrow], transpose=True)
        gradient = np.append(-(regressors @ slope.ravel()), by_entry)
        return np.array([value]) / curvature, gradient[None] / curvature

    size = n_covariates + len(patterns.rows)
    found = minimize(evaluate, np.zeros((1, size)), tolerance * np.sqrt(size), MAX_STEPS)
    best = found.x[0]
    z[patterns.missing] += gaps.colour(best[n_covariates:]) / neighbours.roots[patterns.rows, 0]
    converged = found.converged[0] or np.abs(evaluate(found.x, None)[1]).max() <= CLOSE_ENOUGH
    return best[:n_covariates] @ to_coefficients, whitened(best), bool(converged)


def _log_spectrum(matrix: Floats, kappa: float) -> tuple[float, Floats]:
    """The sum of ``log(1 + s^2 / kappa)`` and its gradient, from the smaller Gram matrix."""
    wide = matrix.shape[0] < matrix.shape[1]
    gram = matrix @ matrix.T if wide else matrix.T @ matrix
    shifted = np.eye(len(gram)) + gram / kappa
    inverse = np.linalg.inv(shifted) * (2 / kappa)
    return np.linalg.slogdet(shifted)[1], inverse @ matrix if wide else matrix @ inverse


def _factors(matrix: Floats, kappa: float) -> tuple[Floats, Floats]:
    """The singular values, and V such that ``inverse(I + matrix' matrix / kappa) = I - V V'``."""
    wide = matrix.shape[0] < matrix.shape[1]
    squares, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    singular = np.sqrt(np.maximum(squares, 0))
    scaled = matrix.T @ vectors if wide else vectors * singular
    return singular[::-1], scaled / np.sqrt(kappa + singular**2)
