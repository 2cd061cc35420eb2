"""Estimates and intervals for groups of treated cells."""

import warnings

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats, Mask
from tensorpanel.errors import PanelError, PanelWarning, require_choice
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference import Calibration
from tensorpanel.inference.target import ESTIMANDS, Target

COLUMNS = ["group", "estimate", "low", "high", "n_cells", "n_units", "reliable"]


def check_request(fit: Fit, estimand: str = "att", level: float | None = 0.95) -> None:
    if not isinstance(fit, Fit):
        raise PanelError(
            f"Expected a Fit, not a {type(fit).__name__}. Make one with tp.fit(panel)."
        )
    require_choice("estimand", estimand, ESTIMANDS)
    if level is not None and not (isinstance(level, float) and 0 < level < 1):
        raise PanelError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")


def by_group(
    fit: Fit,
    groups: Floats,
    calibration: Calibration | None,
    estimand: str,
    level: float | None,
    correct: bool = True,
) -> pd.DataFrame:
    """One row for each whole number in the N x T ``groups``. Caveats are in ``attrs["notes"]``."""
    rows, notes = [], []
    for group in np.unique(groups[fit.effect_cells & ~np.isnan(groups)]):
        cells: Mask = fit.effect_cells & (groups == group)
        estimate, low, high, reliable = np.nan, np.nan, np.nan, False
        try:
            target = Target.of(fit, estimand, level or 0.95, cells)
            estimate = target.estimate
            if calibration is not None:
                found = calibration.interval_for(target, correct=correct)
                low, high, reliable = found.low, found.high, found.reliable
                notes += [] if reliable else found.notes[:1]
        except PanelError as error:
            notes.append(str(error))
        rows.append(
            (int(group), estimate, low, high, cells.sum(), cells.any(axis=1).sum(), reliable)
        )
    table = pd.DataFrame(rows, columns=COLUMNS)
    table.attrs["notes"] = notes
    return table


def announce(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """One warning for a table, however many of its rows are in doubt."""
    if notes:
        warnings.warn(
            f"{len(notes)} of {len(table)} rows have reliable=False. For the first: {notes[0]}",
            PanelWarning,
            stacklevel=3,
        )
    table.attrs = {}
    return table
