"""As many draws again of the ``coverage`` study's designs, for the calibrated interval alone.

They are kept apart, so that in that study's table every interval has the same draws.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from tensorpanel.replication.studies import coverage
from tensorpanel.replication.studies.coverage import DRAWS, SEED

# The full cross-validation of the default options would cost half as much as all the rest.
DESIGNS = tuple(name for name in coverage.DESIGNS if name != "defaults")


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    designs: Sequence[str] = DESIGNS,
    draws: Iterable[int] = range(DRAWS, 2 * DRAWS),
) -> pd.DataFrame:
    """Laid out like ``coverage.run``, so that the two tables can be stacked."""
    return coverage.run(seed, n_jobs, progress, designs=designs, draws=draws, with_paper=False)
