"""Further draws of the ``coverage`` study's designs, for the calibrated interval alone.

That study's draws served to develop the interval. These have only scored it, more than once.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from tensorpanel.replication.studies import coverage
from tensorpanel.replication.studies.coverage import DESIGNS, SEED

# Draws before the first were used in development. A coverage of 95% has an error of 0.8 points.
FIRST_DRAW, DRAWS = 1000, 800


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    designs: Sequence[str] = tuple(DESIGNS),
    draws: Iterable[int] = range(FIRST_DRAW, FIRST_DRAW + DRAWS),
) -> pd.DataFrame:
    """Laid out like ``coverage.run``, so that ``coverage.summarize`` reads it."""
    return coverage.run(seed, n_jobs, progress, designs=designs, draws=draws, with_paper=False)
