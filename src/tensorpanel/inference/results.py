"""What ``interval`` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from tensorpanel.arrays import Floats
from tensorpanel.fitting.estimands import RATIOS, in_words
from tensorpanel.inference.target import Target

# An effect or a probability below this is rounding error.
ROUNDING = 1e-12
# Keeps a division by zero away when there is no noise.
TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interval:
    """An interval for one estimand. Each kind adds fields of its own."""

    kind: str
    estimand: str
    level: float
    estimate: float
    """The fit's own estimate. An interval that corrects a bias need not contain it."""
    low: float
    high: float
    reliable: bool = True
    """False if this kind's own checks failed. ``notes`` then says why, and so has a warning."""
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> float:
        return self.high - self.low

    def covers(self, value: float) -> bool:
        return bool(self.low <= value <= self.high)

    def __repr__(self) -> str:
        head = (
            f"{self.estimand} = {self.estimate:.4g}, {100 * self.level:g}% {self.kind} interval "
            f"({self.low:.4g}, {self.high:.4g})"
        )
        # A ratio has the opposite sign to the effect, so it is spelt out.
        words = [f"  {in_words(self.estimand, self.estimate)}"] * (self.estimand in RATIOS)
        return "\n".join([head, *words, *self.notes])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DeltaMethodInterval(Interval):
    se: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResampledInterval(Interval):
    draws: Floats
    """The estimate under each permutation."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DebiasedInterval(Interval):
    corrected: float
    """The debiased estimate, on which the interval is centred."""
    se: float
    """Its standard error, from the joint variance."""
    rank: int
    joint: tuple[float, float]
    average: tuple[float, float]
    """The paper's rule: the units' endpoints, averaged in proportion to their cells."""
    with_noise: tuple[float, float]
    """The joint variance plus independent noise in the treated cells."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BayesInterval(Interval):
    median: float
    rank: int
    draws: Floats
    """Chains x iterations of the estimand at the mean matrix, after warm-up."""
    noise_sd: Floats
    """Chains x iterations of the noise's standard deviation, on the model scale."""
    with_noise: tuple[float, float]
    """From the drawn missing cells, whose noise is unrelated to the treated outcomes'."""
    r_hat: float
    """The larger of the estimand's and the noise's."""
    ess: float
    """The smaller of their effective sample sizes."""

    def plot(self, ax: Any = None, quantity: str = "estimand") -> Any:
        """Draw each chain's trace of the ``estimand`` or the ``noise``, and return the axes."""
        from tensorpanel.output.plots.traces import plot_trace

        return plot_trace(self, ax, quantity)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedInterval(Interval):
    corrected: float
    """The interval's centre: the estimate less the bias that the placebos show."""
    if_passing: float
    """The centre if the treated units were chosen for their earlier outcomes, chance included."""
    error_sd: float
    """The standard error of the cells' mean counterfactual, on the model scale."""
    freedom: float
    """The degrees of freedom of Student's t."""
    shared: float
    """The part of the variance that the jackknife finds common to the treated units."""
    donors: int
    """The fewest donors that are untreated in any one of the periods."""
    _at: Callable[[float], float]
    _n_draws: int

    @classmethod
    def around(
        cls,
        target: Target,
        centre: Floats,
        n_draws: int,
        doubts: list[str],
        allowed: float,
        **spread: Any,
    ) -> "CalibratedInterval":
        """The estimand as the counterfactuals ``centre`` all move by t times ``error_sd``.

        They hold ``allowed`` for taking the treated units' earlier difference to be lasting.
        """
        at = partial(_quantile, target, centre, spread["error_sd"], spread["freedom"])
        low, corrected, high = at((1 - target.level) / 2), at(0.5), at((1 + target.level) / 2)
        outside = not low <= target.estimate <= high and not np.isclose(low, high)
        biased = ["The interval corrects a bias of the estimate, and does not contain it."]
        if_passing = _quantile(target, centre - allowed, 0.0, spread["freedom"], 0.5)
        assumed = [
            "The treated units differed from the donors in earlier level or trend, and the "
            "interval takes that difference to be lasting. If they were chosen for those very "
            f"outcomes, part of it was chance, and the centre should be {if_passing:.4g}."
        ]
        matters = abs(allowed) > spread["error_sd"] and not np.isclose(if_passing, corrected)
        return cls(
            kind="calibrated",
            low=low,
            high=high,
            corrected=corrected,
            if_passing=if_passing,
            reliable=not doubts,
            notes=doubts + biased * outside + assumed * matters,
            _at=at,
            _n_draws=n_draws,
            **spread,
            **target.labels,
        )

    @cached_property
    def draws(self) -> Floats:
        """Plausible values of the realised effect: evenly spaced quantiles, in rising order."""
        return np.array([self._at(p) for p in np.linspace(0, 1, self._n_draws + 2)[1:-1]])

    @cached_property
    def p_value(self) -> float:
        """Two-sided, against a mean effect of zero: one less the level that just covers it."""
        if np.allclose([self.low, self.high], 0, atol=ROUNDING):
            return 1.0
        below, step = 0.5, 0.25
        while step > ROUNDING:
            below, step = below + (step if self._at(below) < 0 else -step), step / 2
        return 2 * min(below, 1 - below)

    def __repr__(self) -> str:
        head, *rest = super().__repr__().split("\n")
        scope = "It is for the effect realised in these treated cells, not in other units or times."
        return "\n".join([head, *rest, scope])


def _quantile(target: Target, centre: Floats, sd: float, freedom: float, share: float) -> float:
    # A higher counterfactual raises the ratios and lowers the differences.
    sign = -1 if target.estimand in ("att", "model") else 1
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return float(target.evaluate_draws(centre + sign * sd * stdtrit(freedom, share)))


def inner_quantiles(draws: Floats, level: float) -> tuple[float, float]:
    # This definition leaves, on average, the nominal share outside, however few the draws.
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return float(low), float(high)
