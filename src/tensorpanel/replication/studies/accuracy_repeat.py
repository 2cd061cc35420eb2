"""The ``accuracy`` study's development panels again, for ``auto`` and SDID, with many more draws.

That study's Monte Carlo error hides the third decimal of the mean ratio. The seed and the number of
draws here were fixed before any was scored. The panels are the same, so they may flatter ``auto``.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from tensorpanel.replication.studies import accuracy, real_panels

SEED = 20261225
# Only each batch's mean is stored. That keeps the table small, and still gives the error.
BATCHES, BATCH_SIZE = 100, 20


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    panels: Sequence[str] = tuple(real_panels.PANELS),
    batches: Iterable[int] = range(BATCHES),
) -> pd.DataFrame:
    """One row for each panel and batch. ``accuracy.overall`` reads it, and counts it as a draw."""
    draws = [batch * BATCH_SIZE + k for batch in batches for k in range(BATCH_SIZE)]
    table = accuracy.run(seed, n_jobs, progress, ["development"], panels, draws, ["sdid", "auto"])
    table["batch"] = table.pop("draw") // BATCH_SIZE
    return table.groupby(["part", "panel", "batch"], sort=False, as_index=False).mean()
