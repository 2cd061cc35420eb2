"""Weights that are at least zero and sum to one, as synthetic control methods need them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tensorpanel.arrays import Floats, Mask

# Up to this many weights, SciPy's exact active-set method is the quicker. Its time is cubic.
MAX_ACTIVE_SET = 300
# The dual divides by the ridge, so it needs one: this share of a column's mean squared length.
MIN_DUAL_RIDGE = 1e-6
MAX_NEWTON_STEPS = 100

# The route of Arkhangelsky et al. (2021): a short run, weights under a quarter of the largest set
# to zero, then a long run that stops when a step gains less than (1e-5 x the noise)^2.
FIRST_STEPS, LATER_STEPS, SPARSE_BELOW, SMALLEST_GAIN = 100, 10_000, 0.25, 1e-5


def simplex_weights(columns: Floats, target: Floats, ridge: float) -> Floats:
    """Minimise ``||columns @ w - target||^2 + ridge ||w||^2`` over w >= 0 with sum one.

    ``columns`` is m x n. As w sums to one, the misfit is ``(columns - target) @ w``. Adding the
    row ``sum(v) = 1`` to that and minimising over v >= 0 gives a multiple of w (Lawson and Hanson
    1974, chapter 23), so non-negative least squares solves it.
    """
    from scipy.optimize import nnls

    gaps, count = columns - target[:, None], columns.shape[1]
    size = np.sum(gaps**2) / count + ridge
    if size == 0:
        return np.full(count, 1 / count)
    system, ridge = np.vstack([gaps / np.sqrt(size), np.ones(count)]), ridge / size
    goal = np.append(np.zeros(len(gaps)), 1.0)
    if count <= MAX_ACTIVE_SET:
        stacked = np.vstack([system, np.sqrt(ridge) * np.eye(count)])
        found = nnls(stacked, np.append(goal, np.zeros(count)), maxiter=50 * count)[0]
    else:
        found = _ridge_nnls_by_dual(system, goal, max(ridge, MIN_DUAL_RIDGE))
    return found / found.sum()


def _ridge_nnls_by_dual(system: Floats, goal: Floats, ridge: float) -> Floats:
    """Minimise ``||system @ v - goal||^2 + ridge ||v||^2`` over v >= 0, in time linear in len(v).

    At the minimum ``v = max(system' r, 0) / ridge``, where the residual r minimises the convex,
    piecewise quadratic ``dual``. Newton's method ends once the positive set stops changing.
    """

    def dual(r: Floats) -> float:
        return float(r @ r + np.sum(np.maximum(r @ system, 0) ** 2) / ridge - 2 * r @ goal)

    residual = np.zeros(len(goal))
    for _ in range(MAX_NEWTON_STEPS * len(goal)):
        positive = residual @ system >= 0
        used = system[:, positive]
        step = np.linalg.solve(np.eye(len(goal)) + used @ used.T / ridge, goal) - residual
        if np.array_equal((residual + step) @ system >= 0, positive):
            return np.maximum((residual + step) @ system, 0) / ridge
        before = dual(residual)
        while dual(residual + step) > before:
            step /= 2
        residual = residual + step
        if dual(residual) == before:  # Nothing is left but rounding.
            return np.maximum(residual @ system, 0) / ridge
    raise ArithmeticError("The weights on the simplex did not converge.")


class Targets(NamedTuple):
    """B targets that are each to be matched by a weighted mean of the same n columns."""

    columns: Floats
    """m x n."""
    values: Floats
    """B x m."""
    used: Mask
    """B x m: where each target is matched."""
    noise: Floats
    """For each target, the scale against which a gain is too small to go on."""


def frank_wolfe_weights(problems: Sequence[Targets]) -> list[Floats]:
    """For each problem, B x n weights on the simplex that make ``columns @ w`` close to a target.

    With no ridge and many columns the minimum is flat or not unique, so the answer depends on the
    route. This is the published one: from equal weights, each step moves toward the one column
    that lowers the error fastest, as far as helps. The steps are many and tiny, so all problems
    take them together, which is far quicker than one by one.
    """
    if not problems:
        return []
    columns, values, used, noise = map(_padded, zip(*problems, strict=True))
    real = _padded([np.ones((1, each.columns.shape[1]), dtype=bool) for each in problems])
    weights = np.repeat(real / real.sum(axis=2, keepdims=True), values.shape[1], axis=1)
    smallest_gain = (SMALLEST_GAIN * noise) ** 2 * used.sum(axis=2)
    walk = partial(_frank_wolfe, columns, np.where(used, values, 0.0), used, real, smallest_gain)
    weights = walk(weights, FIRST_STEPS)
    weights[weights <= SPARSE_BELOW * weights.max(axis=2, keepdims=True)] = 0.0
    weights = walk(weights / weights.sum(axis=2, keepdims=True), LATER_STEPS)
    return [
        found[: len(each.values), : each.columns.shape[1]]
        for found, each in zip(weights, problems, strict=True)
    ]


def _frank_wolfe(
    columns: Floats,
    targets: Floats,
    used: Mask,
    real: Mask,
    smallest_gain: Floats,
    weights: Floats,
    steps: int,
) -> Floats:
    """The first axis of every array is the problem's. Columns that are not ``real`` are padding."""
    rows, barred = columns.transpose(0, 2, 1), np.where(real, 0.0, np.inf)
    (problem, target), moving = np.indices(used.shape[:2]), used.any(axis=2)
    misfit = weights @ rows * used - targets
    for step in range(steps):
        best = (misfit @ columns + barred).argmin(axis=2)
        change = rows[problem, best] * used - targets - misfit
        slope, curvature = -np.vecdot(misfit, change), np.vecdot(change, change)
        length = moving * np.minimum(np.maximum(slope, 0) / np.maximum(curvature, 1e-300), 1)
        misfit += length[:, :, None] * change
        weights *= 1 - length[:, :, None]
        weights[problem, target, best] += length
        if step:
            moving &= length * (2 * slope - length * curvature) > smallest_gain
            if not moving.any():
                break
    return weights


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays of unequal shapes, filled up with zeros and stacked."""
    shape = np.max([each.shape for each in arrays], axis=0)
    stack = np.zeros((len(arrays), *shape), dtype=arrays[0].dtype)
    for layer, each in zip(stack, arrays, strict=True):
        layer[tuple(map(slice, each.shape))] = each
    return stack
