"""Further draws of the ``coverage`` study's designs, for the calibrated interval alone.

They are kept apart, so that in that study's table every interval has the same draws.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from tensorpanel.replication.studies import coverage
from tensorpanel.replication.studies.coverage import DESIGNS, SEED

# With that study's this makes a thousand, at which a coverage of 95% has an error of 0.7 points.
DRAWS = 800


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    designs: Sequence[str] = tuple(DESIGNS),
    draws: Iterable[int] = range(coverage.DRAWS, coverage.DRAWS + DRAWS),
) -> pd.DataFrame:
    """Laid out like ``coverage.run``, so that the two tables can be stacked."""
    return coverage.run(seed, n_jobs, progress, designs=designs, draws=draws, with_paper=False)
