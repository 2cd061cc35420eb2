"""The calibrated interval beside simpler ones, on designs other than those of ``coverage``.

``both`` is centred on the estimate, with no correction for bias, and ``placebo`` also lacks the
shared part. ``jackknife`` is the usual one, over groups of units.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tensorpanel import parallel
from tensorpanel.errors import require_choice
from tensorpanel.fitting.estimands import ESTIMANDS, compute
from tensorpanel.fitting.fit import Fit
from tensorpanel.fitting.folds import cluster_numbers
from tensorpanel.inference import calibrate
from tensorpanel.inference.placebo import jackknife_folds
from tensorpanel.inference.target import Target
from tensorpanel.replication.studies import coverage
from tensorpanel.replication.studies.coverage import LEVEL, Design
from tensorpanel.replication.studies.known_effects import Placebo, Simulated

SEED = 1
DRAWS = 30

SHAPE = (40, 10, 2)
FIXED = {"unit_effects": "per_outcome", "control_weight": 1.0, "lam": 3.0}
_SOURCES = {
    "block": ("One adoption date", Simulated("block", SHAPE, 3, 0.3, serial=0.5, share=0.3)),
    "on_off": ("On and off", Simulated("random", SHAPE, 1, serial=0.5, share=0.35)),
    "crowded": (
        "Six never treated",
        Simulated("staggered", SHAPE, serial=0.8, share=0.85, gaps=0.05),
    ),
    "loading": ("Selected on a loading", Simulated("selected", SHAPE, 1, 0.5, share=0.4)),
    "small_counts": ("Small counts", Simulated("staggered", SHAPE, 1, 0.2, count_mean=25)),
    "one_unit": ("One treated unit", Simulated("single", (30, 16, 2), serial=0.3, uneven=0.4)),
}
DESIGNS = {name: Design(label, source, options=FIXED) for name, (label, source) in _SOURCES.items()}
DESIGNS["cases"] = Design(
    "Real cases", Placebo("masks", "cases"), options={"method": "matrix1", "lam": 2.0}
)


def run(
    seed: int = SEED,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    designs: Sequence[str] = tuple(DESIGNS),
    draws: Iterable[int] = range(DRAWS),
) -> pd.DataFrame:
    """Laid out like ``coverage.run``, so that ``coverage.summarize`` reads it."""
    for name in designs:
        require_choice("design", name, DESIGNS)
    numbers = list(draws)
    tasks = [(name, seed, draw) for name in designs for draw in numbers]
    found = parallel.run(_trial, tasks, n_jobs=n_jobs, progress="Candidates" if progress else None)
    return pd.DataFrame([row for rows in found for row in rows])


def _trial(task: tuple[str, int, int]) -> list[dict[str, Any]]:
    name, seed, draw = task
    world = coverage.draw_world(name, DESIGNS[name], seed, draw)
    fit = DESIGNS[name].fit(world)
    calibration = calibrate(fit)
    groups = jackknife_folds(fit, cluster_numbers(fit.panel))
    without = [fit.refit(fit.panel.select_units(group.sum(axis=1) == 0)) for group in groups]
    targets = [Target.of(fit, estimand, LEVEL) for estimand in ESTIMANDS]
    ends = coverage.intervals(fit, "debiased", targets, draw)
    for k, target in enumerate(targets):
        found = calibration.interval_for(target)
        plain = calibration.interval_for(target, correct=False)
        half = plain.width / 2
        estimates = [_plain(each, target.estimand) for each in without]
        ends[k] = {
            "debiased_noise": ends[k].get("debiased_noise", (np.nan, np.nan)),
            "jackknife": target.around(target.estimate, _jackknife_half_width(estimates)),
            "placebo": target.around(target.estimate, half * np.sqrt(1 - plain.shared)),
            "both": target.around(target.estimate, half),
            "calibrated": (found.low, found.high),
        }
    return coverage.tabulate(name, draw, world, targets, ends)


def _plain(fit: Fit, estimand: str) -> float:
    """Without the ATT's retransformation, which would take five more refits for each group."""
    cells, panel = fit.effect_cells, fit.panel
    return float(
        compute(estimand, panel.observed[cells], fit.counterfactual[cells], panel.scales[0])
    )


def _jackknife_half_width(estimates: list[float]) -> float:
    if not estimates:
        return np.nan
    freedom = len(estimates) - 1
    return float(stdtrit(freedom, (1 + LEVEL) / 2) * np.sqrt(freedom * np.var(estimates)))
