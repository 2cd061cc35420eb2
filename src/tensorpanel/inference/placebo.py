"""The refits behind the calibrated interval: placebos, a jackknife and held-out histories.

All work by cluster, and a unit without a cluster is its own. None uses a treated outcome.
"""

import numpy as np

from tensorpanel import parallel
from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.fitting.fit import Fit
from tensorpanel.fitting.folds import cluster_sums, random_folds
from tensorpanel.inference.traits import two_way_residuals
from tensorpanel.panel import Panel

# Enough donors that Student's t is within 7% of the normal. More are taken if as little treated.
DONORS_WANTED = 20
# A refit hides one donor in this many. Hiding more at once would overstate the errors.
FOLDS = 8
# With several timings a donor takes up to this many in turn, until there are enough placebos.
MOST_TURNS, PLACEBOS_WANTED = 4, 200
# A rare timing needs placebos too, so its count is raised to the mean count over this number.
RAREST = 3
# The jackknife leaves out this many groups in turn, which puts its t within 7% of the normal too.
GROUPS = 20
# Folds times periods that hold out enough of each unit's cells to show its noise.
FOLD_PERIODS = 1000
# This many donors are enough to compare with. Emptying a large panel's periods makes refits slow.
MOST_SHORTENED = 400
# Steps of this size around a circle spread any number of points evenly.
GOLDEN_RATIO = (5**0.5 - 1) / 2


def choose_donors(fit: Fit, cluster: Indices) -> Mask:
    """For each period with an effect, the least treated of the clusters that are untreated in it.

    These are the never treated where there are enough, since they can take any timing whole.
    """
    share = cluster_sums(fit.panel.untreated, cluster) / np.bincount(cluster)[:, None]
    # Rounding to tenths keeps a donor that merely has a gap or two.
    free = np.ceil(10 * share.mean(axis=1))
    donors = np.zeros(len(share), dtype=bool)
    for available in (share > 0).T[fit.effect_cells.any(axis=0)] & ((share > 0).sum(axis=1) > 1):
        if available.any():
            donors |= available & (free >= np.sort(free[available])[-DONORS_WANTED:][0])
    return donors


def placebo_treatments(fit: Fit, cluster: Indices, donors: Mask) -> list[Mask]:
    """For each turn, the cells that are hidden when every donor takes a treated unit's timing."""
    untreated, chosen = fit.panel.untreated, _shuffled(np.flatnonzero(donors))
    real = ~untreated[fit.effect_cells.any(axis=1)]
    timings, counts = np.unique(real, axis=0, return_counts=True)
    turns = min(len(timings), MOST_TURNS, -(-PLACEBOS_WANTED // max(len(chosen), 1)))
    counts = np.maximum(counts, len(real) // (RAREST * len(timings)))
    # Each as often as it counts, so that evenly spaced picks are a fair sample.
    timings, treatments = np.repeat(timings, counts, axis=0), []
    for turn in range(turns):
        place = (GOLDEN_RATIO * np.arange(len(chosen)) + (turn + 0.5) / turns) % 1
        taken = np.zeros((len(donors), untreated.shape[1]), dtype=bool)
        taken[chosen] = timings[(place * len(timings)).astype(int)]
        hidden = taken[cluster] & untreated
        treatments.append(hidden & (untreated & ~hidden).any(axis=1, keepdims=True))
    return treatments


def placebo_folds(fit: Fit, cluster: Indices, donors: Mask) -> list[Mask]:
    """For each refit, the cells to hide: a placebo treatment, in some of the donors."""
    chosen = _shuffled(np.flatnonzero(donors))
    parts = [np.isin(cluster, chosen[k::FOLDS])[:, None] for k in range(FOLDS)]
    folds = [hidden & part for hidden in placebo_treatments(fit, cluster, donors) for part in parts]
    # Without any donor, one empty fold gives the tables their shape.
    return [fold for fold in folds if fold.any()] or [np.zeros_like(fit.panel.untreated)]


def history_folds(fit: Fit, cluster: Indices, donors: Mask) -> list[Mask]:
    """For each refit, scattered cells to hide, which show how noisy each unit is.

    A short history is harder to predict from. So that this does not pass for noise in the treated
    units, a placebo treatment shortens the donors' histories alike.
    """
    some = np.isin(cluster, _shuffled(np.flatnonzero(donors))[:MOST_SHORTENED])
    shortened = placebo_treatments(fit, cluster, donors)[0] & some[:, None]
    # Two folds at least, so that the placebo treatment is all that they have in common.
    scattered = random_folds(fit.panel, 0)[: max(-(-FOLD_PERIODS // fit.panel.shape[1]), 2)]
    return [fold | shortened for fold in scattered]


def jackknife_folds(fit: Fit, cluster: Indices) -> list[Mask]:
    """For each refit, all the cells of a group of clusters. One treated cluster needs none."""
    if len(np.unique(cluster[fit.effect_cells.any(axis=1)])) < 2:
        return []
    if fit.problem.pool is not None:
        return _halves(fit.panel, cluster, fit.problem.pool)
    untreated, order = fit.panel.untreated, _shuffled(np.arange(cluster.max() + 1))
    # Dealt in order of their untreated cells, so that every group has its share of donors.
    order = order[np.argsort(np.bincount(cluster, untreated.sum(axis=1))[order], kind="stable")]
    groups = [order[k::GROUPS] for k in range(min(GROUPS, len(order)))]
    return [untreated & np.isin(cluster, group)[:, None] for group in groups]


def jackknife_moves(fit: Fit, folds: list[Mask], predictions: list[Floats]) -> Floats:
    """Groups x effect cells: how each prediction moves without the group, less its mean move."""
    moves = np.empty((len(folds), fit.effect_cells.sum()))
    for move, fold, prediction in zip(moves, folds, predictions, strict=True):
        others = np.where(fold.any(axis=1, keepdims=True), np.nan, prediction)
        move[:] = (others - fit.prediction)[fit.effect_cells]
    mean = np.nansum(moves, axis=0) / np.maximum(np.sum(~np.isnan(moves), axis=0), 1)
    # Leaving out a half moves a mean by a whole standard error, so those moves are averaged.
    return np.nan_to_num(moves - mean) / (1 if fit.problem.pool is None else np.sqrt(GROUPS - 1))


def held_out_residuals(panel: Panel, folds: list[Mask], predictions: list[Floats]) -> Floats:
    """N x T: each cell of a shortened history less its prediction without it."""
    residuals, y = np.full(panel.untreated.shape, np.nan), panel.model_values()[:, :, 0]
    shortened = np.all(folds, axis=0)  # The placebo treatment of ``history_folds``.
    history = panel.untreated & ~shortened
    for fold, prediction in zip(folds, predictions, strict=True):
        residuals[fold & history] = (y - prediction)[fold & history]
    if np.isnan(residuals).all():  # A method that needs complete donors cannot predict them.
        residuals = two_way_residuals(np.where(history, y, np.nan))
    residuals[~(shortened | panel.treated).any(axis=1)] = np.nan
    return residuals


def _halves(panel: Panel, cluster: Indices, pool: Mask) -> list[Mask]:
    """For each refit, all the cells of half of the pool's clusters.

    Weights that rest on a few donors jump when one leaves, and the moves from small groups then
    overstate the variance (Shao and Wu 1989). The treated units stay: they change each other's
    weights only by being matched, which each placebo shows for itself.
    """
    donors, rng = np.unique(cluster[pool]), parallel.generator(0)
    # Of an odd number, the smaller and the larger half take turns.
    halves = (rng.permutation(donors)[: (len(donors) + k % 2) // 2] for k in range(GROUPS))
    return [panel.untreated & (pool & np.isin(cluster, half))[:, None] for half in halves]


def _shuffled(clusters: Indices) -> Indices:
    """Always the same shuffle, so that the interval depends on the data alone."""
    return parallel.generator(0).permutation(clusters)
