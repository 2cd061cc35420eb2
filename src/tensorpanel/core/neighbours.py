"""Units that were alike tend to go on alike: whitening across units.

``covariance`` says how the cells of one row move together. This says how the rows do. Each
whitened column is taken to have the covariance

    U = diag(1 / weights) + SHARED * likeness + a free constant,

where ``likeness`` is ``1 / (1 + d^2)`` for two units at a distance d, and the constant is the
period effect. So a unit follows a weighted mean of the others, in which near ones count for more.
"""

import numpy as np

from tensorpanel.arrays import Floats, Indices, Mask
from tensorpanel.core.design import SINGULAR_BELOW

# What two identical units share, over the variance of a typical unit's own shocks. On real panels,
# half or twice this changes the error by under one percent.
SHARED = 0.6
# The distance is one at this many standard deviations of the outcome's level or path, or of the
# other outcomes' levels. The error is as flat in these.
REACH, CONTROL_REACH = 2.0, 3.5
# Units are compared in periods that hold no more than this share of the cells to be predicted.
OVERLAP = 0.1
# With more units than this, likeness is measured through so many of them (Nystrom's method).
LANDMARKS = 64
# A spread below this is rounding error, in data whose changes have a variance near one.
NO_SPREAD = 1e-6


def clear_periods(wanted: Indices) -> Mask:
    """The periods with the fewest cells to predict, which hold at most ``OVERLAP`` of them.

    In the others, a donor would be placed by its outcome and a treated unit by a guess. Its
    neighbours would then be the donors that happened to follow that guess, and would confirm it.
    """
    ordered = np.sort(wanted)
    up_to = np.cumsum(ordered)[np.searchsorted(ordered, wanted, side="right") - 1]
    return up_to <= OVERLAP * wanted.sum()


def positions(rows: Floats, clear: Mask, levels: Floats) -> Floats:
    """N x features, whose distances say how unlike the units are in their levels and paths.

    Args:
        rows: N x (K T) residuals, with a first guess in the gaps.
        clear: The periods that count. With none, levels come from all, and paths are left out.
        levels: N x K, what the effects took out of each series; NaN where unknown.
    """
    series = rows.reshape(*levels.shape, -1)
    means = (series[:, :, clear] if clear.any() else series).mean(axis=2)
    path = (series[:, 0, clear] - means[:, :1]) / np.sqrt(max(clear.sum(), 1))
    level = np.ma.masked_invalid(levels + means).anom(axis=0).filled(0.0)
    outcome, *others = (_standardised(column[:, None]) for column in level.T)
    others = [each / CONTROL_REACH / np.sqrt(len(others)) for each in others]
    return np.hstack([outcome / REACH, _standardised(path) / REACH, *others])


def likeness(left: Floats, right: Floats) -> Floats:
    """For each pair of positions: one if they are the same, and toward zero if far apart."""
    from scipy.spatial.distance import cdist

    return 1 / (1 + cdist(left, right, "sqeuclidean"))


class Neighbours:
    """The inverse of U, as ``S M M S`` for ``S = diag(sqrt(weights))`` and a symmetric M."""

    def __init__(self, places: Floats | None, weights: Floats) -> None:
        """Without ``places``, units share the period effects alone."""
        self.roots = np.sqrt(weights)[:, None]
        features = np.empty((len(weights), 0)) if places is None else _features(places)
        features = self.roots * (features - weights @ features / weights.sum())
        squares, axes = np.linalg.eigh(features.T @ features)
        stretch = np.sqrt(1 + np.maximum(squares, 0))
        # M = I - basis diag(taken) basis', and M M is the same with ``taken_twice``.
        self.basis = np.hstack([self.roots / np.linalg.norm(self.roots), features @ axes])
        self.taken = np.append(1.0, 1 / (stretch * (1 + stretch)))
        self.taken_twice = np.append(1.0, stretch**-2)

    def decorrelate(self, weighted: Floats) -> Floats:
        """``M @ weighted``, for ... x N x columns."""
        return weighted - self.basis @ (self.taken[:, None] * (self.basis.T @ weighted))

    def whiten(self, rows: Floats) -> Floats:
        return self.decorrelate(self.roots * rows)

    def left_out(self, rows: Floats) -> tuple[Floats, Floats]:
        """Each row less its prediction from all the others, and the precision of that error."""
        free = 1 - self.basis**2 @ self.taken_twice
        errors = self.decorrelate(self.whiten(rows)) / (self.roots * free[:, None])
        return errors, self.roots[:, 0] ** 2 * free


def _features(places: Floats) -> Floats:
    """F such that ``F F'`` is about ``SHARED * likeness``."""
    # Spread from the centre outward, and the same in any order of the units.
    order = np.argsort(np.sum(places**2, axis=1), kind="stable")
    marks = places[order[np.linspace(0, len(order) - 1, min(LANDMARKS, len(order)), dtype=int)]]
    sizes, axes = np.linalg.eigh(likeness(marks, marks))
    kept = sizes > SINGULAR_BELOW * sizes[-1]
    return likeness(places, marks) @ (axes[:, kept] * np.sqrt(SHARED / sizes[kept]))


def _standardised(columns: Floats) -> Floats:
    """Centred, and scaled so that the rows' mean square length is one."""
    columns = columns - columns.mean(axis=0)
    return columns / max(float(np.linalg.norm(columns)) / np.sqrt(len(columns)), NO_SPREAD)
