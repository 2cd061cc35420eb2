"""The effect by group: each table labels the treated cells, and averages within each label."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats, Mask
from tensorpanel.diagnostics import timing
from tensorpanel.diagnostics.falsification import default_leads, hide_leads
from tensorpanel.diagnostics.groups import COLUMNS, announce, by_group, check_request
from tensorpanel.errors import PanelError, PanelWarning, counted, list_some, require_choice
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference import Calibration, calibrate
from tensorpanel.inference.target import Target, require_count
from tensorpanel.panel import Panel
from tensorpanel.panel.reading.alignment import Labels


def by_unit(
    fit: Fit, estimand: str = "att", level: float | None = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The effect in each treated unit.

    The columns are unit, estimate, low, high, n_cells and reliable, which is false where there
    are too few placebo units to trust the interval.

    Args:
        fit: From ``tensorpanel.fit``.
        estimand: ``att``, ``delta``, ``geometric``, or ``model`` for observed less counterfactual
            on the model scale.
        level: The coverage of each interval on its own. ``None`` skips the intervals.
        seed: For the placebos.
    """
    check_request(fit, estimand, level)
    table = grouped(fit, np.indices(fit.prediction.shape)[0], estimand, level, seed)
    table.insert(0, "unit", fit.panel.units[table.pop("group")])
    return announce(table.drop(columns="n_units"), table.attrs["notes"])


def by_period(
    fit: Fit, estimand: str = "att", level: float | None = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The effect in each period: as ``by_unit``, with the columns time and n_units."""
    check_request(fit, estimand, level)
    table = grouped(fit, np.indices(fit.prediction.shape)[1], estimand, level, seed)
    table.insert(0, "time", fit.panel.times[table.pop("group")])
    return announce(table.drop(columns="n_cells"), table.attrs["notes"])


def by_cohort(
    fit: Fit, estimand: str = "att", level: float | None = 0.95, seed: int = 0
) -> pd.DataFrame:
    """The effect by first treated period: as ``by_unit``, with the columns cohort and n_units."""
    check_request(fit, estimand, level)
    first = fit.panel.in_force.argmax(axis=1, keepdims=True)
    table = grouped(fit, np.broadcast_to(first, fit.prediction.shape), estimand, level, seed)
    table.insert(0, "cohort", fit.panel.times[table.pop("group")])
    return announce(table, table.attrs["notes"])


def by_subgroup(
    fit: Fit,
    groups: Any = None,
    estimand: str = "att",
    level: float | None = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """The effect in each subgroup: as ``by_unit``, with the columns subgroup and n_units.

    ``groups`` gives each unit a label: a dict or a Series by unit, or a list in the order of
    ``panel.units``. An N x T table labels each cell. The default is the panel's ``subgroup``.
    """
    check_request(fit, estimand, level)
    panel = fit.panel
    groups = panel.subgroup if groups is None else groups
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    rows = fit.effect_cells.sum(axis=1) > 0
    if isinstance(groups, pd.Series | pd.DataFrame):  # Untreated units need no label.
        own = rows if len(groups) < len(rows) else np.ones_like(rows)
        aligned = np.asarray(Labels(panel.units[own], panel.times).align("groups", groups), object)
        groups = np.full((len(rows), *aligned.shape[1:]), None)
        groups[own] = aligned
    if np.shape(groups) not in (rows.shape, fit.prediction.shape):
        raise PanelError(
            f"by_subgroup needs a label for each of the {len(rows)} units. Give groups, as a dict "
            "or a Series by unit, or name a column as the panel's subgroup."
        )
    codes, labels = pd.factorize(np.asarray(groups, dtype=object).ravel(), sort=True)
    cells = np.broadcast_to(codes.reshape(len(rows), -1), fit.prediction.shape)
    if (lacking := fit.effect_cells & (cells < 0)).any():
        raise PanelError(f"groups has no label for {list_some(panel.units[lacking.any(axis=1)])}.")
    table = grouped(fit, cells.astype(float), estimand, level, seed)
    table.insert(0, "subgroup", labels[table.pop("group")].tolist())
    return announce(table, table.attrs["notes"])


def cumulative(
    fit: Fit,
    estimand: str = "att",
    level: float | None = 0.95,
    seed: int = 0,
    *,
    by: str = "event_time",
    total: bool = False,
) -> pd.DataFrame:
    """The running sum of the effects, with an interval for each sum: as ``event_study``.

    Args:
        estimand: ``att`` or ``model``. Ratios do not add up.
        by: ``event_time`` sums the event study's effects from adoption on, and ``time`` those of
            ``by_period``. Either gives the effect so far on an average treated unit.
        total: Sum over the treated units too, without weights, as for all deaths averted.
    """
    check_request(fit, estimand, level)
    require_choice("estimand for a sum", estimand, ("att", "model"))
    require_choice("clock", by, ("event_time", "time"))
    panel = fit.panel
    clock = _event_clock(fit) if by == "event_time" else np.indices(fit.prediction.shape)[1]
    counts = np.zeros(clock.shape)  # How often each cell's effect counts in the sum.
    rows, notes = [], []
    for step in np.unique(clock[fit.effect_cells & ~np.isnan(clock)]).astype(int):
        added = fit.effect_cells & (clock == step)
        counts[added] = 1 if total else panel.weights_in(added)
        cells, size = counts > 0, counts.sum()
        target = Target.of(fit, estimand, level or 0.95, cells)
        target = replace(target, weights=counts[cells] / size)
        low, high, reliable = np.nan, np.nan, False
        try:
            if level is not None:
                found = _calibration(fit, seed).interval_for(target)
                low, high, reliable = size * found.low, size * found.high, found.reliable
                notes += [] if reliable else found.notes[:1]
        except PanelError as error:
            notes.append(str(error))
        when = step if by == "event_time" else panel.times[step]
        sizes = (cells.sum(), added.any(axis=1).sum())
        rows.append((when, size * target.estimate, low, high, *sizes, reliable))
    return announce(pd.DataFrame(rows, columns=[by, *COLUMNS[1:]]), notes)


def event_study(
    fit: Fit,
    estimand: str = "att",
    level: float | None = 0.95,
    seed: int = 0,
    *,
    leads: int | None = None,
) -> pd.DataFrame:
    """The effect by time since adoption: as ``by_unit``, with the column event_time.

    Time 0 is the first treated period, and each new spell of treatment starts again from 0.
    Negative times are placebos. They come from a refit that also hides the last ``leads`` periods
    before each unit's first treatment, since a fit's own residuals are too small to show a trend.
    By default that is half of the periods that the typical unit has before it, and at most five.
    Their intervals correct no bias, as they are there to show one.

    If the panel allows for anticipation, those periods come between the placebos and time 0, and
    the column anticipated marks them.
    """
    check_request(fit, estimand, level)
    panel = fit.panel
    leads = default_leads(panel) if leads is None else leads
    require_count("leads", leads, 0)
    tables = [grouped(fit, _event_clock(fit), estimand, level, seed)]
    if panel.anticipated is not None and _has_weight(panel, panel.anticipated):
        early = fit.refit(panel.with_treatment(panel.treated))
        clock = timing.since_adoption(panel) - panel.anticipation
        clock[~panel.anticipated | (clock >= 0)] = np.nan
        tables.insert(0, grouped(early, clock, estimand, level, seed))
    if _has_weight(panel, hidden := hide_leads(panel, leads)):
        placebo = fit.refit(panel.with_placebo(hidden))
        clock = timing.before_adoption(panel) - panel.anticipation
        tables.insert(0, grouped(placebo, clock, estimand, level, seed, correct=False))
    table = pd.concat([each for each in tables if len(each)], ignore_index=True)
    if panel.anticipation:
        table["anticipated"] = table.group.between(-panel.anticipation, -1)
    notes = [note for each in tables for note in each.attrs["notes"]]
    return announce(table.rename(columns={"group": "event_time"}), notes)


def _has_weight(panel: Panel, early: Mask) -> bool:
    """Whether there is anything to average in these cells before treatment."""
    early = early & ~np.isnan(panel.observed)
    if panel.weights is not None and early.any() and not panel.weights[early].any():
        warnings.warn(
            "The event study leaves out periods before treatment, as the weights are 0 there.",
            PanelWarning,
            stacklevel=3,
        )
        return False
    return bool(early.any())


def since_start(panel: Panel) -> Floats:
    """Periods since adoption itself, and not since its anticipation began."""
    return timing.since_adoption(panel.with_treatment(panel.in_force))


def _event_clock(fit: Fit) -> Floats:
    clock = since_start(fit.panel)
    undated = fit.effect_cells & np.isnan(clock)
    if undated.sum() == fit.effect_cells.sum():
        raise PanelError(
            "No unit is seen to adopt the treatment: each is treated when it is first seen. "
            "Add earlier periods, or use by_period."
        )
    if undated.any():
        units = fit.panel.units[undated.any(axis=1)]
        warnings.warn(
            f"{counted(undated.sum(), 'treated cell')} left out, because treatment was under way "
            f"when these units were first seen: {list_some(units)}.",
            PanelWarning,
            stacklevel=3,
        )
    return clock


def grouped(
    fit: Fit, groups: Floats, estimand: str, level: float | None, seed: int, correct: bool = True
) -> pd.DataFrame:
    """A row for each whole number in the N x T ``groups``; a cell with NaN is in none."""
    calibration = None if level is None else _calibration(fit, seed)
    return by_group(fit, groups, calibration, estimand, level, correct)


@lru_cache(maxsize=2, typed=True)
def _calibration(fit: Fit, seed: int) -> Calibration:
    """Tables and plots of one fit tend to come in a row, and can share their refits."""
    return calibrate(fit, seed)
