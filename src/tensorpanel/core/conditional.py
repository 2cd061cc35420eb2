"""The missing entries of Gaussian rows, given the observed ones.

If a row z has precision P (the inverse of its covariance), its missing part m has conditional
covariance ``C = inverse(P[m, m])``, and conditional mean ``z[m] - C (P z)[m]`` whatever stood in
``z[m]``. Only that small block is inverted, once for each pattern of missing entries.
"""

from collections.abc import Iterator

import numpy as np

from tensorpanel.arrays import Floats, Indices, Mask

# From this size on, LAPACK's triangular inverse repays a loop in Python.
LARGE_BLOCK = 16


class Patterns:
    """The missing entries of an N x M matrix, with rows grouped by which entries they lack.

    A vector "by entry" has one value for each missing entry, in ``np.nonzero`` order. A matrix is
    "narrow" if it has only the ``columns`` in which something is missing.
    """

    def __init__(self, missing: Mask) -> None:
        self.missing = missing
        self.columns = np.flatnonzero(missing.any(axis=0))
        self.narrow = missing[:, self.columns]
        self.rows = np.nonzero(self.narrow)[0]
        """The row of each entry."""
        lengths = self.narrow.sum(axis=1)
        offsets = np.cumsum(lengths) - lengths
        alike: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(lengths).tolist():
            alike.setdefault(self.narrow[row].tobytes(), []).append(row)
        # Patterns of one shape are stacked, so that NumPy loops over them.
        stacks: dict[tuple[int, int], list[list[int]]] = {}
        for rows in alike.values():
            stacks.setdefault((len(rows), lengths[rows[0]]), []).append(rows)
        self.stacks: list[tuple[Indices, Indices]] = []
        """For p patterns of r rows and m gaps: entries (p x r x m), narrow columns (p x m)."""
        for (_, length), members in stacks.items():
            stack = np.array(members)
            columns = np.nonzero(self.narrow[stack[:, 0]])[1].reshape(-1, length)
            self.stacks.append((offsets[stack][:, :, None] + np.arange(length), columns))

    def spread(self, by_entry: Floats) -> Floats:
        """The narrow matrix that is zero but for these values in the missing entries."""
        matrix = np.zeros(self.narrow.shape)
        matrix[self.narrow] = by_entry
        return matrix


class Conditional:
    """Each pattern's conditional covariance ``C = F F'``, from the narrow rows of a precision."""

    def __init__(self, patterns: Patterns, precision_rows: Floats) -> None:
        self.patterns, self.precision_rows = patterns, precision_rows
        square = precision_rows[:, patterns.columns]
        self.factors = [
            _inverse_roots(square[at[:, :, None], at[:, None, :]]) for _, at in patterns.stacks
        ]

    def colour(self, by_entry: Floats, transpose: bool = False) -> Floats:
        """Multiply each row's entries by its F, or by F'."""
        result = np.empty_like(by_entry)
        for entries, _, factor in self._stacks():
            result[entries] = by_entry[entries] @ (factor if transpose else factor.swapaxes(1, 2))
        return result

    def correction(self, scores: Floats) -> Floats:
        """What takes each missing entry to its conditional mean, given the narrow ``z P``."""
        return -self.colour(self.colour(scores[self.patterns.narrow], transpose=True))

    def total_covariance(self) -> Floats:
        """The sum over rows of C, each in its place in an M x M matrix."""
        total = np.zeros((self.patterns.missing.shape[1],) * 2)
        for entries, narrow, factor in self._stacks():
            at, covariance = self.patterns.columns[narrow], factor @ factor.swapaxes(1, 2)
            np.add.at(total, (at[:, :, None], at[:, None, :]), entries.shape[1] * covariance)
        return total

    def logdet(self) -> float:
        """The sum over rows of the log determinant of C."""
        return sum(
            2 * entries.shape[1] * float(np.log(factor.diagonal(axis1=1, axis2=2)).sum())
            for entries, _, factor in self._stacks()
        )

    def precision_lost(self) -> Floats:
        """N x M: by how much each row's gaps lower the diagonal of its precision."""
        lost = np.zeros(self.patterns.missing.shape)
        for entries, narrow, factor in self._stacks():
            reach = factor.swapaxes(1, 2) @ self.precision_rows[narrow]
            squares = np.einsum("pmc,pmc->pc", reach, reach)
            lost[self.patterns.rows[entries[:, :, 0]]] = squares[:, None]
        return lost

    def _stacks(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        for (entries, narrow), factor in zip(self.patterns.stacks, self.factors, strict=True):
            yield entries, narrow, factor


def _inverse_roots(blocks: Floats) -> Floats:
    """For each positive definite block, the triangular F whose F F' is its inverse."""
    from scipy.linalg.lapack import dtrtri

    roots = np.linalg.cholesky(blocks)
    if blocks.shape[1] < LARGE_BLOCK:
        return np.linalg.inv(roots).swapaxes(1, 2)
    return np.array([dtrtri(root.T, overwrite_c=True)[0] for root in roots])
