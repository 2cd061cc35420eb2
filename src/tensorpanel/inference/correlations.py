"""How far errors go together within a unit and within a cluster, as the placebos show it."""

from dataclasses import dataclass

import numpy as np

from tensorpanel.arrays import Floats
from tensorpanel.core.belief import belief
from tensorpanel.inference.results import ROUNDING, TINY
from tensorpanel.inference.traits import SIZE, Cells

# A negative correlation, seen in short runs, leaves at least this share of a long run's variance.
LEAST_KEPT = 0.5


@dataclass(frozen=True, eq=False)
class Correlations:
    sizes: Floats
    within_unit: Floats
    """Between two cells of a unit: a line, given by its values at the two ``sizes``."""
    within_cluster: float
    """Between two units of a cluster."""

    @classmethod
    def of(cls, placebos: Cells, scores: Floats, votes: Floats) -> "Correlations":
        """From standardised errors and their weights. One, if no placebo shows a correlation."""

        def gains(terms: Floats) -> Floats:
            """By how much the sum of squares grows from cells to units, and on to clusters."""
            sums = (
                terms,
                np.bincount(placebos.unit_run, terms),
                np.bincount(placebos.cluster_run, terms),
            )
            squares = np.array([each @ each for each in sums])
            return np.diff(squares) / (squares[:-1] + TINY)

        most = gains(votes)
        found = np.divide(gains(votes * scores), most, out=np.ones(2), where=most > ROUNDING)
        usual, within_cluster = np.clip(found, [-1, 0], 1)
        return cls(*_by_size(placebos, scores, votes, usual), within_cluster)

    def variance_of_sum(self, cells: Cells, sds: Floats) -> float:
        """Of errors with these standard deviations, unrelated between clusters."""
        _, first, unit = np.unique(cells.unit, return_index=True, return_inverse=True)
        sizes = np.bincount(unit, cells.for_noise[:, SIZE]) / np.bincount(unit)
        within_unit = np.interp(sizes, self.sizes, self.within_unit)
        apart, together = np.bincount(unit, sds**2), np.bincount(unit, sds) ** 2
        units = np.maximum(apart + within_unit * (together - apart), LEAST_KEPT * apart)
        clusters = np.bincount(cells.cluster[first], np.sqrt(units)) ** 2
        return float(units.sum() + self.within_cluster * (clusters.sum() - units.sum()))


def _by_size(placebos: Cells, scores: Floats, votes: Floats, usual: float) -> tuple[Floats, Floats]:
    """Two sizes and their correlations, on a line through ``usual`` at the placebos' mean size.

    On a log scale the largest units rule the ATT, so its variance needs their own correlation.
    """
    flat = np.zeros(1), np.full(1, usual)
    if not placebos.for_noise[:, SIZE].any():
        return flat
    _, first, run = np.unique(placebos.unit_run, return_index=True, return_inverse=True)
    terms, weight = votes * scores, np.bincount(run, votes)
    squares = np.bincount(run, terms**2)
    products = np.bincount(run, terms) ** 2 - squares
    # What the products of a run's cells would add up to, if their correlation were one.
    most = squares * (weight**2 / np.bincount(run, votes**2) - 1) * (np.bincount(run) > 1)
    sizes = np.bincount(run, votes * placebos.for_noise[:, SIZE]) / weight
    if not most.any() or np.ptp(ends := np.quantile(sizes[most > 0], [0, 1])) < ROUNDING:
        return flat
    middle = np.average(sizes, weights=most)
    x = sizes - middle
    slope = float(products @ x / (most @ x**2))
    pulls = (products - most * (usual + slope * x)) * x / (most @ x**2)
    slope *= belief(slope, float(np.sum(np.bincount(placebos.cluster[first], pulls) ** 2)))
    if not slope:
        return flat
    # The line stops at the placebos' ends, at one, and where it would turn negative.
    stops = middle + (np.array([min(usual, 0), 1]) - usual) / slope
    ends = np.clip(np.sort(stops), *ends)
    return ends, usual + slope * (ends - middle)
