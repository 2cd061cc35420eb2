"""Tests that look for an effect where there should be none."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tensorpanel.arrays import Floats, Mask
from tensorpanel.diagnostics import timing
from tensorpanel.diagnostics.groups import by_group, check_request
from tensorpanel.errors import PanelError, PanelWarning, counted
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference import calibrate
from tensorpanel.inference.target import Target, require_count
from tensorpanel.panel import Panel

MOST_LEADS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostic:
    """The result of a placebo, pre-trend or carry-over test.

    A large p-value does not show that the assumption holds: look at what the interval allows.

    Attributes:
        name: ``placebo``, ``pretrend`` or ``carryover``.
        estimate: The mean of observed less counterfactual in the hidden cells, on the model scale.
        low: The lower end of its interval.
        high: The upper end.
        p_value: Small if the hidden cells depart from their counterfactuals by more than chance.
        reliable: False, with a warning, if its intervals are in doubt. ``notes`` says why.
        periods: The estimate and interval in each hidden period, counted from the switch.
        fit: The refit in which the hidden cells count as treated.
        worst: For the pre-trend test, the period whose gap is the most standard errors from zero.
    """

    name: str
    estimate: float
    low: float
    high: float
    level: float
    p_value: float
    reliable: bool
    periods: pd.DataFrame
    fit: Fit
    worst: int | None = None
    notes: list[str] = field(default_factory=list)

    def tidy(self) -> pd.DataFrame:
        """One row: test, estimate, low, high, p_value, n_cells, n_units and reliable."""
        cells = self.fit.effect_cells
        row = {name: getattr(self, name) for name in ("estimate", "low", "high", "p_value")}
        sizes = {"n_cells": cells.sum(), "n_units": cells.any(axis=1).sum()}
        return pd.DataFrame([{"test": self.name, **row, **sizes, "reliable": self.reliable}])

    def plot(self, ax: Any = None) -> Any:
        """Draw each hidden period's estimate and interval, and return the axes."""
        from tensorpanel.output.plots.effects import plot_test

        return plot_test(self, ax)

    @property
    def title(self) -> str:
        return {"pretrend": "Pre-trend", "carryover": "Carry-over"}.get(self.name, "Placebo")

    def __repr__(self) -> str:
        cells, lost = self.fit.effect_cells, len(self.fit.excluded)
        p = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        lines = [f"{self.title} test: {p}"]
        if self.worst is not None:
            row = self.periods.set_index("event_time").loc[self.worst]
            lines = [
                f"{self.title} test, joint over {counted(len(self.periods), 'period')}: {p}",
                f"worst period {self.worst}: {self._gap(row.estimate, row.low, row.high)}",
            ]
        lines += [
            f"mean {self._gap(self.estimate, self.low, self.high)}",
            f"{counted(cells.sum(), 'hidden cell')} in {counted(cells.any(axis=1).sum(), 'unit')}"
            + (f"; {lost:,} more are not identified once hidden" if lost else ""),
        ]
        return "\n  ".join(lines + self.notes)

    def _gap(self, estimate: float, low: float, high: float) -> str:
        return (
            f"gap {estimate:.3g} on the model scale, {100 * self.level:g}% interval "
            f"({low:.3g}, {high:.3g})"
        )


def placebo_test(fit: Fit, periods: int = 2, level: float = 0.95, seed: int = 0) -> Diagnostic:
    """Pretend that treatment began ``periods`` earlier, and test for a mean effect in them.

    The refit keeps the fit's settings and uses no treated outcome. Each unit keeps at least its
    first untreated period. A rejection points to anticipation, or to a model that does not
    predict the treated units.
    """
    check_request(fit, level=level)
    return _test("placebo", fit, _leads(fit.panel, periods), level, seed)


def pretrend_test(
    fit: Fit, periods: int | None = None, level: float = 0.95, seed: int = 0
) -> Diagnostic:
    """Test that the gap is zero in every one of the last ``periods`` before adoption.

    The test is joint: its p-value is the worst period's, adjusted for the number of periods by
    Šidák's rule. So gaps of opposite sign cannot cancel, as they can in ``placebo_test``. By
    default the periods are the leads of ``event_study``.
    """
    check_request(fit, level=level)
    periods = max(default_leads(fit.panel), 1) if periods is None else periods
    return _test("pretrend", fit, _leads(fit.panel, periods), level, seed)


def carryover_test(fit: Fit, periods: int = 1, level: float = 0.95, seed: int = 0) -> Diagnostic:
    """Hide the first ``periods`` after treatment switches off, and test for a mean effect there.

    The fit takes those cells for untreated ones. If the effect lingers, mark them as treated.
    """
    check_request(fit, level=level)
    require_count("periods", periods, 1)
    clock = timing.since_exit(fit.panel)
    hidden = clock <= periods
    if not hidden.any():
        raise PanelError(
            f"No unit is seen untreated within {counted(periods, 'period')} after treatment, so "
            "there is no carry-over to test. The test needs a treatment that switches off."
        )
    return _test("carryover", fit, np.where(hidden, clock, np.nan), level, seed)


def default_leads(panel: Panel) -> int:
    counts = np.sum(timing.before_adoption(panel) < 0, axis=1)
    return min(MOST_LEADS, int(np.median(counts[counts > 1]) // 2)) if (counts > 1).any() else 0


def hide_leads(panel: Panel, periods: int) -> Mask:
    """The last ``periods`` before each unit's first treatment, but never its first record."""
    return (timing.before_adoption(panel) >= -periods) & (np.cumsum(panel.untreated, axis=1) > 1)


def _leads(panel: Panel, periods: int) -> Floats:
    require_count("periods", periods, 1)
    if not (hidden := hide_leads(panel, periods)).any():
        raise PanelError(
            f"No unit has a recorded period among the {periods} before its first treatment and "
            "another before that, so there is nothing to hide. Add earlier periods."
        )
    return np.where(hidden, timing.before_adoption(panel) - panel.anticipation, np.nan)


def _test(name: str, fit: Fit, clock: Floats, level: float, seed: int) -> Diagnostic:
    refit = fit.refit(fit.panel.with_placebo(~np.isnan(clock)))
    calibration = calibrate(refit, seed)
    # These tests look for a bias of the fit, so their intervals must not take it out.
    uncorrected = partial(calibration.interval_for, correct=False)
    mean = uncorrected(Target.of(refit, "model", level))
    table = by_group(refit, clock, calibration, "model", level, correct=False)
    p_value, worst, doubts = mean.p_value, None, [] if mean.reliable else mean.notes[:1]
    if name == "pretrend":
        found = {
            int(time): uncorrected(
                Target.of(refit, "model", level, refit.effect_cells & (clock == time))
            )
            for time in table.group
        }
        worst = max(found, key=lambda time: (-found[time].p_value, abs(found[time].estimate)))
        p_value = float(1 - (1 - found[worst].p_value) ** len(found))
        doubts = (doubts + table.attrs["notes"])[:1]
    if doubts:
        warnings.warn(doubts[0], PanelWarning, stacklevel=3)
    table.attrs = {}
    return Diagnostic(
        name=name,
        estimate=mean.estimate,
        low=mean.low,
        high=mean.high,
        level=level,
        p_value=p_value,
        reliable=not doubts,
        periods=table.rename(columns={"group": "event_time"}),
        fit=refit,
        worst=worst,
        notes=doubts,
    )
