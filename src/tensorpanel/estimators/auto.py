"""``auto``: tensor completion after whitening. It is our extension, not a method of the paper.

The nuclear norm takes each cell's noise to be independent of every other's. Real shocks persist,
and hit several outcomes of a unit at once. ``core.likelihood`` learns how, and ``core.whitened``
completes the tensor with that taken into account, and with what is alike between units.
"""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from tensorpanel import parallel
from tensorpanel.arrays import Floats, Mask
from tensorpanel.core.convergence import shared_part
from tensorpanel.core.covariance import SHOCKS, Covariance
from tensorpanel.core.design import Design, Regression
from tensorpanel.core.likelihood import learn
from tensorpanel.core.whitened import TOLERANCE, Completion, complete_whitened
from tensorpanel.errors import ConvergenceWarning, NotApplicableError
from tensorpanel.estimators.auto_summary import Facts
from tensorpanel.estimators.inputs import covariate_terms, extrapolation_notes, select_inputs
from tensorpanel.estimators.protocol import Estimator, Imputation
from tensorpanel.estimators.settings import Settings
from tensorpanel.panel import Panel

# Placebo predictions need be no closer than this share of their own standard deviation.
REFIT_TOLERANCE = 1e-3
# What the effects leave of an outcome is rounding, if it is below this share of its values.
ROUNDING = 1e-11
# Units agree in a statistic if it varies between them by less than this share of a typical change.
AGREE_WITHIN = 0.01
# A gap in level between the treated units and the donors is clear from this many standard errors.
CLEAR_GAP = 2.0


class WhitenedCompletion(Estimator):
    models_controls = True
    matches_levels = True

    def __init__(self, panel: Panel, settings: Settings) -> None:
        super().__init__(panel, settings)
        inputs = select_inputs(panel, "outcomes", settings.control_weight)
        self.n_times = panel.shape[1]
        self.values = np.moveaxis(inputs.values, 2, 0)
        shape = (*panel.shape[:2], 1)
        # Covariates act on the outcomes of interest, with coefficients for each.
        terms, self.covariate_names = covariate_terms(panel, inputs, settings)
        designs = Design.build(shape, "shared", **terms), Design.build(shape, "shared")
        self.regressions = [
            Regression(designs[k >= panel.n_targets], ~np.isnan(y))
            for k, y in enumerate(self.values)
        ]

    @classmethod
    def candidates(cls, panel: Panel, asked: Settings) -> list[Settings]:
        weight = 1.0 if np.isnan(asked.control_weight) else asked.control_weight
        own_effects = asked.unit_effects in ("auto", "per_outcome") and asked.time_effects
        if not (own_effects and asked.standardize and weight in (0, 1)):
            raise NotApplicableError(
                "auto gives each outcome its own unit and period effects, and learns how to scale "
                "and weight the controls. Leave unit_effects, time_effects, standardize and "
                "control_weight as they are (control_weight=0 drops the controls), or use tensor."
            )
        return [replace(asked, unit_effects="per_outcome", control_weight=weight)]

    @property
    def identified(self) -> Mask:
        return self.regressions[0].identified

    @cached_property
    def scales(self) -> dict[int, float]:
        """The typical change in each outcome's residuals, if it adds to the outcomes before it."""
        scales, earlier = {}, np.empty((self.values[0].size, 0))
        for k, (y, regression) in enumerate(zip(self.values, self.regressions, strict=True)):
            residuals, seen = regression.residuals(y), regression.observed
            new = residuals.ravel() - earlier @ (residuals.ravel() @ earlier)
            if np.abs(new).max() > ROUNDING * np.abs(y[seen]).max(initial=0.0):
                changes = np.diff(residuals[seen])[np.diff(np.nonzero(seen)[0]) == 0]
                scales[k] = float(np.sqrt(np.mean(changes**2)))
                earlier = np.column_stack([earlier, new / np.linalg.norm(new)])
        return scales

    @cached_property
    def rebased(self) -> set[int]:
        """The outcomes in which all units agree in their mean, their maximum or some period.

        A unit's earlier level may then give away its later values, and with them the effect.
        """
        values = np.ma.masked_invalid(self.panel.model_values())
        anchors = np.ma.hstack([values.mean(1)[:, None], values.max(1)[:, None], values])
        # A period that few units have is no base.
        anchors[:, 2 * anchors.count(axis=0) <= values.mean(1).count(axis=0)] = np.ma.masked
        spreads = anchors.std(axis=0).min(axis=0).filled(np.inf)
        return {k for k, scale in self.scales.items() if spreads[k] < AGREE_WITHIN * scale}

    @cached_property
    def covariance(self) -> Covariance:
        residuals, _, covariates = self._unfolded(self.regressions)
        treated = self.panel.treated[self.regressions[0].observed.any(axis=1)]
        with parallel.one_thread():
            found = learn(residuals, covariates, treated)
        bases = [self.regressions[k].design.row_basis for k in self.scales]
        if bases[0].shape[1] == 1:
            return found
        from scipy.linalg import block_diag

        return replace(found, slopes=block_diag(*bases))

    @cached_property
    def alone(self) -> "WhitenedCompletion | None":
        """The same method on the primary outcome alone, if there is any other to leave out."""
        if 0 not in self.scales or len(self.scales) == 1:
            return None
        return WhitenedCompletion(self.panel.select_outcomes([self.panel.outcome]), self.settings)

    def impute(self, lam: float | None) -> Imputation:
        primary, panel = self.regressions[0], self.panel
        prediction, explained, found = self._predict(self.regressions, panel.treated, TOLERANCE)
        converged = found is None or found.converged
        imputation = Imputation(
            prediction,
            dict(zip(self.covariate_names, primary.coefficients(explained), strict=True)),
            facts=[("Shocks", "none: the effects and covariates fit the untreated cells exactly")],
            notes=extrapolation_notes(panel, primary),
            converged=converged,
        )
        if not converged:
            warnings.warn("auto did not converge.", ConvergenceWarning, stacklevel=4)
        if found is None:
            return imputation
        outcomes, scales = [panel.outcomes[k] for k in self.scales], list(self.scales.values())
        shocks = (self.covariance.shocks * np.outer(scales, scales)).reshape(-1, len(scales))
        index = pd.MultiIndex.from_product([SHOCKS, outcomes], names=["shock", "outcome"])
        units = panel.units[primary.observed.any(axis=1)]
        added, withheld = self._pulls(self.regressions, found)
        details = {
            "shocks": pd.DataFrame(shocks, index, outcomes),
            "kappa": self.covariance.kappa,
            "singular_values": found.singular_values,
            "unit_weights": pd.Series(found.weights, units),
            "positions": pd.DataFrame(found.places, units),
            "roughness": pd.DataFrame(found.roughness, units, outcomes),
            "convergence": pd.Series(found.rates, outcomes),
            "pull": pd.DataFrame((added - withheld) * panel.treated, panel.units, panel.times),
        }
        return replace(imputation, facts=Facts(self, details), details=details, withheld=withheld)

    def predict_without(self, cells: Mask, lam: float | None) -> Floats:
        """Only the few numbers of the ``covariance`` are kept from the fit of all cells."""
        regressions = [
            Regression(each.design, each.observed & ~cells) if responds else each
            for each, responds in zip(self.regressions, self.panel.responds, strict=False)
        ]
        prediction = self._predict(regressions, self.panel.treated | cells, REFIT_TOLERANCE)[0]
        return np.where(regressions[0].identified, prediction, np.nan)

    def level_gap(self) -> tuple[float, float]:
        """The treated units' mean level less the donors', and what it does; zeros if unclear.

        That is the mean change in the treated cells' predictions when the two groups are given the
        same mean levels, so that ``neighbours`` expect no part of the gap to close or widen.
        """
        primary = self.regressions[0]
        treated = np.any(self.panel.treated[primary.observed.any(axis=1)], axis=1)
        if 0 not in self.scales or 0 in self.rebased or not 0 < treated.sum() <= len(treated) - 2:
            return 0.0, 0.0
        levels = np.ma.masked_invalid(self._unfolded(self.regressions)[1])
        gaps = (levels[treated].mean(axis=0) - levels[~treated].mean(axis=0)).filled(0.0)
        chance = levels[~treated, 0].var(ddof=1) * (1 / treated.sum() + 1 / (~treated).sum())
        if abs(gaps[0]) < CLEAR_GAP * np.sqrt(chance + ROUNDING):
            return 0.0, 0.0
        as_fitted, lasting = (
            self._predict(self.regressions, self.panel.treated, REFIT_TOLERANCE, offsets)[0]
            for offsets in (0.0, np.outer(treated, gaps))
        )
        change = (lasting - as_fitted)[self.panel.treated & primary.identified]
        return float(gaps[0] * self.scales[0]), float(change.mean())

    def _unfolded(self, regressions: list[Regression]) -> tuple[Floats, Floats, Floats]:
        """Scaled residuals, levels and covariates of the units whose primary outcome is seen."""
        rows = regressions[0].observed.any(axis=1)
        counts = [len(regressions[k].directions) for k in self.scales]
        residuals = np.empty((rows.sum(), len(self.scales), self.n_times))
        levels = np.full(residuals.shape[:2], np.nan)
        covariates = np.zeros((sum(counts), *residuals.shape))
        for at, (k, scale) in enumerate(self.scales.items()):
            each, first = regressions[k], sum(counts[:at])
            fitted = each.fit(self.values[k])
            rest = np.where(each.observed, self.values[k] - fitted, np.nan)
            residuals[:, at] = rest[rows] / scale
            if k not in self.rebased:
                slopes = np.nan_to_num(each.coefficients(self.values[k]))
                level = fitted.mean(axis=1) - slopes @ each.design.covariates.mean(axis=2)
                levels[:, at] = np.where(each.observed.any(axis=1), level, np.nan)[rows] / scale
            covariates[first : first + counts[at], :, at] = each.directions[:, rows]
        shape = (len(residuals), residuals[0].size)
        return residuals.reshape(shape), levels, covariates.reshape(len(covariates), *shape)

    def _predict(
        self,
        regressions: list[Regression],
        wanted: Mask,
        tolerance: float,
        offsets: Floats | float = 0.0,
    ) -> tuple[Floats, Floats, Completion | None]:
        """The prediction, a matrix whose regression gives its coefficients, and the completion.

        The cells ``wanted`` are the treated and hidden ones. ``offsets`` are taken from
        the levels by which units are compared.
        """
        baseline, rows = regressions[0].fit(self.values[0]), regressions[0].observed.any(axis=1)
        if 0 not in self.scales or rows.sum() < 2:
            return baseline, baseline, None
        residuals, levels, covariates = self._unfolded(regressions)
        levels, covariance = levels - offsets, self.covariance.cautious
        with parallel.one_thread():
            counts = np.count_nonzero(_spells(wanted, regressions[0].observed)[rows], axis=0)
            found = complete_whitened(residuals, levels, covariates, covariance, counts, tolerance)
        # The directions are zero in the gaps, so what the covariates add there is still to come.
        primary = regressions[0]
        slopes = self.scales[0] * found.coefficients[: len(primary.directions)]
        prediction = baseline.copy()
        prediction[rows] += self.scales[0] * found.fitted[:, : self.n_times]
        prediction[~primary.observed] += slopes @ primary.extensions
        prediction += np.subtract(*self._pulls(regressions, found))
        return prediction, baseline + np.tensordot(slopes, primary.directions, axes=1), found

    def _pulls(self, regressions: list[Regression], found: Completion) -> tuple[Floats, Floats]:
        """What convergence adds to each cell, and the part that the treated are not given."""
        primary, added = regressions[0], np.zeros(self.panel.treated.shape)
        added[primary.observed.any(axis=1)] = self.scales[0] * found.pulled
        ours = _spells(self.panel.treated, primary.observed) & primary.identified
        return added, shared_part(added, ours)


def _spells(wanted: Mask, observed: Mask) -> Mask:
    """The ``wanted`` cells, and the holes that adjoin them: both are filled by the same guess."""
    starts = observed | (np.arange(observed.shape[1]) == 0)
    spell = np.cumsum(starts).reshape(observed.shape)
    return np.isin(spell, spell[wanted]) & ~observed
