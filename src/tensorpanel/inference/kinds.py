"""The kinds of interval, and the one function that gives any of them."""

import warnings
from typing import Any

from tensorpanel.arrays import Mask
from tensorpanel.errors import ConvergenceWarning, PanelError, PanelWarning, require_choice
from tensorpanel.fitting.fit import Fit
from tensorpanel.inference.calibrated import calibrate
from tensorpanel.inference.paper.bayes import bayes
from tensorpanel.inference.paper.debiased import debiased
from tensorpanel.inference.paper.delta_method import delta_method
from tensorpanel.inference.paper.resample import resample
from tensorpanel.inference.results import Interval
from tensorpanel.inference.target import Target, require_count

_OPTIONS = {
    "calibrated": ("draws", "same_noise", "correct"),
    "delta_method": (),
    "resample": ("draws",),
    "debiased": ("rank", "combine"),
    "bayes": ("rank", "chains", "draws", "warmup"),
}
KINDS = tuple(_OPTIONS)


def interval(
    fit: Fit,
    kind: str = "calibrated",
    estimand: str = "delta",
    level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    cells: Mask | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Interval:
    """An interval with ``low``, ``high``, ``estimate``, ``reliable`` and ``notes``.

    Only ``calibrated`` is an interval for the effect that was realised in the treated cells. The
    others are the paper's, and are for the effect at the model's mean, without those cells' noise.

    Args:
        fit: From ``tensorpanel.fit``.
        kind: ``calibrated`` (any method) measures the imputation error by placebos and a
            jackknife. ``delta_method`` is for the log-linear models. ``resample``, ``debiased``
            and ``bayes`` are for the completion methods; the last two are reconstructions from
            the paper's description.
        estimand: ``delta``, ``att``, ``geometric``, or ``model`` for the mean of observed less
            counterfactual on the model scale.
        level: The nominal coverage.
        seed: For the paper's intervals. The calibrated one has nothing random.
        n_jobs: Worker processes. The result does not depend on it.
        cells: An N x T mask within ``fit.effect_cells``, to average over those cells alone. For
            many subsets, ``calibrate`` once.
        progress: Show a progress bar on standard error; by default, after a few seconds.
        **options: For ``calibrated``, ``same_noise=True``, which matters to Delta alone: a cell's
            chance deviation is taken to be the same with and without treatment, and ``False``
            takes the two to be unrelated. ``correct=False`` leaves in the bias that the placebos
            predict, as a check of the fit should. ``draws=2000`` is only the length of the result's
            ``draws``. For ``resample``, ``draws=200``.
            For ``debiased``, ``rank`` (by default, the singular values above
            Gavish and Donoho's threshold) and ``combine``: ``joint`` or the paper's ``average``.
            For ``bayes``, ``rank`` (one more), ``chains=4``, ``draws=1000`` and ``warmup=500``.
    """
    _check_request(fit, kind, options)
    require_count("seed", seed, 0)
    target = Target.of(fit, estimand, level, cells)
    found: Interval
    if kind == "calibrated":
        found = calibrate(fit, seed, n_jobs, progress).interval_for(target, **options)
    elif kind == "delta_method":
        found = delta_method(fit, target)
    elif kind == "resample":
        found = resample(fit, target, seed=seed, n_jobs=n_jobs, progress=progress, **options)
    elif kind == "debiased":
        found = debiased(fit, target, seed=seed, n_jobs=n_jobs, progress=progress, **options)
    else:
        found = bayes(fit, target, seed=seed, progress=progress, **options)
    if not found.reliable:
        category = ConvergenceWarning if kind == "bayes" else PanelWarning
        warnings.warn(found.notes[0], category, stacklevel=3)
    return found


def _check_request(fit: Fit, kind: str, options: dict[str, Any]) -> None:
    require_choice("kind of interval", kind, KINDS)
    if kind not in (offered := ("calibrated", *fit.problem.intervals)):
        raise PanelError(f"{fit.method} has no {kind} interval. Use {' or '.join(offered)}.")
    for name in options:
        if name not in _OPTIONS[kind]:
            takes = ", ".join(_OPTIONS[kind]) or "none"
            raise PanelError(f"The {kind} interval has no option {name!r}. Its options: {takes}.")
